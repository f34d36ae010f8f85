// A filtered export takes its rows from held batches, by the numbers that the engine gives. It must equal the engine's own.
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { EmbeddedEngine } from '../../src/engine/engine.ts';
import { ChosenRows } from '../../src/query/held-filter.ts';
import { start } from '../refresh/support.ts';
import { outcome, UNCACHED } from '../support/long-ways.ts';
import { startPostgres } from '../support/postgres.ts';
import { eventually } from '../support/runtime.ts';

const INDEXED = { enabled: true, params: { hash_index: 'enabled' }, primary_key: 'id' };
const ENVELOPE = { accept: 'application/vnd.spiceai.sql.v1+json' };

const rowsUpTo = (count) => `SELECT i AS id, CAST(i * 7919 % 101 AS INT) AS n, CAST(i AS DECIMAL(30, 2)) AS amount,
  CASE WHEN i % 11 > 0 THEN repeat('é', CAST(i % 20 AS INT)) END AS name, i % 3 = 0 AS flag, CAST(i % 300 AS SMALLINT) AS small
  FROM range(${count}) AS r(i)`;

function spyOn(prototype, method) {
  const spy = vi.spyOn(prototype, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

/** Checks a statement against the engine's answer, and tells whether held batches gave it. */
function comparer(server) {
  const taken = spyOn(ChosenRows.prototype, 'next');
  return async (sql) => {
    const expected = await outcome(server, `${sql} OFFSET 0`, ENVELOPE);
    taken.mockClear();
    expect(await outcome(server, sql, ENVELOPE), sql).toEqual(expected);
    return taken.mock.calls.length > 0;
  };
}

const withView = (sql, acceleration) => start({ ...UNCACHED, views: [{ name: 't', sql, acceleration }] });

test('any condition gives the rows that the engine gives', async () => {
  const isHeld = comparer(await withView(rowsUpTo(9000), INDEXED));
  for (const sql of [
    'SELECT * FROM t WHERE true',
    'SELECT * FROM t WHERE false',
    'SELECT name AS id, id AS name, x.* FROM t AS x WHERE x.id % 1000 = 7',
    "SELECT small, amount, name FROM t WHERE name IS NULL OR name LIKE 'éé%' AND NOT flag",
    'SELECT name FROM t WHERE id / 2 = 2048',
  ])
    expect(await isHeld(sql), sql).toBe(true);
  const property = fc.asyncProperty(fc.nat(9000), fc.nat(9000), fc.nat(101), async (from, length, least) => {
    await isHeld(`SELECT * FROM t WHERE id BETWEEN ${from} AND ${from + length} AND n >= ${least}`);
  });
  await fc.assert(property, { seed: 7, numRuns: 20 });
});

test('rows are numbered alike across the row groups of a large table', async () => {
  const isHeld = comparer(await withView(rowsUpTo(400_000), INDEXED));
  expect(await isHeld('SELECT id, name FROM t WHERE n = 5')).toBe(true);
});

test('a condition that fails, or needs the select list, is left to the engine', async () => {
  const isHeld = comparer(await withView(rowsUpTo(9000), INDEXED));
  for (const condition of ['CAST(name AS INT) > 0', 'missing > 0', 'other > 5', 'rowid > 5', 'id IN (SELECT n FROM t)'])
    expect(await isHeld(`SELECT id AS other, name FROM t WHERE ${condition}`), condition).toBe(false);
});

test("a column named rowid is not taken for the engine's", async () => {
  const isHeld = comparer(
    await withView('SELECT i AS id, 8999 - i AS "RowId", \'a\' AS a FROM range(9000) AS r(i)', INDEXED),
  );
  expect(await isHeld('SELECT * FROM t WHERE id > 10')).toBe(false);
});

test('batches are held after two exports of a large share of the rows, and not of a small one', async () => {
  const isHeld = comparer(await withView(rowsUpTo(100_000), { enabled: true }));
  for (let run = 0; run < 4; run++) expect(await isHeld('SELECT id, name FROM t WHERE id < 21000')).toBe(false);
  for (const least of [1, 2]) expect(await isHeld(`SELECT id, name FROM t WHERE n > ${least}`)).toBe(false);
  await eventually(async () => expect(await isHeld('SELECT name FROM t WHERE n > 50')).toBe(true));
  expect(await isHeld('SELECT amount, name FROM t WHERE n > 50')).toBe(false);
});

async function writable(acceleration) {
  const postgres = await startPostgres();
  onTestFinished(postgres.stop);
  await postgres.query(`CREATE TABLE t (id int PRIMARY KEY, n int, name text);
    INSERT INTO t SELECT i, 0, 'row ' || i FROM generate_series(1, 25000) AS i`);
  const dataset = { from: 'postgres:t', name: 't', params: postgres.params, access: 'read_write', acceleration };
  return start({ ...UNCACHED, datasets: [dataset] });
}

test.each([
  ['kept from exports', { enabled: true, primary_key: 'id' }, [true, false, false]],
  ['of an index', INDEXED, [false, false, false]],
])('batches %s are not used once a write may have parted them from the numbers', async (_, acceleration, expected) => {
  const server = await writable(acceleration);
  const isHeld = comparer(server);
  const sql = 'SELECT * FROM t WHERE id % 2 = 0';
  const used = [];
  for (const write of [
    "INSERT INTO t VALUES (0, 1, 'new')",
    'DELETE FROM t WHERE id = 7',
    'UPDATE t SET n = 2 WHERE id < 9',
  ]) {
    await server.rows(write);
    expect(await isHeld(sql), write).toBe(false);
    for (let run = 0; run < 2; run++) await server.rows('FROM t');
    used.push(await isHeld(sql));
  }
  expect(used).toEqual(expected);
});

test('a write that lands before the engine numbers the rows sends the query to the engine', async () => {
  const server = await writable(INDEXED);
  const { stream } = EmbeddedEngine.prototype;
  spyOn(EmbeddedEngine.prototype, 'stream').mockImplementation(async function (sql, options) {
    if (sql.includes('rowid')) await server.rows('UPDATE t SET n = 1 WHERE id = 3');
    return stream.call(this, sql, options);
  });
  expect(await server.rows('SELECT * FROM t WHERE n = 1')).toEqual([{ id: 3, n: 1, name: 'row 3' }]);
});
