// Decimals, parameters and zones, with a real Postgres as the judge.
import fc from 'fast-check';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startPostgres } from '../support/postgres.ts';
import { servePod } from '../support/runtime.ts';

const COPIES = ['arrow', 'cayenne', 'sqlite'];
const TOKYO = "SELECT id, created_at AT TIME ZONE 'Asia/Tokyo' AS local FROM events";

const digits = (most) => fc.stringMatching(new RegExp(`^[0-9]{0,${most}}$`));
const number = (whole, fraction) =>
  fc
    .tuple(fc.constantFrom('', '-'), digits(whole), fc.oneof(digits(2), digits(fraction)))
    .map(([sign, before, after]) => `${sign}${before || '1'}.${after}`)
    .filter((text) => Math.abs(Number(text)) > 0.001);

let postgres;
let server;
let client;
beforeAll(async () => {
  postgres = await startPostgres();
  const rows = [
    ['19.5', '3', '250000.5'],
    ['999999999999.99', '1000000000000', '99999999999999.9999'],
    ...fc.sample(fc.tuple(number(12, 20), number(12, 20), number(14, 4)), { seed: 4, numRuns: 200 }),
  ];
  await postgres.query(`
    CREATE TABLE amounts (id int, a numeric, b numeric, narrow numeric(18, 4));
    INSERT INTO amounts VALUES (-1, NULL, 2, NULL), ${rows.map((row, id) => `(${id}, ${row})`)};
    CREATE TABLE events AS SELECT i AS id, TIMESTAMPTZ '2025-01-01 12:00Z' + i / 2 * INTERVAL '6 hours' AS created_at,
      DATE '2025-01-01' + i AS day, (i * 1.25)::numeric(10, 2) AS price, 'n' || i AS name FROM generate_series(1, 12) AS i`);
  const dataset = (table, name, acceleration) => ({
    from: `postgres:${table}`,
    name,
    params: postgres.params,
    acceleration,
  });
  server = await servePod(
    {
      datasets: [
        dataset('amounts', 'federated'),
        ...COPIES.map((engine) => dataset('amounts', `on_${engine}`, { enabled: true, engine })),
        dataset('events', 'events', { enabled: true }),
      ],
      views: [
        { name: 'plain', sql: TOKYO },
        ...['arrow', 'sqlite'].map((engine) => ({
          name: `in_${engine}`,
          sql: TOKYO,
          acceleration: { enabled: true, engine },
        })),
      ],
    },
    {},
    { pg: '127.0.0.1:0' },
  );
  client = new pg.Client(`postgres://spice@${server.runtime.addresses.pg}/spice`);
  await client.connect();
});
afterAll(async () => {
  await client?.end();
  await server?.stop();
  await postgres?.stop();
});

const trimmed = (rows) => rows.map(({ v }) => v?.replace(/(\.\d*?)0+$/, '$1').replace(/\.$/, '') ?? null);
const overHttp = (sql, parameters) =>
  server.rows(JSON.stringify({ sql, parameters }), { 'content-type': 'application/json' });

test.each([
  ['a * b', 'round(a * b, 12)'],
  ['a / b', 'div(a * 1e20, b) * 1e-20'],
  ['a / 7', 'div(a * 1e20, 7) * 1e-20'],
  ['a * 3 + b', 'a * 3 + b'],
  ['narrow * 50000', 'narrow * 50000'],
  ['narrow * narrow', 'narrow * narrow'],
  ['narrow * a', 'round(narrow * a, 12)'],
  ['avg(a) OVER ()', 'div(sum(a) OVER () * 1e20, count(a) OVER ()) * 1e-20'],
])('%s has the same digits on every engine and source', async (ours, exact) => {
  const expected = trimmed(await postgres.query(`SELECT ${exact} AS v FROM amounts ORDER BY id`));
  for (const table of ['federated', ...COPIES.map((engine) => `on_${engine}`)])
    expect(trimmed((await client.query(`SELECT ${ours} AS v FROM ${table} ORDER BY id`)).rows), table).toEqual(
      expected,
    );
});

describe('a parameter takes its type from its context', () => {
  test.each([
    ['(created_at, id) < ($1, $2)', ['2025-01-02T00:00:00Z', '5']],
    ['($1, $2) = (name, day)', ['n3', '2025-01-04']],
    ['id = $1 + 7', ['2']],
    ['price > $1', ['2.499']],
    ['price * $1 > 10', ['1.125']],
    ['day = $1::date + $2::int', ['2025-01-01', '3']],
    ["created_at + $1 > '2025-01-03 00:00:00Z'", ['12 hours']],
    ['id BETWEEN $1 * 2 AND coalesce($2, id)', ['2', '9']],
    ['id = ANY($1)', [[2, 3, null]]],
    ['id = ANY($1)', ['{2,3}']],
    ['id = ANY($1)', [[]]],
    ['id <> ALL($1)', [null]],
    ['day = ANY($1)', [['2025-01-03']]],
    ['price = ANY($1)', [[1.25, 5]]],
    ['name = ANY($1)', [['n1', "it's", 'a,"b]', 'NULL', '\\']]],
  ])('%s with %j', async (condition, values) => {
    const sql = `SELECT id FROM events WHERE ${condition} ORDER BY id`;
    const expected = await postgres.query(sql, values);
    expect((await client.query(sql, values)).rows).toEqual(expected);
    expect(await overHttp(sql, values)).toEqual(expected);
  });

  test('an array must hold one type', async () => {
    await expect(overHttp('SELECT $1', [[1, 'a']])).rejects.toThrow('values of one type');
  });
});

test.each(['plain', 'in_arrow', 'in_sqlite'])('a zone reaches the result, through the view %s', async (view) => {
  const sql = `SELECT local, date_part('hour', local) AS hour FROM ${view} WHERE id = 1`;
  expect(await server.rows(sql)).toEqual([{ local: '2025-01-01T21:00:00+09:00', hour: 21 }]);
  expect((await client.query(sql)).rows).toEqual([{ local: new Date('2025-01-01T12:00:00Z'), hour: 21 }]);
});

test('a star may name the schema of its table', async () => {
  expect(await server.rows('SELECT public.events.* FROM public.events')).toEqual(await server.rows('FROM events'));
});

test("a subquery's values are read as what they are compared with", async () => {
  const sql = `SELECT arrow_cast('12:00:00', 'Time64(ns)') IN (SELECT TIME '12:00:00') AS a, 7 IN (SELECT '07') AS b`;
  expect(await server.rows(sql)).toEqual([{ a: true, b: true }]);
});

test('a window can be ordered at random', async () => {
  const rows = await server.rows('SELECT row_number() OVER (ORDER BY random()) AS n FROM range(100) t(i) ORDER BY i');
  expect(rows.map(({ n }) => n)).not.toEqual(rows.map((_, at) => at + 1));
});

test.each([
  ['SELECT "A" FROM (SELECT 1 AS a, 2 AS "A")', 'differ only in case'],
  ["SELECT INTERVAL '1 day 1 nanosecond'", 'no finer than a microsecond'],
  ["SELECT now() AT TIME ZONE 'Mars/Olympus'", 'not a time zone'],
  ["SELECT count(*) OVER (PARTITION BY split_part('a', 'b', id - 1)) FROM events", 'counts fields from 1'],
])('%s is refused', async (sql, message) => {
  await expect(server.rows(sql)).rejects.toThrow(message);
});
