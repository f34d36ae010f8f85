/* The engine's casts, and the types that it brings two values to. */

import { DATE, FLOAT64, INT32, TIMESTAMP, TIMESTAMPTZ, UTF8 } from '../../../../contracts/types.ts';
import type { Exact } from '../../../../indexes/scalar.ts';
import { PER_SECOND } from '../../../../sql/rewrite/casts.ts';
import { typeOfEngineName } from '../../../../sql/type-names.ts';
import { handOver, unsupported } from '../limits.ts';
import type { Program } from '../program.ts';
import {
  type ExactType,
  HUGEINT,
  isComparable,
  isExact,
  isSameType,
  NULL_TYPE,
  type TypeOf,
  typeName,
  UUID,
  type Value,
  type ValueType,
} from '../value.ts';
import * as numbers from './numbers.ts';
import { parseBoolean, parseUuid } from './texts.ts';
import * as times from './times.ts';

export const MAX_PRECISION = 38;
const DIGITS = { 8: 3, 16: 5, 32: 10, 64: 19, 128: 38 } as const;

export const decimalType = (precision: number, scale: number): TypeOf<'decimal'> => ({
  kind: 'decimal',
  precision: Math.min(precision, MAX_PRECISION),
  scale,
});

export const asDecimal = (type: ExactType): TypeOf<'decimal'> =>
  type.kind === 'decimal' ? type : decimalType(DIGITS[type.bits] + Number(type.bits === 64 && !type.signed), 0);

export function typeNamed(name: string): ValueType {
  const own = name === 'HUGEINT' ? HUGEINT : /^"?uuid"?$/i.test(name) ? UUID : undefined;
  return own ?? typeOfEngineName(name) ?? unsupported(`a cast to ${name}`);
}

export const scaleOf = (type: ExactType): number => asDecimal(type).scale;

/** The nearest values that the type cannot hold, or slightly nearer ones where a double cannot say those. */
function boundsOf(type: ExactType): [low: number, high: number] {
  if (type.kind === 'int')
    return type.signed ? [-(2 ** (type.bits - 1)) - 1, 2 ** (type.bits - 1)] : [-1, 2 ** type.bits];
  const limit = Number(`1e${type.precision}`) * (type.precision > numbers.EXACT_POWERS ? 1 - 2 ** -50 : 1);
  return [-limit, limit];
}

/** The value as `type`, whose scale it has. One that does not fit is the engine's to report. */
export const checked = (program: Program, value: Value, type: ExactType): Value =>
  program.call(type, numbers.within, [value], ...boundsOf(type));

const retyped = (value: Value, type: ValueType): Value => ({ ...value, type, literal: undefined });

function betweenExact(program: Program, value: Value, from: ExactType, to: ExactType): Value {
  const digits = scaleOf(to) - scaleOf(from);
  const unit = numbers.powerOfTen(Math.abs(digits));
  if (digits !== 0)
    return checked(
      program,
      program.call(to, digits > 0 ? numbers.multiply : numbers.divideRounding, [value], unit),
      to,
    );
  const [low, high] = boundsOf(from);
  const [least, most] = boundsOf(to);
  return low >= least && high <= most ? retyped(value, to) : checked(program, value, to);
}

function unitOf(type: ExactType, mostDigits: number): number {
  return scaleOf(type) > mostDigits ? unsupported('a float from so fine a decimal') : Number(`1e${scaleOf(type)}`);
}

function fromNumber(program: Program, value: Value, to: ValueType): Value | undefined {
  const from = value.type;
  if (isExact(from)) {
    if (isExact(to)) return betweenExact(program, value, from, to);
    if (to.kind === 'utf8') {
      const { scale, precision } = asDecimal(from);
      return program.call(to, numbers.exactText, [value], scale, Math.min(precision, scale + 1));
    }
    if (to.kind !== 'float') return undefined;
    return to.bits === 64
      ? program.call(to, numbers.toDouble, [value], unitOf(from, numbers.EXACT_POWERS))
      : program.call(to, numbers.toFloat, [value], unitOf(from, 10));
  }
  if (isSameType(to, FLOAT64)) return { ...retyped(value, to), cell: undefined };
  if (!isExact(to) || !isSameType(from, FLOAT64)) return undefined;
  return checked(program, program.call(to, numbers.fromDouble, [value], unitOf(to, numbers.EXACT_POWERS)), to);
}

/** Only the plain spellings are read here. */
function fromText(program: Program, value: Value, to: ValueType): Value | undefined {
  switch (to.kind) {
    case 'int':
    case 'decimal':
      return checked(program, program.call(to, numbers.parseExact, [value], scaleOf(to)), to);
    case 'float':
      return to.bits === 64 ? program.call(to, numbers.parseDouble, [value]) : undefined;
    case 'boolean':
      return program.call(to, parseBoolean, [value]);
    case 'uuid': {
      const column = value.cell?.table.store.columns[value.cell.at];
      if (!column?.holdsUuids) return program.call(to, parseUuid, [value]);
      program.assumptions.push(() => column.holdsUuids);
      return retyped(value, to);
    }
    case 'date':
      return program.call(to, times.parseDate, [value]);
    case 'time':
      return to.unit === 'microsecond' ? program.call(to, times.parseTime, [value]) : undefined;
    case 'timestamp':
      return cast(program, program.call(to.zoned ? to : TIMESTAMP, times.parseInstant, [value], to.zoned), to);
    case 'interval':
      return program.call(to, times.parseInterval, [value]);
    default:
      return undefined;
  }
}

/** Only the casts that lose no digit are made here. */
function inUnit(count: Exact, from: number, to: number): Exact {
  if (Math.abs(Number(count)) / from > 9e9) handOver();
  if (to > from) return numbers.multiply(count, to / from);
  return numbers.remainder(count, from / to) === 0 ? numbers.divide(count, from / to) : handOver();
}

function fromMoment(program: Program, value: Value, to: ValueType): Value | undefined {
  const from = value.type;
  if (from.kind === 'date') {
    if (to.kind === 'utf8') return program.call(to, times.dateText, [value]);
    return to.kind === 'timestamp' ? cast(program, program.call(TIMESTAMP, times.midnightOf, [value]), to) : undefined;
  }
  if (from.kind !== 'timestamp') return undefined;
  if (to.kind === 'date') return program.call(DATE, times.dayOf, [cast(program, value, TIMESTAMP)]);
  if (to.kind !== 'timestamp') return undefined;
  if (from.unit === to.unit) return retyped(value, to);
  return program.call(to, inUnit, [value], PER_SECOND[from.unit], PER_SECOND[to.unit]);
}

/** `CAST`. It also serves `TRY_CAST`, since a value that does not convert is handed over. */
export function cast(program: Program, value: Value, to: ValueType): Value {
  const from = value.type;
  if (from.kind === 'null' || isSameType(from, to)) return retyped(value, to);
  const converted =
    from.kind === 'utf8'
      ? fromText(program, value, to)
      : isExact(from) || from.kind === 'float'
        ? fromNumber(program, value, to)
        : from.kind === 'uuid' && to.kind === 'utf8'
          ? retyped(value, UTF8)
          : fromMoment(program, value, to);
  return converted ?? unsupported(`a cast from ${typeName(from)} to ${typeName(to)}`);
}

/** A literal with the type that it has on its own. A large integer has another, so it is handed over. */
export const settled = (program: Program, value: Value): Value =>
  value.literal ? cast(program, value, value.type.kind === 'int' ? INT32 : value.type) : value;

function commonExact(a: ExactType, b: ExactType): ValueType | undefined {
  if (a.kind === 'int' && b.kind === 'int') {
    const [narrow, wide] = a.bits <= b.bits ? [a, b] : [b, a];
    return a.signed === b.signed || (wide.signed && wide.bits > narrow.bits) ? wide : undefined;
  }
  const scale = Math.max(scaleOf(a), scaleOf(b));
  const whole = Math.max(...[a, b].map((type) => asDecimal(type).precision - scaleOf(type)));
  // The engine would round the finer of two decimals.
  if (whole + scale > MAX_PRECISION && a.kind === b.kind) return undefined;
  return decimalType(whole + scale, scale);
}

function commonMoment(a: TypeOf<'timestamp'>, b: ValueType): ValueType | undefined {
  if (b.kind === 'date') return a.unit === 'microsecond' ? a : undefined;
  if (b.kind !== 'timestamp') return undefined;
  const finer = PER_SECOND[a.unit] >= PER_SECOND[b.unit] ? a : b;
  return a.zoned || b.zoned ? (finer.unit === 'nanosecond' ? undefined : TIMESTAMPTZ) : finer;
}

function commonOfTwo(a: ValueType, b: ValueType): ValueType | undefined {
  if (a.kind === 'null' || isSameType(a, b)) return b;
  if (isExact(a) && isExact(b)) return commonExact(a, b);
  if (a.kind === 'float' && b.kind === 'float') return FLOAT64;
  for (const [one, other] of [
    [a, b],
    [b, a],
  ] as const) {
    if (one.kind === 'float' && isExact(other)) return one;
    if (one.kind === 'timestamp') return commonMoment(one, other);
  }
  return undefined;
}

/** The type of a result that any of these may be. A quoted literal takes the others' type, and an integer their width. */
export function commonType(values: readonly Value[]): ValueType {
  const given = values.filter(({ type }) => type.kind !== 'null');
  const typed = given.filter(({ literal }) => literal?.type !== 'string');
  const hasWidth = typed.some(({ type, literal }) => type.kind === 'int' && !literal);
  const types = (typed.length > 0 ? typed : given).flatMap(({ type, literal }) =>
    literal?.type === 'integer' ? (hasWidth ? [] : INT32) : type,
  );
  const common = types.reduce<ValueType>(
    (sum, type) => commonOfTwo(sum, type) ?? unsupported(`a mix of ${typeName(sum)} and ${typeName(type)}`),
    NULL_TYPE,
  );
  return isComparable(common) ? common : unsupported(`computing with ${typeName(common)}`);
}

export function unified(program: Program, values: readonly Value[]): Value[] {
  const type = commonType(values);
  return values.map((value) => cast(program, value, type));
}

/** The values in forms that JavaScript's operators compare rightly. An integer stays as it is, so that its index serves. */
export function comparable(program: Program, values: readonly Value[]): Value[] {
  const kinds = new Set(values.map(({ type }) => type.kind));
  kinds.delete('null');
  if (kinds.size === 1 && kinds.has('int')) return [...values];
  if (kinds.size === 2 && kinds.has('uuid') && kinds.has('utf8'))
    return values.map((value) => cast(program, value, UUID));
  const common = commonType(values);
  // A quoted literal is read as the other side's own type, and a number is only scaled.
  const widest = common.kind === 'decimal' ? decimalType(MAX_PRECISION, common.scale) : common;
  return values.map((value) => cast(program, value, isExact(value.type) ? widest : common));
}
