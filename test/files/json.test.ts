import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { typesOf, useHost } from './support.ts';

const host = useHost();
const RECORDS = [
  { id: 1, name: 'Zoë' },
  { id: 2, name: null },
];
const ROWS = RECORDS.map((record) => ({ ...record, id: BigInt(record.id) }));
const ARRAY = JSON.stringify(RECORDS, null, 2);
const LINES = RECORDS.map((record) => `${JSON.stringify(record)}\n`).join('');

test.each([
  ['an array', ARRAY],
  ['lines', LINES],
  ['lines with CRLF and blanks', LINES.replaceAll('\n', '\r\n\r\n')],
  ['objects that span lines', RECORDS.map((record) => JSON.stringify(record, null, 2)).join('\n')],
  ['a missing key', '{"id":1,"name":"Zoë"}\n{"id":2}'],
  ['keys that differ in case', '{"id":1,"name":"Zoë"}\n{"ID":2,"Name":null}'],
  ['a key beyond the sample', '{"id":1,"name":"Zoë"}\n{"id":2}', { schema_infer_max_records: 1 }],
  ['a byte-order mark', `\ufeff${ARRAY}`],
  ['UTF-16', Buffer.from(`\ufeff${LINES}`, 'utf16le')],
  ['gzip', gzipSync(ARRAY)],
  ['a pointer', `{"data":{"a/b":${ARRAY}}}`, { json_pointer: '/data/a~1b' }],
])('reads %s', async (_, content, params = {}) => expect(await host.read('t.json', content, params)).toEqual(ROWS));

test.each([
  ['an array cut after a comma', '[{"id":1},', "does not end with ']'"],
  ['a cut line', LINES.slice(0, -4), 'truncated or not valid JSON'],
  ['a comment', `// export\n${ARRAY}`, 'truncated or not valid JSON'],
  ['Windows-1252', Buffer.from(LINES, 'latin1'), 'not UTF-8'],
  ['numbers for records', '[1, 2]', 'record 1 is not a JSON object'],
  ['a string among records', '{"id":1}\n"x"\n', 'record 2 is not a JSON object'],
  ['no record', '[]', 'no record to take the columns from'],
  ['a last comma', '[\n{"a":1},\n{"a":2},\n]', 'line 3 has a comma before the closing bracket'],
  ['a bare word', '{"a":1}\n\n{"a":None}\n', 'line 3 has "None" where a value is due'],
  ['a pointer to nowhere', '{"data":[]}', "json_pointer '/rows' matches nothing", { json_pointer: '/rows' }],
  ['the wrong json_format', ARRAY, 'is a JSON array, but json_format is jsonl', { json_format: 'jsonl' }],
])('refuses %s and names the cause', (_, content, message, params = {}) =>
  expect(host.read('t.json', content, params)).rejects.toThrow(message),
);

test.each([
  [['1', '9223372036854775807'], 'Int64'],
  [['1', '18446744073709551615'], 'Utf8'],
  [['1', '123456789012345678901234567890'], 'Utf8'],
  [['0.5', '9007199254740993'], 'Utf8'],
  [['1', '0.5'], 'Float64', ['1.0', '0.5']],
  [['1', '"a"', 'true', '{"b":1}'], 'Utf8', ['1', 'a', 'true', '{"b":1}']],
  [['"2024-01-31"'], 'Utf8', ['2024-01-31']],
  [['[1, 2]', '[]'], 'List(Int64)'],
  [['{"a":1}', '{"b":"x"}'], 'Struct(a Int64, b Utf8)', ["{'a': 1, 'b': NULL}", "{'a': NULL, 'b': x}"]],
])('reads %j as %s', async (values, type, read = values) => {
  const table = await host.openFile('t.jsonl', values.map((value) => `{"v":${value}}\n`).join(''));
  expect(typesOf(table)).toEqual({ v: type });
  expect((await host.text(table)).flat()).toEqual(read);
});

test('every record decides the schema, and a later version that does not fit is reported by line', async () => {
  const table = await host.openFile('t.jsonl', '{"n":1}\n{"n":1.5,"m":1}\n', { schema_infer_max_records: 1 });
  expect(typesOf(table)).toEqual({ n: 'Float64', m: 'Int64' });
  table.write('t.jsonl', '{"n":1}\n\n{"m":1.5}\n');
  await expect(host.query(table)).rejects.toThrow("record 2, on line 3, has a value that does not fit the column 'm'");
});

test('keys of one record that differ only in case are two columns', async () =>
  expect(await host.read('t.json', '{"id":1,"ID":2}')).toEqual([{ id: 1n, ID_2: 2n }]));

test('names the pointer to records that are wrapped in an object', async () => {
  await host.openFile('t.json', '{"result":{"data":[{"a":1},{"a":2}]},"count":2}');
  expect(host.warnings).toEqual([expect.stringContaining('set json_pointer to /result/data')]);
});

test('among many small files, long numbers stay exact and a malformed one is named', async () => {
  const files = { 'a.json': '{"n":0.5}\n', 'b.json': '{"n":9007199254740993}\n', 'c.json': '[]', 'd.json': ' \n' };
  expect(await host.query(await host.openFiles(files))).toEqual([{ n: '0.5' }, { n: '9007199254740993' }]);
  await expect(host.openFiles({ ...files, 'e.json': '{"n":1}\n{n}\n' })).rejects.toThrow(/e\.json'.*line 2/);
  await expect(host.openFiles({ ...files, 'e.json': '{"n":1}\n7\n' })).rejects.toThrow(/e\.json': record 2 is not/);
});

test('flattens nested objects on request', async () => {
  const rows = await host.read('t.json', '{"a":{"b":{"c":1},"it\'s":[2]}}', { flatten_json: true });
  expect(rows).toEqual([{ 'a.b.c': 1n, "a.it's": [2n] }]);
});
