// A statement of a known shape is not compiled again, and must give the same answer as if it were.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { csv, start } from '../refresh/support.ts';
import { compilations, compiledAnew, outcome, runsOf, UNCACHED } from '../support/plans.ts';
import { eventually } from '../support/runtime.ts';

const ROWS = `SELECT i AS id, CAST(i % 7 AS TINYINT) AS small, CAST(i AS DECIMAL(9, 2)) / 4 AS amount,
  ['it''s', 'é😀', '', '5', 'a_b', 'axb', 'a\\b', NULL][i % 8 + 1] AS name,
  TIMESTAMP '2024-01-01 00:00:00' + to_hours(i) AS seen FROM range(200) AS r(i)`;
/** Runs a shape, so that its plan is cached. */
const warm = (server, sqlFor) => server.rows(sqlFor(1000));
const view = (sql) => ({ views: [{ name: 't', sql, acceleration: { enabled: true } }] });
const fileOf = (rows, pod = {}) =>
  start(
    { ...pod, datasets: [{ from: 'file:t.csv', name: 't', acceleration: { engine: 'duckdb' } }] },
    { 't.csv': csv('id,v', rows) },
  );

test('any literals give the answer of the same statement compiled anew', async () => {
  const server = await start({ ...UNCACHED, ...view(ROWS) });
  const number = fc.constantFrom(0, 1, 2, 3, 50, 300, '99999999999', '987654321000000000', '987654321000000001');
  const text = fc
    .constantFrom("it's", 'é😀', '', '5', 'a_b', 'a\\_b', 'a\\', '%', "' OR 1=1 --", '$1', '987654321000000000')
    .map((each) => `'${each.replaceAll("'", "''")}'`);
  const time = fc.constantFrom(
    "'2024-01-02'",
    "'2024-01-02 10:00:00'",
    "'2024-01-02T10:00:00+05:00'",
    "'2024-01-02 10:00:00.0000001'",
    "'never'",
  );
  const decimal = fc.constantFrom('0.25', '2.5', '2.50', '7.000000001', '999999999.9', '1.0000000000000000001', '1e1');
  const shapes = [
    ({ a, b }) => `SELECT id, name FROM t WHERE id >= ${a} ORDER BY id LIMIT ${b}`,
    ({ a, s }) => `SELECT small, sum(id), avg(amount) FROM t WHERE ${a} < small OR name = ${s} GROUP BY 1 ORDER BY 1`,
    ({ s, r }) => `SELECT count(*) FROM t WHERE name LIKE ${s} OR name IN (${r}, 'axb')`,
    ({ a, b }) => `SELECT id / ${a}, id % 3 AS rest FROM t WHERE amount BETWEEN ${b} AND 40 ORDER BY id`,
    ({ a, s }) => `SELECT id > ${a}, name = ${s} FROM t ORDER BY id LIMIT 3`,
    ({ a, s }) => `SELECT CASE small WHEN ${a} THEN ${s} END AS x FROM t WHERE id < 9 ORDER BY id`,
    ({ at }) => `SELECT min(id) FROM t WHERE seen > ${at}`,
    ({ at, d }) => `SELECT min(id), ${d} AS d FROM t WHERE seen >= TIMESTAMP ${at} AND amount <> 2.50`,
    ({ at, d }) => `SELECT count(*) FROM t WHERE seen < CAST(${at} AS DATE) AND amount >= ${d}`,
    ({ a, s }) => `SELECT count(*) FROM t WHERE id IN (SELECT small FROM t WHERE id > -${a} AND name <> ${s})`,
    ({ a, b }) => `SELECT id FROM t WHERE id / ${a} > ${b} - small * ${a} ORDER BY id LIMIT 4 OFFSET ${b}`,
    ({ a, s }) => `SELECT count(*) FROM t WHERE (id, name) > (${a}, ${s}) OR id = ANY(ARRAY[${a}, 2])`,
    ({ a, d }) =>
      `SELECT round(amount, ${a}) AS r FROM t WHERE id IN (SELECT ${a} FROM t GROUP BY 1) OR amount * 2 > ${d} ORDER BY id`,
    ({ a, b }) => `SELECT id AS "${a}" /* ${b} */ FROM t WHERE id < ${b} -- ${a}\n ORDER BY 1`,
    ({ a, b, s }) =>
      `SELECT id, CAST('1' AS BIT) AS b FROM t WHERE ${a} = ${b} + ${a} OR name = ${s} || ${a} ORDER BY id`,
    ({ a, s }) => `SELECT small FROM t WHERE lower(name) <> ${s} GROUP BY 1 HAVING count(*) > ${a} ORDER BY 1`,
  ];
  const values = fc.record({ a: number, b: number, s: text, r: text, at: time, d: decimal });
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...shapes), values, async (shape, literals) => {
      const expected = await outcome(server, compiledAnew(shape(literals)));
      expect(await outcome(server, shape(literals))).toEqual(expected);
    }),
    { seed: 7, numRuns: 500 },
  );
});

test('any parameters give the answer of the same statement compiled anew', async () => {
  const server = await start({ ...UNCACHED, ...view(ROWS) });
  const ask = (sql, parameters) =>
    outcome(server, JSON.stringify({ sql, parameters }), { 'content-type': 'application/json' });
  const number = fc.oneof(
    { weight: 5, arbitrary: fc.integer({ min: -3, max: 60 }) },
    fc.constantFrom(2.5, -0.25, 1e30, null, '7'),
  );
  const text = fc.constantFrom(
    "it's",
    'é😀',
    '',
    '5',
    'a_b',
    'a\\_b',
    "' OR 1=1 --",
    '$1',
    'a\0',
    '2024-01-02',
    '2024-01-02T10:00:00+05:00',
  );
  const statements = fc.constantFrom(
    'SELECT count(*) FROM t WHERE id >= $1 AND name <> $2',
    'SELECT sum(id) FROM t WHERE amount BETWEEN ? AND 40 OR name LIKE ?',
    'SELECT id FROM t WHERE name >= $2 AND id > 3 ORDER BY id LIMIT $1',
    'SELECT min(id) + $1 FROM t WHERE id > $1 AND name <> $2',
    'SELECT id < $1, $2 FROM t ORDER BY id LIMIT 3',
    'SELECT min(id) FROM t WHERE small IN (1, $1) AND seen > $2',
  );
  await fc.assert(
    fc.asyncProperty(statements, fc.tuple(number, text), async (sql, parameters) => {
      const expected = await ask(compiledAnew(sql), parameters);
      expect(await ask(sql, parameters)).toEqual(expected);
    }),
    { seed: 7, numRuns: 300 },
  );
});

test('a shape is compiled once for the values that applications vary', async () => {
  const server = await start({ ...UNCACHED, ...view(ROWS) });
  const conditions = [
    (n) => `id = ${n} AND name <> 'a${n}'`,
    (n) => `id IN (${n}, ${n + 1}) OR id BETWEEN ${n} AND ${n + 5}`,
    (n) => `(id, name) > (${n}, 'a${n}')`,
    (n) => `id = ANY(ARRAY[${n}, 1])`,
    (n) => `name LIKE 'a${n}%' OR lower(name) = lower('A${n}')`,
    (n) => `name = 'u' || ${n} || '@example.com' OR id = small * ${n} + ${n}`,
    (n) => `amount > ${n}.5`,
    (n) => `seen > '${n}-01-01 10:00:00' AND seen < DATE '${n}-02-01' AND seen <> '${n}-01-01'::timestamp`,
    (n) => `true LIMIT ${n} OFFSET ${n}`,
    () => 'id > $1 AND name <> $2 AND seen > $2 LIMIT $1',
  ];
  for (const conditionFor of conditions) {
    const before = compilations(server);
    for (const n of [2023, 2024, 2025]) {
      const sql = `SELECT id FROM t WHERE ${conditionFor(n)}`;
      const body = JSON.stringify({ sql, parameters: sql.includes('$') ? [n, `${n}-01-01`] : [] });
      await server.rows(body, { 'content-type': 'application/json' });
    }
    expect(compilations(server) - before, conditionFor(1)).toBe(1);
  }
});

test('EXPLAIN and the metrics name the kind of plan, from its first run on', async () => {
  const datasets = [
    { name: 'indexed', acceleration: { engine: 'sqlite', primary_key: 'id' } },
    { name: 'engine', acceleration: { engine: 'duckdb' } },
    { name: 'federated' },
  ].map((dataset) => ({ from: 'file:t.csv', ...dataset }));
  const server = await start({ datasets }, { 't.csv': csv('id,v', ['1,a']) });
  for (const { name } of datasets) {
    const sql = `SELECT v FROM ${name} WHERE id = 1`;
    expect(await server.lines(sql)).toEqual(['a']);
    expect(runsOf(server, name), name).toBe(1);
    expect((await server.rows(`EXPLAIN ${sql}`)).at(-1)).toEqual({ plan_type: 'plan_kind', plan: name });
  }
});

test('a repeated statement follows the columns, and a view that is defined anew', async () => {
  const pod = (sql) => ({
    ...UNCACHED,
    datasets: [{ from: 'file:t.csv', name: 't', acceleration: { enabled: true } }],
    views: [{ name: 'v', sql }],
  });
  const server = await start(pod('SELECT * FROM t'), { 't.csv': csv('id,v', ['1,a']) });
  const thrice = async () =>
    [await server.lines('FROM v'), await server.lines('FROM v'), await server.lines('FROM v')].flat();
  expect(await thrice()).toEqual(['1,a', '1,a', '1,a']);
  await server.refresh('t', { refresh_sql: 'SELECT id, upper(v) AS v FROM t' });
  expect(await thrice()).toEqual(['1,A', '1,A', '1,A']);
  server.project.writePod(pod('SELECT id + 1 AS id FROM t'));
  await server.runtime.reload();
  await eventually(async () => expect(await thrice()).toEqual(['2', '2', '2']));
});

test('a cached plan follows the rows and the columns', async () => {
  const server = await fileOf(['1,a', '2,b'], UNCACHED);
  const sqlFor = (id) => `SELECT * FROM t WHERE id < ${id} ORDER BY id`;
  await warm(server, sqlFor);
  server.project.write('t.csv', csv('id,v', ['1,c']));
  await server.refresh('t');
  expect(await server.lines(sqlFor(5))).toEqual(['1,c']);
  expect(await server.lines(sqlFor(0))).toEqual([]);
  await server.refresh('t', { refresh_sql: 'SELECT id FROM t' });
  expect(await server.lines(sqlFor(5))).toEqual(await server.lines(compiledAnew(sqlFor(5))));
});

test('a prepared statement finds rows outside the statistics that it first ran with', async () => {
  const acceleration = { engine: 'duckdb', refresh_mode: 'append' };
  const server = await start(
    { ...UNCACHED, datasets: [{ from: 'file:t/', name: 't', acceleration }] },
    { 't/1.csv': csv('id,v', ['1,a']) },
  );
  const sqlFor = (id) => `SELECT v FROM (FROM t OFFSET 0) WHERE abs(id) - 50 > 0 AND id > ${id}`;
  expect(await server.lines(sqlFor(0))).toEqual([]);
  server.project.write('t/2.csv', csv('id,v', ['100,b']));
  await server.refresh('t');
  expect(await server.lines(sqlFor(0))).toEqual(['b']);
});

test('its answers are cached for every spelling', async () => {
  const server = await fileOf(['1,a', '2,b']);
  await warm(server, (id) => `SELECT max(v) FROM t WHERE id < ${id}`);
  const statuses = [];
  for (const sql of ['WHERE id < 2', 'WHERE id < 2', 'where ID<2', 'where ID<3', 'WHERE id < 3'])
    statuses.push((await server.sql(`SELECT max(v) FROM t ${sql}`)).headers.get('results-cache-status'));
  expect(statuses).toEqual(['MISS', 'HIT', 'HIT', 'MISS', 'HIT']);
});

test('a literal that makes it slow meets the time limit', async () => {
  const runtime = { ...UNCACHED.runtime, query: { timeout: '500ms' } };
  const server = await start({ runtime, ...view('SELECT i AS id FROM range(3000) AS r(i)') });
  const sqlFor = (id) => `SELECT sum(a.id * b.id % (c.id + 1)) AS n FROM t a, t b, t c WHERE a.id > ${id}`;
  await warm(server, (id) => sqlFor(id + 5000));
  await expect(server.rows(sqlFor(0))).rejects.toThrow('runtime.query.timeout');
});

const MANY_ROWS = 'SELECT i AS id, i % 100000 AS customer, [i] AS list FROM range(400000) AS r(i)';

test.each([
  ['rows from several chunks', (n) => `SELECT * FROM t WHERE customer = ${n}`],
  ['groups', (n) => `SELECT id % 3 AS rest, count(*) FROM t WHERE id BETWEEN ${n} AND ${n} + 9 GROUP BY 1 ORDER BY 1`],
  ['a union', (n) => `SELECT id FROM t WHERE id = ${n} UNION ALL SELECT 7 ORDER BY 1`],
  ['a page', (n) => `SELECT id FROM t WHERE id < 5000 ORDER BY id LIMIT 3 OFFSET ${n}`],
  ['a comparison that names its column', (n) => `SELECT id > 5 FROM t WHERE id = ${n}`],
])('a few rows of a large table: %s', async (_, sqlFor) => {
  const server = await start({ ...UNCACHED, ...view(MANY_ROWS) });
  await warm(server, sqlFor);
  const expected = await server.rows(compiledAnew(sqlFor(42)));
  expect(expected).not.toEqual([]);
  expect(await server.rows(sqlFor(42))).toEqual(expected);
});

test.each(['', 'LIMIT 4500'])('a literal that makes the result large still gives every row, %j', async (limit) => {
  const server = await start({ ...UNCACHED, ...view(MANY_ROWS) });
  const sqlFor = (end) => `SELECT id FROM t WHERE id < ${end} ${limit}`;
  for (const end of [4096, 4097, 4098]) {
    await warm(server, sqlFor);
    expect(await server.lines(sqlFor(end))).toEqual(Array.from({ length: end }, (_, id) => `${id}`));
  }
});

test('a few long rows are streamed', async () => {
  const server = await start({
    ...UNCACHED,
    ...view("SELECT i AS id, repeat('x', 99999) AS v FROM range(30) AS r(i)"),
  });
  const sqlFor = (id) => `SELECT v FROM t WHERE id >= ${id}`;
  await warm(server, sqlFor);
  expect(await server.lines(sqlFor(0))).toEqual(Array(30).fill('x'.repeat(99999)));
});

test('each limit of one shape has its own rows', async () => {
  const server = await start({ ...UNCACHED, ...view(ROWS) });
  const sqlWith = (limit) => (id) => `SELECT id FROM t WHERE id < ${id} ORDER BY id LIMIT ${limit}`;
  for (const limit of [1, 2]) await warm(server, sqlWith(limit));
  expect([await server.lines(sqlWith(1)(9)), await server.lines(sqlWith(2)(9))]).toEqual([['0'], ['0', '1']]);
});

test('a query that reads the clock is neither cached nor frozen', async () => {
  const server = await fileOf(['1,a']);
  const sqlFor = (id) => `SELECT now() AS at FROM t WHERE id < ${id}`;
  await warm(server, sqlFor);
  const times = new Set();
  for (let run = 0; run < 20; run++) {
    const response = await server.sql(sqlFor(5));
    expect(response.headers.get('results-cache-status')).toBeNull();
    times.add((await response.json())[0].at);
  }
  expect(times.size).toBe(20);
});
