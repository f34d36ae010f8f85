import { readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { engineWhere } from '../../src/sql/print/engine-filter.ts';
import { never } from '../contract/connector-host.ts';
import { useHost } from '../files/support.ts';
import { eventually } from '../support/runtime.ts';
import {
  bytesOfScan,
  compare,
  GROUP_ROWS,
  isRangeRequest,
  onRangeRequests,
  SMALL_GROUPS,
  useS3,
  wideRows,
} from './support.ts';

const host = useHost();
const s3 = useS3();
const WHOLE_SUM = 'SELECT count(*) AS n, sum(id)::BIGINT AS ids, bit_xor(c3) AS c3 FROM rows';
let wide;
let expected;

beforeAll(async () => {
  wide = await host.encode(wideRows(), SMALL_GROUPS);
  await s3.put('wide.parquet', wide);
  expected = (sql, seed) => host.engine.rows(`WITH rows AS (${wideRows(seed)}) ${sql}`);
});

const openWide = (params) => host.open(s3.dataset('wide.parquet', params));

test('fetches one chunk for one column of one row group, and nothing the second time', async () => {
  const table = await openWide();
  const request = { columns: ['id'], filters: [compare(table, 'id', '=', 3 * GROUP_ROWS)] };
  const bytes = await bytesOfScan(table, request);
  expect(bytes).toBeGreaterThan(0);
  expect(bytes).toBeLessThan(wide.length / 100);
  expect(await table.explain(request, never())).toMatch(
    new RegExp(`1 of 8 row groups, bytes \\d+-\\d+ \\(${bytes} of`),
  );
  s3.requests.length = 0;
  expect(await host.query(table, 'SELECT min(id) AS id FROM rows', request)).toEqual([{ id: BigInt(3 * GROUP_ROWS) }]);
  expect(s3.requests.map(({ method }) => method)).toEqual(['HEAD']);
});

test('skips no row by the bounds of a narrower type, or for a column that a partition gives', async () => {
  await s3.put('evolved/y=1/a.parquet', await host.encode('SELECT 1.5::DECIMAL(2, 1) AS v, 1 AS y'));
  await s3.put('evolved/y=2/a.parquet', await host.encode('SELECT 7.25::DECIMAL(4, 2) AS "V"'));
  const table = await host.open(s3.dataset('evolved/', { hive_partitioning_enabled: true }));
  expect(await host.text(table, { filters: [compare(table, 'v', '=', '1.50')] })).toEqual([['1.50', '1']]);
  expect(await host.text(table, { filters: [compare(table, 'y', '=', 2)] })).toContainEqual(['7.25', '2']);
});

test('counts rows from the footer, and stops at a limit', async () => {
  const table = await openWide();
  s3.requests.length = 0;
  expect(await host.query(table, 'SELECT count(*)::INT AS n FROM rows', { columns: [] })).toEqual([
    { n: 8 * GROUP_ROWS },
  ]);
  expect(s3.requests.filter(isRangeRequest)).toEqual([]);
  expect(await host.query(table, 'FROM rows', { columns: ['c9'], limit: GROUP_ROWS + 1 })).toHaveLength(2 * GROUP_ROWS);
  expect(table.statistics.estimatedRows).toBe(8 * GROUP_ROWS);
});

test('scans at the same time fetch each byte once', async () => {
  const table = await openWide();
  const bytes = await Promise.all([1, 2, 3].map(() => bytesOfScan(table)));
  expect(bytes[0] + bytes[1] + bytes[2]).toBeLessThan(wide.length);
  expect(await host.query(table, WHOLE_SUM)).toEqual(await expected(WHOLE_SUM));
});

test('a scan that waits for bytes fetches them itself when the other is cancelled', async () => {
  const table = await openWide();
  const first = new AbortController();
  const request = { columns: ['id', 'c3'], filters: [] };
  s3.intercept = onRangeRequests(16, () => {});
  const cancelled = table.scan(request, first.signal).catch((error) => error.kind);
  await eventually(() => expect(s3.requests.filter(isRangeRequest).length).toBeGreaterThanOrEqual(17));
  s3.requests.length = 0;
  const second = host.query(table, WHOLE_SUM, request);
  await eventually(() => expect(s3.requests).toHaveLength(1));
  await s3.requests[0].closed;
  first.abort();
  expect(await cancelled).toBe('cancelled');
  expect(await second).toEqual(await expected(WHOLE_SUM));
});

test('keeps the cache within its size, yet answers a query that needs more', async () => {
  const scratch = dirname(host.engine.scratchPath(''));
  const cached = () => readdirSync(scratch).filter((name) => /\.(part|copy)$/.test(name));
  const table = await openWide({ range_cache_size: '1MiB' });
  expect(await host.query(table, WHOLE_SUM)).toEqual(await expected(WHOLE_SUM));
  await eventually(() => {
    expect(cached().reduce((sum, name) => sum + statSync(join(scratch, name)).size, 0)).toBeLessThan(2 ** 20);
  });
  expect(await bytesOfScan(table)).toBeGreaterThan(wide.length - 2 ** 20);
  await host.closeTables();
  await eventually(() => expect(cached()).toEqual([]));
});

test('an object that is replaced during a scan gives its new rows alone', async () => {
  await s3.put('moving.parquet', wide);
  const table = await host.open(s3.dataset('moving.parquet'));
  await bytesOfScan(table, { columns: ['id', 'v'] });
  const next = await host.encode(wideRows(1), SMALL_GROUPS);
  let replacing;
  s3.intercept = onRangeRequests(Number.POSITIVE_INFINITY, (_request, _response, proceed) => {
    replacing ??= s3.put('moving.parquet', next);
    replacing.then(proceed);
  });
  const sql = 'SELECT v, bit_xor(c20) AS c20 FROM rows GROUP BY v';
  expect(await host.query(table, sql)).toEqual(await expected(sql, 1));
});

test('reads a footer that is longer than the first request, and many small row groups', async () => {
  const sql = `SELECT i AS id, ${Array.from({ length: 60 }, (_, at) => `i % ${at + 2} AS c${at}`)} FROM range(50000) t(i)`;
  const content = await host.encode(sql, SMALL_GROUPS);
  expect(content.readUInt32LE(content.length - 8)).toBeGreaterThan(64 * 1024);
  await s3.put('long-footer.parquet', content);
  const table = await host.open(s3.dataset('long-footer.parquet'));
  const request = { columns: ['id', 'c59'], filters: [compare(table, 'id', '>', 49_000)] };
  expect(await host.query(table, 'SELECT id FROM rows WHERE id > 49950 AND c59 = 0', request)).toEqual([
    { id: 49_959n },
  ]);
});

test.each([
  ['cut short', () => wide.subarray(0, -100)],
  ['without its first half', () => wide.subarray(wide.length >> 1)],
  ['of three bytes', () => 'PAR'],
  [
    'with a false footer length',
    () => Buffer.concat([wide.subarray(0, -8), Buffer.from('\xff\xff\xff\x7fPAR1', 'latin1')]),
  ],
])('names a file %s', async (_, content) => {
  await s3.put('bad.parquet', content());
  await expect(host.open(s3.dataset('bad.parquet'))).rejects.toThrow(
    "'s3://lake/bad.parquet': it is truncated, damaged",
  );
});

describe('statistics', () => {
  /** Each rises or falls with `i`, so that row groups can be told apart. */
  const COLUMNS = {
    tiny: '(i // 100 - 60)::TINYINT',
    unsigned: '(i * 300000)::UINTEGER',
    huge: '(i::UBIGINT * 1500000000000000)',
    money: '((i - 6000) / 100)::DECIMAL(9, 2)',
    exact: "((i - 6000) || '.0000000001')::DECIMAL(38, 10)",
    single: "CASE WHEN i = 5 THEN 'NaN'::DOUBLE ELSE (i - 6000) * 0.1 END::FLOAT",
    double: "CASE WHEN i = 7000 THEN 'NaN'::DOUBLE ELSE (6000 - i) * 0.1 END::DOUBLE",
    text: "['Z', 'a', 'a ', 'é', '\uffee', '😀'][i // 2048 + 1] || repeat('x', 300 * (i % 2))",
    flag: 'i > 5000',
    day: "DATE '1960-01-01' + i::INT",
    millis: "(TIMESTAMP '1969-12-31 23:59:55' + to_milliseconds(i))::TIMESTAMP_MS",
    nanos: 'make_timestamp_ns(i - 6000)',
    zoned: "TIMESTAMPTZ '2024-01-01 00:00:00+00' + to_microseconds(i)",
    sparse: 'CASE WHEN i BETWEEN 3000 AND 8191 THEN i END',
  };
  const ROWS = `SELECT {'a': i, 'b': [i, NULL]} AS nested, i AS id, MAP {i: 1} AS map, uuid() AS uuid,
    ${Object.entries(COLUMNS).map(([name, sql]) => `${sql} AS "${name}"`)},
    ${Array.from({ length: 16 }, (_, at) => `hash(i, ${at}) AS filler${at}`)} FROM range(${6 * GROUP_ROWS}) t(i)`;

  beforeAll(async () => {
    await host.engine.run(`CREATE TABLE typed AS ${ROWS}`);
    await s3.put('typed.parquet', await host.encode('FROM typed', SMALL_GROUPS));
  });

  async function filterOn(table, column, operator, id) {
    if (operator.startsWith('is')) return { kind: operator, column };
    const [{ text }] = await host.engine.rows(`SELECT "${column}"::VARCHAR AS text FROM typed WHERE id = ${id}`);
    return compare(table, column, operator, (text ?? '0').replace(/\+00$/, ''));
  }

  test.each(Object.keys(COLUMNS))('rule out row groups by %s', async (column) => {
    const table = await host.open(s3.dataset('typed.parquet'));
    const filters = [await filterOn(table, column, '=', 4000)];
    expect(await table.explain({ columns: [column], filters }, never())).toMatch(/: [123] of 6 row groups/);
  });

  test('never rule out a row that matches', async () => {
    const table = await host.open(s3.dataset('typed.parquet'));
    const edge = fc
      .tuple(fc.integer({ min: 1, max: 5 }), fc.constantFrom(-1, 0))
      .map(([at, by]) => at * GROUP_ROWS + by);
    const operator = fc.constantFrom('=', '<>', '<', '<=', '>', '>=', 'isNull', 'isNotNull');
    const property = fc.asyncProperty(
      fc.constantFrom(...Object.keys(COLUMNS)),
      operator,
      edge,
      async (column, ...rest) => {
        const filters = [await filterOn(table, column, ...rest)];
        // OFFSET keeps the engine from using the statistics itself.
        const sql = `SELECT count(*) AS n, sum(nested.a) AS sum FROM (FROM rows OFFSET 0)${engineWhere(filters)}`;
        const rows = await host.query(table, sql, { columns: [column, 'nested'], filters });
        expect(rows).toEqual(await host.engine.rows(`WITH rows AS (FROM typed) ${sql}`));
      },
    );
    await fc.assert(property, {
      seed: 1,
      numRuns: 80,
      examples: [
        ['single', '>', 12_000],
        ['double', '>=', 0],
      ],
    });
  });
});
