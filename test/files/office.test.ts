import { buffer } from 'node:stream/consumers';
import avro from 'avsc';
import { Document, Packer, Paragraph } from 'docx';
import fc from 'fast-check';
import { PDFDocument } from 'pdf-lib';
import { describe, expect, test } from 'vitest';
import writeWorkbook from 'write-excel-file/node';
import { typesOf, useHost } from './support.ts';

const host = useHost();

describe('Excel', () => {
  const moment = (iso) => ({ value: new Date(`${iso}Z`), format: 'dd/mm/yyyy hh:mm' });
  const ORDERS = [
    [null, 'Orders, 2024'],
    [],
    [null, 'code', 'total', 'day', 'seen', 'paid', 'note', 'note'],
    [null, '007', 0.1 + 0.2, moment('2024-02-01T00:00'), moment('2024-02-01T10:10:10'), true, ' a,"b"\nc', 1],
    [],
    [null, '12', 5, moment('2024-02-02T00:00'), null, false, null, 2],
  ];
  const workbook = (sheets) =>
    writeWorkbook(Object.entries(sheets).map(([sheet, data]) => ({ sheet, data }))).toBuffer();

  test('a sheet with a title, a margin and blank rows is a typed table', async () => {
    const table = await host.openFiles({ 'a.xlsx': await workbook({ Orders: ORDERS }), '~$a.xlsx': 'lock' });
    expect(typesOf(table)).toEqual({
      code: 'Utf8',
      total: 'Float64',
      day: 'Date32',
      seen: 'Timestamp(Microsecond, None)',
      paid: 'Boolean',
      note: 'Utf8',
      note_2: 'Int64',
    });
    expect(await host.text(table)).toEqual([
      ['007', '0.3', '2024-02-01', '2024-02-01 10:10:10', 'true', ' a,"b"\nc', '1'],
      ['12', '5.0', '2024-02-02', null, 'false', null, '2'],
    ]);
  });

  test('one of several sheets is chosen by name or number', async () => {
    const content = await workbook({ Orders: ORDERS, Other: [['n'], [1]] });
    for (const xlsx_sheet of ['Other', '2'])
      expect(await host.read('t.xlsx', content, { xlsx_sheet })).toEqual([{ n: 1n }]);
    await expect(host.read('t.xlsx', content)).rejects.toThrow("the sheets 'Orders', 'Other'. Set xlsx_sheet");
    await expect(host.read('t.xlsx', content, { xlsx_sheet: 'x' })).rejects.toThrow("no sheet 'x'");
    await expect(host.read('t.xlsx', content.subarray(0, 900))).rejects.toThrow('it is damaged');
  });
});

describe('documents', () => {
  const contents = async (table) => (await host.query(table)).map(({ content }) => content);

  test('each Markdown file is a row', async () => {
    const files = {
      'a.md': '# Zoë\r\n',
      'b/c.md': Buffer.from('\ufeff<html> 😀', 'utf16le'),
      'empty.md': '',
      'skipped.txt': 'x',
    };
    const table = await host.openFiles(files, { file_format: 'md' }, { metadata: { _size: 'enabled' } });
    expect(await contents(table)).toEqual(['# Zoë\r\n', '<html> 😀', '']);
    expect((await host.query(table))[0]).toMatchObject({ location: `${table.folder.slice(1)}/a.md`, _size: 8n });
  });

  test('text in a code page needs its encoding', async () => {
    const content = Buffer.from('Zoë', 'latin1');
    await expect(host.read('a.txt', content)).rejects.toThrow('Set file_encoding');
    expect(await contents(await host.openFile('a.txt', content, { file_encoding: 'latin1' }))).toEqual(['Zoë']);
  });

  test('PDF and Word give their text', async () => {
    const pdf = await PDFDocument.create();
    for (const text of ['First page', 'Zoë']) pdf.addPage().drawText(text);
    const word = new Document({ sections: [{ children: ['Title', 'Zoë 😀'].map((text) => new Paragraph(text)) }] });
    expect(await contents(await host.openFiles({ 'a.pdf': await pdf.save() }))).toEqual(['First page\nZoë']);
    expect(await contents(await host.openFiles({ 'a.docx': await Packer.toBuffer(word) }))).toEqual([
      'Title\n\nZoë 😀',
    ]);
    for (const name of ['a.pdf', 'a.docx'])
      await expect(host.read(name, 'plain text')).rejects.toThrow(`${name}': it is damaged`);
  });

  test('a README beside the data is left out', async () => {
    expect(await host.query(await host.openFiles({ 'a.csv': 'n\n1\n', 'README.md': 'x' }))).toEqual([{ n: 1n }]);
  });
});

describe('Avro', () => {
  const logical = (type, logicalType, more) => ({ type, logicalType, ...more });
  const record = (name, fields) => ({
    type: 'record',
    name,
    fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
  });
  function encode(schema, rows, options) {
    const encoder = new avro.streams.BlockEncoder(schema, options);
    for (const row of rows) encoder.write(row);
    return buffer(encoder.end());
  }

  test.each(['null', 'deflate'])('keeps each type under the codec %s', async (codec) => {
    const schema = record('Row', {
      id: 'long',
      name: ['null', 'string'],
      price: logical('bytes', 'decimal', { precision: 5, scale: 2 }),
      day: logical('int', 'date'),
      seen: logical('long', 'timestamp-millis'),
      kind: { type: 'enum', name: 'Kind', symbols: ['A', 'B'] },
      places: { type: 'array', items: record('Place', { x: 'float', kind: 'Kind' }) },
      counts: { type: 'map', values: 'int' },
    });
    const row = {
      id: 1,
      name: 'Zoë',
      price: Buffer.of(0xff, 0x6a),
      day: 1,
      seen: 1500,
      kind: 'B',
      places: [{ x: 0.5, kind: 'A' }],
      counts: { a: 1 },
    };
    const table = await host.openFile(
      't.avro',
      await encode(schema, [row, { ...row, name: null }], { codec, blockSize: 16 }),
    );
    const rest = ['-1.50', '1970-01-02', '1970-01-01 00:00:01.5+00', 'B', "[{'x': 0.5, 'kind': A}]", '{a=1}'];
    expect(await host.text(table)).toEqual([
      ['1', 'Zoë', ...rest],
      ['1', null, ...rest],
    ]);
  });

  test('reads a schema up to the limit on nesting, and refuses a deeper one', async () => {
    const header = avro.Type.forSchema({ type: 'map', values: 'bytes' });
    const fileOf = (schema) =>
      Buffer.concat([
        Buffer.from('Obj\x01'),
        header.toBuffer({ 'avro.schema': Buffer.from(schema) }),
        Buffer.alloc(16),
      ]);
    const arrays = (depth) => `${'{"type":"array","items":["null",'.repeat(depth)}"int"${']}'.repeat(depth)}`;
    const chain = Array.from({ length: 200 }, (_, n) => [`f${n}`, record(`R${n}`, { a: n ? `R${n - 1}` : 'int' })]);
    expect(await host.read('t.avro', fileOf(arrays(128)))).toEqual([]);
    for (const schema of [arrays(129), arrays(20_000), JSON.stringify(record('Row', Object.fromEntries(chain)))])
      await expect(host.read('t.avro', fileOf(schema))).rejects.toThrow('nested deeper than the limit of 128');
  });

  test('keeps every digit of a long', async () => {
    const file = await encode(record('Row', { n: { type: 'fixed', name: 'X', size: 8 } }), [
      { n: Buffer.from('8280808080808020', 'hex') },
    ]);
    // The same bytes under a schema that calls them a long: 2^53 + 1, which the library's encoder cannot write.
    const fixed = '{"name":"X","type":"fixed","size":8}';
    const content = Buffer.from(
      file.toString('latin1').replace(/\{"[^{]*"fixed"[^}]*\}/, '"long"'.padEnd(fixed.length)),
      'latin1',
    );
    expect(await host.read('t.avro', content)).toEqual([{ n: 9007199254740993n }]);
  });

  test('a file that is cut or damaged gives its rows or a message, and a cut inside a block never gives rows', async () => {
    const content = await encode(
      record('Row', { n: 'int', s: 'string' }),
      Array.from({ length: 20 }, (_, n) => ({ n, s: 'text' })),
    );
    const property = fc.asyncProperty(fc.integer({ min: 1, max: 130 }), fc.nat(255), async (fromEnd, byte) => {
      await expect(host.read('t.avro', content.subarray(0, -fromEnd))).rejects.toThrow("t.avro': it is truncated");
      const damaged = Buffer.from(content).fill(byte, content.length - fromEnd, content.length - fromEnd + 1);
      const outcome = await host.read('t.avro', damaged).catch((error) => error);
      if (!Array.isArray(outcome)) expect(outcome.message).toContain("t.avro': ");
    });
    await fc.assert(property, { seed: 4, numRuns: 40 });
  });
});
