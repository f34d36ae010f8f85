import { execFile } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { fullScan } from '../../src/contracts/table.ts';
import { createConnectorHost, never } from '../contract/connector-host.ts';
import { createProject, eventually, serve } from '../support/runtime.ts';
import { failureOf, replaceWith, runDuckDb, UNCACHED } from './support.ts';

let host;
beforeAll(async () => {
  host = await createConnectorHost();
  await runDuckDb(
    host.path('shop.duckdb'),
    `CREATE TABLE "Orders" AS SELECT 1 AS v; CREATE VIEW doubled AS SELECT v * 2 AS v FROM "Orders";
     CREATE SCHEMA sales; CREATE TABLE sales."a.b" AS SELECT 3 AS v;
     CREATE TYPE mood AS ENUM ('sad', 'ok');
     CREATE TABLE typed AS SELECT 'ok'::mood AS m, '00000000-0000-0000-0000-000000000001'::UUID AS u, [1] AS l`,
  );
  writeFileSync(host.path("it's.csv"), 'v\n4\n');
});
afterAll(() => host.remove());

const open = (path, file = 'shop.duckdb') => host.open({ from: `duckdb:${path}`, params: { duckdb_open: file } });

/** File locks hold only between processes. */
function runElsewhere(path, sql) {
  const script = `require('@duckdb/node-api').DuckDBInstance.create(process.argv[1]).then(async (database) => {
    const connection = await database.connect();
    await connection.run(process.argv[2]);
    connection.closeSync();
    database.closeSync();
  })`;
  return promisify(execFile)(process.execPath, ['-e', script, path, sql]);
}

test.each([
  ['orders', 1],
  ['shop.Orders', 1],
  ['shop.main.doubled', 2],
  ['sales."a.b"', 3],
  ["read_csv('it''s.csv', types = {'v': 'INTEGER'})", 4],
  ["read_csv(['it''s.csv'], types = ['INTEGER']) -- note", 4],
])('reads %s', async (path, v) => expect(await host.query(await open(path))).toEqual([{ v }]));

test('reads enums and UUIDs as text', async () => {
  expect(await host.query(await open('typed'))).toEqual([
    { m: 'ok', u: '00000000-0000-0000-0000-000000000001', l: [1] },
  ]);
});

test.each([
  ['order', 'source', /no table 'order'.*Orders/],
  ["read_csv('absent.csv')", 'source', /absent\.csv/],
  ["read_csv('a.csv') WHERE (true)", 'configuration', /one table or one call/],
  ["read_csv('s3://bucket/a.csv')", 'configuration', /only local files/],
])('refuses %s', (path, kind, message) =>
  expect(open(path)).rejects.toMatchObject({ kind, message: expect.stringMatching(message) }),
);

test('needs a file for a table, and creates none', async () => {
  await expect(host.open({ from: 'duckdb:orders' })).rejects.toThrow('Set duckdb_open');
  await expect(open('orders', 'absent.duckdb')).rejects.toThrow('does not exist');
  expect(existsSync(host.path('absent.duckdb'))).toBe(false);
});

test('sees a replaced file, while a running query keeps the old one', async () => {
  const path = host.path('replaced.duckdb');
  await runDuckDb(path, 'CREATE TABLE t AS SELECT 1 AS v');
  const table = await open('t', path);
  const running = await table.scan(fullScan(table.schema), never());
  await replaceWith(runDuckDb, path, 'CREATE TABLE t AS SELECT 0 AS added, 2 AS v');
  expect(await host.query(table)).toEqual([{ v: 2 }]);
  expect(await host.engine.rows(`FROM ${running.sql}`)).toEqual([{ v: 1 }]);
  running.release();
  await replaceWith(runDuckDb, path, "CREATE TABLE t AS SELECT 'two' AS v");
  await expect(host.query(table)).rejects.toThrow("'v' was Int32 and is now Utf8");
});

test('lets another program write between queries', async () => {
  const path = host.path('rewritten.duckdb');
  await runDuckDb(path, 'CREATE TABLE t AS SELECT 1 AS v');
  const table = await open('t', path);
  expect(await host.query(table)).toEqual([{ v: 1 }]);
  await eventually(() => runElsewhere(path, 'UPDATE t SET v = 2'));
  expect(await host.query(table)).toEqual([{ v: 2 }]);
});

test('through a runtime, only the declared table can be read', async () => {
  const dataset = { from: 'duckdb:orders', params: { duckdb_open: host.path('shop.duckdb') } };
  const project = createProject({
    runtime: UNCACHED,
    datasets: [
      { name: 'live', ...dataset },
      { name: 'copy', ...dataset, acceleration: { enabled: true } },
    ],
  });
  const server = await serve(project);
  try {
    expect(await server.rows('SELECT v FROM live JOIN copy USING (v)')).toEqual([{ v: 1 }]);
    const catalogs = Array.from({ length: 30 }, (_, n) => `duckdb_file_${n}`);
    for (const from of ['typed', 'duckdb_tables()', ...catalogs.map((catalog) => `${catalog}.main.typed`)]) {
      expect(await failureOf(server, `SELECT * FROM live, ${from}`)).toMatch(/not found|not available/i);
    }
    expect(JSON.stringify(await server.rows('SELECT * FROM information_schema.tables'))).not.toContain('typed');
  } finally {
    await server.stop().finally(project.remove);
  }
});
