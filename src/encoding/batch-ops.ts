import type { Batch, Column } from '../contracts/batch.ts';
import type { DataType, Schema } from '../contracts/types.ts';
import { bitmapBytes, childFields, childOf, countNulls, offsetsOf, valuesOf, valueWidth } from './layout.ts';

/** About what V8 spends on a column object, and on a typed array with its buffer object. */
const COLUMN_OVERHEAD = 80;
const VIEW_OVERHEAD = 180;

/** The rows from `start`, at most `length` of them. Value buffers are shared with the batch, not copied. */
export function sliceBatch(schema: Schema, batch: Batch, start: number, length: number): Batch {
  const first = Math.min(start, batch.length);
  const rows = Math.min(length, batch.length - first);
  if (rows === batch.length) return batch;
  return {
    length: rows,
    columns: schema.map((field, index) => sliceColumn(field.type, batch.columns[index] as Column, first, rows)),
  };
}

export function sliceColumn(type: DataType, column: Column, start: number, length: number): Column {
  if (start === 0 && length === column.length) return column;
  if (type.kind === 'null') return { length, nullCount: length };
  const validity = column.validity && sliceBits(column.validity, start, length);
  const nullCount = validity ? countNulls(validity, length) : 0;

  // The span of bytes or child rows that these rows cover.
  const perRow = type.kind === 'fixedList' ? type.size : valueWidth(type) || 1;
  const from = column.offsets ? (column.offsets[start] as number) : start * perRow;
  const to = column.offsets ? (column.offsets[start + length] as number) : (start + length) * perRow;
  return {
    length,
    nullCount,
    validity: nullCount ? validity : undefined,
    offsets: column.offsets && rebased(offsetsOf(column), start, length),
    values: type.kind === 'boolean' ? sliceBits(valuesOf(column), start, length) : column.values?.subarray(from, to),
    children:
      column.children &&
      childFields(type).map((field, index) => sliceColumn(field.type, childOf(column, index), from, to - from)),
  };
}

function rebased(offsets: Int32Array, start: number, length: number): Int32Array {
  const base = offsets[start] as number;
  const moved = new Int32Array(length + 1);
  for (let row = 0; row <= length; row++) moved[row] = (offsets[start + row] as number) - base;
  return moved;
}

function sliceBits(bits: Uint8Array, start: number, length: number): Uint8Array {
  const sliced = new Uint8Array(bitmapBytes(length));
  for (let at = 0, source = start >> 3; at < sliced.length; at++, source++) {
    sliced[at] = ((bits[source] as number) | ((bits[source + 1] ?? 0) << 8)) >> (start & 7);
  }
  return sliced;
}

/** The bytes in view, and more for each column than a message needs to describe and pad it. */
export function contentBytes(columns: readonly Column[]): number {
  let bytes = COLUMN_OVERHEAD;
  for (const { length, offsets, values, children } of columns) {
    bytes += COLUMN_OVERHEAD + (length >> 3) + (offsets?.byteLength ?? 0) + (values?.length ?? 0);
    if (children) bytes += contentBytes(children);
  }
  return bytes;
}

/** The memory that holding the batch keeps alive: each underlying buffer once and whole, however little is in view. */
export function batchBytes(batch: Batch): number {
  const seen = new Set<ArrayBufferLike>();
  let bytes = COLUMN_OVERHEAD;
  const add = (column: Column): void => {
    bytes += COLUMN_OVERHEAD;
    for (const view of [column.validity, column.offsets, column.values]) {
      if (!view) continue;
      bytes += VIEW_OVERHEAD + (seen.has(view.buffer) ? 0 : view.buffer.byteLength);
      seen.add(view.buffer);
    }
    column.children?.forEach(add);
  };
  batch.columns.forEach(add);
  return bytes;
}

/** A batch of the whole schema, cut down to the named columns in that order. */
export const pickColumns = (schema: Schema, { length, columns }: Batch, names: readonly string[]): Batch => ({
  length,
  columns: names.flatMap((name) => columns[schema.findIndex((field) => field.name === name)] ?? []),
});
