// A quick query reads local files and `cayenne` copies where they lie, and must follow them as a scan would.
import { readdirSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { useHost } from '../files/support.ts';
import { csv, start } from '../refresh/support.ts';
import { compiledAnew, learn, longWays, outcome, UNCACHED } from '../support/long-ways.ts';
import { openFiles } from '../support/open-files.ts';

const host = useHost();
const sqlFor = (end) => `SELECT v, count(*) AS n FROM t WHERE id < ${end} GROUP BY v ORDER BY v`;
const folderOf = (files, dataset = {}) =>
  start({ ...UNCACHED, datasets: [{ from: 'file:t/', name: 't', ...dataset }] }, files);

test('each run sees files that were changed, added or removed', async () => {
  const server = await folderOf({ 't/a.csv': csv('id,v', ['1,a', '2,b']) });
  const count = longWays();
  await learn(server, count, sqlFor);
  server.project.write('t/a.csv', csv('id,v', ['1,c', '2,b']));
  expect(await server.lines(sqlFor(9))).toEqual(['b,1', 'c,1']);
  server.project.write('t/b.csv', csv('v,id', ['c,3']));
  expect(await server.lines(sqlFor(9))).toEqual(['b,1', 'c,2']);
  rmSync(server.project.path('t/a.csv'));
  expect(await server.lines(sqlFor(9))).toEqual(['c,1']);
  await learn(server, count, sqlFor);
});

test('a value that no longer fits its column is refused, not rounded', async () => {
  const server = await folderOf({ 't/a.csv': csv('id,v', ['1,a']) });
  await learn(server, longWays(), sqlFor);
  server.project.write('t/a.csv', csv('id,v', ['1.5,a']));
  await expect(server.rows(sqlFor(9))).rejects.toThrow(/a\.csv/);
  rmSync(server.project.path('t/a.csv'));
  await expect(server.rows(sqlFor(9))).rejects.toThrow('No file found');
});

test.each([
  ['as they are', ["1 AS id, 'a' AS v", "2 AS id, 'b' AS v"]],
  ['in another order', ["1 AS id, 'a' AS v", "'b' AS v, 2 AS id"]],
  ['with one missing', ["1 AS id, 'a' AS v", '2 AS id']],
  ['of a type that is read as text', ["1 AS id, 'a' AS v", `2 AS id, UUID '${'f'.repeat(32)}' AS v`]],
])('Parquet files with columns %s give the answers of a scan', async (_, selects) => {
  const files = await Promise.all(
    selects.map(async (select, at) => [`t/${at}.parquet`, await host.encode(`SELECT ${select}`)]),
  );
  const server = await folderOf(Object.fromEntries(files));
  for (const shape of [
    (end) => `SELECT * FROM t WHERE id < ${end} ORDER BY id`,
    (end) => `SELECT v, id AS filename FROM t WHERE filename < ${end} AND coalesce(v, 'z') > 'A' ORDER BY id`,
  ]) {
    await learn(server, longWays(), shape);
    expect(await outcome(server, shape(9))).toEqual(await outcome(server, compiledAnew(shape(9))));
  }
});

const many = (count, nameOf) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [nameOf(at), csv('id,v', [`${at},a`])]));

test.each([
  ['many files', many(9, (at) => `t/${at}.csv`), {}],
  ['partitions', many(2, (at) => `t/day=${at}/a.csv`), { params: { hive_partitioning_enabled: true } }],
  ['a file that must be converted', { 't/a.csv': Buffer.from('\ufeffid,v\n1,a\n', 'utf16le') }, {}],
])('%s take the long way', async (_, files, dataset) => {
  const server = await folderOf(files, dataset);
  const count = longWays();
  for (let run = 1; run <= 20; run++)
    expect(await server.lines(sqlFor(run + 9))).toEqual([`a,${Object.keys(files).length}`]);
  expect(count()).toBe(20);
});

/** Too many for a tiny copy. */
const FILLER = Array.from({ length: 5000 }, (_, at) => `${at + 100_000},z`);

test('a cayenne copy is followed through appends and replacements, and joins a table of the engine', async () => {
  const acceleration = { engine: 'cayenne', mode: 'file', refresh_mode: 'append', primary_key: 'id' };
  const datasets = [
    { from: 'file:t/', name: 't', acceleration: { ...acceleration, on_conflict: { id: 'upsert' } } },
    { from: 'file:names.csv', name: 'names', acceleration: { enabled: true } },
  ];
  const files = {
    't/0.csv': csv('id,v', ['0,a', '1,a', ...FILLER]),
    'names.csv': csv('v,name', ['a,first', 'b,second']),
  };
  const server = await start({ ...UNCACHED, datasets }, files);
  const joined = (end) => `SELECT id, name FROM t JOIN names USING (v) WHERE id < ${end} ORDER BY id`;
  await learn(server, longWays(), joined);
  for (const [at, row] of ['2,b', '3,b', '0,b', '4,a'].entries()) {
    server.project.write(`t/${at + 1}.csv`, csv('id,v', [row]));
    await server.refresh('t');
    expect(await outcome(server, joined(9))).toEqual(await outcome(server, compiledAnew(joined(9))));
  }
  expect(await server.lines(joined(9))).toEqual(['0,second', '1,first', '2,second', '3,second', '4,first']);
});

test('no replaced file of a copy stays on disk or open', async () => {
  const server = await folderOf(
    { 't/a.csv': csv('id,v', ['1,a', ...FILLER]) },
    { acceleration: { engine: 'cayenne', mode: 'file' } },
  );
  const count = longWays();
  for (const value of ['b', 'c', 'd']) {
    await learn(server, count, sqlFor);
    server.project.write('t/a.csv', csv('id,v', [`1,${value}`, ...FILLER]));
    await server.refresh('t');
    expect(await server.lines(sqlFor(9))).toEqual([`${value},1`]);
  }
  const isData = (path) => path.includes('.parquet');
  expect(readdirSync(server.project.directory, { recursive: true }).filter(isData)).toHaveLength(1);
  expect(openFiles().filter(isData)).toEqual([]);
});
