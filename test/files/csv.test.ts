import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { DATE, INT64 } from '../../src/contracts/types.ts';
import { rowMachine } from '../../src/files/formats/csv/plain-rows.ts';
import { isPlainRange } from '../../src/files/formats/csv/quick-check.ts';
import { STANDARD_MARKS } from '../../src/files/formats/csv/records.ts';
import { TEXT } from '../../src/files/formats/csv/types.ts';
import { typesOf, useHost } from './support.ts';

const host = useHost();
const PLAIN = 'id,name\n1,Zoë\n2,"Smith, J"\n';
const ROWS = [
  { id: 1n, name: 'Zoë' },
  { id: 2n, name: 'Smith, J' },
];
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

describe('the same table, saved another way', () => {
  test.each([
    ['a byte-order mark', `\ufeff${PLAIN}`],
    ['UTF-16LE', utf16(PLAIN)],
    ['UTF-16BE', utf16(PLAIN).swap16()],
    ['CRLF', PLAIN.replaceAll('\n', '\r\n')],
    ['CR', PLAIN.replaceAll('\n', '\r')],
    ['no last line end', PLAIN.trimEnd()],
    ['blank lines', `\ufeff\n\n${PLAIN.replace('\n2', '\n\n2')}\n\n`],
    ['every value quoted', '"id","name"\n"1","Zoë"\n"2","Smith, J"\n'],
    ['gzip under a plain name', gzipSync(PLAIN)],
    ['gzip in two members', Buffer.concat([gzipSync(PLAIN.slice(0, 14)), gzipSync(PLAIN.slice(14))])],
    ['gzip of UTF-16', gzipSync(utf16(PLAIN))],
    ['semicolons', 'id;name\n1;Zoë\n2;Smith, J\n', { csv_delimiter: ';' }],
    ['UTF-16 without a mark', Buffer.from(PLAIN, 'utf16le'), { file_encoding: 'utf-16le' }],
    ['Windows-1252', Buffer.from(PLAIN, 'latin1'), { file_encoding: 'windows-1252' }],
    ['a mark that outranks the parameter', `\ufeff${PLAIN}`, { file_encoding: 'windows-1252' }],
    ['mixed line ends', 'id,name\n1,Zoë\r\n2,"Smith, J"\r'],
    ['lines of spaces, and Ctrl-Z', `${PLAIN.replace('\n2', '\n \t\n2')}\x1a`],
    ['rows of delimiters', `,\n${PLAIN.replace('\n2', '\n,\n2')}"",""\n`],
    ['a delimiter after each line', PLAIN.replaceAll('\n', ',\n')],
    ['spaces after delimiters', 'id, name\n1, Zoë\n2,  "Smith, J"\n'],
    ['a title', `Report\n${PLAIN}`],
    ['titles from a spreadsheet', `\ufeff"Report, 2024",\n"two\nlines",\n,\n${PLAIN}`],
    ['a title that looks like a header', `a,b\n${PLAIN}`, { csv_skip_rows: 1 }],
    ['undeclared semicolons', 'Report, 2024\n\nid;name\n1;Zoë\n2;Smith, J\n'],
    ['undeclared tabs', 'id\tname\n1\tZoë\n2\tSmith, J\n'],
    ['a sep= line', 'sep=|\nid|name\n1|Zoë\n2|Smith, J\n'],
    ['comments above the header', `# made by tool, v2\n#\n${'# units: m\n'.repeat(50)}${PLAIN}`],
    ['comments without a space', `#version 2, beta\n#units: m\n${PLAIN}`],
    ['comments among the rows', PLAIN.replace('\n2', '\n#it\'s,"odd\n2'), { csv_comment: '#' }],
    ['a repeated header', PLAIN.replace('\n2', '\n\ufeffid,name\n2')],
    ['a repeated header beyond the sample', PLAIN.replace('\n2', '\nid,name\n2'), { schema_infer_max_records: 1 }],
    ['spaces around numbers', 'id,name\n 1 ,Zoë\n2 ,"Smith, J"\n'],
    ['single quotes', "id,name\n1,Zoë\n2,'Smith, J'\n", { csv_quote: "'" }],
    ['tabs', 'id\tname\n1\tZoë\n2\tSmith, J\n', { file_format: 'tsv' }],
  ])('%s', async (_, content, params = {}) => expect(await host.read('t.csv', content, params)).toEqual(ROWS));

  test('bzip2 in two members, which is refused when cut inside one', async () => {
    const first = Buffer.from(
      'QlpoOTFBWSZTWd3s47gAAATbFAAQAAQgAAAQJiOACAgAIAAiE09EzU9CAaAK+PCThBkpaLuSKcKEhu9nHcA=',
      'base64',
    );
    const second = Buffer.from(
      'QlpoOTFBWSZTWQ0ZnqcAAANfgAAQUAQQAAAQCAAAYgQAIAAxANNNBAMhpNCMIJS5eLuSKcKEgGjM9Tg=',
      'base64',
    );
    const content = Buffer.concat([first, second]);
    expect(await host.read('t.csv.bz2', content)).toEqual(ROWS);
    for (let length = 10; length < content.length; length++) {
      if (length === first.length) continue;
      await expect(host.read('t.csv.bz2', content.subarray(0, length))).rejects.toThrow('truncated or damaged');
    }
  });

  test('zstd', async () => {
    const content = await host.encode("FROM (VALUES (1, 'Zoë'), (2, 'Smith, J')) t(id, name)", 'csv, COMPRESSION zstd');
    expect(await host.read('t.csv.zst', content)).toEqual(ROWS);
    await expect(host.read('t.csv.zst', content.subarray(0, -4))).rejects.toThrow('truncated or damaged');
  });
});

test.each([
  ['what may be a title or a header', 'name\nDoe, John\nRoe, Jane\n', 'Set csv_skip_rows: 1 if it is a title'],
  ['a header that is one name short', 'name,city\nAcme,Leeds,UK\nBlue,Porto,PT\n', 'line 1 has fewer values'],
  ['a title as wide as the header', 'Sales, January\nid,amount\n1,2\n', 'Set csv_skip_rows: 1 if it is a title'],
  ['no header', '1,Acme,10.5\n2,Blue,20.5\n', 'line 1 looks like a row of data. Set csv_has_header'],
  ['quotes after backslashes', 'id,t\n1,"say \\"hi\\" ok"\n', 'set csv_escape'],
  ['a footer', 'id,name\n1,a\n\nTotal: 1\n', 'line 4 has fewer values'],
  ['a short line', 'id,name\n1,a\n2\n', 'line 3 has fewer values'],
  ['an open quote', 'id,name\n1,"a\n2,b\n', 'quote'],
  ['Windows-1252', Buffer.from(PLAIN, 'latin1'), 'line 2 is not UTF-8. Set file_encoding'],
  ['undeclared UTF-16 without a mark', Buffer.from(PLAIN, 'utf16le'), 'Set file_encoding'],
  [
    'UTF-32',
    Buffer.from(Uint32Array.from(`\ufeff${PLAIN}`, (each) => each.codePointAt(0)).buffer),
    'Set file_encoding',
  ],
  ['no bytes', '', 'the file is empty'],
  ['a login page', '<!DOCTYPE html>\n<html>\n</html>\n', 'it is a web page'],
  ['cut gzip', gzipSync(PLAIN).subarray(0, -6), 'gzip data is truncated'],
  ['a zip archive', Buffer.from('504b030400000000', 'hex'), 'zip compression is not supported'],
])('refuses %s and names the cause', (_, content, message) =>
  expect(host.read('t.csv', content)).rejects.toThrow(message),
);

test.each([
  [['1', '-9223372036854775808'], 'Int64'],
  [['1', '9223372036854775808'], 'Utf8'],
  [['1.5', '9007199254740993'], 'Utf8'],
  [['007', '12'], 'Utf8'],
  [['0x10', '1_000'], 'Utf8'],
  [['1.5', '2', '1e3'], 'Float64', ['1.5', '2.0', '1000.0']],
  [['1,5', '1.234,5'], 'Utf8'],
  [['true', 'FALSE'], 'Boolean', ['true', 'false']],
  [['yes', 'no'], 'Utf8'],
  [['2024-01-31'], 'Date32'],
  [['2024-02-30'], 'Utf8'],
  [['01/02/2024'], 'Utf8'],
  [['01/02/2024', '13/2/2024'], 'Date32', ['2024-02-01', '2024-02-13']],
  [['01-02-2024', '2/13/2024'], 'Date32', ['2024-01-02', '2024-02-13']],
  [['13/02/2024', '02/13/2024'], 'Utf8'],
  [
    ['1.2.2024', '2024/02/01', '01-Feb-2024', '1 February 2024', 'Feb 1, 2024', '2024-02-01'],
    'Date32',
    Array(6).fill('2024-02-01'),
  ],
  [
    ['2/13/2024 1:02 PM', '2024-02-01T03:04'],
    'Timestamp(Microsecond, None)',
    ['2024-02-13 13:02:00', '2024-02-01 03:04:00'],
  ],
  [['31.02.2024', '1.2.24'], 'Utf8'],
  [['1,234.5', '1,234', '7'], 'Float64', ['1234.5', '1234.0', '7.0']],
  [['100,200,300'], 'Utf8'],
  [['2024-01-31 01:02:03.000004'], 'Timestamp(Microsecond, None)'],
  [['2024-01-31T01:02:03+02:00'], 'Timestamp(Microsecond, None)', ['2024-01-30 23:02:03']],
  [['2024-01-31 01:02:03.5 UTC'], 'Timestamp(Microsecond, None)', ['2024-01-31 01:02:03.5']],
  [['2024-01-31 01:02:03.123456789'], 'Timestamp(Nanosecond, None)'],
])('reads %j as %s', async (values, type, read = values) => {
  const table = await host.openFile('t.csv', `v\n${values.map((value) => `"${value}"\n`).join('')}`);
  expect(typesOf(table)).toEqual({ v: type });
  expect((await host.text(table)).flat()).toEqual(read);
});

test('a value beyond the sample that does not fit is an error, never rounded', async () => {
  const content = 'n\n1\n2\n3\n4.5\n';
  await expect(host.read('t.csv', content, { csv_schema_infer_max_records: 2 })).rejects.toThrow(
    `line 5 has "4.5" in the column 'n', which is Int64`,
  );
  expect((await host.read('t.csv', content)).at(-1)).toEqual({ n: 4.5 });
});

test('a late value is reported on its own line, after empty lines and quoted line ends', async () => {
  const content = 'Title\n\nn,s\n1,"a\r\nb"\n\n2,c\n007,d\n';
  await expect(host.read('t.csv', content, { schema_infer_max_records: 1 })).rejects.toThrow('line 8 has "007"');
});

test.each([
  ['a;b;c\n1,5;1,234;1.234,5\n', {}, [1.5, 1.234, 1234.5]],
  ['a;b\n52.520;1,50\n', { csv_decimal_separator: '.' }, [52.52, 1.5]],
  ['a;b, EUR\nx;1,50\n', {}, ['x', 1.5]],
  ['a,b,c\n"$1,200.50",12.5 %,(5.00)\n', { csv_strip_symbols: true }, [1200.5, 12.5, -5]],
  ['a,b\nNA,-\n1,x\n', { csv_null_values: 'NA,-' }, [null, null]],
  ['country,2023,2024\nUK,1,2\n', {}, [1n, 2n, 'UK']],
  ['a;b\n1.5;1.234\n', {}, [1.5, 1.234]],
  ['a;b\n1,234;1.234\n', { csv_decimal_separator: ',' }, [1.234, 1234n]],
  ['a,b\n"1,234",1.234\n', { csv_decimal_separator: '.' }, [1234n, 1.234]],
  ['a,b\n"1\u00a0234,5",007\n', { csv_decimal_separator: ',' }, [1234.5, '007']],
])('reads the numbers in %j with %j', async (content, params, values) => {
  expect(Object.values((await host.read('t.csv', content, params))[0])).toEqual(values);
  expect(host.warnings).toEqual([]);
});

test.each([
  ['a;b\nx;1,234\n', '1,234', 'csv_decimal_separator'],
  ['a;b\nx;1.234\n', '1.234', 'csv_decimal_separator'],
  ['a,b\nx,"1,5"\n', '1,5', 'csv_decimal_separator'],
  ['a,b\nx,$5\n', '$5', 'csv_strip_symbols'],
  ['a,b\nx,01/02/2024\n', '01/02/2024', 'csv_date_order'],
])('keeps %j as text, and names the parameter that settles it', async (content, b, param) => {
  expect(await host.read('t.csv', content)).toEqual([{ a: 'x', b }]);
  expect(host.warnings).toEqual([expect.stringMatching(`'b' is read as text.*Set ${param}`)]);
});

test("never takes a dot for thousands on another column's word", async () => {
  expect(await host.read('t.csv', 'lat;fee\n52.520;1.001,50\n')).toEqual([{ lat: '52.520', fee: 1001.5 }]);
  expect(host.warnings).toEqual([expect.stringMatching(/'lat'.*"52.520".*csv_decimal_separator/)]);
});

test('names the value that keeps a column text, and a last row that looks like a total', async () => {
  await host.openFile('t.csv', 'region,n\nNorth,9\nSouth,NA\nTotal,9\n');
  expect(host.warnings).toEqual([
    expect.stringMatching(/'n' is read as text: it has "NA".*csv_null_values/),
    expect.stringMatching(/last row of .* "Total"/),
  ]);
});

test('reads quotes that are only text', async () => {
  const titles = async (name, content, params) => (await host.read(name, content, params)).map(({ t }) => t);
  const tabs = 'id\tt\n1\t"Heroes\n2\tplain\n3\tthe end"\n';
  expect(await titles('t.tsv', tabs)).toEqual(['"Heroes', 'plain', 'the end"']);
  expect(await titles('t.csv', 'id,t\n1,"Ace" Ventura\n2,5" disk\n')).toEqual(['"Ace" Ventura', '5" disk']);
  const late = tabs.replace('\n', `\n${'0\tx\n'.repeat(30_000)}`);
  await expect(titles('t.tsv', late)).rejects.toThrow('Set tsv_quote to none');
  for (const tsv_quote of ['none', '']) expect(await titles('t.tsv', late, { tsv_quote })).toHaveLength(30_003);
});

test.each([
  ['## made by tool\n#id,n\na,1\n', [{ '#id': 'a', n: 1n }]],
  [
    '#id,n\n#a,x\nb,y\n',
    [
      { '#id': '#a', n: 'x' },
      { '#id': 'b', n: 'y' },
    ],
  ],
  ['colour,n\n#f00,x\n', [{ colour: '#f00', n: 'x' }]],
  [
    'k,a,b\nx,NA,n/a\ny,1,2\n',
    [
      { k: 'x', a: 'NA', b: 'n/a' },
      { k: 'y', a: '1', b: '2' },
    ],
  ],
])('finds the header of %j', async (content, rows) => expect(await host.read('t.csv', content)).toEqual(rows));

test('takes the order of dates', async () => {
  const read = async (csv_date_order) => host.text(await host.openFile('t.csv', 'd\n01/02/2024\n', { csv_date_order }));
  expect([await read('dmy'), await read('mdy')]).toEqual([[['2024-02-01']], [['2024-01-02']]]);
});

test('gives repeated and empty names their own', async () => {
  const [row] = await host.read('t.csv', ',id, ID ,id_2,\n1,2,3,4,5\n');
  expect(row).toEqual({ column_1: 1n, id: 2n, ID_3: 3n, id_2: 4n, column_5: 5n });
});

test('reads the characters that Windows-1252 adds to Latin-1', async () => {
  expect(await host.read('t.csv', Buffer.from('a\n\x80\n', 'latin1'), { file_encoding: 'cp1252' })).toEqual([
    { a: '€' },
  ]);
  await expect(host.read('t.csv', PLAIN, { file_encoding: 'klingon' })).rejects.toThrow('Unknown file_encoding');
});

test('any text gives its rows or a message about the file', () => {
  const pieces = fc.constantFrom('a', '1', '1,5', ',', ',', ';', '"', '\n', '\n', '\r\n', '\r', ' ', 'é', '01/13/2024');
  const property = fc.asyncProperty(
    fc.array(pieces, { minLength: 1, maxLength: 25 }),
    fc.integer({ min: 1, max: 3 }),
    async (parts, sample) => {
      const outcome = await host
        .read('t.csv', parts.join(''), { schema_infer_max_records: sample })
        .catch((error) => error);
      if (!Array.isArray(outcome)) expect(outcome.message).toMatch(/t\.csv': (line \d+|a line|the file is empty)/);
    },
  );
  return fc.assert(property, { seed: 2, numRuns: Number(process.env.FUZZ_RUNS ?? 150) });
});

test('the quick check passes plain rows and nothing else, wherever the file is cut', async () => {
  const types = [{ type: INT64, forms: ['integer'] }, TEXT, { type: DATE, forms: ['date'] }];
  const row = rowMachine(types, STANDARD_MARKS, '\n');
  const good = ['1,a,2024-02-29', '-20,"b,""c",', ',é,1999-12-31'];
  const bad = fc.constantFrom('007,a,', '1.5,a,', '1,a,2023-02-29', '1,a', ',,', '1,a"b,', '1,a,\r', '');
  const property = fc.asyncProperty(
    fc.nat(100_000),
    fc.option(fc.tuple(bad, fc.nat()), { freq: 2 }),
    fc.nat(),
    fc.boolean(),
    async (count, flaw, cut, ends) => {
      const lines = Array.from({ length: count + 2 }, (_, at) => good[at % 3]);
      if (flaw) lines[flaw[1] % (count + 1)] = flaw[0];
      const content = Buffer.from(`n,s,d\n${lines.join('\n')}${ends ? '\n' : ''}`);
      host.write('quick.csv', content);
      const path = host.path('quick.csv');
      const middle = 1 + (cut % (content.length - 1));
      const halves = [
        await isPlainRange({ path, row, from: 0, to: middle }),
        await isPlainRange({ path, row, from: middle, to: content.length }),
      ];
      expect(halves.every(Boolean)).toBe(!flaw);
    },
  );
  await fc.assert(property, { seed: 3, numRuns: 60 });
});

test('names the columns of a file without a header', async () => {
  expect(await host.read('t.csv', '1,a\n', { csv_has_header: false })).toEqual([{ column_1: 1n, column_2: 'a' }]);
});

test('takes an escape character', async () => {
  expect(await host.read('t.csv', 'a,b\n"x\\"y",1\n', { csv_escape: '\\' })).toEqual([{ a: 'x"y', b: 1n }]);
});

test('matches the columns of a folder by name', async () => {
  const table = await host.openFiles({ 'a.csv': 'id,name\n1,Zoë\n', 'b.csv': 'name,id\r\n"Smith, J",2\r\n' });
  expect(await host.query(table)).toEqual(ROWS);
  table.write('c.csv', 'id,title\n3,x\n');
  await expect(host.query(table)).rejects.toThrow(/c\.csv': the column 'title' is not in/);
});

test('any text survives quoting', () => {
  const text = fc.string({ unit: fc.constantFrom(...'a ,"\'\\\n\r\t#é😀') }).map((value) => `${value}x`);
  const property = fc.asyncProperty(fc.array(fc.tuple(text, text), { minLength: 1 }), async (rows) => {
    const lines = rows.map((row) => `${row.map((value) => `"${value.replaceAll('"', '""')}"`)}\n`);
    expect(await host.text(await host.openFile('t.csv', `a,b\n${lines.join('')}`))).toEqual(rows);
  });
  return fc.assert(property, { seed: 1, numRuns: 20 });
});
