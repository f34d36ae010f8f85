import type { Column } from '../../contracts/batch.ts';
import type { DataType, TimeUnit } from '../../contracts/types.ts';
import { bitAt, offsetsOf, valuesOf, valueWidth } from '../layout.ts';
import { printFloat64, shortestFloat32 } from './floats.ts';
import { printDecimal, printInt32, printInt64, printWhole, printWide, WORD } from './integers.ts';
import { printAscii } from './page.ts';
import { printHex } from './strings.ts';
import { intervalText, printDate, printInZone, printTime, printTimestamp } from './temporal.ts';

/** A type with its width and sign, so that one switch finds its printer. */
export type Shape =
  Exclude<DataType['kind'], 'int' | 'float'> | `${'int' | 'uint'}${8 | 16 | 32 | 64}` | `float${32 | 64}`;

const TICKS_PER_SECOND: Record<TimeUnit, number> = { second: 1, millisecond: 1e3, microsecond: 1e6, nanosecond: 1e9 };

// Spelled out, because V8 compares literal strings by address and built ones by content.
const INTEGER_SHAPES = {
  8: ['uint8', 'int8'],
  16: ['uint16', 'int16'],
  32: ['uint32', 'int32'],
  64: ['uint64', 'int64'],
} as const;

function shapeOf(type: DataType): Shape {
  if (type.kind === 'int') return INTEGER_SHAPES[type.bits][type.signed ? 1 : 0];
  if (type.kind === 'float') return type.bits === 32 ? 'float32' : 'float64';
  return type.kind;
}

/** A column to print from. Every type has the same properties, which keeps the row loops monomorphic. */
export class Source {
  readonly shape: Shape;
  readonly validity: Uint8Array | undefined;
  readonly offsets: Int32Array;
  readonly values: DataView;
  readonly width: number;
  /** A decimal's scale, the ticks in a second of a time or timestamp, or the size of a fixed list. */
  readonly scale: number;
  readonly zoned: boolean;
  readonly zone: string | undefined;

  constructor(type: DataType, column: Column) {
    const { buffer, byteOffset, length } = valuesOf(column);
    this.shape = shapeOf(type);
    this.validity = column.validity;
    this.offsets = offsetsOf(column);
    this.values = new DataView(buffer, byteOffset, length);
    this.width = valueWidth(type);
    this.scale =
      'scale' in type ? type.scale : 'unit' in type ? TICKS_PER_SECOND[type.unit] : 'size' in type ? type.size : 0;
    this.zoned = type.kind === 'timestamp' && type.zoned;
    this.zone = type.kind === 'timestamp' ? type.zone : undefined;
  }

  /** Always false for the null type and for unions, which have no bitmap. */
  isMarkedNull(row: number): boolean {
    return this.validity !== undefined && !bitAt(this.validity, row);
  }
}

function printFloat(at: number, value: number): number {
  if (Number.isFinite(value)) return printFloat64(at, value);
  return printAscii(at, Number.isNaN(value) ? 'NaN' : value > 0 ? 'inf' : '-inf');
}

/** The bare text of a value that is neither text nor nested. It is ASCII, and needs no escaping in any format. */
export function printScalar(at: number, source: Source, row: number, inUtc = false): number {
  const { values } = source;
  const position = row * source.width;
  switch (source.shape) {
    case 'int64':
      return printInt64(at, values.getInt32(position + 4, true), values.getInt32(position, true));
    case 'int32':
      return printInt32(at, values.getInt32(position, true));
    case 'float64':
      return printFloat(at, values.getFloat64(position, true));
    case 'date':
      return printDate(at, values.getInt32(position, true));
    case 'timestamp': {
      if (source.zone && !inUtc) return printInZone(at, values.getBigInt64(position, true), source.zone);
      const high = values.getInt32(position + 4, true);
      return printTimestamp(at, high, values.getInt32(position, true), source.scale, source.zoned);
    }
    case 'decimal':
      return printDecimal(at, values, position, source.width, source.scale);
    case 'boolean':
      return printAscii(at, values.getUint8(row >> 3) & (1 << (row & 7)) ? 'true' : 'false');
    case 'float32':
      return printFloat(at, shortestFloat32(values.getFloat32(position, true)));
    case 'int16':
      return printInt32(at, values.getInt16(position, true));
    case 'int8':
      return printInt32(at, values.getInt8(position));
    case 'uint8':
      return printInt32(at, values.getUint8(position));
    case 'uint16':
      return printInt32(at, values.getUint16(position, true));
    case 'uint32':
      return printWhole(at, values.getUint32(position, true));
    case 'uint64':
      return printWide(at, values.getUint32(position + 4, true), values.getUint32(position, true));
    case 'time':
      return printTime(at, values.getInt32(position + 4, true) * WORD + values.getUint32(position, true), source.scale);
    case 'binary':
      return printHex(at, values, source.offsets[row] as number, source.offsets[row + 1] as number);
    case 'interval': {
      const months = values.getInt32(position, true);
      const days = values.getInt32(position + 4, true);
      return printAscii(at, intervalText(months, days, values.getBigInt64(position + 8, true)));
    }
    default:
      return at;
  }
}
