// A logged value as the text that a query of its column gives. That text goes through the decoder of query results, so
// a followed copy and a full refresh cannot differ. What only the server can work out is left to it, as an expression.
import { isAscii } from 'node:buffer';
import { inflateRawSync, inflateSync } from 'node:zlib';
import type { Field } from '../../../src/contracts/types.ts';
import { asUtf8, quoteName } from '../../../src/sql/dialects/mysql.ts';
import type { TableColumn } from '../catalog.ts';
import { declaredType } from '../readings.ts';
import { inflated } from './events.ts';
import { type Storage, Type } from './images.ts';
import { printJson } from './json.ts';
import { microsecondsAt, printDate, printDateTime, printDecimal, printFraction, printTime } from './print.ts';

export interface Expression {
  readonly sql: string;
}

export type Value = string | Buffer | null | Expression;
export type Printer = (bytes: Buffer, start: number, end: number) => Value;

export interface ColumnSetting {
  readonly column: TableColumn;
  readonly field: Field;
  /** The quoted name of its table. */
  readonly table: string;
  readonly timeZone: string;
  readonly zeroIsNull: boolean;
}

const ESCAPES: Readonly<Record<string, string>> = { '0': '\0', n: '\n', r: '\r' };
const ZERO_DATE = /^0000-00-00[ 0:.]*$/;
/** In these character sets, bytes below 128 are not all ASCII. */
const NOT_ASCII = /^(ucs2|utf16|utf32|swe7)/;

const hex = (bytes: Buffer): string => `X'${bytes.toString('hex')}'`;

/** The log leaves out the zero bytes at the end of a value of fixed length. */
const filled = (bytes: Buffer, length: number): Buffer => Buffer.concat([bytes], length);

function integer(width: number, isUnsigned: boolean): Printer {
  if (width === 8) return (bytes, at) => String(isUnsigned ? bytes.readBigUInt64LE(at) : bytes.readBigInt64LE(at));
  return (bytes, at) => String(isUnsigned ? bytes.readUIntLE(at, width) : bytes.readIntLE(at, width));
}

const printFloat = (value: number): string => (Object.is(value, -0) ? '-0' : String(value));

function labelled({ column, table }: ColumnSetting, isSet: boolean): Printer {
  const labels = Array.from(column.declared.matchAll(/'((?:[^'\\]|''|\\.)*)'/gs), ([, label = '']) =>
    label.replace(/''|\\(.)/gs, (_, escaped = "'") => ESCAPES[escaped] ?? escaped),
  );
  const name = quoteName(column.name);
  const mayBeMasked = /^utf(8mb4|16|32)/.test(column.collation);
  return (bytes, start, end) => {
    const number = filled(bytes.subarray(start, end), 8).readBigUInt64LE();
    const chosen = isSet ? labels.filter((_, bit) => (number >> BigInt(bit)) & 1n) : [labels[Number(number) - 1] ?? ''];
    const text = chosen.join();
    // A definition shows '?' for a character such as an emoji. The label is then known only from a row that has it.
    if (!mayBeMasked || !text.includes('?')) return text;
    return { sql: `(SELECT ${asUtf8(name)} FROM ${table} WHERE CAST(${name} AS UNSIGNED) = ${number} LIMIT 1)` };
  };
}

function timestamp({ timeZone }: ColumnSetting, scale: number): Printer {
  const [, sign, hours, minutes] = /^([+-])(\d+):(\d+)$/.exec(timeZone) ?? [];
  const ahead = (Number(hours) * 3600 + Number(minutes) * 60) * (sign === '-' ? -1 : 1);
  return (bytes, start, end) => {
    const seconds = bytes.readUInt32BE(start);
    const microseconds = microsecondsAt(bytes, start + 4, end);
    const fraction = printFraction(microseconds, scale);
    if (seconds === 0 && microseconds === 0) return `0000-00-00 00:00:00${fraction}`;
    if (!sign) return { sql: `FROM_UNIXTIME(${seconds}${fraction})` };
    return new Date((seconds + ahead) * 1000).toISOString().slice(0, 19).replace('T', ' ') + fraction;
  };
}

/** A MariaDB column that is declared COMPRESSED. The first byte says whether and how this value is. */
function uncompressed(bytes: Buffer): Buffer {
  const [header = 0] = bytes;
  return header < 0x80 ? bytes.subarray(1) : inflated(bytes, header & 8 ? inflateRawSync : inflateSync);
}

function fromString({ column }: ColumnSetting): (bytes: Buffer) => Value {
  const { name, size } = declaredType(column);
  const [characterSet = ''] = column.collation.split('_');
  if (name === 'binary') return (bytes) => filled(bytes, size);
  if (name === 'uuid')
    return (bytes) =>
      filled(bytes, 16)
        .toString('hex')
        .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  if (name === 'inet4') return (bytes) => filled(bytes, 4).join('.');
  if (name === 'inet6') return (bytes) => ({ sql: `CAST(${hex(filled(bytes, 16))} AS INET6)` });
  if (name === 'vector') return (bytes) => bytes.toString('hex').toUpperCase();
  if (/^(utf8|$)/.test(characterSet)) return (bytes) => bytes;
  const keepsAscii = !NOT_ASCII.test(characterSet);
  return (bytes) => (keepsAscii && isAscii(bytes) ? bytes : { sql: asUtf8(`_${characterSet} ${hex(bytes)}`) });
}

function plainPrinter(setting: ColumnSetting, { type, width, precision = 0, scale = 0 }: Storage): Printer {
  const { declared } = setting.column;
  switch (type) {
    case Type.tiny:
    case Type.short:
    case Type.int24:
    case Type.long:
    case Type.longLong:
      return integer(width, /unsigned/i.test(declared));
    case Type.float:
      return (bytes, at) => printFloat(bytes.readFloatLE(at));
    case Type.double:
      return (bytes, at) => printFloat(bytes.readDoubleLE(at));
    case Type.decimal: {
      const length = /zerofill/i.test(declared) ? precision + Math.sign(scale) : 0;
      return (bytes, at) => printDecimal(bytes, at, precision, scale).padStart(length, '0');
    }
    case Type.bit:
      return (bytes, start, end) => String(BigInt(`0x${bytes.toString('hex', start, end)}`));
    case Type.year:
      return (bytes, at) => String(bytes[at] && 1900 + bytes[at]);
    case Type.date:
      return (bytes, at) => {
        const packed = bytes.readUIntLE(at, 3);
        return printDate(packed >> 9, (packed >> 5) & 15, packed & 31);
      };
    case Type.datetime:
      return (bytes, start, end) =>
        printDateTime(bytes.readUIntBE(start, 5) - 2 ** 39) +
        printFraction(microsecondsAt(bytes, start + 5, end), scale);
    case Type.timestamp:
      return timestamp(setting, scale);
    case Type.time:
      return (bytes, start, end) => printTime(bytes, start, end, scale);
    case Type.enum:
    case Type.set:
      return labelled(setting, type === Type.set);
    case Type.json:
      return (bytes, start, end) => printJson(bytes.subarray(start, end));
    case Type.geometry:
      return (bytes, start, end) => ({ sql: `ST_AsText(${hex(bytes.subarray(start, end))})` });
    default: {
      const convert = fromString(setting);
      const isCompressed = type === Type.compressedBlob || type === Type.compressedVarchar;
      return (bytes, start, end) =>
        convert(isCompressed ? uncompressed(bytes.subarray(start, end)) : bytes.subarray(start, end));
    }
  }
}

export function printerFor(setting: ColumnSetting, storage: Storage): Printer {
  const print = plainPrinter(setting, storage);
  const { kind } = setting.field.type;
  if (!setting.zeroIsNull || (kind !== 'date' && kind !== 'timestamp')) return print;
  return (bytes, start, end) => {
    const value = print(bytes, start, end);
    return typeof value === 'string' && ZERO_DATE.test(value) ? null : value;
  };
}
