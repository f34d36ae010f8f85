import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startIcebergCatalog } from '../../scripts/iceberg-server.js';
import { expectSameTable, expectToRead, failureOf, UNCACHED } from '../lake/compare.ts';
import { INSTALL_TIME, python } from '../support/clients.ts';
import { servePod } from '../support/runtime.ts';
import { startScript } from './lake/python.ts';

const root = mkdtempSync(join(tmpdir(), 'spice-lake-'));
const modelOf = (name) => join(root, 'models', `${name}.parquet`);
let [script, rest, firstSnapshot, aws, glue] = [];

beforeAll(async () => {
  script = startScript(python(), [join(import.meta.dirname, 'lake/tables.py'), root]);
  [rest] = await Promise.all([startIcebergCatalog(root), script.call('delta_tables')]);
  firstSnapshot = await script.call('iceberg_tables', rest.url);
  aws = await script.call('start_aws');
  glue = {
    glue_endpoint: aws,
    glue_s3_endpoint: aws,
    glue_region: 'us-east-1',
    glue_key: 'test-key',
    glue_secret: 'test-secret',
  };
}, INSTALL_TIME);
afterAll(async () => {
  await Promise.all([script?.stop(), rest?.stop()]);
  rmSync(root, { recursive: true, force: true });
});

const inRest = (name) => ({ from: `iceberg:${rest.url}/v1/namespaces/ns/tables/${name}` });

async function serve(pod) {
  const server = await servePod({ ...UNCACHED, ...pod });
  onTestFinished(server.stop);
  return server;
}

test.each(['delta_plain', 'delta_text', 'delta_typed'])('reads %s as deltalake does', (name) =>
  expectToRead({ from: `delta_lake:${root}/${name}` }, modelOf(name)),
);

test.each(['iceberg_evolved', 'iceberg_v1', 'iceberg_hours', 'iceberg_imported'])(
  'reads %s as pyiceberg does',
  (name) => expectToRead(inRest(name), modelOf(name)),
);

test('travels to a version, a snapshot and a tag, each with the columns that it had', async () => {
  const quick = { filters: false };
  await expectToRead(
    { from: `delta_lake:${root}/delta_plain`, params: { delta_lake_version: 0 } },
    modelOf('delta_first'),
    quick,
  );
  for (const iceberg_snapshot of [firstSnapshot, 'first'])
    await expectToRead(
      { from: `iceberg:${root}/iceberg_evolved`, params: { iceberg_snapshot } },
      modelOf('iceberg_first'),
      quick,
    );
});

test("pyiceberg browses the runtime's own REST catalog", async () => {
  const server = await serve({
    datasets: [{ from: `file:${root}/delta_text`, name: 'delta_text', params: { file_format: 'delta' } }],
  });
  expect(await script.call('browse', server.url)).toEqual({
    namespaces: expect.arrayContaining([['spice', 'public']]),
    has: [true, false],
    listed: true,
    same: true,
    types: ['long', 'decimal(12, 2)', 'timestamptz', 'list<string>'],
  });
});

test("serves Glue's Iceberg, Delta and Hive tables as a catalog, and refuses others by name", async () => {
  const datasets = ['filled', 'delta_plain'].map((name) => ({ from: `file:${modelOf(name)}`, name }));
  const server = await serve({ datasets, catalogs: [{ from: 'glue', name: 'aws', params: glue }] });
  const listed = await server.rows(
    "SELECT table_name FROM information_schema.tables WHERE table_catalog = 'aws' ORDER BY 1",
  );
  expect(listed.map(({ table_name }) => table_name)).toEqual(['delta', 'filled', 'hive']);
  await expectSameTable(server, 'aws.db.filled', 'filled', { filters: false });
  await expectSameTable(server, 'aws.db.delta', 'delta_plain', { filters: false });
  expect(await server.rows('FROM aws.db.hive ORDER BY n')).toEqual([
    { n: 1, s: 'a', y: '2024' },
    { n: 2, s: 'b', y: '2023' },
  ]);
  expect(await failureOf({ from: 'glue:db.orc', params: glue })).toMatch(/OrcInputFormat\. Only Iceberg/);
  expect(await failureOf({ from: 'glue:db.nothing', params: glue })).toMatch(/Glue failed on the table db\.nothing/);
});

test('reads a bucket under an assumed role', () => {
  const params = {
    iceberg_s3_endpoint: aws,
    iceberg_s3_access_key_id: 'test-key',
    iceberg_s3_secret_access_key: 'test-secret',
    iceberg_s3_role_arn: 'arn:aws:iam::123456789012:role/reader',
  };
  return expectToRead({ from: 'iceberg:s3://lake/db.db/filled', params }, modelOf('filled'), { filters: false });
});

test.each([
  ['glue', 'plain', '1', { word: 'identity', day: 'month', at: 'year', price: 'truncate[50]' }],
  [
    'rest',
    'hashed',
    '2',
    {
      id: 'bucket[4]',
      word: 'bucket[3]',
      price: 'bucket[2]',
      day: 'bucket[2]',
      at: 'hour',
      local: 'day',
      small: 'truncate[2]',
    },
  ],
])(
  'pyiceberg reads what INSERT wrote through %s to a %s table, each row in its partition',
  async (place, name, version, fields) => {
    await script.call('create', place, name, version, Object.entries(fields));
    const datasets = [
      {
        ...(place === 'glue' ? { from: `glue:db.${name}`, params: glue } : inRest(name)),
        name: 'target',
        access: 'read_write',
      },
      { from: `file:${modelOf('filled')}`, name: 'given' },
    ];
    const server = await serve({ datasets });
    expect(await server.rows('INSERT INTO target SELECT * FROM given')).toEqual([{ count: 12 }]);
    expect(await script.call('read_back', place, name)).toEqual({ misplaced: [], found: 2, records: '13' });
    expect(await server.rows('FROM given EXCEPT ALL FROM target')).toEqual([]);
    await expectToRead(datasets[0], modelOf(name), { filters: false });
  },
);

test('two runtimes that insert into one catalog table at once lose nothing', async () => {
  await script.call('create', 'rest', 'shared', '2', []);
  const pod = { catalogs: [{ from: `iceberg:${rest.url}/v1/namespaces`, name: 'ice', access: 'read_write' }] };
  const servers = await Promise.all([serve(pod), serve(pod)]);
  const insert = (_, n) => servers[n % 2].rows(`INSERT INTO ice.ns.shared (id) VALUES (${n})`);
  await Promise.all(Array.from({ length: 8 }, insert));
  expect(await servers[0].rows('SELECT count(*) AS n, sum(id) AS total FROM ice.ns.shared WHERE id < 100')).toEqual([
    { n: 8, total: 28 },
  ]);
  expect(await script.call('read_back', 'rest', 'shared')).toMatchObject({ records: '9' });
});
