import { Decimal, Duration, Field, Int64, List, RecordBatchStreamWriter, Schema, Table, TimeUnit } from 'apache-arrow';
import { expect, test } from 'vitest';
import { footerRange } from '../../src/files/parquet/footer.ts';
import { CHUNK, DETAILS, ELEMENT, FILE, GROUP, PHYSICAL, STATISTICS } from '../../src/files/parquet/ids.ts';
import { intField, listField, ThriftStruct } from '../../src/files/parquet/thrift.ts';
import { typesOf, useHost } from './support.ts';

const host = useHost();
const binary = (bytes) => ({ type: 8, bytes: Buffer.concat([Buffer.of(bytes.length), Buffer.from(bytes)]) });
const arrowFile = (...fields) =>
  Buffer.from(RecordBatchStreamWriter.writeAll(new Table(new Schema(fields))).toUint8Array(true));

/** A file of one column, with its footer as another writer would have made it. */
function rewritten(file, { element = {}, details = () => ({}) }) {
  const { offset } = footerRange(file, file.length);
  const footer = new ThriftStruct(file.subarray(offset));
  const [root, column] = footer.structs(FILE.schema);
  const [group] = footer.structs(FILE.rowGroups);
  const [chunk] = group.structs(GROUP.chunks);
  const old = chunk.struct(CHUNK.details);
  const { bytes } = footer.with({
    [FILE.schema]: listField([root.with({}), column.with(element)]),
    [FILE.rowGroups]: listField([
      group.with({ [GROUP.chunks]: listField([chunk.with({ [CHUNK.details]: old.with(details(old)) })]) }),
    ]),
  });
  return Buffer.concat([
    file.subarray(0, offset),
    bytes,
    Buffer.from(Uint32Array.of(bytes.length).buffer),
    Buffer.from('PAR1'),
  ]);
}

test('bounds that an old writer ordered as signed bytes drop no row', async () => {
  const file = rewritten(await host.encode("SELECT unnest(['Bonn', 'Zug', 'Évry']) AS city"), {
    details: (old) => ({
      [DETAILS.statistics]: old.struct(DETAILS.statistics).with({
        [STATISTICS.signedMin]: binary(Buffer.from('Évry')),
        [STATISTICS.signedMax]: binary(Buffer.from('Zug')),
        [STATISTICS.min]: undefined,
        [STATISTICS.max]: undefined,
      }),
    }),
  });
  const table = await host.openFile('t.parquet', file);
  for (const city of ['Bonn', 'Évry'])
    expect(await host.query(table, `FROM rows WHERE city = '${city}'`)).toEqual([{ city }]);
});

test('decimals of over 38 digits are refused by column when the dataset opens', async () => {
  const file = rewritten(await host.encode('SELECT 0.1::DECIMAL(38, 1) AS price'), {
    element: { [ELEMENT.precision]: intField(50), [ELEMENT.logicalType]: undefined },
  });
  const message = "the column 'price' has decimals of 50 digits";
  await expect(host.openFile('t.parquet', file)).rejects.toThrow(message);
  await expect(host.openFile('t.arrow', arrowFile(new Field('price', new Decimal(1, 50, 256))))).rejects.toThrow(
    message,
  );
});

test('instants keep their nanoseconds, and their zone if they have none', async () => {
  const file = (fraction) => host.encode(`SELECT TIMESTAMPTZ_NS '2024-01-02 03:04:05.${fraction}+01' AS moment`);
  const coarse = await host.openFile('t.parquet', await file('678901'));
  expect(await host.text(coarse)).toEqual([['2024-01-02 02:04:05.678901+00']]);
  const fine = await host.openFiles({ 'a.parquet': await file('678901'), 'b.parquet': await file('678901234') });
  expect(typesOf(fine)).toEqual({ moment: 'Timestamp(Nanosecond, None)' });
  expect(await host.text(fine)).toEqual([['2024-01-02 02:04:05.678901'], ['2024-01-02 02:04:05.678901234']]);
});

test.each([
  [2_460_312, 11_045_678_901_234n, '2024-01-02 03:04:05.678901234'],
  [5_373_484, 1000n, '9999-12-31 00:00:00.000001'],
])('an INT96 timestamp on the Julian day %i is exact', async (day, nanoseconds, text) => {
  // An interval also takes 12 bytes, which are replaced.
  const file = await host.encode("SELECT INTERVAL '305419896 months' AS moment", 'parquet, COMPRESSION uncompressed');
  const at = file.indexOf(Buffer.from('78563412', 'hex'));
  file.writeBigInt64LE(nanoseconds, at);
  file.writeInt32LE(day, at + 8);
  const type = intField(PHYSICAL.int96);
  const element = { [ELEMENT.type]: type, 2: undefined, [ELEMENT.convertedType]: undefined };
  const table = await host.openFile('t.parquet', rewritten(file, { element, details: () => ({ 1: type }) }));
  expect(await host.text(table)).toEqual([[text]]);
});

test("Arrow's durations are intervals", async () => {
  const schema = arrowFile(
    new Field('n', new Int64()),
    new Field('took', new Duration(TimeUnit.NANOSECOND)),
    new Field('laps', new List(new Field('item', new Duration(TimeUnit.SECOND)))),
  );
  const file = await host.encode(
    'SELECT 1::BIGINT AS n, 5400000000000 AS took, [90::BIGINT] AS laps',
    `parquet, KV_METADATA {'ARROW:schema': '${schema.toString('base64')}'}`,
  );
  expect(await host.text(await host.openFile('t.parquet', file))).toEqual([['1', '01:30:00', "['00:01:30']"]]);
});
