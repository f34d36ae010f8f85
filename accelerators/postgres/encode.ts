import { type Batch, type Column, isValid } from '../../src/contracts/batch.ts';
import type { DataType, Schema } from '../../src/contracts/types.ts';
import { EPOCH_DAYS, EPOCH_MICROSECONDS } from '../../src/drivers/postgres/decode-scalars.ts';
import { TypeId } from '../../src/drivers/postgres/type-ids.ts';
import { cellReader, type Interval } from '../../src/encoding/cells.ts';
import { offsetsOf, valuesOf, viewOf } from '../../src/encoding/layout.ts';
import { postgresType, wireType } from './stored-types.ts';

/** Writes one value in Postgres's binary format, and returns its size. */
type Writer = (row: number, bytes: Buffer, view: DataView, at: number) => number;

/** The size of the longest numeric, and so of any value but text and binary. */
const MAX_FIXED_SIZE = 32;
const MAX_INT32 = 2 ** 31 - 1;
const MAX_INT64 = 2n ** 63n - 1n;
/** From here on, one native call is cheaper than a loop. */
const LONG_TEXT = 96;
const COPY_HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
const COPY_TRAILER = Buffer.from([0xff, 0xff]);

/** Four 16-bit words (digit count, weight, sign, scale) and then digits in base 10,000. */
function numerics(read: (row: number) => bigint, scale: number): Writer {
  const places = Math.ceil(scale / 4);
  const padding = '0'.repeat(4 * places - scale);
  return (row, _, view, at) => {
    const value = read(row);
    const text = String(value < 0n ? -value : value) + padding;
    const count = Math.ceil(text.length / 4);
    view.setInt16(at, count);
    view.setInt16(at + 2, count - places - 1);
    view.setInt16(at + 4, value < 0n ? 0x4000 : 0);
    view.setInt16(at + 6, scale);
    for (let digit = 0, from = 0; digit < count; digit++) {
      let group = 0;
      for (const end = text.length - 4 * (count - 1 - digit); from < end; )
        group = group * 10 + text.charCodeAt(from++) - 48;
      view.setInt16(at + 8 + 2 * digit, group);
    }
    return 8 + 2 * count;
  };
}

function byteStrings(column: Column): Writer {
  const values = valuesOf(column);
  const offsets = offsetsOf(column);
  return (row, bytes, _, at) => {
    const start = offsets[row] as number;
    const size = (offsets[row + 1] as number) - start;
    if (size >= LONG_TEXT) bytes.set(values.subarray(start, start + size), at);
    else for (let byte = 0; byte < size; byte++) bytes[at + byte] = values[start + byte] as number;
    return size;
  };
}

function words64(column: Column): Writer {
  const halves = viewOf(column, Int32Array);
  return (row, _, view, at) => {
    view.setInt32(at, halves[2 * row + 1] as number);
    view.setInt32(at + 4, halves[2 * row] as number);
    return 8;
  };
}

/** Postgres counts from the year 2000, and its minus infinity is one less than the engine's. */
const postgresDay = (day: number): number =>
  day === MAX_INT32 ? day : day === -MAX_INT32 ? day - 1 : Math.max(day - EPOCH_DAYS, -MAX_INT32);
const postgresInstant = (at: bigint): bigint =>
  at === MAX_INT64 ? at : at === -MAX_INT64 ? at - 1n : at - EPOCH_MICROSECONDS;

const fixed =
  (size: number, write: (row: number, view: DataView, at: number) => void): Writer =>
  (row, _, view, at) => {
    write(row, view, at);
    return size;
  };

function writerFor(type: DataType, column: Column): Writer {
  const cell = cellReader(type, column);
  const number = cell as (row: number) => number;
  const bigint = cell as (row: number) => bigint;
  switch (postgresType(type).id) {
    case TypeId.bool:
      return fixed(1, (row, view, at) => view.setInt8(at, Number(cell(row))));
    case TypeId.int2:
      return fixed(2, (row, view, at) => view.setInt16(at, number(row)));
    case TypeId.int4:
      return fixed(4, (row, view, at) => view.setInt32(at, number(row)));
    case TypeId.int8:
      if (type.kind === 'int' && type.signed) return words64(column);
      return fixed(8, (row, view, at) => view.setBigInt64(at, BigInt(number(row))));
    case TypeId.float4:
      return fixed(4, (row, view, at) => view.setFloat32(at, number(row)));
    case TypeId.float8:
    case TypeId.time:
      return words64(column);
    case TypeId.numeric:
      return numerics(bigint, type.kind === 'decimal' ? type.scale : 0);
    case TypeId.date:
      return fixed(4, (row, view, at) => view.setInt32(at, postgresDay(number(row))));
    case TypeId.timestamp:
    case TypeId.timestamptz:
      return fixed(8, (row, view, at) => view.setBigInt64(at, postgresInstant(bigint(row))));
    case TypeId.interval:
      return fixed(16, (row, view, at) => {
        const { months, days, nanoseconds } = cell(row) as Interval;
        view.setBigInt64(at, nanoseconds / 1000n);
        view.setInt32(at + 8, days);
        view.setInt32(at + 12, months);
      });
    default:
      return byteStrings(column);
  }
}

/** Each row as its length-prefixed fields, after `prefixSize` bytes that `prefix` fills. */
function encodeFields(
  types: readonly DataType[],
  { length, columns }: Batch,
  prefixSize: number,
  prefix: (row: number, view: DataView, at: number) => void,
): Buffer {
  const writers = columns.map((column, at) => writerFor(wireType(types[at] as DataType), column));
  const textSize = columns.reduce((sum, { offsets, values }) => sum + (offsets ? (values?.length ?? 0) : 0), 0);
  const bytes = Buffer.allocUnsafe(length * (prefixSize + columns.length * (4 + MAX_FIXED_SIZE)) + textSize);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let at = 0;
  for (let row = 0; row < length; row++) {
    prefix(row, view, at);
    at += prefixSize;
    for (let field = 0; field < columns.length; field++) {
      const size = isValid(columns[field] as Column, row) ? (writers[field] as Writer)(row, bytes, view, at + 4) : -1;
      view.setInt32(at, size);
      at += 4 + Math.max(size, 0);
    }
  }
  return bytes.subarray(0, at);
}

/** A batch of wire columns as rows for COPY. Each starts with its number, which follows `lastRow`. */
export function copyRows(schema: Schema, batch: Batch, lastRow: number): Buffer {
  const types = schema.map(({ type }) => type);
  return encodeFields(types, batch, 14, (row, view, at) => {
    view.setInt16(at, types.length + 1);
    view.setInt32(at + 2, 8);
    view.setUint32(at + 6, (lastRow + row + 1) / 2 ** 32);
    view.setUint32(at + 10, lastRow + row + 1);
  });
}

export const copyData = (rows: readonly Buffer[]): Buffer[] => [COPY_HEADER, ...rows, COPY_TRAILER];

/** Wire columns of one type, end to end, as an array parameter. */
export function arrayOf(type: DataType, columns: readonly Column[]): Buffer {
  const count = columns.reduce((sum, { length }) => sum + length, 0);
  const header = Buffer.alloc(20);
  // One dimension, which may hold NULLs, of this type and size, counted from 1.
  for (const [at, word] of [1, 1, postgresType(type).id, count, 1].entries()) header.writeInt32BE(word, 4 * at);
  const items = columns.map((column) =>
    encodeFields([type], { length: column.length, columns: [column] }, 0, () => {}),
  );
  return Buffer.concat([header, ...items]);
}
