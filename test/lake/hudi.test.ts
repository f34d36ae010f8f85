import avro from 'avsc';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { blocksIn } from '../../src/lake/hudi/log-file.ts';
import { failureOf } from './compare.ts';
import { start } from './serve.ts';
import { useTables } from './tables.ts';

const tables = useTables();
const SCHEMA = {
  type: 'record',
  name: 'row',
  fields: [
    { name: '_hoodie_record_key', type: 'string' },
    { name: 'rank', type: 'int' },
  ],
};
const int = (value) => Buffer.from(Int32Array.of(value).buffer).reverse();
const long = (value) => Buffer.concat([int(0), int(value)]);
const sized = (bytes) => Buffer.concat([int(bytes.length), bytes]);

function block(type, header, content = Buffer.alloc(0)) {
  const entries = Object.entries(header).flatMap(([key, text]) => [int(Number(key)), sized(Buffer.from(text))]);
  const body = Buffer.concat([
    int(1),
    int(type),
    int(entries.length / 2),
    ...entries,
    long(content.length),
    content,
    int(0),
  ]);
  return Buffer.concat([Buffer.from('#HUDI#'), long(body.length + 8), body, long(body.length + 14)]);
}

function written(instant, key, rank, more = {}) {
  const record = avro.Type.forSchema(SCHEMA).toBuffer({ _hoodie_record_key: key, rank });
  return block(3, { 0: instant, 2: JSON.stringify(SCHEMA), ...more }, Buffer.concat([int(3), int(1), sized(record)]));
}

/** A merge-on-read table of version 6, whose instants 10, 20 and 30 have completed. */
async function tableWith(log, more = {}) {
  const folder = tables.newFolder();
  const properties = { 'table.version': 6, 'table.type': 'MERGE_ON_READ', 'table.precombine.field': 'rank', ...more };
  tables.write(
    `${folder}/.hoodie/hoodie.properties`,
    Object.entries(properties)
      .map(([key, value]) => `hoodie.${key}=${value}\n`)
      .join(''),
  );
  for (const instant of [10, 20, 30])
    tables.write(
      `${folder}/.hoodie/${instant}.deltacommit`,
      JSON.stringify({ extraMetadata: { schema: JSON.stringify(SCHEMA) } }),
    );
  tables.write(`${folder}/.hoodie/40.deltacommit.inflight`, '');
  await tables.parquet(
    `${folder}/f-0_0-0-0_10.parquet`,
    "SELECT unnest(['a', 'b', 'c']) AS _hoodie_record_key, 5 AS rank",
  );
  await tables.parquet(`${folder}/f-0_0-0-0_40.parquet`, "SELECT 'unfinished' AS _hoodie_record_key, 5 AS rank");
  tables.write(`${folder}/.f-0_10.log.1_0-0-0`, Buffer.concat(log));
  return { from: `hudi:${folder}`, name: 't' };
}

const read = async (dataset) =>
  (await start({ datasets: [dataset] })).column('SELECT _hoodie_record_key || rank FROM t ORDER BY 1');

test('leaves out what was rolled back, is unfinished, or ranks lower', async () => {
  const log = [
    written('20', 'a', 9),
    block(0, { 0: '25', 1: '20', 3: '0' }),
    written('40', 'b', 9).subarray(0, -20),
    written('30', 'b', 4),
    written('30', 'c', 5 + 1),
    written('30', 'd', 1),
    written('40', 'c', 9),
  ];
  expect(await read(await tableWith(log))).toEqual(['a5', 'b5', 'c6', 'd1']);
  expect(await read(await tableWith(log, { 'record.merge.mode': 'COMMIT_TIME_ORDERING' }))).toEqual([
    'a5',
    'b4',
    'c6',
    'd1',
  ]);
});

test('refuses by name what it cannot merge, and still reads the base files', async () => {
  const partial = await tableWith([written('20', 'a', 9, { 7: 'true' })]);
  await expect(read(partial)).rejects.toThrow('uses partial updates');
  expect(await read({ ...partial, params: { hudi_query_type: 'read_optimized' } })).toEqual(['a5', 'b5', 'c5']);
  await expect(read(await tableWith([written('20', 'a', 9).subarray(0, -3)]))).rejects.toThrow(
    'instant 20 is cut short',
  );
  expect(await failureOf(await tableWith([], { 'compaction.payload.class': 'com.example.Sum' }))).toContain(
    'a custom merge (com.example.Sum)',
  );
  expect(await failureOf(await tableWith([], { 'table.version': 5 }))).toContain("Hudi's table version 5");
  expect(await failureOf({ ...partial, params: { hudi_as_of_timestamp: '2025-01-31' } })).toContain(
    'must be an instant such as',
  );
  expect(await failureOf({ ...partial, params: { hudi_start_timestamp: '20250131120000' } })).toContain(
    'hudi_query_type: incremental',
  );
});

test('a log that is cut or overwritten anywhere gives no block that was not written', () => {
  const blocks = [written('20', 'a', 1), written('30', 'b', 2), written('30', 'c', 3)];
  const whole = Buffer.concat(blocks);
  const property = fc.property(fc.nat(whole.length), fc.nat(whole.length), (from, to) => {
    const damaged = Buffer.concat([whole.subarray(0, Math.max(6, from)), whole.subarray(Math.max(6, from, to))]);
    let found = [];
    try {
      found = [...blocksIn(damaged)].filter(({ content }) => content);
    } catch (error) {
      expect(error.message).toMatch(/log format version/);
    }
    // Cutting out a block's length can splice two of them into a third.
    if ((to - Math.max(6, from)) % blocks[0].length !== 0 || to <= from)
      for (const { content } of found) expect(whole.includes(content)).toBe(true);
    expect(found.length).toBeLessThanOrEqual(3);
  });
  fc.assert(property, { seed: 8, numRuns: 500 });
});
