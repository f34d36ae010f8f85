// A quick query's few rows are sorted outside the engine, and must come in the engine's order.
import fc from 'fast-check';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { EmbeddedEngine } from '../../src/engine/engine.ts';
import { compiledAnew, learn, longWays, outcome, UNCACHED } from '../support/long-ways.ts';
import { eventually, servePod } from '../support/runtime.ts';

const ROWS = `SELECT i AS id, nullif(i * 7 % 5, 3) - 2 AS small, CAST(i % 4 AS UBIGINT) * 6000000000000000000 AS huge,
  ['b', 'B', 'a', 'a ', '', 'é', '\uffee', '😀', NULL, 'a longer text than twelve bytes'][i * 3 % 10 + 1] AS name,
  CAST(['NaN', '-inf', 'inf', '0.5', '-1e300', NULL, '0'][i % 7 + 1] AS DOUBLE) AS ratio,
  CAST(i % 6 - 3 AS DECIMAL(30, 2)) AS amount, nullif(i % 3, 2) = 1 AS flag, DATE '1969-12-30' + CAST(i % 4 AS INT) AS day,
  TIMESTAMP '1970-01-01' + to_microseconds(i % 5 - 2) AS seen, [i % 3, i % 2] AS list FROM range(5000) AS r(i)`;
const COLUMNS = ['small', 'huge', 'name', 'ratio', 'amount', 'flag', 'day', 'seen'];

let server;
beforeAll(async () => {
  server = await servePod({ ...UNCACHED, views: [{ name: 't', sql: ROWS, acceleration: { enabled: true } }] });
});
afterAll(() => server.stop());

/** Checks a quick run against the compiler's SQL, and tells who sorted it. */
async function sorterOf(sqlFor, end = 40) {
  await learn(server, longWays(), () => sqlFor(20));
  const expected = await outcome(server, compiledAnew(sqlFor(end)));
  expect(expected[0]).toBe(200);
  const spy = vi.spyOn(EmbeddedEngine.prototype, 'batches').mockClear();
  onTestFinished(() => spy.mockRestore());
  expect(await outcome(server, sqlFor(end))).toEqual(expected);
  return spy.mock.calls.length === 1 && !spy.mock.calls[0][0].includes('ORDER BY') ? 'runtime' : 'engine';
}

test('any keys, directions and places for NULL', async () => {
  const term = fc
    .tuple(
      fc.constantFrom(...COLUMNS),
      fc.constantFrom('', 'ASC', 'DESC'),
      fc.constantFrom('', 'NULLS FIRST', 'NULLS LAST'),
    )
    .map((words) => words.join(' '));
  const sorters = [];
  await fc.assert(
    fc.asyncProperty(fc.array(term, { minLength: 1, maxLength: 3 }), async (terms) => {
      sorters.push(await sorterOf((end) => `SELECT * FROM t WHERE id < ${end} ORDER BY ${terms}, id DESC`));
    }),
    { seed: 11, numRuns: 60 },
  );
  // A pause of the machine may send a run the long way.
  expect(sorters.filter((sorter) => sorter === 'runtime').length).toBeGreaterThan(30);
});

test.each([
  'SELECT name, count(*), sum(id) FROM t WHERE id < ? GROUP BY name ORDER BY count(*) DESC, 3',
  'SELECT -id AS small, small AS id FROM t WHERE t.id < ? ORDER BY small',
  'SELECT b.id FROM t a JOIN t b ON b.id = 99 - a.id WHERE a.id < ? ORDER BY b.id',
  'SELECT b.id FROM (FROM t WHERE id < ?) a FULL JOIN (SELECT 3 AS id) b USING (id) ORDER BY id NULLS FIRST',
  "SELECT s.id FROM (SELECT id, {'id': -id} AS s FROM t) WHERE id < ? ORDER BY 1",
  'SELECT DISTINCT name FROM t WHERE id < ? ORDER BY 1 DESC',
])('the runtime sorts %s', async (sql) => {
  await eventually(async () => expect(await sorterOf((end) => sql.replace('?', end))).toBe('runtime'));
});

test.each([
  'SELECT id FROM t WHERE id < ? ORDER BY small, id',
  'SELECT id FROM t WHERE id < ? ORDER BY -id',
  'SELECT -id AS id FROM t WHERE t.id < ? ORDER BY t.id',
  'SELECT list, id FROM t WHERE id < ? ORDER BY list, id',
  'SELECT name, id FROM t WHERE id < ? ORDER BY ALL',
  'SELECT name, id FROM t WHERE id < ? ORDER BY name, id LIMIT 7',
  'SELECT name COLLATE nocase AS n, id FROM t WHERE id < ? ORDER BY n, id',
  'SELECT DISTINCT ON (small) small, id FROM t WHERE id < ? ORDER BY small, id DESC',
  "SELECT CAST(CASE WHEN flag THEN 'a' ELSE 'z' END AS ENUM('z', 'a')) AS e, id FROM t WHERE id < ? ORDER BY e, id",
])('the engine sorts %s', async (sql) => {
  expect(await sorterOf((end) => sql.replace('?', end))).toBe('engine');
});

test.each([
  "SELECT s.id FROM (SELECT id, {'id': -id} AS s FROM t) WHERE id < ? ORDER BY id",
  'SELECT * REPLACE (-id AS id) FROM t WHERE id < ? ORDER BY id',
  'SELECT a.id FROM t a JOIN t b ON b.id = 99 - a.id WHERE a.id < ? ORDER BY b.id',
  'SELECT -id AS "ID", small FROM t WHERE t.id < ? ORDER BY id',
  'SELECT id AS small, id + 0 AS other FROM t WHERE id < ? ORDER BY small + 0, other',
])('a name means what it does to the engine in %s', async (sql) => {
  await sorterOf((end) => sql.replace('?', end));
});

test('after many rows, the engine sorts that shape', async () => {
  const sqlFor = (end) => `SELECT id, day FROM t WHERE id < ${end} ORDER BY day, id`;
  await eventually(async () => {
    await sorterOf(sqlFor, 500);
    expect(await sorterOf(sqlFor)).toBe('engine');
  });
});
