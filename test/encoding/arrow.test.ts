import * as arrow from 'apache-arrow';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { INT64 } from '../../src/contracts/types.ts';
import { decodeSchema, IpcDecoder, readIpc } from '../../src/encoding/arrow/reader.ts';
import { batchMessage, encapsulated, encapsulatedSchema, schemaHeader } from '../../src/encoding/arrow/writer.ts';
import { sliceBatch } from '../../src/encoding/batch-ops.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { batchesOf, RUNS, tables } from './arbitraries.ts';
import { inChunks, ipcStream, oneColumn, ranged, readAll, rowsOf } from './support.ts';

/** A cell by apache-arrow's account. Its getters round dates and timestamps, so those come from its buffers. */
function arrowCell(data, row) {
  const { type, values, valueOffsets, children, stride } = data;
  const items = (from, to) => Array.from({ length: to - from }, (_, index) => arrowCell(children[0], from + index));
  if (type.typeId === arrow.Type.Null) return null;
  if (type.typeId === arrow.Type.Union) {
    const value = arrowCell(children[data.typeIds[row]], row);
    return value === null ? null : [data.typeIds[row], value];
  }
  if (!data.getValid(row)) return null;
  switch (type.typeId) {
    case arrow.Type.Date:
    case arrow.Type.Timestamp:
      return values[row];
    case arrow.Type.Decimal: {
      const words = values.slice(row * stride, (row + 1) * stride);
      return BigInt.asIntN(
        type.bitWidth,
        words.reduceRight((sum, word) => (sum << 32n) | BigInt(word), 0n),
      );
    }
    case arrow.Type.Interval: {
      const words = values.slice(row * 4, row * 4 + 4);
      return { months: words[0], days: words[1], nanoseconds: new BigInt64Array(words.buffer)[1] };
    }
    case arrow.Type.List:
    case arrow.Type.Map:
      return items(valueOffsets[row], valueOffsets[row + 1]);
    case arrow.Type.FixedSizeList:
      return items(row * type.listSize, (row + 1) * type.listSize);
    case arrow.Type.Struct:
      return children.map((child) => arrowCell(child, row));
    default:
      return new arrow.Vector([data]).get(row);
  }
}

it('joins batches of any lengths into one that apache-arrow reads as the same rows', () => {
  const property = fc.property(tables, fc.array(fc.nat(24), { maxLength: 4 }), ({ schema, rows }, cuts) => {
    const bounds = [0, ...cuts.sort((a, b) => a - b), undefined];
    const batches = bounds.slice(1).map((end, at) => batchFromRows(schema, rows.slice(bounds[at], end)));
    const { header, body } = batchMessage(schema, ...batches);
    const stream = Buffer.concat([encapsulatedSchema(schema), encapsulated(header), ...body]);
    const [{ data, numRows }] = arrow.tableFromIPC(new Uint8Array(stream)).batches;
    expect(Array.from({ length: numRows }, (_, row) => arrowCell(data, row))).toEqual(rows);
  });
  fc.assert(property, RUNS);
});

it('writes what apache-arrow reads as the same rows', () => {
  const property = fc.property(tables, ({ schema, rows, cut }) => {
    const whole = batchFromRows(schema, rows);
    const batches = [sliceBatch(schema, whole, 0, cut), sliceBatch(schema, whole, cut, rows.length)];
    const table = arrow.tableFromIPC(new Uint8Array(ipcStream(schema, batches)));
    expect(table.schema.fields.map(({ name, nullable }) => [name, nullable])).toEqual(
      schema.map(({ name }) => [name, true]),
    );
    const read = table.batches.flatMap(({ data, numRows }) =>
      Array.from({ length: numRows }, (_, row) => arrowCell(data, row)),
    );
    expect(read).toEqual(rows);
  });
  fc.assert(property, RUNS);
});

it('reads what apache-arrow writes, as a file or a stream, whole or by ranges', async () => {
  const forms = fc.constantFrom(['file', ranged], ['stream', ranged], ['stream', inChunks]);
  const property = fc.asyncProperty(tables, forms, async (table, [form, open]) => {
    const bytes = arrow.tableToIPC(arrow.tableFromIPC(ipcStream(table.schema, batchesOf(table))), form);
    expect(await readAll(open(bytes))).toEqual({ schema: table.schema, rows: table.rows });
  });
  await fc.assert(property, RUNS);
});

it('says why a file without a leading schema needs ranges', async () => {
  const bytes = arrow.tableToIPC(arrow.tableFromArrays({ x: Int32Array.of(1) }), 'file');
  await expect(readAll(inChunks(bytes))).rejects.toThrow('schema only at its end');
});

it('decodes its own messages wherever they lie in memory', () => {
  const property = fc.property(tables, fc.nat(7), ({ schema, rows }, shift) => {
    const shifted = (parts) => Buffer.concat([Buffer.alloc(shift), ...parts]).subarray(shift);
    for (const bytes of [schemaHeader(schema), encapsulatedSchema(schema), encapsulatedSchema(schema).subarray(4)]) {
      expect(decodeSchema(shifted([bytes]))).toEqual(schema);
    }
    const { header, body, bodyLength } = batchMessage(schema, batchFromRows(schema, rows));
    expect([bodyLength, bodyLength % 8]).toEqual([Buffer.concat(body).length, 0]);
    const decoder = new IpcDecoder();
    decoder.push(schemaHeader(schema));
    expect(rowsOf(schema, decoder.push(shifted([header]), shifted(body)))).toEqual(rows);
  });
  fc.assert(property, { ...RUNS, numRuns: 100 });
});

it('copies no values to write a batch', () => {
  const { schema, rows } = oneColumn(INT64, [1n, 2n]);
  const batch = batchFromRows(schema, rows);
  expect(batchMessage(schema, batch).body[0].buffer).toBe(batch.columns[0].values.buffer);
});

it('reads no further than the batch that is asked for, and lets go of its source', async () => {
  const { schema, rows } = oneColumn(INT64, Array(1000).fill(1n));
  const bytes = ipcStream(schema, Array(50).fill(batchFromRows(schema, rows)));
  let pulled = 0;
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  async function* source() {
    try {
      for await (const chunk of inChunks(bytes)) {
        pulled += chunk.length;
        yield chunk;
      }
    } finally {
      release();
    }
  }
  const stream = await readIpc(source());
  expect((await stream.next()).length).toBe(1000);
  stream.close();
  await released;
  expect(pulled).toBeLessThan(9000);
});
