// MySQL's binary JSON, as the very text that the server prints for it. Parsing it to JavaScript values on the way would
// reorder keys that look like numbers, and lose the difference between 1 and 1.0.
import { Type } from './images.ts';
import { printClock, printDateTime, printDecimal, printFraction } from './print.ts';

const Tag = {
  smallObject: 0,
  largeObject: 1,
  smallArray: 2,
  largeArray: 3,
  literal: 4,
  int16: 5,
  uint16: 6,
  int32: 7,
  uint32: 8,
  int64: 9,
  uint64: 10,
  double: 11,
  string: 12,
  opaque: 15,
} as const;
const LITERALS = ['null', 'true', 'false'];
/** Inside JSON, times have the type numbers of their first storage format. */
const OldType = { timestamp: 7, time: 11, datetime: 12 } as const;

function printDouble(value: number): string {
  const [mantissa = '', power] = Math.abs(value).toExponential().split('e');
  const sign = value < 0 || Object.is(value, -0) ? '-' : '';
  const digits = mantissa.replace('.', '');
  const point = Number(power) + 1;
  if (point < -14 || (point > 15 && digits.length <= point)) return `${sign}${mantissa}e${point - 1}`;
  if (point <= 0) return `${sign}0.${'0'.repeat(-point)}${digits}`;
  return `${sign}${digits.slice(0, point).padEnd(point, '0')}.${digits.slice(point) || '0'}`;
}

/** The bytes after a length that is written seven bits at a time. */
function counted(bytes: Buffer, start: number): Buffer {
  let length = 0;
  let at = start;
  for (let scale = 1, hasMore = true; hasMore; scale *= 128) {
    const byte = bytes.readUInt8(at++);
    length += (byte & 127) * scale;
    hasMore = byte > 127;
  }
  return bytes.subarray(at, at + length);
}

/** A value of one of SQL's own types. */
function printOpaque(type: number, data: Buffer): string {
  if (type === Type.decimal) return printDecimal(data, 2, data.readUInt8(0), data.readUInt8(1));
  if (type === Type.date || Object.values<number>(OldType).includes(type)) {
    const packed = data.readBigInt64LE();
    const size = packed < 0n ? -packed : packed;
    const whole = Number(size >> 24n);
    const fraction = printFraction(Number(size & 0xffffffn), 6);
    if (type === OldType.time) return `"${packed < 0n ? '-' : ''}${printClock(whole)}${fraction}"`;
    return `"${type === Type.date ? printDateTime(whole).slice(0, 10) : printDateTime(whole) + fraction}"`;
  }
  return `"base64:type${type}:${data.toString('base64').replace(/.{76}(?=.)/g, '$&\\n')}"`;
}

/** A count, a size, the keys' places, and for each member its tag with the value or its place. */
function printMembers(bytes: Buffer, tag: number, start: number): string {
  const isObject = tag <= Tag.largeObject;
  const width = tag === Tag.largeObject || tag === Tag.largeArray ? 4 : 2;
  const lastInlined = width === 4 ? Tag.uint32 : Tag.uint16;
  const count = bytes.readUIntLE(start, width);
  const keys = start + 2 * width;
  const entries = keys + (isObject ? count * (width + 2) : 0);
  const members = Array.from({ length: count }, (_, index) => {
    const entry = entries + index * (width + 1);
    const inner = bytes.readUInt8(entry);
    const isInlined = inner >= Tag.literal && inner <= lastInlined;
    const value = printValue(bytes, inner, isInlined ? entry + 1 : start + bytes.readUIntLE(entry + 1, width));
    if (!isObject) return value;
    const place = keys + index * (width + 2);
    const key = start + bytes.readUIntLE(place, width);
    return `${JSON.stringify(bytes.toString('utf8', key, key + bytes.readUInt16LE(place + width)))}: ${value}`;
  }).join(', ');
  return isObject ? `{${members}}` : `[${members}]`;
}

function printValue(bytes: Buffer, tag: number, at: number): string {
  if (tag <= Tag.largeArray) return printMembers(bytes, tag, at);
  switch (tag) {
    case Tag.literal:
      return LITERALS[bytes.readUInt8(at)] as string;
    case Tag.int16:
    case Tag.int32:
      return String(bytes.readIntLE(at, tag === Tag.int16 ? 2 : 4));
    case Tag.uint16:
    case Tag.uint32:
      return String(bytes.readUIntLE(at, tag === Tag.uint16 ? 2 : 4));
    case Tag.int64:
      return String(bytes.readBigInt64LE(at));
    case Tag.uint64:
      return String(bytes.readBigUInt64LE(at));
    case Tag.double:
      return printDouble(bytes.readDoubleLE(at));
    case Tag.string:
      return JSON.stringify(counted(bytes, at).toString());
    case Tag.opaque:
      return printOpaque(bytes.readUInt8(at), counted(bytes, at + 1));
    default:
      throw new Error(`A JSON value in the binary log has the unknown tag ${tag}.`);
  }
}

/** A column that was added as NOT NULL holds no bytes in older rows, which read as null. */
export const printJson = (bytes: Buffer): string =>
  bytes.length > 0 ? printValue(bytes, bytes.readUInt8(0), 1) : 'null';
