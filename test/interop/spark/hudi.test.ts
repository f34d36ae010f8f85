import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { expectToRead } from '../../lake/compare.ts';
import { upload } from '../../lake/tables.ts';
import { startS3 } from '../../support/s3.ts';
import { rows, SLOW, useSpark } from './support.ts';

/** Some versions of Hudi give Spark the partition's column last. */
const QUICK = { filters: false, anyOrder: true };

describe.each([
  ['0.15.0', 6, 'avro'],
  ['1.0.2', 8, 'parquet'],
  ['1.1.1', 9, 'avro'],
])('Hudi %s, table version %i, %s logs', (release, version, logFormat) => {
  const spark = useSpark([`org.apache.hudi:hudi-spark3.5-bundle_2.12:${release}`], () => ({
    'spark.serializer': 'org.apache.spark.serializer.KryoSerializer',
    'spark.sql.extensions': 'org.apache.spark.sql.hudi.HoodieSparkSessionExtension',
  }));

  function tableOf(name, type, columns = '*') {
    const folder = `${spark.root}/${name}`;
    const options = {
      'hoodie.table.name': name,
      'hoodie.datasource.write.table.type': type,
      'hoodie.datasource.write.recordkey.field': 'id',
      'hoodie.datasource.write.precombine.field': 'rank',
      'hoodie.datasource.write.partitionpath.field': 'region',
      'hoodie.datasource.write.payload.class': 'org.apache.hudi.common.model.DefaultHoodieRecordPayload',
      'hoodie.logfile.data.block.format': logFormat,
      'hoodie.metadata.enable': 'false',
      // It would listen on every address.
      'hoodie.embed.timeline.server': 'false',
    };
    const instants = () =>
      readdirSync(`${folder}/.hoodie${version > 6 ? '/timeline' : ''}`).flatMap(
        (file) => /^(\d+)[\d_]*\.\w*commit$/.exec(file)?.[1] ?? [],
      );
    return {
      folder,
      instants,
      // Hudi 1.0 cannot compact deletes that are ordered by a long.
      write: (operation, first, count, rank, more = {}) =>
        spark.call(
          'write_hudi',
          `SELECT ${columns}, ${rank}${version === 8 ? '' : 'L'} AS rank FROM (${rows(first, count)})`,
          folder,
          {
            ...options,
            'hoodie.datasource.write.operation': operation,
            ...more,
          },
        ),
      expectSame: async (params, read, checks = QUICK) =>
        expectToRead({ from: `hudi:${folder}`, params }, await spark.saved('model_hudi', folder, read), checks),
    };
  }

  test('merges logs as Spark does: late rows, deletes and a compaction', SLOW, async () => {
    const table = tableOf('merged', 'MERGE_ON_READ');
    await table.write('upsert', 0, 20, 5);
    await table.write('upsert', 4, 8, 7);
    await table.write('upsert', 9, 6, 2);
    await table.write('delete', 2, 4, 9);
    expect(readFileSync(`${table.folder}/.hoodie/hoodie.properties`, 'utf8')).toContain(
      `hoodie.table.version=${version}`,
    );
    expect(readdirSync(`${table.folder}/r0`).join()).toContain('.log.');
    await table.expectSame({}, {}, { anyOrder: true });
    await table.expectSame({ hudi_query_type: 'read_optimized' }, { 'hoodie.datasource.query.type': 'read_optimized' });
    const second = table.instants()[1];
    await table.expectSame({ hudi_as_of_timestamp: second }, { 'as.of.instant': second });

    await table.write('upsert', 0, 3, 8, {
      'hoodie.compact.inline': 'true',
      'hoodie.compact.inline.max.delta.commits': '1',
    });
    await table.write('upsert', 10, 3, 9);
    await table.write('delete', 16, 2, 1);
    const s3 = await startS3();
    const model = await spark.saved('model_hudi', table.folder, {});
    await upload(s3, table.folder, 'table');
    await expectToRead({ ...s3.dataset(''), from: 'hudi:s3://lake/table' }, model, QUICK).finally(s3.remove);
  });

  test('reads a copy-on-write table after an overwrite, and incrementally', SLOW, async () => {
    // Hudi 1 cannot rewrite a file that has a list of structs with one member.
    const table = tableOf('copied', 'COPY_ON_WRITE', 'id, region, price, word, day, moment, pairs');
    await table.write('insert', 0, 12, 1);
    await table.write('upsert', 9, 5, 2);
    await table.write('insert_overwrite', 30, 1, 3);
    await table.expectSame({}, {});
    const [first, second] = table.instants();
    const changes = await spark.saved('model_hudi_after', table.folder, first, second);
    const params = { hudi_query_type: 'incremental', hudi_start_timestamp: first, hudi_end_timestamp: second };
    await expectToRead({ from: `hudi:${table.folder}`, params }, changes, QUICK);
  });
});
