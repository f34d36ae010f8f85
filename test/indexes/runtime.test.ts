import Database from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { csv, restart, start } from '../refresh/support.ts';
import { UNCACHED } from '../support/plans.ts';
import { startPostgres } from '../support/postgres.ts';
import { createProject, eventually } from '../support/runtime.ts';

const explain = async (server, sql) => (await server.lines(`EXPLAIN ${sql}`)).join('\n');

test("arrow takes Postgres's indexes as ways in, and they follow its changes", async () => {
  const postgres = await startPostgres({ settings: { wal_level: 'logical' } });
  onTestFinished(() => postgres.stop());
  await postgres.query(`CREATE TABLE t (id int PRIMARY KEY, a int, b text, "C" int);
    INSERT INTO t SELECT n, n % 500, 'b' || n, n FROM generate_series(1, 30000) n;
    CREATE UNIQUE INDEX ON t ("C") WHERE id < 100; CREATE INDEX ON t (a, lower(b), id); CREATE INDEX ON t (b) INCLUDE (a)`);
  const acceleration = { enabled: true, refresh_mode: 'changes' };
  const server = await start({
    ...UNCACHED,
    datasets: [{ from: 'postgres:t', name: 't', params: postgres.params, acceleration }],
  });
  for (const [condition, key] of Object.entries({ 'id = 1': 'id', 'a = 1': 'a', "b = 'b1'": 'b', '"C" = 1': 'C' }))
    expect(await explain(server, `SELECT * FROM t WHERE ${condition}`)).toContain(`Index t (${key})`);
  await postgres.query('UPDATE t SET "C" = 7 WHERE id = 500; DELETE FROM t WHERE id = 8');
  await eventually(async () =>
    expect(await server.lines('SELECT id FROM t WHERE "C" IN (7, 8)')).toEqual(['7', '500']),
  );
});

test("arrow takes SQLite's keys and indexes", async () => {
  const acceleration = { enabled: true };
  const project = createProject({
    datasets: [{ from: 'sqlite:t', name: 't', params: { sqlite_open: 'app.db' }, acceleration }],
  });
  onTestFinished(project.remove);
  new Database(project.path('app.db'))
    .exec(`CREATE TABLE t (id INTEGER PRIMARY KEY, a INTEGER, b TEXT); CREATE INDEX by_b ON t (b, a);
      WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 500) INSERT INTO t SELECT n, n, 'b' || n FROM r`)
    .close();
  const server = await restart(project);
  expect(await explain(server, 'SELECT * FROM t WHERE id = 3')).toContain('Index t (id)');
  expect(await explain(server, "SELECT * FROM t WHERE b = 'b3'")).toContain('Index t (b, a)');
});

test.each(['duckdb', 'sqlite', 'cayenne'])(
  'hash_index gives %s indexes, also after a refresh and a restart',
  async (engine) => {
    const acceleration = { engine, mode: 'file', primary_key: 'id', params: { hash_index: 'enabled' } };
    const file = (value) =>
      csv(
        'id,v',
        Array.from({ length: 200 }, (_, id) => `${id},${value}`),
      );
    const first = await start(
      { datasets: [{ from: 'file:t.csv', name: 't', acceleration }] },
      { 't.csv': file('old') },
    );
    const sql = 'SELECT upper(v) FROM t WHERE id > 5 ORDER BY id LIMIT 1';
    expect(await first.lines(sql)).toEqual(['OLD']);
    first.project.write('t.csv', file('new'));
    await first.refresh('t');
    expect(await first.lines(sql)).toEqual(['NEW']);
    await first.stop();
    const second = await restart(first.project);
    expect(await explain(second, sql)).toContain('Index t (id)');
    expect(await second.lines(sql)).toEqual(['NEW']);
  },
);

test('indexes that do not fit in the memory limit are left out, with a warning', async () => {
  const view = (name, rows) => ({
    name,
    sql: `SELECT i AS id, repeat('x', 400) || i AS text FROM range(${rows}) AS r(i)`,
    acceleration: { enabled: true, indexes: { id: 'enabled' } },
  });
  const server = await start({
    runtime: { query: { memory_limit: '128MiB' } },
    views: [view('large', 170_000), view('small', 500)],
  });
  expect(server.logs.join('\n')).toMatch(/large has no indexes in memory.*Raise runtime\.query\.memory_limit/);
  expect(await explain(server, 'SELECT id FROM large WHERE id = 5')).toContain('Raise runtime.query.memory_limit');
  expect(await server.lines('SELECT id FROM large WHERE id = 5')).toEqual(['5']);
  expect(await explain(server, 'SELECT id FROM small WHERE id = 5')).toContain('Index small (id)');
});
