import { type DataType, FLOAT64 } from '../../contracts/types.ts';
import { EPOCH_DAYS, EPOCH_MICROSECONDS } from '../../drivers/postgres/decode-scalars.ts';
import type { Cell } from '../../encoding/cells.ts';
import type { Parameter } from '../../query/request.ts';
import { parameterOf } from '../flight/parameter-text.ts';
import { NUMERIC_NEGATIVE } from './binary-values.ts';
import { PgError, unsupported } from './errors.ts';
import type { PgType } from './types.ts';
import { Fields, utf8Text } from './wire.ts';

const MAX_DECIMAL_DIGITS = 38;
const ARRAY_ITEM = /\s*(?:"((?:[^"\\]|\\[\s\S])*)"|([^{},"]+))\s*(?:,|$)/y;
const NUMERIC_WORDS = new Map([
  [0xc000, 'NaN'],
  [0xd000, 'Infinity'],
  [0xf000, '-Infinity'],
]);

const badValue = ({ sqlName }: PgType): PgError => new PgError('22P02', `A parameter is not a valid ${sqlName}.`);
const tooDeep = (): PgError => unsupported('An array parameter can have only one dimension.');

/** The type that holds the number with every digit. */
function exactType(texts: readonly (string | null)[]): DataType {
  const parts = texts.flatMap((text) => (text === null ? [] : [/^[+-]?(\d*)\.?(\d*)$/.exec(text.trim())]));
  const longest = (group: number): number =>
    parts.reduce((most, part) => Math.max(most, part?.[group]?.length ?? 0), 0);
  const scale = longest(2);
  const precision = Math.max(1, longest(1) + longest(2));
  if (parts.includes(null)) return FLOAT64;
  if (precision <= MAX_DECIMAL_DIGITS) return { kind: 'decimal', precision, scale };
  throw new PgError('22003', `A numeric parameter has more than ${MAX_DECIMAL_DIGITS} digits. Send it as a float8.`);
}

function numericText(bytes: Buffer): string {
  const fields = new Fields(bytes);
  const count = fields.int16();
  const weight = (fields.int16() << 16) >> 16;
  const sign = fields.int16();
  const scale = fields.int16();
  const word = NUMERIC_WORDS.get(sign);
  if (word) return word;
  const digits = Array.from({ length: count }, () => String(fields.int16()).padStart(4, '0')).join('');
  const point = 4 * (weight + 1);
  const whole = digits.slice(0, Math.max(point, 0)).padEnd(point, '0').replace(/^0+/, '') || '0';
  const fraction = ('0'.repeat(Math.max(-point, 0)) + digits.slice(Math.max(point, 0)))
    .padEnd(scale, '0')
    .slice(0, scale);
  return `${sign === NUMERIC_NEGATIVE ? '-' : ''}${whole}${scale > 0 ? '.' : ''}${fraction}`;
}

function cellOf({ engine, size, name }: PgType, bytes: Buffer): Cell {
  switch (engine.kind) {
    case 'boolean':
      return bytes[0] !== 0;
    case 'int':
      return name === 'oid' ? bytes.readUInt32BE() : size === 8 ? bytes.readBigInt64BE() : bytes.readIntBE(0, size);
    case 'float':
      return size === 4 ? bytes.readFloatBE() : bytes.readDoubleBE();
    case 'date':
      return bytes.readInt32BE() + EPOCH_DAYS;
    case 'time':
      return bytes.readBigInt64BE();
    case 'timestamp':
      return bytes.readBigInt64BE() + EPOCH_MICROSECONDS;
    case 'interval':
      return { nanoseconds: bytes.readBigInt64BE() * 1000n, days: bytes.readInt32BE(8), months: bytes.readInt32BE(12) };
    case 'binary':
      return bytes;
    default:
      if (name === 'uuid') return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
      // jsonb starts with its version.
      return utf8Text(name === 'jsonb' ? bytes.subarray(1) : bytes);
  }
}

/** These give a scalar as the text of a `Parameter`. */
function fromBinary(type: PgType, bytes: Buffer): string | null {
  if (type.name === 'numeric') return numericText(bytes);
  if (type.engine.kind !== 'utf8' && type.size > 0 && bytes.length !== type.size) throw badValue(type);
  return parameterOf(type.engine, cellOf(type, bytes)).text;
}

function fromText(type: PgType, text: string): string {
  const { kind } = type.engine;
  // The engine would round a fraction.
  if (kind === 'int' && !/^\s*[+-]?\d+\s*$/.test(text)) throw badValue(type);
  // Postgres ignores an offset here, which JDBC relies on. The engine would apply it.
  if (type.name === 'timestamp' || kind === 'date' || kind === 'time') {
    return text.replace(/(?<=:\d\d(?:\.\d+)?|\d{4}-\d\d-\d\d ) ?(?:Z|[+-]\d\d(?::?\d\d){0,2})$/, '').trim();
  }
  // Postgres writes a plus after a negative field, which the engine does not read.
  if (kind === 'interval') return text.replace(/(?<=^|\s)\+/g, '');
  if (kind !== 'binary') return text;
  if (/^\\x([\da-f]{2})*$/i.test(text)) return text.slice(2);
  if (text.includes('\\')) throw unsupported('Send a bytea parameter as binary, or as \\x and hex digits.');
  return Buffer.from(text).toString('hex');
}

function binaryItems(element: PgType, bytes: Buffer): (string | null)[] {
  const fields = new Fields(bytes);
  const dimensions = fields.int32();
  if (dimensions > 1) throw tooDeep();
  fields.bytes(8 + 8 * dimensions);
  const items: (string | null)[] = [];
  while (!fields.isSpent) {
    const value = fields.value();
    items.push(value && fromBinary(element, value));
  }
  return items;
}

function textItems(type: PgType, element: PgType, text: string): (string | null)[] {
  const inner = /^\s*\{([\s\S]*)\}\s*$/.exec(text)?.[1]?.trim();
  if (inner === undefined) throw badValue(type);
  if (inner.startsWith('{')) throw tooDeep();
  const items: (string | null)[] = [];
  for (ARRAY_ITEM.lastIndex = 0; ARRAY_ITEM.lastIndex < inner.length; ) {
    const [whole, quoted, bare = ''] = ARRAY_ITEM.exec(inner) ?? [];
    if (whole === undefined) throw badValue(type);
    const isNull = quoted === undefined && /^null\s*$/i.test(bare);
    items.push(isNull ? null : fromText(element, quoted?.replace(/\\([\s\S])/g, '$1') ?? bare.trim()));
  }
  return items;
}

/** A value of a Bind message. */
export function boundParameter(type: PgType, bytes: Buffer | null, binary: boolean): Parameter {
  const { engine, element } = type;
  if (!bytes) return { type: engine, text: null };
  if (!element) {
    const text = binary ? fromBinary(type, bytes) : fromText(type, utf8Text(bytes));
    return { type: type.name === 'numeric' ? exactType([text]) : engine, text };
  }
  const items = binary ? binaryItems(element, bytes) : textItems(type, element, utf8Text(bytes));
  const spelt = items.map((text) => (element.name === 'bytea' ? (text?.replace(/../g, '\\x$&') ?? null) : text));
  const { text } = parameterOf({ kind: 'list', item: { kind: 'utf8' } }, spelt);
  return { type: { kind: 'list', item: element.name === 'numeric' ? exactType(items) : element.engine }, text };
}
