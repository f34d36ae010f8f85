import type { Arithmetic, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Literal } from '../../contracts/table.ts';
import { type DataType, FLOAT64, INT64, sameType, TIMESTAMP, TIMESTAMPTZ } from '../../contracts/types.ts';
import { isExactNumber } from '../dialects/standard.ts';
import { constantTerm } from './conditions.ts';
import { literalAs } from './literals.ts';
import { orRefuse, refuse } from './refusal.ts';

/** A term, with what the engine's type rules need to know beyond its type. */
export interface Value extends Term {
  /** A 128-bit integer in the engine, which sources hold as a decimal. */
  readonly whole?: boolean | undefined;
  /** A quoted constant, which takes the type of whatever it meets. */
  readonly untyped?: boolean | undefined;
}

export const INTEGER_SUM: DataType = { kind: 'decimal', precision: 38, scale: 0 };

const INTEGER_DIGITS = { 8: 3, 16: 5, 32: 10, 64: 19 } as const;
/** Up to this many digits, the engine and every source round a decimal to the same float. */
const FLOAT_DIGITS = { 32: 7, 64: 15 } as const;

function digitsOf(type: DataType): { precision: number; scale: number } {
  if (type.kind === 'decimal') return type;
  return type.kind === 'int'
    ? { precision: INTEGER_DIGITS[type.bits] + Number(type.bits === 64 && !type.signed), scale: 0 }
    : refuse();
}

export const isInteger = (value: Value): boolean => value.type.kind === 'int' || value.whole === true;

export const constant = (dialect: SqlDialect, literal: Literal | undefined): Value =>
  orRefuse(constantTerm(dialect, orRefuse(literal)));

export function converted(dialect: SqlDialect, value: Value, to: DataType): Value {
  const { type, literal } = value;
  if (value.opaque) refuse();
  if (sameType(type, to)) return value;
  if (to.kind === 'float' && type.kind !== 'float' && !value.untyped) {
    const digits = literal ? literal.text.replace(/\D/g, '').length : digitsOf(type).precision;
    if (digits > FLOAT_DIGITS[to.bits] && !(to.bits === 64 && isInteger(value)))
      return to.bits === 64 ? { sql: orRefuse(dialect.wideDecimalAsFloat?.(value)), type: to } : refuse();
  }
  if (literal) return constant(dialect, literalAs(literal.text, to));
  if (to.kind === 'float' && to.bits === 32) refuse();
  return { sql: orRefuse(dialect.convert(value, to)), type: to };
}

function commonExactType(values: readonly Value[]): DataType {
  const digits = values.map(({ type }) => digitsOf(type));
  const scale = Math.max(...digits.map((each) => each.scale));
  const precision = Math.max(...digits.map((each) => each.precision - each.scale)) + scale;
  if (values.every(({ type }) => type.kind === 'int') && precision <= INTEGER_DIGITS[64]) return INT64;
  // Beyond 38 digits the engine drops some of the fraction.
  return precision > 38 ? refuse() : { kind: 'decimal', precision, scale };
}

function commonType(values: readonly Value[]): DataType {
  const types = values.filter((value) => !value.untyped).map((value) => value.type);
  const [first = (values[0] as Value).type] = types;
  if (types.every((type) => sameType(type, first))) return first;
  if (types.every(isExactNumber)) return commonExactType(values.filter((value) => !value.untyped));
  if (types.every((type) => isExactNumber(type) || type.kind === 'float')) {
    return types.some((type) => sameType(type, FLOAT64)) ? FLOAT64 : { kind: 'float', bits: 32 };
  }
  if (!types.every((type) => type.kind === 'date' || (type.kind === 'timestamp' && type.unit === 'microsecond')))
    refuse();
  return types.some((type) => sameType(type, TIMESTAMPTZ)) ? TIMESTAMPTZ : TIMESTAMP;
}

/** The values in one type, as for the branches of CASE or the sides of UNION. */
export function unified(
  dialect: SqlDialect,
  values: readonly Value[],
): { values: Value[]; type: DataType; whole: boolean } {
  const type = commonType(values);
  const whole = type.kind === 'decimal' && values.every((value) => value.untyped || isInteger(value));
  return { values: values.map((value) => converted(dialect, value, type)), type, whole };
}

/** The values made fit to compare. Where it can be, a column is left as it is, so that an index still serves. */
export function comparable(dialect: SqlDialect, values: readonly Value[]): Value[] {
  const [column, another] = values.filter((value) => !value.literal);
  const isTemporal = ({ type }: Value): boolean => type.kind === 'date' || type.kind === 'timestamp';
  const fits = (value: Value): boolean =>
    column !== undefined &&
    (value === column ||
      ((value.untyped ||
        (isTemporal(value) && isTemporal(column)) ||
        (isExactNumber(value.type) && isExactNumber(column.type))) &&
        literalAs((value.literal as Literal).text, column.type) !== undefined));
  if (column && !another && values.every(fits)) return values.map((value) => converted(dialect, value, column.type));
  return values.every(({ type }) => isExactNumber(type)) ? [...values] : unified(dialect, values).values;
}

function decimalResult(operator: Arithmetic, left: DataType, right: DataType): DataType {
  const a = digitsOf(left);
  const b = digitsOf(right);
  const scale = operator === '*' ? a.scale + b.scale : Math.max(a.scale, b.scale);
  const needed =
    operator === '*' ? a.precision + b.precision : Math.max(a.precision - a.scale, b.precision - b.scale) + scale + 1;
  return { kind: 'decimal', precision: Math.min(needed, 38), scale };
}

export function arithmetic(dialect: SqlDialect, operator: Arithmetic, left: Value, right: Value): Value {
  const operands = [left, right];
  const apply = (a: Value, b: Value, type: DataType, whole = false): Value => ({
    sql: orRefuse(dialect.arithmetic(operator, a, b, type)),
    type,
    whole,
  });
  const inDoubles = (): Value =>
    operator === '%' ? refuse() : apply(converted(dialect, left, FLOAT64), converted(dialect, right, FLOAT64), FLOAT64);
  if (operands.some(({ type, opaque }) => opaque || !(isExactNumber(type) || type.kind === 'float'))) refuse();
  if (operands.some(({ type }) => sameType(type, FLOAT64))) return inDoubles();
  // Sources differ on single precision, and on integers beyond Int64.
  if (operands.some(({ type }) => type.kind === 'float' || (type.kind === 'int' && type.bits === 64 && !type.signed)))
    refuse();
  if (operands.every(({ type }) => type.kind === 'int')) return apply(left, right, INT64);
  const whole = operands.every(isInteger);
  if (operator === '/' && !whole) return inDoubles();
  return operator === '/' || operator === '%'
    ? refuse()
    : apply(left, right, decimalResult(operator, left.type, right.type), whole);
}
