// Readers for the types of a fixed width.
import { SpiceError } from '../../contracts/errors.ts';
import { DATE, type DataType, INT32, INT64, TIMESTAMPTZ, type TimeUnit } from '../../contracts/types.ts';
import { type Cell, cellReader, columnFromCells, type Interval } from '../cells.ts';
import { bitmapBytes, valueWidth } from '../layout.ts';
import type { ColumnReader } from './body.ts';
import { damaged } from './damage.ts';
import type { FlatTable } from './flat-table.ts';
import { IntervalUnit, TIME_UNITS } from './ids.ts';

const NANOSECONDS: Record<TimeUnit, bigint> = {
  second: 1_000_000_000n,
  millisecond: 1_000_000n,
  microsecond: 1000n,
  nanosecond: 1n,
};
const DAY_NANOSECONDS = 86_400n * NANOSECONDS.second;
const DAY_MILLISECONDS = 86_400_000n;
const INTERVAL: DataType = { kind: 'interval' };
const WIDEST_PRECISION = 76;

/** A type whose layout is ours already. */
export function directReader(type: DataType): ColumnReader {
  return {
    type,
    read(body) {
      const rows = body.rows();
      const bytes = type.kind === 'boolean' ? bitmapBytes(rows.length) : rows.length * valueWidth(type);
      return { ...rows, values: body.values(bytes) };
    },
  };
}

/** Reads values laid out as `stored`, and converts each that is not NULL. */
function convertingReader<Stored>(stored: DataType, type: DataType, convert: (value: Stored) => Cell): ColumnReader {
  const reader = directReader(stored);
  return {
    type,
    read(body) {
      const column = reader.read(body);
      const read = cellReader(stored, column);
      const cells: Cell[] = [];
      for (let row = 0; row < column.length; row++) {
        const value = read(row);
        cells.push(value === null ? null : convert(value as Stored));
      }
      return columnFromCells(type, cells);
    },
  };
}

function unitOf(table: FlatTable, fallback: TimeUnit): TimeUnit {
  const unit = TIME_UNITS[table.short(0, TIME_UNITS.indexOf(fallback))];
  if (!unit) throw damaged('a time unit is unknown');
  return unit;
}

export function integerType(table: FlatTable): DataType & { kind: 'int' } {
  const bits = table.int(0);
  if (bits !== 8 && bits !== 16 && bits !== 32 && bits !== 64) throw damaged(`an integer has ${bits} bits`);
  return { kind: 'int', bits, signed: table.byte(1) !== 0 };
}

function halfFloat(bits: number): number {
  const exponent = (bits >> 10) & 31;
  const fraction = bits & 1023;
  const sign = bits & 0x8000 ? -1 : 1;
  if (exponent === 31) return fraction ? Number.NaN : sign * Number.POSITIVE_INFINITY;
  return (sign * (exponent ? (1024 + fraction) * (1 << (exponent - 1)) : fraction)) / (1 << 24);
}

export function floatReader(table: FlatTable): ColumnReader {
  const precision = table.short(0);
  if (precision === 1 || precision === 2) return directReader({ kind: 'float', bits: precision === 1 ? 32 : 64 });
  if (precision !== 0) throw damaged('a float has an unknown width');
  return convertingReader({ kind: 'int', bits: 16, signed: false }, { kind: 'float', bits: 32 }, halfFloat);
}

const DECIMAL_LAYOUTS = new Map<number, DataType>([
  [32, INT32],
  [64, INT64],
  [128, { kind: 'decimal', precision: 38, scale: 0 }],
  [256, { kind: 'decimal', precision: WIDEST_PRECISION, scale: 0 }],
]);

/** Our scales lie between 0 and the precision, so the precision grows to take in any other. */
export function decimalReader(table: FlatTable): ColumnReader {
  const digits = table.int(0);
  const scale = table.int(1);
  const stored = DECIMAL_LAYOUTS.get(table.int(2, 128));
  if (!stored || digits < 1) throw damaged('a decimal has an impossible size');
  const precision = scale < 0 ? digits - scale : Math.max(digits, scale);
  if (precision > WIDEST_PRECISION) {
    throw new SpiceError(
      'source',
      `Decimal(${digits}, ${scale}) needs over ${WIDEST_PRECISION} digits. Write it as text.`,
    );
  }
  const type: DataType = { kind: 'decimal', precision, scale: Math.max(scale, 0) };
  if (scale >= 0 && valueWidth(type) === valueWidth(stored)) return directReader(type);
  const factor = 10n ** BigInt(Math.max(-scale, 0));
  return convertingReader(stored, type, (value: number | bigint) => BigInt(value) * factor);
}

export function dateReader(table: FlatTable): ColumnReader {
  if (table.short(0, 1) === 0) return directReader(DATE);
  return convertingReader(INT64, DATE, (milliseconds: bigint) => {
    if (milliseconds % DAY_MILLISECONDS === 0n) return milliseconds / DAY_MILLISECONDS;
    throw new SpiceError('source', `The Date64 value ${milliseconds} has a time of day. Write it as a timestamp.`);
  });
}

export function timeReader(table: FlatTable): ColumnReader {
  const stored = unitOf(table, 'millisecond');
  const unit = stored === 'nanosecond' ? stored : 'microsecond';
  const factor = NANOSECONDS[stored] / NANOSECONDS[unit];
  const midnight = DAY_NANOSECONDS / NANOSECONDS[stored];
  return convertingReader(table.int(1, 32) === 32 ? INT32 : INT64, { kind: 'time', unit }, (ticks: number | bigint) => {
    if (ticks < 0 || ticks > midnight) throw damaged(`the time ${ticks} lies outside a day`);
    return BigInt(ticks) * factor;
  });
}

/** Whatever its zone, Arrow stores a zoned timestamp as an instant in UTC. */
export function timestampReader(table: FlatTable): ColumnReader {
  const unit = unitOf(table, 'second');
  const zoned = table.text(1) !== '';
  if (!zoned || unit === 'microsecond') return directReader({ kind: 'timestamp', unit, zoned });
  return convertingReader(INT64, TIMESTAMPTZ, (ticks: bigint) => {
    const nanoseconds = ticks * NANOSECONDS[unit];
    if (nanoseconds % 1000n === 0n) return nanoseconds / 1000n;
    throw new SpiceError(
      'source',
      `A timestamp with a time zone holds microseconds, and ${ticks} ns is finer. Write it in microseconds, or without a zone.`,
    );
  });
}

/** Days are used only beyond 292 years, where nanoseconds run out. */
export function durationReader(table: FlatTable): ColumnReader {
  const unit = unitOf(table, 'millisecond');
  return convertingReader(INT64, INTERVAL, (ticks: bigint): Interval => {
    const nanoseconds = ticks * NANOSECONDS[unit];
    if (BigInt.asIntN(64, nanoseconds) === nanoseconds) return { months: 0, days: 0, nanoseconds };
    return { months: 0, days: Number(nanoseconds / DAY_NANOSECONDS), nanoseconds: nanoseconds % DAY_NANOSECONDS };
  });
}

export function intervalReader(table: FlatTable): ColumnReader {
  switch (table.short(0)) {
    case IntervalUnit.yearMonth:
      return convertingReader(INT32, INTERVAL, (months: number) => ({ months, days: 0, nanoseconds: 0n }));
    case IntervalUnit.dayTime:
      return convertingReader(INT64, INTERVAL, (pair: bigint) => ({
        months: 0,
        days: Number(BigInt.asIntN(32, pair)),
        nanoseconds: (pair >> 32n) * NANOSECONDS.millisecond,
      }));
    case IntervalUnit.monthDayNano:
      return directReader(INTERVAL);
    default:
      throw damaged('an interval unit is unknown');
  }
}
