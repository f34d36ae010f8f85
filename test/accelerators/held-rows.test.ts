// With hash_index, a query for whole columns is served from the index's batches. It must give what the engine would.
import { expect, onTestFinished, test, vi } from 'vitest';
import { INT64 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { EmbeddedEngine } from '../../src/engine/engine.ts';
import { SharedRun } from '../../src/query/cache/shared-run.ts';
import { csv, start } from '../refresh/support.ts';
import { outcome, UNCACHED } from '../support/plans.ts';
import { startPostgres } from '../support/postgres.ts';
import { eventually } from '../support/runtime.ts';

const HELD = { enabled: true, params: { hash_index: 'enabled' }, primary_key: 'id' };
const ENVELOPE = { accept: 'application/vnd.spiceai.sql.v1+json' };

const ROWS = `SELECT i AS id, -i AS "Other", CASE WHEN i % 11 > 0 THEN repeat('é', CAST(i % 20 AS INT)) END AS name,
  CAST(i AS DECIMAL(30, 2)) AS amount, i % 3 = 0 AS flag, [i, NULL] AS list, {'id': i + 1} AS nested
  FROM range(70000) AS r(i)`;

/** The outcome of a statement, and whether the engine ran it. */
async function watched(server, sql) {
  const spies = ['stream', 'batches'].map((method) => vi.spyOn(EmbeddedEngine.prototype, method));
  try {
    return {
      answer: await outcome(server, sql, ENVELOPE),
      usedEngine: spies.some(({ mock }) => mock.calls.length > 0),
    };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}

test('only a query for whole columns skips the engine, and each gives the answer of a plain copy', async () => {
  const views = [
    { name: 'held', sql: ROWS, acceleration: HELD },
    { name: 'plain', sql: ROWS, acceleration: { enabled: true } },
  ];
  const server = await start({ ...UNCACHED, views });
  const whole = [
    'SELECT * FROM $t',
    'FROM public.$t',
    'SELECT name, t.ID, "Other" AS id, t.* FROM $t AS t',
    'SELECT id AS "Other", "Other" AS id, list, nested FROM $t',
  ];
  const others = [
    'SELECT id FROM $t WHERE flag',
    'SELECT id FROM $t LIMIT 69500',
    'SELECT id FROM $t OFFSET 1',
    'SELECT id FROM $t ORDER BY id DESC',
    'SELECT DISTINCT flag FROM $t ORDER BY 1',
    'SELECT id + 1 AS id FROM $t',
    'SELECT nested.id AS id FROM $t',
    'SELECT nested.* FROM $t',
    'SELECT * REPLACE ("Other" AS id) FROM $t',
    'SELECT id FROM $t AS t("Other", id)',
    'SELECT id FROM (SELECT "Other" AS id FROM $t)',
    'SELECT id FROM $t UNION ALL SELECT id FROM $t',
  ];
  for (const sql of [...whole, ...others]) {
    const { answer } = await watched(server, sql.replaceAll('$t', 'plain'));
    expect(answer[0], sql).toBe(200);
    expect(await watched(server, sql.replaceAll('$t', 'held')), sql).toEqual({
      answer,
      usedEngine: others.includes(sql),
    });
  }
});

test('the held rows follow a refresh', async () => {
  const file = (value) =>
    csv(
      'id,v',
      Array.from({ length: 5000 }, (_, id) => `${id},${value}`),
    );
  const server = await start(
    { ...UNCACHED, datasets: [{ from: 'file:t.csv', name: 't', acceleration: HELD }] },
    { 't.csv': file('old') },
  );
  const distinct = async () => [...new Set(await server.lines('SELECT v FROM t'))];
  expect(await distinct()).toEqual(['old']);
  server.project.write('t.csv', file('new'));
  await server.refresh('t');
  expect(await distinct()).toEqual(['new']);
  await eventually(async () => expect((await watched(server, 'SELECT v FROM t')).usedEngine).toBe(false));
  expect(await distinct()).toEqual(['new']);
});

test('the held rows follow each write', async () => {
  const postgres = await startPostgres();
  onTestFinished(postgres.stop);
  await postgres.query('CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t SELECT generate_series(1, 5000), 0');
  const dataset = { from: 'postgres:t', name: 't', params: postgres.params, access: 'read_write', acceleration: HELD };
  const server = await start({ ...UNCACHED, datasets: [dataset] });
  for (const sql of ['INSERT INTO t VALUES (0, 1)', 'UPDATE t SET n = 2 WHERE id < 9', 'DELETE FROM t WHERE id = 7']) {
    await server.rows(sql);
    const rows = await server.rows('SELECT * FROM t');
    expect(rows, sql).toEqual(await server.rows('SELECT * FROM t OFFSET 0'));
    expect(
      rows.sort((a, b) => a.id - b.id),
      sql,
    ).toEqual(await postgres.query('SELECT * FROM t ORDER BY id'));
  }
});

test('the results cache lets other work run while it collects held batches', async () => {
  const schema = [{ name: 'id', type: INT64 }];
  const batch = batchFromRows(schema, [[1n]]);
  let othersRan = false;
  let left = 1_000_000;
  setImmediate(() => (othersRan = true));
  const open = async () => ({ schema, close() {}, next: async () => (othersRan || left-- === 0 ? undefined : batch) });
  const reservation = { grow: () => true, release() {} };
  await new SharedRun({ reads: [], open }, { key: '', reservation, onSettled() {} }).wait(new AbortController().signal);
  expect(othersRan).toBe(true);
});
