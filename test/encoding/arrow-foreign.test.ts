// The files in data/ were written by pyarrow: see data/generate.py.
import { readFileSync } from 'node:fs';
import * as arrow from 'apache-arrow';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { batchesOf } from '../../src/contracts/batch.ts';
import { arrowTypeName, INT32, UTF8 } from '../../src/contracts/types.ts';
import { IpcDecoder, readIpc } from '../../src/encoding/arrow/reader.ts';
import { batchMessage, schemaHeader } from '../../src/encoding/arrow/writer.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { jsonFormat } from '../../src/encoding/json.ts';
import { RUNS } from './arbitraries.ts';
import { inChunks, ipcStream, oneColumn, ranged, readAll } from './support.ts';

const file = (name) => readFileSync(new URL(`data/${name}`, import.meta.url));
const span = (days, nanoseconds, months = 0) => ({ months, days, nanoseconds });
const LONG = 'longer than twelve bytes é';
const ZONED = 'Timestamp(Microsecond, Some("UTC"))';

/** Each column's type, and its first and last values. A NULL lies between them. */
const TYPES = {
  large_utf8: ['Utf8', 'a', LONG],
  utf8_view: ['Utf8', 'a', LONG],
  large_binary: ['Binary', Uint8Array.of(255), Uint8Array.of()],
  binary_view: ['Binary', Uint8Array.of(255), new Uint8Array(13).fill(1)],
  fixed_binary: ['Binary', Uint8Array.of(97, 98), Uint8Array.of(99, 100)],
  float16: ['Float32', -1.5, 1 / 16_777_216],
  decimal32: ['Decimal128(9, 2)', -125n, 999_999_999n],
  decimal64: ['Decimal128(18, 0)', -1n, 10n ** 18n - 1n],
  narrow_decimal256: ['Decimal128(10, 1)', -1n, 50n],
  negative_scale: ['Decimal128(5, 0)', -12_000n, 1000n],
  date64: ['Date32', -1, 2],
  time_s: ['Time64(Microsecond)', 1_000_000n, 86_399_000_000n],
  time_ms: ['Time64(Microsecond)', 1000n, 2000n],
  zoned_s: [ZONED, -1_000_000n, 2_000_000n],
  zoned_ns: [ZONED, -1n, 1_700_000_000_123_456n],
  duration: ['Interval(MonthDayNano)', span(0, -5_000_000_000n), span(146_000, 1_000_000_000n)],
  large_list: ['List(Int32)', [1, null], []],
  list_view: ['List(Utf8)', ['b', 'c'], ['a', 'b']],
  large_list_view: ['List(Int32)', [1], [2, 3]],
  dictionary: ['Utf8', 'b', 'b'],
  list_of_dictionary: ['List(Utf8)', ['p', 'q'], ['p']],
  runs: ['Utf8', 'r', 's'],
  dense_union: ['Union(n Int32, s Utf8)', [1, 'u'], [0, 7]],
  json: ['Utf8', '{}', '[1]'],
};

describe.each([
  ['front to back', inChunks],
  ['by ranges', ranged],
])('foreign Arrow data, read %s', (_, open) => {
  it('maps each type without loss', async () => {
    const { schema, rows } = await readAll(open(file('types.arrow')));
    const found = schema.map(({ name, type }, at) => [name, arrowTypeName(type), ...rows.map((row) => row[at])]);
    expect(found).toEqual(
      Object.entries(TYPES).map(([name, [type, first, last]]) => [name, type, first, null, last, null, last]),
    );
  });

  it.each(['lz4.arrow', 'zstd.arrows'])('decompresses %s', async (name) => {
    const expected = Array.from({ length: 30_000 }, (_, row) => [row % 100, row % 7 ? 'row' : null, '']);
    expect((await readAll(open(file(name)))).rows.join('\n')).toBe(expected.join('\n'));
  });

  it('extends and replaces dictionaries', async () => {
    const values = ['b', 'a', 'c', null, 'a', 'd', 'c'];
    expect((await readAll(open(file('deltas.arrow')))).rows.flat()).toEqual(values);
    expect((await readAll(open(file('replaced.arrows')))).rows.flat()).toEqual([...values, 'z']);
  });

  it('reads the framing and unions of before Arrow 1.0', async () => {
    expect((await readAll(open(file('legacy.arrows')))).rows).toEqual([[[1, 'u']], [null], [[0, 7]]]);
  });

  it('refuses to drop nanoseconds, and names the column', async () => {
    await expect(readAll(open(file('nanoseconds.arrows')))).rejects.toThrow(/Column "at": .* 1 ns is finer/);
  });

  it('refuses other formats', async () => {
    for (const text of ['', 'id,name\n1,Ada\n', 'PAR1 and so on and on']) {
      await expect(readAll(open(Buffer.from(text)))).rejects.toThrow('not an Arrow IPC file or stream');
    }
  });

  it('refuses a file cut at any point', async () => {
    const bytes = file('deltas.arrow');
    for (let length = 0; length < bytes.length; length += 4) {
      await expect(readAll(open(bytes.subarray(0, length)))).rejects.toMatchObject({ kind: 'source' });
    }
  });
});

it('reads the two older kinds of interval', async () => {
  const intervals = (type, data) => arrow.makeVector(arrow.makeData({ type, length: 1, data: Int32Array.from(data) }));
  const table = new arrow.Table({
    months: intervals(new arrow.IntervalYearMonth(), [-14]),
    days: intervals(new arrow.IntervalDayTime(), [-3, 250]),
  });
  expect((await readAll(inChunks(arrow.tableToIPC(table)))).rows).toEqual([[span(0, 0n, -14), span(-3, 250_000_000n)]]);
});

describe('damaged Arrow data', () => {
  it('gives a clear error, or batches that are sound', async () => {
    const files = ['types.arrow', 'replaced.arrows', 'lz4.arrow', 'zstd.arrows'].map(file);
    // The compressed files are slow to check, so they are chosen seldom.
    const choices = fc.oneof({ weight: 15, arbitrary: fc.nat(1) }, fc.constantFrom(2, 3));
    const property = fc.asyncProperty(choices, fc.nat(), fc.nat(255), async (which, position, byte) => {
      const bytes = Buffer.from(files[which]);
      bytes[position % bytes.length] = byte;
      try {
        const stream = await readIpc(ranged(bytes));
        const encoder = jsonFormat.createEncoder(stream.schema);
        const parts = [];
        for await (const batch of batchesOf(stream)) parts.push(...encoder.push(batch));
        JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat([...parts, ...encoder.finish()])));
      } catch (error) {
        expect(error).toMatchObject({ name: 'SpiceError', kind: 'source' });
      }
    });
    await fc.assert(property, RUNS);
  });

  it.each([
    ['its text is not UTF-8', { offsets: Int32Array.of(0, 1, 2), values: Buffer.from('é') }],
    ['offsets run backwards', { offsets: Int32Array.of(0, 3, 2), values: Buffer.from('ab') }],
  ])('says that %s', async (message, buffers) => {
    const bytes = ipcStream(
      [{ name: 'x', type: UTF8 }],
      [{ length: 2, columns: [{ length: 2, nullCount: 0, ...buffers }] }],
    );
    await expect(readAll(inChunks(bytes))).rejects.toThrow(`Column "x": The Arrow data is damaged: ${message}.`);
  });

  it('never lets a failed stream look finished', async () => {
    const { schema, rows } = oneColumn(INT32, [1, 2]);
    const stream = await readIpc(inChunks(ipcStream(schema, [batchFromRows(schema, rows)]).subarray(0, -1)));
    await expect(stream.next()).rejects.toThrow('cut short');
    await expect(stream.next()).rejects.toThrow('cut short');
  });

  it('refuses a batch before its schema, a second schema, and a batch beyond the limit', () => {
    const schema = [{ name: 'x', type: { kind: 'null' } }];
    const { header } = batchMessage(schema, { length: 1e6, columns: [{ length: 1e6, nullCount: 1e6 }] });
    const decoder = new IpcDecoder(1000);
    expect(() => decoder.push(header)).toThrow('before the schema');
    decoder.push(schemaHeader(schema));
    expect(() => decoder.push(header)).toThrow('more than 1000 bytes');
    expect(() => decoder.push(schemaHeader([]))).toThrow('changes its schema');
  });
});
