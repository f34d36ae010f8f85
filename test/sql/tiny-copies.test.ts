// Quick queries read a tiny accelerated table from a copy in the engine, which must never outlive its rows.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { EmbeddedEngine } from '../../src/engine/engine.ts';
import { csv, start } from '../refresh/support.ts';
import { compiledAnew, learn, longWays, outcome, UNCACHED } from '../support/long-ways.ts';
import { eventually } from '../support/runtime.ts';

const sqlFor = (end) => `SELECT v, count(*) AS n FROM t WHERE id < ${end} GROUP BY v ORDER BY v`;

/** Gives the number of staged tables that the engine still has. */
function watchCopies() {
  const stage = vi.spyOn(EmbeddedEngine.prototype, 'stage');
  onTestFinished(() => stage.mockRestore());
  return async () => {
    const made = stage.mock.settledResults.filter(({ type }) => type === 'fulfilled').map(({ value }) => value.sql);
    const [engine] = stage.mock.contexts;
    const reads = await Promise.allSettled(made.map((sql) => engine.run(`FROM ${sql}`)));
    return reads.filter(({ status }) => status === 'fulfilled').length;
  };
}

describe.each([
  { engine: 'sqlite', mode: 'memory' },
  { engine: 'turso', mode: 'file' },
  { engine: 'cayenne', mode: 'file' },
])('$engine', (acceleration) => {
  const serve = (rows) =>
    start({ ...UNCACHED, datasets: [{ from: 'file:t.csv', name: 't', acceleration }] }, { 't.csv': csv('id,v', rows) });

  test('each refresh shows at once, and leaves one copy', async () => {
    const server = await serve(['1,a', '2,a']);
    const [count, copies] = [longWays(), watchCopies()];
    for (const value of ['b', 'c', 'd']) {
      await eventually(async () => {
        await learn(server, count, sqlFor);
        expect(await copies()).toBe(1);
      });
      server.project.write('t.csv', csv('id,v', ['1,a', `2,${value}`]));
      await server.refresh('t');
      for (let run = 0; run < 30; run++) expect(await server.lines(sqlFor(5 + run))).toEqual(['a,1', `${value},1`]);
    }
  });

  test('a table that outgrows its copy is read whole', async () => {
    const server = await serve(['1,a']);
    for (let run = 0; run < 30; run++) await server.rows(sqlFor(run));
    server.project.write('t.csv', csv('id,v', Array(5000).fill('1,b')));
    await server.refresh('t');
    for (let run = 0; run < 30; run++) expect(await server.lines(sqlFor(5 + run))).toEqual(['b,5000']);
  });

  test('every type comes out of a copy as it does from the table', async () => {
    const sql = `SELECT i AS id, CAST(i AS UBIGINT) * 900000000000000000 AS huge, CAST(i / 3.0 AS DECIMAL(30, 4)) AS amount,
      CAST(['NaN', '-inf', '0.1'][i % 4] AS FLOAT) AS ratio, nullif(repeat('é', CAST(i AS INT)), '') AS name, i % 2 = 0 AS flag,
      CAST(TIMESTAMP '1969-12-31' + to_microseconds(i) AS TIMESTAMPTZ) AS seen, [i, NULL] AS list, {'a': i} AS nested,
      encode('x' || i) AS bytes, to_days(CAST(i AS INT)) AS span FROM range(20) AS r(i)`;
    const server = await start({
      ...UNCACHED,
      views: [{ name: 't', sql, acceleration: { enabled: true, ...acceleration } }],
    });
    const rowsBelow = (end) => `SELECT * FROM t WHERE id < ${end} ORDER BY id`;
    const headers = { accept: 'application/vnd.spiceai.sql.v1+json' };
    const expected = await outcome(server, compiledAnew(rowsBelow(99)), headers);
    const [count, copies] = [longWays(), watchCopies()];
    await eventually(async () => {
      await learn(server, count, rowsBelow);
      expect(await copies()).toBe(1);
    });
    expect(await outcome(server, rowsBelow(99), headers)).toEqual([200, expected[1]]);
  });
});

test('a few very long rows get no copy', async () => {
  const sql = "SELECT i AS id, 'a' AS v, repeat('x', 100000) AS long FROM range(50) AS r(i)";
  const server = await start({
    ...UNCACHED,
    views: [{ name: 't', sql, acceleration: { enabled: true, engine: 'sqlite' } }],
  });
  const stage = vi.spyOn(EmbeddedEngine.prototype, 'stage');
  onTestFinished(() => stage.mockRestore());
  let end = 100;
  await eventually(async () => {
    expect(await server.lines(sqlFor(end++))).toEqual(['a,50']);
    expect(stage.mock.settledResults.map(({ type }) => type)).toEqual(['rejected']);
  });
  expect(await server.lines(sqlFor(7))).toEqual(['a,7']);
});
