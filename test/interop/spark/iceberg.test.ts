import { afterAll, expect, test } from 'vitest';
import { startIcebergCatalog } from '../../../scripts/iceberg-server.js';
import { expectToRead, UNCACHED } from '../../lake/compare.ts';
import { upload } from '../../lake/tables.ts';
import { servePod } from '../../support/runtime.ts';
import { startS3 } from '../../support/s3.ts';
import { rows, SLOW, useSpark } from './support.ts';

let rest;
afterAll(() => rest?.stop());

const spark = useSpark(['org.apache.iceberg:iceberg-spark-runtime-3.5_2.12:1.10.1'], async (root) => {
  rest = await startIcebergCatalog(root);
  const catalog = (name, settings) =>
    Object.entries({ '': 'org.apache.iceberg.spark.SparkCatalog', '.cache-enabled': 'false', ...settings }).map(
      ([key, value]) => [`spark.sql.catalog.${name}${key}`, value],
    );
  return Object.fromEntries([
    ['spark.sql.extensions', 'org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions'],
    ...catalog('rest', { '.type': 'rest', '.uri': rest.url }),
    ...catalog('path', { '.type': 'hadoop', '.warehouse': `file://${root}/hadoop` }),
  ]);
});

const MERGE_ON_READ = ['delete', 'update'].map((action) => `'write.${action}.mode' = 'merge-on-read'`).join();

test('reads position and equality deletes across changes of schema and partitioning, also from S3', SLOW, async () => {
  const table = 'path.db.deleted';
  await spark.sql(
    `CREATE TABLE ${table} USING iceberg TBLPROPERTIES (${MERGE_ON_READ}) AS ${rows(0, 20)}`,
    `ALTER TABLE ${table} ADD PARTITION FIELD region`,
    `INSERT INTO ${table} ${rows(20, 30)}`,
    `DELETE FROM ${table} WHERE id % 8 = 3`,
    `ALTER TABLE ${table} SET TBLPROPERTIES ('write.delete.granularity' = 'partition')`,
    `INSERT INTO ${table} ${rows(50, 10)}`,
    `UPDATE ${table} SET price = 0 WHERE id % 9 = 4`,
  );
  const [[time]] = await spark.sql(`SELECT max(committed_at) FROM ${table}.snapshots`);
  const past = await spark.saved('model', `SELECT * FROM ${table}`);
  await spark.call('delete_equal', table, 'word', ['word 1', 'word 22', null], null);
  await spark.call('delete_equal', table, 'small', [2, 6], 'r1');
  await spark.sql(
    `INSERT INTO ${table} ${rows(0, 8)}`,
    `ALTER TABLE ${table} RENAME COLUMN nested.b.element.c TO e`,
    `ALTER TABLE ${table} RENAME COLUMN small TO tiny`,
  );
  expect((await spark.sql(`SELECT DISTINCT content FROM ${table}.files ORDER BY 1`)).flat()).toEqual(['0', '1', '2']);

  const folder = `${spark.root}/hadoop/db/deleted`;
  const model = await spark.saved('model', `SELECT * FROM ${table}`);
  await expectToRead({ from: `iceberg:${folder}` }, model);
  await expectToRead({ from: `iceberg:${folder}`, params: { iceberg_timestamp: time } }, past, { filters: false });
  const s3 = await startS3();
  await upload(s3, folder, 'moved');
  await expectToRead(s3.dataset('moved', { file_format: 'iceberg' }), model).finally(s3.remove);
});

test.each([
  ['rest', 2, 'region, bucket(3, id), days(moment), truncate(300, price)'],
  ['path', 2, 'months(day), truncate(6, word), nested.a'],
  ['rest', 1, 'years(moment)'],
])(
  'Spark reads, and goes on from, what INSERT wrote by %s to version %i',
  SLOW,
  async (catalog, version, partitions) => {
    const name = `written${version}`;
    const table = `${catalog}.db.${name}`;
    await spark.sql(
      `CREATE NAMESPACE IF NOT EXISTS ${catalog}.db`,
      `CREATE TABLE ${table} USING iceberg PARTITIONED BY (${partitions})
      TBLPROPERTIES ('format-version' = ${version}${version > 1 ? `, ${MERGE_ON_READ}` : ''}) AS ${rows(0, 5)}`,
    );
    const from =
      catalog === 'rest'
        ? `iceberg:${rest.url}/v1/namespaces/db/tables/${name}`
        : `iceberg:${spark.root}/hadoop/db/${name}`;
    const datasets = [
      { from, name: 'target', access: 'read_write' },
      { from: `file:${await spark.saved('model', rows(5, 15))}`, name: 'given' },
    ];
    const server = await servePod({ ...UNCACHED, datasets });
    await server.rows('INSERT INTO target SELECT * FROM given').finally(server.stop);
    const all = (from, where) => spark.sql(`SELECT * FROM ${from} WHERE ${where} ORDER BY id`);
    for (const where of [
      'true',
      'id = 11',
      'price = 15',
      "word = 'word 12'",
      "day = '1970-01-03'",
      "moment > '1970-01-01 17:00:00'",
    ])
      expect(await all(table, where)).toEqual(await all(`(${rows(0, 20)})`, where));
    await spark.sql(`DELETE FROM ${table} WHERE id % 2 = 0`, `CALL ${catalog}.system.rewrite_manifests('db.${name}')`);
    await expectToRead({ from }, await spark.saved('model', `SELECT * FROM (${rows(0, 20)}) WHERE id % 2 = 1`), {
      filters: false,
    });
  },
);
