import type { Batch, Column } from '../contracts/batch.ts';
import type { DataType, Schema } from '../contracts/types.ts';
import { gather } from './gather.ts';
import {
  bitAt,
  bitmapBytes,
  bytesOf,
  childFields,
  countNulls,
  offsetsOf,
  setBit,
  valuesOf,
  valueWidth,
  viewOf,
} from './layout.ts';

/** Below this, a loop beats the fixed cost of a native copy. */
const LOOP_COPY_BYTES = 128;

export const isFlat = (type: DataType): boolean => type.kind !== 'null' && childFields(type).length === 0;

/** Rows of one batch, in order. It is `gather` made quick for flat types, and shares a batch that is taken whole. */
export function takeRows(schema: Schema, batch: Batch, rows: Int32Array): Batch {
  if (rows.length === batch.length && isCounting(rows)) return batch;
  return {
    length: rows.length,
    columns: schema.map(({ type }, at) => takeColumn(type, batch.columns[at] as Column, rows)),
  };
}

function isCounting(rows: Int32Array): boolean {
  for (let at = 0; at < rows.length; at++) if (rows[at] !== at) return false;
  return true;
}

function takeColumn(type: DataType, column: Column, rows: Int32Array): Column {
  if (!isFlat(type)) return gather(type, [column], { rows });
  const validity = column.validity && takeBits(column.validity, rows);
  const nullCount = validity ? countNulls(validity, rows.length) : 0;
  const offsets = column.offsets && takeOffsets(column.offsets, rows);
  const values = offsets ? takeBytes(column, rows, offsets) : takeValues(type, column, rows);
  return { length: rows.length, nullCount, validity: nullCount ? validity : undefined, offsets, values };
}

function takeValues(type: DataType, column: Column, rows: Int32Array): Uint8Array {
  const [source, width] = [valuesOf(column), valueWidth(type)];
  if (type.kind === 'boolean') return takeBits(source, rows);
  if (width >= 4) return takeWords(viewOf(column, Int32Array), width / 4, rows);
  const target = new Uint8Array(rows.length * width);
  for (let byte = 0; byte < width; byte++)
    for (let at = 0; at < rows.length; at++)
      target[at * width + byte] = source[(rows[at] as number) * width + byte] as number;
  return target;
}

function takeBits(source: Uint8Array, rows: Int32Array): Uint8Array {
  const target = new Uint8Array(bitmapBytes(rows.length));
  for (let at = 0; at < rows.length; at++) if (bitAt(source, rows[at] as number)) setBit(target, at);
  return target;
}

const unfilledWords = (count: number): Int32Array => new Int32Array(Buffer.allocUnsafeSlow(4 * count).buffer);

function takeWords(source: Int32Array, words: number, rows: Int32Array): Uint8Array {
  const target = unfilledWords(rows.length * words);
  if (words === 1) for (let at = 0; at < rows.length; at++) target[at] = source[rows[at] as number] as number;
  else {
    for (let word = 0; word < words; word += 2) {
      for (let at = 0, to = word; at < rows.length; at++, to += words) {
        const from = (rows[at] as number) * words + word;
        target[to] = source[from] as number;
        target[to + 1] = source[from + 1] as number;
      }
    }
  }
  return bytesOf(target);
}

function takeOffsets(source: Int32Array, rows: Int32Array): Int32Array {
  const offsets = unfilledWords(rows.length + 1);
  offsets[0] = 0;
  for (let at = 0, end = 0; at < rows.length; at++) {
    const row = rows[at] as number;
    end += (source[row + 1] as number) - (source[row] as number);
    offsets[at + 1] = end;
  }
  return offsets;
}

/** Adjacent rows are copied together. */
function takeBytes(column: Column, rows: Int32Array, offsets: Int32Array): Uint8Array {
  const [source, starts] = [valuesOf(column), offsetsOf(column)];
  const target = new Uint8Array(Buffer.allocUnsafeSlow(offsets[rows.length] as number).buffer);
  const [reader, writer] = [new DataView(source.buffer, source.byteOffset, source.length), new DataView(target.buffer)];
  for (let at = 0; at < rows.length; ) {
    let from = starts[rows[at] as number] as number;
    let to = offsets[at] as number;
    for (at++; at < rows.length && rows[at] === (rows[at - 1] as number) + 1; ) at++;
    const end = offsets[at] as number;
    if (end - to > LOOP_COPY_BYTES) target.set(source.subarray(from, from + end - to), to);
    else {
      for (; to + 4 <= end; from += 4, to += 4) writer.setInt32(to, reader.getInt32(from, true), true);
      while (to < end) target[to++] = source[from++] as number;
    }
  }
  return target;
}
