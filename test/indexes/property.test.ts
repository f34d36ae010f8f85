// An Indexed plan gives the engine's values, types and errors, for any schema, rows, commits and statement.
import { inspect } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { seeded } from '../federation/random.ts';
import { asRows, openTwins } from './harness.ts';
import { statementMaker } from './statements.ts';
import { cellOf, KINDS } from './values.ts';

const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);
const SEEDS = Array.from({ length: Number(process.env.FUZZ_RUNS ?? 6) }, (_, at) => FIRST_SEED + at);
const ways = {};
let twins;

beforeAll(async () => {
  twins = await openTwins();
});
afterAll(() => twins.close());

function randomTable(random, name) {
  const kinds = Object.keys(KINDS);
  const others = ['int', ...random.some(3, 6, () => random.pick([...kinds, 'big', 'text', 'money', 'instant']))];
  const columns = ['big', ...others].map((kind, at) => ({ name: at === 0 ? 'id' : `v${at}`, kind }));
  const indexes = [
    ['id'],
    ...random.some(1, 4, () => [...new Set(random.some(1, 3, () => random.pick(columns).name))]),
  ];
  for (const column of columns)
    column.isKey = KINDS[column.kind].family !== 'other' && indexes.flat().includes(column.name);
  const shares = columns.map(() => ({ nulls: random.pick([0, 0, 0.2]), edges: random.pick([0, 0, 0, 0.15]) }));
  let nextId = -2n;
  const row = (id = nextId++) => [id, ...others.map((kind, at) => cellOf(random, kind, shares[at]))];
  const schema = columns.map(({ name: column, kind }) => ({ name: column, type: KINDS[kind].type }));
  return { name, columns, indexes, schema, row, someId: () => BigInt(random.below(Number(nextId) + 3) - 2) };
}

function randomChange(random, { schema, columns, row, someId }) {
  const ids = [...new Set(random.some(0, 8, someId))];
  if (random.chance(0.75)) {
    const rows = [...ids.filter(() => random.chance(0.6)).map((id) => row(id)), ...random.some(0, 10, () => row())];
    const keys = [...new Set([...ids, ...rows.map(([id]) => id)])].map((id) => [id]);
    return {
      remove: asRows(schema.slice(0, 1), keys),
      insert: asRows(schema, [...new Map(rows.map((each) => [each[0], each])).values()]),
    };
  }
  const places = [...new Set(random.some(1, 2, () => 1 + random.below(columns.length - 1)))];
  const key = places.map((at) => cellOf(random, columns[at].kind, { nulls: 0.2 }));
  return {
    remove: asRows(
      places.map((at) => schema[at]),
      [key],
    ),
    removesNulls: key.includes(null),
  };
}

// Which of two equal zeros a join or a sort gives is the engine's own business.
const textsOf = (rows) =>
  rows.map((row) =>
    inspect(row, { breakLength: Infinity, depth: null }).replaceAll('-0,', '0,').replaceAll('-0 ', '0 '),
  );

async function check({ sql, isSorted }) {
  const { way, ...answer } = await twins.indexed(sql);
  const expected = await twins.byEngine(sql);
  const label = `${way}: ${sql}`;
  // Either may meet a row that fails, and that the other has no need to read.
  const failsOnRow = /overflow|out of range|divide by zero|could not cast|can't be cast|too large|Conversion Error/i;
  if (
    failsOnRow.test(expected.error ?? answer.error ?? '') &&
    /WHERE|LIMIT|JOIN|FROM \(/.test(sql) &&
    way !== undefined
  )
    return;
  // The engine has faults of its own with some nested lateral joins.
  if (expected.error?.startsWith('INTERNAL')) return;
  expect(answer.error, label).toBe(expected.error);
  if (expected.error) return;
  ways[way] = (ways[way] ?? 0) + 1;
  const comparable = ({ schema, rows }) => ({ schema, rows: isSorted ? textsOf(rows) : textsOf(rows).sort() });
  expect(comparable(answer), label).toEqual(comparable(expected));
}

test.each(SEEDS)('seed %i', { timeout: 120_000 }, async (seed) => {
  const random = seeded(seed * 7919);
  const tables = ['a', 'b', 'c'].map((name) => randomTable(random, name));
  for (const { name, schema, indexes, row } of tables) {
    const rows = Array.from({ length: random.pick([0, 6, 25, 40, 300]) }, () => row());
    await twins.create(name, schema, rows, indexes, { narrows: seed % 2 === 0 });
  }
  const makeStatement = statementMaker(random, tables);
  const earlier = [];
  for (let round = 0; round < 4; round++) {
    for (let count = 0; count < 20; count++) {
      earlier.push(makeStatement());
      await check(earlier.at(-1));
    }
    for (const table of tables) {
      const given = await twins.prepare(table.name, randomChange(random, table));
      await check(random.pick(earlier));
      await given.discard();
      await twins.apply(table.name, randomChange(random, table));
      await check({ sql: `SELECT * FROM ${table.name} WHERE id IS NOT NULL ORDER BY id`, isSorted: true });
    }
    for (let count = 0; count < 4; count++) await check(random.pick(earlier));
  }
  expect(twins.host.warnings).toEqual([]);
});

test('most statements were answered by the loops, and some by narrowing', () => {
  const all = Object.values(ways).reduce((sum, count) => sum + count, 0);
  if (process.env.FUZZ_RUNS) console.log(ways);
  expect(ways.loops).toBeGreaterThan(0.5 * all);
  expect(ways.narrowed).toBeGreaterThan(0);
});
