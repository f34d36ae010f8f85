/* Iceberg's binary forms of single values, and what a partition says of its source column. */
import murmurhash from 'murmurhash';
import type { DataType } from '../../contracts/types.ts';
import type { Cell } from '../../encoding/cells.ts';
import { ALL_NULL, type Bounds, type Ordered } from '../../files/bounds.ts';
import { uuidText } from '../../files/formats/avro-types.ts';
import { bigEndianOf, floatOf, integerOf } from '../../files/parquet/statistics.ts';
import type { LakeColumn } from '../model.ts';

const DAY_MS = 86_400_000;

/** The fewest bytes that hold it, or `width` of them. */
export function twosComplement(value: bigint, width?: number): Buffer {
  const length = width ?? Math.floor((value < 0n ? ~value : value).toString(2).length / 8) + 1;
  return Buffer.from(
    BigInt.asUintN(8 * length, value)
      .toString(16)
      .padStart(2 * length, '0'),
    'hex',
  );
}

export const uuidBytes = (text: string): Buffer => Buffer.from(text.replaceAll('-', ''), 'hex');

/** A bound's bytes. Numbers are little-endian, but for decimals. */
export function bytesOfCell({ type, isUuid }: LakeColumn, cell: Cell): Buffer {
  if (typeof cell === 'string') return isUuid ? uuidBytes(cell) : Buffer.from(cell);
  if (typeof cell === 'boolean') return Buffer.of(Number(cell));
  if (typeof cell === 'bigint')
    return type.kind === 'decimal' ? twosComplement(cell) : Buffer.from(BigInt64Array.of(cell).buffer);
  if (typeof cell !== 'number') return Buffer.from(cell as Uint8Array);
  return Buffer.from(
    (type.kind !== 'float' ? Int32Array : type.bits === 32 ? Float32Array : Float64Array).of(cell).buffer,
  );
}

/** The length tells a value from before its column was widened. */
export function boundOf({ type, isUuid }: LakeColumn, bytes: Buffer | undefined): Ordered | undefined {
  if (!bytes || isUuid) return undefined;
  if (type.kind === 'utf8') return bytes;
  if (type.kind === 'float') return floatOf(bytes);
  if (type.kind === 'decimal') return bigEndianOf(bytes);
  const integer = ['int', 'date', 'timestamp'].includes(type.kind) ? integerOf(bytes, true) : undefined;
  return integer !== undefined && type.kind === 'timestamp' ? integer * 1000n : integer;
}

/** A value as a manifest's Avro holds it. */
export function cellOfAvro({ type, isUuid }: LakeColumn, value: unknown): Cell {
  if (!Buffer.isBuffer(value))
    return (type.kind === 'int' && type.bits === 64 && value !== null ? BigInt(value as number) : value) as Cell;
  return isUuid ? uuidText(value) : type.kind === 'decimal' ? (bigEndianOf(value) as bigint) : value;
}

/** Integers, dates and times are all hashed as eight bytes. */
export function bucketOf(column: LakeColumn, cell: Cell, count: number): number {
  const bytes = bytesOfCell(column, typeof cell === 'number' ? BigInt(cell) : cell);
  return (murmurhash.v3(bytes, 0) & 0x7fffffff) % count;
}

function orderedOf(type: DataType, cell: Cell): Ordered | undefined {
  if (type.kind === 'float') return Number.isNaN(cell) ? undefined : (cell as number);
  if (type.kind === 'utf8') return Buffer.from(cell as string);
  if (!['int', 'decimal', 'date', 'timestamp', 'boolean'].includes(type.kind)) return undefined;
  return BigInt(cell as number) * (type.kind === 'timestamp' ? 1000n : 1n);
}

function cellOfOrdered(type: DataType, value: Ordered): Cell {
  if (Buffer.isBuffer(value)) return value.toString();
  return type.kind === 'timestamp' ? (value as bigint) / 1000n : value;
}

/** When each unit of a time transform starts, in Unix milliseconds. */
const STARTS: Record<string, (ordinal: number) => number> = {
  year: (ordinal) => new Date(0).setUTCFullYear(1970 + ordinal),
  month: (ordinal) => new Date(0).setUTCMonth(ordinal),
  day: (ordinal) => ordinal * DAY_MS,
  hour: (ordinal) => ordinal * 3_600_000,
};

export const parseTransform = (transform: string): [name: string, size: number] => {
  const [, name = transform, size = 0] = /^(\w+)\[(\d+)\]$/.exec(transform) ?? [];
  return [name, Number(size)];
};

/** What is known of a column in a file whose partition has `value` for this transform of it. */
export function boundsOfPartition(column: LakeColumn, transform: string, value: unknown): Bounds | undefined {
  const [name, size] = parseTransform(transform);
  const { type, isUuid } = column;
  const start = Object.hasOwn(STARTS, name) ? STARTS[name] : undefined;
  if (!start && !['identity', 'truncate', 'bucket'].includes(name)) return undefined;
  if (value === null) return ALL_NULL;
  const present = { mayHaveNulls: false, mayHaveValues: true };
  if (name === 'bucket')
    return { ...present, mayEqual: (each) => bucketOf(column, cellOfOrdered(type, each), size) === value };
  if (start) {
    // Old writers put a time before 1970 one unit late.
    const ordinal = value as number;
    const from = start(ordinal > 0 ? ordinal : ordinal - 1);
    const to = start(ordinal + 1);
    if (Number.isNaN(from + to)) return present;
    const scaled = (time: number): bigint => (type.kind === 'date' ? BigInt(time / DAY_MS) : BigInt(time) * 1_000_000n);
    return { ...present, min: scaled(from), max: scaled(to) - 1n };
  }
  const min = isUuid ? undefined : orderedOf(type, cellOfAvro(column, value));
  if (name === 'identity' || min === undefined) return { ...present, min, max: min };
  return {
    ...present,
    min,
    max: Buffer.isBuffer(min) ? Buffer.concat([min, Buffer.of(0xff)]) : (min as bigint) + BigInt(size - 1),
  };
}
