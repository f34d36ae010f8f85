import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { INT64 } from '../../src/contracts/types.ts';
import { printSelect } from '../../src/sql/remote/select.ts';
import { createHost, rowsOf } from './host.ts';
import { sqliteConnections } from './sqlite-connections.ts';

const ROWS = (from, to) => `SELECT i AS id, i % 3 AS kind, i * 10 AS at FROM range(${from}, ${to}) t(i)`;
const INDEXES = [
  { columns: ['kind'], declared: true },
  { columns: ['id'], declared: false },
  { columns: ['at'], declared: false },
];
const compare = (column, operator, value) => ({
  kind: 'compare',
  column,
  operator,
  value: { type: INT64, text: String(value) },
});

let host;
let calls = [];
const lastUsed = sqliteConnections((operation, argument) => calls.push({ operation, argument }));

beforeAll(async () => {
  host = await createHost();
});
afterAll(() => host.remove());

async function planOf(sql) {
  const steps = await lastUsed().call('query', { sql: `EXPLAIN QUERY PLAN ${sql}` });
  return steps.map(({ detail }) => detail).join('\n');
}

describe.each(['sqlite', 'turso'])('%s', (engine) => {
  let accelerator;
  let table;
  beforeAll(async () => {
    accelerator = await host.open(engine, 'memory', 'orders');
    ({ table } = await host.load(accelerator, ROWS(0, 50_000), 'digest', { indexes: INDEXES }));
  });

  test.each([
    ['a key', [compare('kind', '=', 1), compare('id', '=', 40_000)], 1, 1],
    ['a window of time', [compare('at', '>=', 499_000)], 100, 1],
    ['most rows', [compare('at', '>=', 100_000)], 40_000, 4],
  ])('a scan for %s reads only the pages that it needs', async (_, filters, count, pages) => {
    calls = [];
    expect(await host.read(table, { columns: ['id'], filters })).toHaveLength(count);
    expect(calls.filter(({ operation }) => operation === 'read')).toHaveLength(pages);
  });

  test('a scan passes over a long gap at once', async () => {
    const gapped = await host.open(engine, 'memory', 'gapped');
    let copy = await host.load(gapped, ROWS(0, 50_000));
    for (const to of [49_990, 49_991, 49_992])
      copy = await host.apply(gapped, { remove: `SELECT i AS id FROM range(${to}) t(i)` });
    await host.apply(gapped, {});
    calls = [];
    expect(await host.read(copy.table)).toHaveLength(8);
    expect(calls.filter(({ operation }) => operation === 'read').length).toBeLessThan(3);
  });

  // Last, because libSQL's driver never finishes an EXPLAIN.
  test('a change writes only its own rows, which it finds by the key', async () => {
    const written = async () => (await lastUsed().call('query', { sql: 'SELECT total_changes() AS n' }))[0].n;
    const before = await written();
    calls = [];
    await host.apply(accelerator, { remove: ROWS(0, 10), removesNulls: true, insert: ROWS(0, 10) });
    const statements = calls.flatMap(({ argument }) => argument);
    const plan = await planOf(statements.find(({ sql }) => sql?.includes('SET removed')).sql);
    expect(plan).toMatch(/SEARCH t USING INDEX index_1_/);
    expect(plan).toMatch(/SEARCH k .*USING COVERING INDEX/);
    expect((await written()) - before).toBeLessThan(40);
  });
});

test('a statement sent to SQLite reads the version that was planned, by its indexes, or is declined', async () => {
  const accelerator = await host.open('sqlite', 'memory', 'planned');
  const { table } = await host.load(accelerator, ROWS(0, 12_000), 'digest', { indexes: INDEXES });
  const sql = printSelect({ ...table.remote, where: ['t.c1 = 1', 't.c0 IN (1, 20002)'] });
  async function run() {
    const scan = await table.remote.source.run({ sql, schema: table.schema }, new AbortController().signal);
    return rowsOf(table.schema, scan.batches);
  }
  expect(await planOf(sql)).toMatch(/USING INDEX index_1_/);
  await host.apply(accelerator, { remove: ROWS(0, 12_000), insert: ROWS(20_000, 20_005) });
  expect(await run()).toEqual([[1n, 1n, 10n]]);
  await host.apply(accelerator, { insert: ROWS(0, 1) });
  await expect(run()).rejects.toMatchObject({ kind: 'invalid_query' });
});
