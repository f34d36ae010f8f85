// Kafka Connect's types, and Debezium's logical types, as Arrow types.

import { BINARY, BOOLEAN, type DataType, sameType, UTF8 } from '../../src/contracts/types.ts';
import type { Cell } from '../../src/encoding/cells.ts';
import { isObject, type Json, memberOf, numberText } from '../../src/encoding/exact-json.ts';
import { Malformed } from '../kafka/reports.ts';
import { checked, integerOf, textOfValue, type ValueReader } from '../kafka/values.ts';
import { fixedDecimal, printScaled, rescaler, variableDecimal } from './decimals.ts';
import { type ConnectSchema, fieldsOf, nameOf } from './envelope.ts';
import { bytesOf, isNonFinite, type Reading } from './reading.ts';
import { TIME_READINGS } from './times.ts';

const integer = (bits: 8 | 16 | 32 | 64): Reading => ({
  type: { kind: 'int', bits, signed: true },
  read(value, exact) {
    const whole = integerOf(value, exact);
    return bits === 64 || (whole !== undefined && whole >= -(2 ** (bits - 1)) && whole < 2 ** (bits - 1))
      ? whole
      : undefined;
  },
});

const float = (bits: 32 | 64): Reading => ({
  type: { kind: 'float', bits },
  read(value) {
    if (typeof value === 'number') return value;
    const text = isNonFinite(value) ? value : numberText(value);
    return text === undefined ? undefined : Number(text);
  },
});

const PRIMITIVES: ReadonlyMap<string | undefined, Reading> = new Map<string, Reading>([
  ['boolean', { type: BOOLEAN, read: (value) => (typeof value === 'boolean' ? value : undefined) }],
  ['int8', integer(8)],
  ['int16', integer(16)],
  ['int32', integer(32)],
  ['int64', integer(64)],
  ['float', float(32)],
  ['double', float(64)],
  ['string', { type: UTF8, read: textOfValue }],
  ['bytes', { type: BINARY, read: bytesOf }],
]);

function nested(schema: ConnectSchema | undefined, column: string): { type: DataType; read: ValueReader } {
  const { type, read } = readingOf(schema ?? {}, column);
  return { type, read: checked(column, type, read) };
}

function list({ items }: ConnectSchema, column: string): Reading {
  const item = nested(items, column);
  return {
    type: { kind: 'list', item: item.type },
    read: (value, exact) => (Array.isArray(value) ? value.map((each) => item.read(each, exact)) : undefined),
  };
}

/** Connect writes an object if the keys are strings, and pairs otherwise. */
function map({ keys, values }: ConnectSchema, column: string): Reading {
  const key = nested(keys, column);
  const member = nested(values, column);
  const isPair = (pair: Json): pair is [Json, Json] => Array.isArray(pair) && pair.length === 2 && pair[0] !== null;
  return {
    type: { kind: 'map', key: key.type, value: member.type },
    read(value, exact) {
      const pairs = isObject(value) ? Object.entries(value) : value;
      if (!Array.isArray(pairs) || !pairs.every(isPair)) return undefined;
      return pairs.map((pair) => [key.read(pair[0], exact), member.read(pair[1], exact)]);
    },
  };
}

function struct(schema: ConnectSchema, column: string): Reading {
  const members = fieldsOf(schema).map((field) => ({ name: nameOf(field), ...nested(field, column) }));
  return {
    type: { kind: 'struct', fields: members.map(({ name, type }) => ({ name, type })) },
    read: (value, exact) =>
      isObject(value) ? members.map(({ name, read }) => read(memberOf(value, name) ?? null, exact)) : undefined,
  };
}

/** A logical type that is not known is read as the type that carries it. */
export function readingOf(schema: ConnectSchema, column: string): Reading {
  if (schema.name === 'org.apache.kafka.connect.data.Decimal') return fixedDecimal(schema);
  if (schema.name === 'io.debezium.data.VariableScaleDecimal') return variableDecimal();
  if (schema.type === 'array') return list(schema, column);
  if (schema.type === 'map') return map(schema, column);
  if (schema.type === 'struct') return struct(schema, column);
  const reading = TIME_READINGS.get(schema.name ?? '') ?? PRIMITIVES.get(schema.type);
  if (!reading) throw new Malformed(`its schema gives the column '${column}' a type that Kafka Connect lacks`);
  return reading;
}

const TICKS = { second: 1n, millisecond: 1000n, microsecond: 1_000_000n, nanosecond: 1_000_000_000n } as const;

/** Carries a cell over to the type that its column has since been given. Undefined if it cannot be. */
function conversion(from: DataType, to: DataType): (cell: Cell) => Cell | undefined {
  if (from.kind === 'int' || from.kind === 'decimal') {
    const scaled = (cell: Cell) => ({ digits: BigInt(cell as bigint), scale: from.kind === 'int' ? 0 : from.scale });
    if (to.kind === 'utf8') return (cell) => printScaled(scaled(cell));
    if (to.kind === 'float') return (cell) => Number(printScaled(scaled(cell)));
    if (to.kind === 'decimal') return (cell) => rescaler(to.precision, to.scale)(scaled(cell));
    if (to.kind === 'int') {
      return (cell) => {
        const whole = rescaler(19, 0)(scaled(cell));
        return whole !== undefined && BigInt.asIntN(to.bits, whole) === whole ? whole : undefined;
      };
    }
  }
  if (from.kind === 'float' && to.kind === 'float')
    return (cell) => (from.bits === 32 ? Math.fround(cell as number) : cell);
  if (from.kind === 'timestamp' && to.kind === 'timestamp' && from.zoned === to.zoned) {
    return (cell) => {
      const ticks = (cell as bigint) * TICKS[to.unit];
      const converted = ticks / TICKS[from.unit];
      return ticks % TICKS[from.unit] === 0n && BigInt.asIntN(64, converted) === converted ? converted : undefined;
    };
  }
  return () => undefined;
}

/** Reads a field, which may be of an earlier schema, into a column of `type`. */
export function readerInto(type: DataType, field: ConnectSchema): ValueReader {
  const reading = readingOf(field, nameOf(field));
  if (sameType(reading.type, type)) return checked(nameOf(field), type, reading.read);
  const convert = conversion(reading.type, type);
  return checked(nameOf(field), type, (value, exact) => {
    const cell = reading.read(value, exact);
    return cell === undefined ? undefined : convert(cell);
  });
}
