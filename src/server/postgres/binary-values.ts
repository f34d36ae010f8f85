import { type Column, isValid } from '../../contracts/batch.ts';
import type { DataType, TimeUnit } from '../../contracts/types.ts';
import { EPOCH_DAYS, EPOCH_MICROSECONDS } from '../../drivers/postgres/decode-scalars.ts';
import { type Cell, cellReader, type Interval } from '../../encoding/cells.ts';
import { childOf } from '../../encoding/layout.ts';
import { itemRows, pgTextReader } from './text-values.ts';
import { pgTypeOf } from './types.ts';
import { int16, int32 } from './wire.ts';

export type BinaryReader = (row: number) => Uint8Array | null;

export const NUMERIC_NEGATIVE = 0x4000;
const MAX_INT32 = 2 ** 31 - 1;
const MAX_INT64 = 2n ** 63n - 1n;
const NANOSECONDS: Record<TimeUnit, bigint> = {
  second: 10n ** 9n,
  millisecond: 10n ** 6n,
  microsecond: 1000n,
  nanosecond: 1n,
};

function written(size: number, write: (bytes: Buffer) => unknown): Buffer {
  const bytes = Buffer.allocUnsafe(size);
  write(bytes);
  return bytes;
}

const int64 = (value: bigint): Buffer => written(8, (bytes) => bytes.writeBigInt64BE(value));

/** Rounds down, as cutting the printed digits does. */
function microseconds(ticks: bigint, unit: TimeUnit): bigint {
  const nanoseconds = ticks * NANOSECONDS[unit];
  return nanoseconds / 1000n - (nanoseconds % 1000n < 0n ? 1n : 0n);
}

/** Groups of four digits, counted from the decimal point. */
function numeric(unscaled: bigint, scale: number): Buffer {
  const padding = -scale & 3;
  const digits = String((unscaled < 0n ? -unscaled : unscaled) * 10n ** BigInt(padding));
  const groups =
    unscaled === 0n ? [] : (digits.padStart(Math.ceil(digits.length / 4) * 4, '0').match(/.{4}/g) ?? []).map(Number);
  const weight = unscaled === 0n ? 0 : groups.length - (scale + padding) / 4 - 1;
  while (groups.at(-1) === 0) groups.pop();
  return Buffer.concat([groups.length, weight, unscaled < 0n ? NUMERIC_NEGATIVE : 0, scale, ...groups].map(int16));
}

/** Undefined for a type whose binary form is its text. */
function scalarWriter(type: DataType): ((cell: Cell) => Uint8Array) | undefined {
  const { size, name } = pgTypeOf(type);
  if (name === 'numeric') return (cell) => numeric(cell as bigint, type.kind === 'decimal' ? type.scale : 0);
  switch (type.kind) {
    case 'boolean':
      return (cell) => Uint8Array.of(Number(cell));
    case 'int':
      return size === 8
        ? (cell) => int64(BigInt(cell as bigint))
        : (cell) => (size === 4 ? int32 : int16)(cell as number);
    case 'float':
      return (cell) =>
        written(size, (bytes) =>
          size === 4 ? bytes.writeFloatBE(cell as number) : bytes.writeDoubleBE(cell as number),
        );
    case 'binary':
      return (cell) => cell as Uint8Array;
    case 'date':
      return (days) =>
        int32(days === MAX_INT32 ? MAX_INT32 : days === -MAX_INT32 ? -MAX_INT32 - 1 : (days as number) - EPOCH_DAYS);
    case 'time':
      return (cell) => int64(microseconds(cell as bigint, type.unit));
    case 'timestamp':
      return (ticks) => {
        if (ticks === MAX_INT64 || ticks === -MAX_INT64) return int64(ticks > 0n ? MAX_INT64 : -MAX_INT64 - 1n);
        return int64(microseconds(ticks as bigint, type.unit) - EPOCH_MICROSECONDS);
      };
    case 'interval':
      return (cell) => {
        const { months, days, nanoseconds } = cell as Interval;
        return Buffer.concat([int64(nanoseconds / 1000n), int32(days), int32(months)]);
      };
    default:
      return undefined;
  }
}

function arrayReader(type: DataType & { item: DataType }, column: Column): BinaryReader {
  const item = pgBinaryReader(type.item, childOf(column, 0));
  return (row) => {
    if (!isValid(column, row)) return null;
    const items = itemRows(type, column, row).map(item);
    const dimensions = items.length > 0 ? [items.length, 1] : [];
    const header = [dimensions.length / 2, Number(items.includes(null)), pgTypeOf(type.item).oid, ...dimensions];
    return Buffer.concat([
      ...header.map(int32),
      ...items.flatMap((bytes) => (bytes ? [int32(bytes.length), bytes] : int32(-1))),
    ]);
  };
}

/** A column's values in Postgres's binary format. */
export function pgBinaryReader(type: DataType, column: Column): BinaryReader {
  if ('item' in type && pgTypeOf(type).element) return arrayReader(type, column);
  const write = scalarWriter(type);
  const read = write ? cellReader(type, column) : pgTextReader(type, column);
  return (row) => {
    const cell = read(row);
    return cell === null ? null : (write?.(cell) ?? Buffer.from(cell as string));
  };
}
