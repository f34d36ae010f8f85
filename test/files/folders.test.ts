import { statSync, symlinkSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { TIMESTAMPTZ, UINT64, UTF8 } from '../../src/contracts/types.ts';
import { servePod } from '../support/runtime.ts';
import { typesOf, useHost } from './support.ts';

const host = useHost();
const csv = (id) => `id\n${id}\n`;
const ids = async (table, request) =>
  (await host.query(table, 'SELECT id::INT AS id FROM rows', request)).map((row) => row.id);
const filter = (column, operator, text, type = UTF8) => ({ kind: 'compare', column, operator, value: { type, text } });

test('reads every visible file of the format, at any depth, and sees new ones', async () => {
  const table = await host.openFiles({
    'a.csv': csv(1),
    'deep/b.CSV': csv(2),
    _SUCCESS: '',
    '_temporary/c.csv': csv(9),
    '.d.csv': csv(9),
    'README.md': 'text',
  });
  symlinkSync(table.folder, `${table.folder}/loop`);
  expect(await ids(table)).toEqual([1, 2]);
  table.write('e.csv', csv(3));
  expect(await ids(table)).toEqual([1, 2, 3]);
});

test('takes a name as it is, not as a pattern', async () => {
  for (const name of ["it's [1].csv", '*.csv', '?.csv', 'a\\[1].csv']) {
    expect(await ids(await host.openFiles({ [name]: csv(1), '1.csv': csv(9) }, {}, { from: name }))).toEqual([1]);
  }
});

test('takes each spelling of a path', async () => {
  host.write('spelt/t.csv', csv(1));
  const path = host.path('spelt/t.csv');
  for (const from of ['file:spelt/t.csv', 'file://spelt/t.csv', 'file:./spelt/', `file:${path}`, `file://${path}`]) {
    expect(await ids(await host.open({ from }))).toEqual([1]);
  }
});

test('chooses files by file_format and file_extension', async () => {
  const files = { 'a.csv': csv(1), 'b.json': '{"id":2}', 'c.dat': csv(3) };
  await expect(host.openFiles(files)).rejects.toThrow('holds csv and json files. Set file_format');
  expect(await ids(await host.openFiles(files, { file_format: 'jsonl' }))).toEqual([2]);
  expect(await ids(await host.openFiles(files, { file_format: 'csv', file_extension: '.dat' }))).toEqual([3]);
});

test.each([
  ['t.dat', {}, 'Cannot tell the format'],
  ['t.xls', {}, "'xls' is not supported"],
  ['t.csv', { file_format: 'parqet' }, "Did you mean 'parquet'"],
  ['t.csv', { csv_delimiter: '||' }, 'must be one character'],
  ['t.csv', { file_compression_type: 'GZIP' }, 'it is uncompressed, but file_compression_type is gzip'],
])('refuses %s with %j', (name, params, message) => expect(host.read(name, csv(1), params)).rejects.toThrow(message));

test('does not take a Delta table for its Parquet files', async () => {
  const files = { 'a.parquet': await host.encode('SELECT 1'), '_delta_log/0.json': '{}' };
  await expect(host.openFiles(files)).rejects.toThrow("is a Delta table. Set 'file_format: delta'");
});

test("warns of another format's parameter", async () => {
  await host.openFile('t.json', '{"id":1}', { csv_delimiter: ';' });
  expect(host.warnings).toEqual(['Dataset data: csv_delimiter has no effect on json files.']);
});

test('takes the schema from schema_source_path', async () => {
  host.write('model.csv', 'id\n0.5\n');
  const table = await host.openFiles({ 'a.csv': csv(1) }, { schema_source_path: 'file:model.csv' });
  expect(await host.query(table)).toEqual([{ id: 1 }]);
});

describe.each(['csv', 'parquet', 'arrow'])('partition and metadata columns of %s', (format) => {
  async function open(params, metadata = {}) {
    const folders = ['year=2023/city=a%2Fb', 'year=2024/city=__HIVE_DEFAULT_PARTITION__', "year=2024/city=it's"];
    const files = {};
    for (const [at, folder] of folders.entries()) {
      files[`${folder}/part.${format}`] = await host.encode(`SELECT ${at + 1} AS id`, format);
    }
    return host.openFiles(files, params, { metadata });
  }

  test('are absent unless asked for', async () => expect(Object.keys(typesOf(await open({})))).toEqual(['id']));

  test('come from folder names, and prune files', async () => {
    const table = await open({ hive_partitioning_enabled: true });
    expect(await host.text(table)).toEqual([
      ['1', '2023', 'a/b'],
      ['2', '2024', null],
      ['3', '2024', "it's"],
    ]);
    expect(await ids(table, { filters: [filter('year', '>', '2023')] })).toEqual([2, 3]);
    expect(await ids(table, { filters: [{ kind: 'isNull', column: 'city' }] })).toEqual([2]);
    expect(await ids(table, { filters: [filter('year', '=', '1999')] })).toEqual([]);
    table.write(`stray.${format}`, await host.encode('SELECT 4 AS id', format));
    await expect(ids(table)).rejects.toThrow("it is not in a 'year=...' folder");
  });

  test.each(['', '_'])("describe each file, with the prefix '%s'", async (prefix) => {
    const [location, size, modified] = ['location', 'size', 'last_modified'].map((name) => prefix + name);
    const table = await open({}, { [location]: 'enabled', [size]: 'enabled', [modified]: 'enabled' });
    const path = `${table.folder}/year=2023/city=a%2Fb/part.${format}`;
    const stats = statSync(path, { bigint: true });
    const uri = pathToFileURL(path).href;
    const sql = `SELECT ${location} AS uri, ${size} AS size, epoch_ms(${modified}) AS ms FROM rows`;
    const rows = await host.query(table, sql, { filters: [filter(location, '=', uri)] });
    expect(rows).toEqual([{ uri, size: stats.size, ms: BigInt(stats.mtime.getTime()) }]);
    expect(await ids(table, { filters: [filter(size, '>', '100000', UINT64)] })).toEqual([]);
    expect(await ids(table, { filters: [filter(modified, '<', '2001-01-01 00:00:00', TIMESTAMPTZ)] })).toEqual([]);
  });
});

test("a file's own column outranks a metadata column", async () => {
  const table = await host.openFiles({ 'a.csv': 'Size\nlarge\n' }, {}, { metadata: { size: 'enabled' } });
  expect(await host.query(table)).toEqual([{ Size: 'large' }]);
});

test('a runtime serves files in place and accelerated', async () => {
  const params = { hive_partitioning_enabled: true };
  const datasets = [
    { name: 'live', from: 'file:data/', params },
    { name: 'copy', from: 'file:data/', params, acceleration: { enabled: true } },
  ];
  const server = await servePod({ datasets }, { 'data/year=2023/a.csv': csv(1), 'data/year=2024/a.csv': csv(2) });
  try {
    const sql = "SELECT live.id, copy.year FROM live JOIN copy USING (id) WHERE live.year = '2024'";
    expect(await server.rows(sql)).toEqual([{ id: 2, year: '2024' }]);
  } finally {
    await server.stop();
  }
});
