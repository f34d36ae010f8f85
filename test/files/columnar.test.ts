import { gzipSync } from 'node:zlib';
import { tableFromArrays, tableToIPC } from 'apache-arrow';
import { describe, expect, test } from 'vitest';
import { typesOf, useHost } from './support.ts';

const host = useHost();
const TYPED = `SELECT 18446744073709551615::UBIGINT AS big, 1.50::DECIMAL(38, 2) AS exact, '\\x00'::BLOB AS bytes,
  TIMESTAMPTZ '2024-01-31 01:02:03.000004+00' AS zoned, TIMESTAMP_NS '2024-01-31 01:02:03.123456789' AS nanos,
  [1, NULL] AS list, {'a': 'x'} AS struct, MAP {'k': 1} AS map`;

describe.each(['parquet', 'arrow'])('%s', (format) => {
  const file = (sql) => host.encode(sql, format);

  test('keeps types and values', async () => {
    const table = await host.openFile(`t.${format}`, await file(TYPED));
    expect(table.schema).toEqual(await host.engine.describe(TYPED));
    const expected = await host.engine.rows(`SELECT COLUMNS(*)::VARCHAR FROM (${TYPED})`);
    expect(await host.text(table)).toEqual(expected.map(Object.values));
  });

  test('a folder has the columns of all its files, matched by name', async () => {
    const table = await host.openFiles({
      [`a.${format}`]: await file('SELECT 1 AS id, 2 AS n'),
      [`b.${format}`]: await file("SELECT ['x'] AS added, 4 AS n, 3 AS id"),
    });
    expect(await host.query(table)).toEqual([
      { id: 1, n: 2, added: null },
      { id: 3, n: 4, added: ['x'] },
    ]);
  });

  test.each([
    ['SELECT 1.5::DOUBLE AS id', "the column 'id' is Float64 here but Int32"],
    ['SELECT 1 AS other', "the column 'other' is not in"],
    ['SELECT 1 AS id, 2 AS added', "the column 'added' is not in the dataset's schema"],
  ])('refuses a file that becomes %s', async (sql, message) => {
    const table = await host.openFile(`t.${format}`, await file('SELECT 1 AS id'));
    table.write(`t.${format}`, await file(sql));
    await expect(host.query(table)).rejects.toThrow(message);
  });

  test('names a file of another format', () =>
    expect(host.read(`t.${format}`, 'id,name\n1,some text\n')).rejects.toThrow(/t\.\w+': .*not (Parquet|an Arrow)/));
});

test('Parquet UUID, ENUM and JSON columns are text', async () => {
  const id = '00000000-0000-0000-0000-000000000001';
  const sql = `SELECT '${id}'::UUID AS id, 'b'::ENUM('a', 'b') AS label, '{"a":1}'::JSON AS doc`;
  const table = await host.openFile('t.parquet', await host.encode(sql));
  expect(typesOf(table)).toEqual({ id: 'Utf8', label: 'Utf8', doc: 'Utf8' });
  expect(await host.query(table)).toEqual([{ id, label: 'b', doc: '{"a":1}' }]);
});

test("reads another writer's Arrow files and streams, with dictionaries", async () => {
  const table = tableFromArrays({ id: Int32Array.of(1, 2), name: ['a', 'b'] });
  const file = tableToIPC(table, 'file');
  const stream = tableToIPC(table, 'stream');
  for (const content of [file, stream, gzipSync(file)]) {
    expect(await host.read('t.feather', content)).toEqual([
      { id: 1, name: 'a' },
      { id: 2, name: 'b' },
    ]);
  }
  await expect(host.read('t.feather', file.subarray(0, -20))).rejects.toThrow('cut short');
});
