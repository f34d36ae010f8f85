import { describe, expect, test } from 'vitest';
import { INT64 } from '../../src/contracts/types.ts';
import { typesOf, useHost } from './support.ts';

const host = useHost();

async function folder(format, queries, params) {
  const files = {};
  for (const [name, sql] of Object.entries(queries))
    files[`${name}.${format}`] = sql && (await host.encode(sql, format));
  return host.openFiles(files, params);
}
const sorted = async (table, request) => (await host.text(table, request)).sort();

describe.each(['csv', 'json', 'parquet', 'arrow'])('a folder of %s files', (format) => {
  test('gains, loses, reorders and re-cases columns, also beyond the sample', async () => {
    const table = await folder(
      format,
      {
        a: '',
        b: "SELECT 1::BIGINT AS id, 'x' AS name, 5::BIGINT AS amount, NULL::VARCHAR AS note",
        c: 'SELECT 2::BIGINT AS "ID", 7::BIGINT AS tax, 2.5::DOUBLE AS "Amount", \'n\' AS note',
        d: '',
      },
      { schema_infer_max_records: 1 },
    );
    expect(typesOf(table)).toEqual({ id: 'Int64', name: 'Utf8', amount: 'Float64', note: 'Utf8', tax: 'Int64' });
    table.write(`e.${format}`, await host.encode('SELECT 3::BIGINT AS "Id"', format));
    expect(await sorted(table)).toEqual([
      ['1', 'x', '5.0', null, null],
      ['2', null, '2.5', 'n', '7'],
      ['3', null, null, null, null],
    ]);
    table.write(`f.${format}`, await host.encode('SELECT 4::BIGINT AS id, 1 AS added', format));
    await expect(host.query(table)).rejects.toThrow(/f\.\w+': .*'added'.* not in the dataset's schema.*restart/);
    expect(typesOf(await host.open({ from: `file:${table.folder}` }))).toHaveProperty('added');
  });

  test('takes a partition key for the files that lack its column', async () => {
    const queries = { 'y=1/a': 'SELECT 1 AS id, 7::BIGINT AS y', 'y=2/a': 'SELECT 2 AS id' };
    const table = await folder(format, queries, { hive_partitioning_enabled: true });
    const filters = [{ kind: 'compare', column: 'y', operator: '=', value: { type: INT64, text: '2' } }];
    expect(await sorted(table, { filters })).toEqual([
      ['1', '7'],
      ['2', '2'],
    ]);
  });

  test('is an error if all its files are empty', () =>
    expect(folder(format, { a: '' })).rejects.toThrow('the file is empty'));
});

describe.each(['parquet', 'arrow'])('types in %s', (format) => {
  const open = (a, b) => folder(format, { a: `SELECT ${a} AS v`, b: `SELECT ${b} AS v` });

  test.each([
    ['1::TINYINT', '4000000000::UINTEGER', 'Int64', ['1', '4000000000']],
    ['-1::BIGINT', '18446744073709551615::UBIGINT', 'Decimal128(20, 0)', ['-1', '18446744073709551615']],
    ['0.5::FLOAT', '16777217', 'Float64', ['0.5', '16777217.0']],
    ['1.25::DECIMAL(3,2)', '100.5::DECIMAL(4,1)', 'Decimal128(5, 2)', ['1.25', '100.50']],
    [
      "TIMESTAMP_MS '2024-01-01 00:00:00.1'",
      "TIMESTAMP_NS '2024-01-01 00:00:00.123456789'",
      'Timestamp(Nanosecond, None)',
      ['2024-01-01 00:00:00.1', '2024-01-01 00:00:00.123456789'],
    ],
    ["{'a': 1}", "{'b': 'x'}", 'Struct(a Int32, b Utf8)', ["{'a': 1, 'b': NULL}", "{'a': NULL, 'b': x}"]],
    ["[{'a': 1}]", "[{'A': 0.5::DOUBLE}, NULL]", 'List(Struct(a Float64))', ["[{'a': 0.5}, NULL]", "[{'a': 1.0}]"]],
    ["MAP {'k': 1}", "MAP {'k': 2::BIGINT}", 'Map(Utf8, Int64)', ['{k=1}', '{k=2}']],
  ])('%s and %s widen to %s', async (a, b, type, values) => {
    const table = await open(a, b);
    expect(typesOf(table)).toEqual({ v: type });
    expect((await sorted(table)).flat()).toEqual(values);
  });

  test('that no type holds are an error that names both files', () =>
    expect(open('1', "'x'")).rejects.toThrow(
      /b\.\w+': the column 'v' is Utf8 here but Int32 in '.*a\.\w+'(?!.*restart)/,
    ));

  test('never round an integer', async () =>
    expect(host.query(await open('9007199254740993', '0.5::DOUBLE'))).rejects.toThrow("The column 'v' is Float64"));
});

test("a Parquet column of NULLs, or a file without rows, takes the other files' types", async () => {
  const table = await folder('parquet', {
    a: 'SELECT NULL::DOUBLE AS v, []::INT[] AS tags',
    b: "SELECT 'x' AS v, ['t'] AS tags",
    c: 'SELECT true AS v, 1 AS tags LIMIT 0',
  });
  expect(await host.query(table)).toEqual([
    { v: null, tags: [] },
    { v: 'x', tags: ['t'] },
  ]);
});

test('files under other endings are read or announced', async () => {
  const file = await host.encode('SELECT 1 AS id');
  const names = ['a.parquet', 'b.parq', 'c.pq', 'd.parquet.snappy', 'e', '_f.parquet', '_SUCCESS', 'README.md'];
  const table = await host.openFiles(Object.fromEntries(names.map((name) => [name, file])));
  expect(await host.query(table)).toHaveLength(4);
  expect(host.warnings).toEqual([expect.stringMatching(/left out '.*\/e' and 1 more/)]);
});

test('a CSV file that shares no column with the others is an error that names both', () =>
  expect(host.openFiles({ 'a.csv': 'id,name\n1,a\n', 'b.csv': 'x,y\nz,w\n' })).rejects.toThrow(/b\.csv'.*a\.csv'/));

test('CSV files with different decimal marks give one column, unless a value can mean two things', async () => {
  const table = await host.openFiles({ 'a.csv': 'n,m\n1.5,1.250\n', 'b.csv': 'n;m\n3,5;3,5\n', 'c.csv': '\ufeff\r\n' });
  expect(await host.query(table)).toEqual([
    { n: 1.5, m: '1.250' },
    { n: 3.5, m: '3,5' },
  ]);
  const later = await host.openFiles({ 'a.csv': 'id,n\n1,1.5\n' });
  later.write('b.csv', 'id;n\n2;1.250\n');
  await expect(host.query(later)).rejects.toThrow('line 2 has "1.250"');
});
