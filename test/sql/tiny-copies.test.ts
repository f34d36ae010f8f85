// Quick queries read a tiny table from a copy in the engine, which must never outlive its rows.
import { rmSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { localStore } from '../../connectors/file/local-store.ts';
import { EmbeddedEngine } from '../../src/engine/engine.ts';
import { useHost } from '../files/support.ts';
import { csv, start } from '../refresh/support.ts';
import { compiledAnew, learn, longWays, outcome, UNCACHED } from '../support/long-ways.ts';
import { openFiles } from '../support/open-files.ts';
import { eventually } from '../support/runtime.ts';

const host = useHost();
const sqlFor = (end) => `SELECT v, count(*) AS n FROM t WHERE id < ${end} GROUP BY v ORDER BY v`;
const rowsBelow = (end) => `SELECT * FROM t WHERE id < ${end} ORDER BY id`;

const EVERY_TYPE = `SELECT i AS id, CAST(i AS UBIGINT) * 900000000000000000 AS huge, CAST(i / 3.0 AS DECIMAL(30, 4)) AS amount,
  CAST(['NaN', '-inf', '0.1'][i % 4] AS FLOAT) AS ratio, nullif(repeat('é', CAST(i AS INT)), '') AS name, i % 2 = 0 AS flag,
  CAST(TIMESTAMP '1969-12-31' + to_microseconds(i) AS TIMESTAMPTZ) AS seen, [i, NULL] AS list, {'a': i} AS nested,
  encode('x' || i) AS bytes, to_days(CAST(i AS INT)) AS span FROM range(20) AS r(i)`;

function spyOn(object, method) {
  const spy = vi.spyOn(object, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

/** Gives a function that repeats a shape until the engine reads it from the only copy that it still has. */
function copier(server) {
  const count = longWays();
  const [stage, calls] = ['stage', 'batches'].map((method) => spyOn(EmbeddedEngine.prototype, method));
  return (shape) =>
    eventually(async () => {
      await learn(server, count, shape);
      const [lastSql] = calls.mock.lastCall;
      const made = stage.mock.settledResults.filter(({ type }) => type === 'fulfilled').map(({ value }) => value.sql);
      const reads = await Promise.allSettled(made.map((sql) => stage.mock.contexts[0].run(`FROM ${sql}`)));
      const copies = made.filter((_, at) => reads[at].status === 'fulfilled');
      expect(copies).toHaveLength(1);
      expect(lastSql).toContain(copies[0]);
    });
}

async function expectTypesKept(server) {
  const headers = { accept: 'application/vnd.spiceai.sql.v1+json' };
  const [, expected] = await outcome(server, compiledAnew(rowsBelow(99)), headers);
  await copier(server)(rowsBelow);
  expect(await outcome(server, rowsBelow(99), headers)).toEqual([200, expected]);
}

async function expectNoCopy(server, answer) {
  const stage = spyOn(EmbeddedEngine.prototype, 'stage');
  let end = 100;
  await eventually(async () => {
    expect(await server.lines(sqlFor(end++))).toEqual([answer]);
    expect(stage.mock.settledResults.map(({ type }) => type)).toEqual(['rejected']);
  });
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
    const copy = copier(server);
    for (const value of ['b', 'c', 'd']) {
      await copy(sqlFor);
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
    const views = [{ name: 't', sql: EVERY_TYPE, acceleration: { enabled: true, ...acceleration } }];
    await expectTypesKept(await start({ ...UNCACHED, views }));
  });
});

test('a few very long rows get no copy', async () => {
  const sql = "SELECT i AS id, 'a' AS v, repeat('x', 100000) AS long FROM range(50) AS r(i)";
  const server = await start({
    ...UNCACHED,
    views: [{ name: 't', sql, acceleration: { enabled: true, engine: 'sqlite' } }],
  });
  await expectNoCopy(server, 'a,50');
  expect(await server.lines(sqlFor(7))).toEqual(['a,7']);
});

describe('unaccelerated files', () => {
  const serve = (from, files, ...others) => start({ ...UNCACHED, datasets: [{ from, name: 't' }, ...others] }, files);

  test('a file that is changed, added or removed shows at once', async () => {
    const server = await serve('file:t/', { 't/a.csv': csv('id,v', ['1,a']) });
    const copy = copier(server);
    for (const [change, lines] of [
      [() => server.project.write('t/a.csv', csv('id,v', ['1,b'])), ['b,1']],
      [() => server.project.write('t/b.csv', csv('v,id', ['c,2'])), ['b,1', 'c,1']],
      [() => rmSync(server.project.path('t/a.csv')), ['c,1']],
    ]) {
      await copy(sqlFor);
      change();
      for (let run = 0; run < 30; run++) expect(await server.lines(sqlFor(5 + run))).toEqual(lines);
    }
    await copy(sqlFor);
    expect(openFiles().filter((path) => path.startsWith(server.project.path('t/')))).toEqual([]);
    rmSync(server.project.path('t/b.csv'));
    await expect(server.rows(sqlFor(9))).rejects.toThrow('No file found');
  });

  test.each([
    ['keeps its size', ['1,b'], ['b,1']],
    ['adds a row', ['1,a', '2,a'], ['a,2']],
  ])('a write that %s shows though the file system still gives the old size and time', async (_, rows, lines) => {
    const server = await serve('file:t.csv', { 't.csv': csv('id,v', ['1,a']) });
    await copier(server)(sqlFor);
    const path = server.project.path('t.csv');
    const stale = await localStore.head(path);
    const head = spyOn(localStore, 'head').mockResolvedValue(stale);
    writeFileSync(path, csv('id,v', rows));
    expect(await server.lines(sqlFor(9))).toEqual(lines);
    expect(head).toHaveBeenCalled();
  });

  test.each([
    ['common', EVERY_TYPE],
    [
      'rare',
      `SELECT 1 AS id, TIMESTAMP_NS '2020-01-01 00:00:00.123456789' AS nanos, TIME '01:02:03.4' AS clock,
        TIMETZ '01:02:03+04' AS zoned, UUID '${'f'.repeat(32)}' AS uuid, CAST('{"a": 1}' AS JSON) AS document,
        MAP {'a': [1]} AS map, CAST('-0.0' AS DOUBLE) AS zero, NULL AS nothing, DATE 'infinity' AS never`,
    ],
  ])('%s types come out of a copy as they do from the file', async (_, sql) => {
    await expectTypesKept(await serve('file:t.parquet', { 't.parquet': await host.encode(sql) }));
  });

  test('a small file of many rows gets no copy', async () => {
    const file = await host.encode("SELECT 1 AS id, 'a' AS v FROM range(5000)");
    await expectNoCopy(await serve('file:t.parquet', { 't.parquet': file }), 'a,5000');
  });

  test('a copy joins a table of the engine, and follows its refreshes', async () => {
    const server = await serve(
      'file:t.csv',
      { 't.csv': csv('id,v', ['1,a', '2,b']), 'names.csv': csv('v,name', ['a,first']) },
      { from: 'file:names.csv', name: 'names', acceleration: { enabled: true } },
    );
    const joined = (end) => `SELECT id, name FROM t JOIN names USING (v) WHERE id < ${end} ORDER BY id`;
    await copier(server)(joined);
    for (let run = 0; run < 30; run++) expect(await server.lines(joined(5 + run))).toEqual(['1,first']);
    server.project.write('names.csv', csv('v,name', ['b,second']));
    await server.refresh('names');
    expect(await server.lines(joined(9))).toEqual(['2,second']);
  });
});
