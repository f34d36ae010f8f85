import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { sqliteConnector } from '../../connectors/sqlite/connector.ts';
import { arrowTypeName, INT64, UTF8 } from '../../src/contracts/types.ts';
import { createConnectorHost, never } from '../contract/connector-host.ts';
import { createProject, serve } from '../support/runtime.ts';
import { failureOf, replaceWith, runSqlite, UNCACHED } from './support.ts';

let host;
let files = 0;
beforeAll(async () => {
  host = await createConnectorHost();
});
afterAll(() => host.remove());

async function openFile(sql, { table = 't', ...params } = {}) {
  const path = host.path(`${++files}.db`);
  runSqlite(path, sql);
  return { path, table: await host.open({ from: `sqlite:${table}`, params: { sqlite_open: path, ...params } }) };
}

const textsOf = async (table) => (await host.query(table, 'SELECT v::VARCHAR AS v FROM rows')).map(({ v }) => v);
const counting = (rows) => `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${rows})`;

test.each([
  ['INTEGER', ['9223372036854775807', '-1', 'NULL'], 'Int64', ['9223372036854775807', '-1', null]],
  ['INTEGER', ['1', '1.5'], 'Float64', ['1.0', '1.5']],
  ['INTEGER', ['9007199254740993', '0.1 + 0.2'], 'Utf8', ['9007199254740993', '0.30000000000000004']],
  ['INTEGER', ['1', "''", "'n/a'"], 'Utf8', ['1', '', 'n/a']],
  ['REAL', ['1', '9e999'], 'Float64', ['1.0', 'inf']],
  ['REAL', ['1', "'x'"], 'Utf8', ['1.0', 'x']],
  ['BOOLEAN', ['0', '1'], 'Boolean', ['false', 'true']],
  ['BOOLEAN', ['0', '2'], 'Int64', ['0', '2']],
  ['DECIMAL(6, 2)', ['19.99', '-3', '0.07'], 'Decimal128(6, 2)', ['19.99', '-3.00', '0.07']],
  ['DECIMAL(6, 2)', ['0.125'], 'Float64', ['0.125']],
  ['DECIMAL(6, 2)', ['10000'], 'Float64', ['10000.0']],
  ['NUMERIC', ['9007199254740993'], 'Int64', ['9007199254740993']],
  ['DATE', ["'1969-12-31'", "'2024-02-29'"], 'Date32', ['1969-12-31', '2024-02-29']],
  ['DATE', ["'2023-02-29'"], 'Utf8', ['2023-02-29']],
  ['DATE', ["'2024-02-29 10:30'"], 'Timestamp(Microsecond, None)', ['2024-02-29 10:30:00']],
  ['DATETIME', ["'1969-12-31T23:59:59.000001Z'"], 'Timestamp(Microsecond, None)', ['1969-12-31 23:59:59.000001']],
  ['DATETIME', ["'2024-01-01 00:00:00.1234567'"], 'Utf8', ['2024-01-01 00:00:00.1234567']],
  ['DATETIME', ["'2024-01-01 00:00:00+02:00'"], 'Utf8', ['2024-01-01 00:00:00+02:00']],
  ['DATETIME', ['1700000000'], 'Int64', ['1700000000']],
  ['VARCHAR(2)', ["'long' || char(0) || 'é'", 'char(65533)'], 'Utf8', ['long\0é', '\ufffd']],
  ['TEXT', ["'a'", "x'ff'"], 'Binary', ['a', '\\xFF']],
  ['BLOB', ["x'00'", "x''"], 'Binary', ['\\x00', '']],
  ['', ['1', '2'], 'Int64', ['1', '2']],
  ['', ['NULL'], 'Utf8', [null]],
])('a column declared "%s" that holds %j is %s', async (declared, values, type, expected) => {
  const { table } = await openFile(`CREATE TABLE t (v ${declared}); INSERT INTO t VALUES (${values.join('), (')})`);
  expect(arrowTypeName(table.schema[0].type)).toBe(type);
  expect(await textsOf(table)).toEqual(expected);
});

test('text that is not UTF-8 is an error, and a UTF-16 file is read', async () => {
  const { table } = await openFile("CREATE TABLE t (v TEXT); INSERT INTO t VALUES (CAST(x'636166e9' AS TEXT))");
  await expect(textsOf(table)).rejects.toThrow('not UTF-8');
  const wide = await openFile(
    "PRAGMA encoding = 'UTF-16le'; CREATE TABLE t (v TEXT); INSERT INTO t VALUES ('Ā'), ('a'), (char(65533))",
  );
  const filters = [{ kind: 'compare', column: 'v', operator: '>', value: { type: { kind: 'utf8' }, text: 'b' } }];
  const found = await host.query(wide.table, "FROM rows WHERE v > 'b'", { filters });
  expect(found).toEqual([{ v: 'Ā' }, { v: '\ufffd' }]);
});

test.each([
  ['main.T', 'CREATE TABLE t (v INT PRIMARY KEY) WITHOUT ROWID; INSERT INTO t VALUES (7)'],
  ['"a.""b"', 'CREATE VIEW "a.""b" AS SELECT 3 + 4 AS v'],
  ['t', 'CREATE TABLE t ("it\'s" INT, v INT AS ("it\'s" + 1)); INSERT INTO t VALUES (6)'],
  ['t', "CREATE VIRTUAL TABLE t USING fts5(v); INSERT INTO t VALUES ('7')"],
])('reads %s after %s', async (name, sql) => {
  expect(await textsOf((await openFile(sql, { table: name })).table)).toEqual(['7']);
});

test('a column keeps the type of its stored copy while the values fit it', async () => {
  const { path } = await openFile("CREATE TABLE t (v INTEGER, w INTEGER); INSERT INTO t VALUES (1, 'a')");
  const knownSchema = [
    { name: 'v', type: UTF8 },
    { name: 'w', type: INT64 },
  ];
  const source = { path: 't', params: { sqlite_open: path, schema_infer_max_records: 10 }, knownSchema };
  const table = await sqliteConnector.open(source, { engine: host.engine, projectDirectory: host.directory }, never());
  await table.close();
  expect(table.schema.map(({ type }) => type)).toEqual([UTF8, UTF8]);
});

test('names what is missing, and creates nothing', async () => {
  await expect(openFile('CREATE TABLE orders (v)', { table: 'order' })).rejects.toThrow(/no table 'order'.*orders/);
  await expect(host.open({ from: 'sqlite:t', params: { sqlite_open: 'absent.db' } })).rejects.toThrow('does not exist');
  expect(existsSync(host.path('absent.db'))).toBe(false);
});

test('sees writes and a replaced file, and changes nothing', async () => {
  const { path, table } = await openFile(
    "PRAGMA journal_mode = WAL; CREATE TABLE t (v TEXT); INSERT INTO t VALUES ('a')",
  );
  const writer = new Database(path);
  writer.exec("INSERT INTO t VALUES ('b'); BEGIN; INSERT INTO t VALUES ('uncommitted')");
  expect(await textsOf(table)).toEqual(['a', 'b']);
  writer.close();
  await replaceWith(runSqlite, path, "CREATE TABLE t (added INT, v TEXT); INSERT INTO t VALUES (1, 'c')");
  const before = readFileSync(path);
  expect(await textsOf(table)).toEqual(['c']);
  expect(readFileSync(path)).toEqual(before);
  await replaceWith(runSqlite, path, 'CREATE TABLE t (other TEXT)');
  await expect(textsOf(table)).rejects.toMatchObject({
    kind: 'source',
    message: expect.stringContaining('no such column'),
  });
  rmSync(path);
  await expect(textsOf(table)).rejects.toThrow('does not exist');
});

test('an endless view waits for its reader, and frees its thread when cancelled', async () => {
  const { table } = await openFile(`CREATE VIEW t AS ${counting(1e15)} SELECT i AS v FROM n`);
  const none = [{ kind: 'isNull', column: 'v' }];
  // More scans than the file has threads.
  for (let round = 0; round < 10; round++) {
    const query = new AbortController();
    const { batches } = await table.scan({ columns: ['v'], filters: round % 2 ? none : [] }, query.signal);
    const reading = (async () => {
      for await (const _ of batches) await once(query.signal, 'abort');
    })();
    await sleep(40);
    query.abort();
    await expect(reading).rejects.toMatchObject({ kind: 'cancelled' });
  }
  expect(await host.query(table, 'SELECT count(*) AS n FROM rows', { limit: 200_000 })).toEqual([{ n: 200_000n }]);
});

test('through a runtime, a late misfit fails every use of it, and only declared tables can be read', async () => {
  const project = createProject({
    runtime: UNCACHED,
    datasets: [
      { name: 'strict', from: 'sqlite:t', params: { sqlite_open: 'shop.db', schema_infer_max_records: 2 } },
      { name: 'loose', from: 'sqlite:t', params: { sqlite_open: 'shop.db' } },
    ],
  });
  runSqlite(
    project.path('shop.db'),
    "CREATE TABLE t (id INTEGER PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 5), (2, 6), (3, 'n/a'); CREATE TABLE secrets (s)",
  );
  const server = await serve(project);
  try {
    for (const list of ['*', 'sum(n)', 'count(*) FILTER (n > 5)']) {
      expect(await failureOf(server, `SELECT ${list} FROM strict`)).toMatch(
        /'strict'.*'n' is read as Int64, but holds the text 'n\/a'.*schema_infer_max_records/,
      );
    }
    expect(await server.rows('SELECT n FROM strict WHERE id = 2')).toEqual([{ n: 6 }]);
    expect(await server.rows('SELECT n FROM loose WHERE id > 1 ORDER BY id')).toEqual([{ n: '6' }, { n: 'n/a' }]);
    for (const from of ['secrets', 'main.secrets', 'sqlite_schema', 'loose WHERE n IN (SELECT s FROM secrets)']) {
      expect(await failureOf(server, `SELECT * FROM ${from}`)).toMatch(/not found|does not exist/i);
    }
    expect(await server.rows("SELECT id FROM loose WHERE n = ''') OR 1 IN (SELECT 1 FROM secrets) --'")).toEqual([]);
  } finally {
    await server.stop().finally(project.remove);
  }
});
