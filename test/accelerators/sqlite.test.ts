import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { fullScan } from '../../src/contracts/table.ts';
import { BINARY, INT64 } from '../../src/contracts/types.ts';
import { filterCases, matchingIds } from './arbitraries.ts';
import { createHost } from './host.ts';

let host;
let accelerator;

beforeAll(async () => {
  host = await createHost();
  accelerator = await host.open('sqlite', 'memory', 'orders');
});
afterAll(() => host.remove());

const compare = (column, operator, type, text) => ({ kind: 'compare', column, operator, value: { type, text } });

test('filters select exactly the rows that the engine would', () =>
  fc.assert(
    fc.asyncProperty(filterCases, async (table) => {
      const copy = await host.loadRows(accelerator, table.schema, table.rows);
      const matching = await matchingIds(host, table);
      for (const [index, filter] of table.filters.entries()) {
        expect(await host.read(copy.table, { columns: ['id'], filters: [filter] })).toEqual(matching[index]);
      }
    }),
    { seed: 3, numRuns: 40 },
  ));

test('a limit applies only when every filter did', async () => {
  const { table } = await host.load(accelerator, `SELECT i, 'x'::BLOB AS b FROM range(40000) t(i)`);
  const count = async (filters, columns = ['i']) =>
    (await host.read(table, { columns, filters, limit: 20_000 })).length;
  const late = compare('i', '>=', INT64, '10000');
  const inexact = compare('b', '=', BINARY, 'x');
  expect(await count([])).toBe(20_000);
  expect(await count([late])).toBe(20_000);
  expect(await count([late], [])).toBe(20_000);
  expect(await count([{ kind: 'and', filters: [late, inexact] }])).toBe(30_000);
  expect(await count([{ kind: 'or', filters: [late, inexact] }])).toBe(40_000);
});

test('filters too large for SQLite are left to the engine', async () => {
  const { table } = await host.load(accelerator, 'SELECT i FROM range(5) t(i)');
  const values = Array.from({ length: 40_000 }, (_, n) => ({ type: INT64, text: String(n + 1) }));
  const alternatives = values.slice(0, 2000).map(({ text }) => compare('i', '=', INT64, text));
  const filters = [
    { kind: 'in', column: 'i', values },
    { kind: 'or', filters: alternatives },
  ];
  expect(await host.read(table, { columns: ['i'], filters, limit: 1 })).toHaveLength(5);
});

test('wide rows come in small batches', async () => {
  const { table } = await host.load(accelerator, `SELECT repeat('x', 100000) AS text FROM range(100)`);
  const sizes = [];
  const scan = await table.scan(fullScan(table.schema), new AbortController().signal);
  for await (const batch of scan.batches) sizes.push(batch.columns[0].values.length);
  expect(Math.max(...sizes)).toBeLessThan(2_000_000);
});

test('an aborted scan fails rather than ending short', async () => {
  const { table } = await host.load(accelerator, 'SELECT i FROM range(40000) t(i)');
  const query = new AbortController();
  const { batches } = await table.scan(fullScan(table.schema), query.signal);
  await batches.next();
  query.abort();
  await expect(batches.next()).rejects.toMatchObject({ kind: 'cancelled' });
});

test('scans are answered while a load runs', async () => {
  const { table } = await host.load(accelerator, 'SELECT 1 AS i');
  const load = new AbortController();
  const loading = host.load(accelerator, 'FROM range(10000000000)', 'endless', { signal: load.signal });
  for (let round = 0; round < 20; round++) expect(await host.read(table)).toEqual([[1]]);
  load.abort();
  await expect(loading).rejects.toMatchObject({ kind: 'cancelled' });
});

test('a query whose copy is gone reads the current one, but never a mix', async () => {
  const { table } = await host.load(accelerator, 'SELECT 1 AS i');
  const started = new AbortController().signal;
  await host.read(table, undefined, started);
  for (const value of [2, 3]) await host.load(accelerator, `SELECT ${value} AS i`);
  expect(await host.read(table)).toEqual([[3]]);
  await expect(host.read(table, undefined, started)).rejects.toThrow('Run it again');
  await host.load(accelerator, `SELECT 'four' AS i`);
  await expect(host.read(table)).rejects.toThrow('Run it again');
});

test('a dataset reopened in memory starts empty', async () => {
  const first = await host.open('sqlite', 'memory', 'reopened');
  await host.load(first, 'SELECT 1');
  await first.close();
  expect((await host.open('sqlite', 'memory', 'reopened')).restored).toBeUndefined();
});

test('too many columns are refused', async () => {
  const columns = Array.from({ length: 2000 }, (_, n) => `1 AS v${n}`);
  await expect(host.load(accelerator, `SELECT ${columns}`)).rejects.toThrow('at most 1999 columns');
});
