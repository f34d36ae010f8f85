// Which statements get an Indexed plan, and what EXPLAIN says of the others.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { INT32, INT64, UTF8 } from '../../src/contracts/types.ts';
import { memoryOf } from '../../src/indexes/memory-copy.ts';
import { asRows, openTwins } from './harness.ts';

const ORDERS = 120_000;
const schemaOf = (types) => Object.entries(types).map(([name, type]) => ({ name, type }));
const rowsOf = (length, make) => Array.from({ length }, (_, at) => make(at + 1));
let twins;

beforeAll(async () => {
  twins = await openTwins();
  const orders = schemaOf({ id: INT64, buyer: INT32, seller: INT32, state: INT32, note: UTF8 });
  const orderOf = (id) => [id, (id * 7) % 20_000, (id * 13) % 30_000, Number(id % 10 === 0), `n${id}`];
  await twins.create('orders', orders, rowsOf(ORDERS, orderOf), [['id'], ['buyer', 'id'], ['seller'], ['state']]);
  const people = schemaOf({ id: INT32, name: UTF8 });
  await twins.create(
    'people',
    people,
    rowsOf(30_000, (id) => [id, `p${id}`]),
    [['id'], ['name']],
  );
  await twins.create(
    'log',
    people,
    rowsOf(30_000, (id) => [id, 'line']),
    [],
  );
  await twins.view(
    'bought',
    'SELECT o.*, p.name, md5(p.name) AS digest FROM orders o LEFT JOIN people p ON p.id = o.buyer',
  );
  await twins.view('totals', 'SELECT buyer, count(*) AS n FROM orders GROUP BY buyer');
});
afterAll(() => twins.close());

async function expectWay(sql, expected, parameters) {
  const { way, ...answer } = await twins.indexed(sql, parameters);
  expect(answer).toEqual(await twins.byEngine(sql, parameters));
  expect([way, answer.rows.length > 0]).toEqual([expected, true]);
}

test.each([
  ['SELECT * FROM orders WHERE buyer = 7 ORDER BY id DESC LIMIT 3', 'orders (buyer, id): by buyer, in reverse order'],
  ['SELECT id FROM orders WHERE id = ANY(ARRAY[5, 3]) ORDER BY id', 'orders (id): by id, in order'],
  ['SELECT id FROM orders WHERE (buyer, id) > (9, 5000) ORDER BY buyer, id LIMIT 9', 'in a range of buyer, in order'],
  [
    'SELECT id FROM orders WHERE buyer < 9 OR (buyer = 9 AND id < 70) ORDER BY buyer DESC, id DESC LIMIT 9',
    'in a range of buyer',
  ],
  ['SELECT id FROM orders WHERE buyer = 7 OR seller = 13 ORDER BY id', 'orders (seller): by seller'],
  ["SELECT max(id) FROM orders WHERE state = 0 AND note <> 'x'", 'orders (id): in reverse order'],
  ["SELECT id FROM people WHERE name LIKE 'p777%' ORDER BY 1", 'people (name): in a range of name'],
  [
    "SELECT id FROM bought WHERE name = 'p14' ORDER BY id",
    'people (name): by name\nIndex orders (buyer, id): by buyer',
  ],
  [
    'SELECT name, n FROM people JOIN totals ON buyer = id WHERE id = 14',
    'people (id): by id\nIndex orders (buyer, id): by buyer',
  ],
  ['SELECT name FROM people p WHERE EXISTS (SELECT 1 FROM orders WHERE buyer = p.id AND id = 9)', 'people (id): by id'],
  ['SELECT name FROM people WHERE id IN (SELECT buyer FROM orders WHERE seller = 13)', 'orders (seller): by seller'],
  ['SELECT p.id, count(*) FROM people p JOIN orders o ON buyer = p.id GROUP BY p.id ORDER BY p.id LIMIT 4', 'in order'],
  ['SELECT DISTINCT buyer FROM orders ORDER BY buyer LIMIT 4 OFFSET 2', 'orders (buyer, id): in order'],
  ['SELECT id, count(*) OVER () FROM orders WHERE buyer = 7 ORDER BY id LIMIT 2', 'by buyer'],
])('%s', async (sql, step) => {
  expect((await twins.explain(sql)).physical_plan).toContain(step);
  await expectWay(sql, 'loops');
});

test.each([
  'SELECT id, digest FROM bought WHERE buyer = 7 ORDER BY id',
  'SELECT id, digest FROM bought ORDER BY id DESC LIMIT 3',
  `SELECT name, list FROM (SELECT * FROM people ORDER BY id LIMIT 2) p
    LEFT JOIN LATERAL (SELECT array_agg(note ORDER BY id) AS list FROM orders WHERE buyer = p.id) ON true ORDER BY 1`,
])('the engine finishes %s', async (sql) => {
  expect((await twins.explain(sql)).narrowed_rows).toMatch(
    /^Index .*The engine finishes\. Indexed plans do not compute/s,
  );
  await expectWay(sql, 'narrowed');
});

test.each([
  ["SELECT id FROM orders WHERE note = 'n5'", "reads all 120000 rows of orders. To avoid that, add 'note: enabled'"],
  ["SELECT id FROM log WHERE id = 5 AND name = 'line'", "add '(id, name): enabled' to its acceleration.indexes"],
  ['SELECT sum(seller) FROM orders', 'no condition or order suits an index'],
])('EXPLAIN says why there is no plan for %s', async (sql, reason) => {
  expect(await twins.explain(sql)).toMatchObject({ not_indexed: expect.stringContaining(reason), plan_kind: 'engine' });
  await expectWay(sql, 'engine');
});

test('a run that would pass its budget goes to the engine, and the next need not', async () => {
  const sql = (state) => `SELECT sum(id) FROM orders WHERE state = ${state}`;
  await expectWay(sql(0), 'handed over');
  await expectWay(sql(1), 'loops');
});

test("a value that fails gives the engine's error, and no value becomes code", async () => {
  const sql = 'SELECT id FROM people WHERE id = $1 OR name = $2';
  const given = (...texts) => new Map(texts.map((text, at) => [`${at + 1}`, { type: UTF8, text }]));
  await expectWay(sql, 'loops', given('5', "'); throw 1; //`\\"));
  const { error } = await twins.indexed(sql, given('five', 'x'));
  expect(error).toMatch(/five/);
  expect(error).toBe((await twins.byEngine(sql, given('five', 'x'))).error);
});

test.each([
  ['id = ANY($1)', (n) => `{${n},"77",NULL}`],
  ['name = ANY($1)', (n) => `{"p${n}",p77}`],
  ['id BETWEEN $1 AND $1 + 2', String],
  ["(name, id) > ('p9', $1)", String],
  ["name = concat('p', $1)", String],
])('one plan serves every value in %s', async (condition, textOf) => {
  const before = twins.compilations();
  for (const n of [3, 41, 512]) {
    const parameters = new Map([['1', { type: UTF8, text: textOf(n) }]]);
    await expectWay(`SELECT id FROM people WHERE ${condition} ORDER BY name LIMIT 5`, 'loops', parameters);
  }
  expect(twins.compilations() - before).toBe(1);
});

test('removed rows are reclaimed, and plans follow the new copy', async () => {
  const schema = schemaOf({ id: INT32, round: INT32 });
  const rowsIn = (round) => rowsOf(3000, (id) => [id, round]);
  await twins.create('churn', schema, rowsIn(0), [['id']]);
  for (let round = 1; round < 7; round++) {
    await twins.apply('churn', { remove: asRows(schema, rowsIn(round - 1)), insert: asRows(schema, rowsIn(round)) });
    expect(await twins.indexed('SELECT round FROM churn WHERE id = 9')).toMatchObject({
      way: 'loops',
      rows: [[round]],
    });
  }
  expect(memoryOf(twins.table('churn')).store.end).toBeLessThan(10_000);
});
