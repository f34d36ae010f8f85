import { SpiceError } from '../../contracts/errors.ts';
import { type DataType, FLOAT32, FLOAT64, INT64, sameType } from '../../contracts/types.ts';
import type { Expr, Template } from '../ast.ts';
import { cast, partsOf, stringConstant } from '../build.ts';
import { engineTypeName } from '../quote.ts';
import { factOf } from '../slots.ts';
import { withinGrowth } from './growth.ts';

export type SqlType = DataType & {
  /** A decimal that comes from a literal such as 1.5, which in Spice is a Float64. */
  readonly inexact?: boolean;
  /** An interval that is a length of time, so that each of its days has 24 hours. */
  readonly duration?: boolean;
};

/**
 * An expression for the engine, with the type that Spice would give it. The engine's own may be a wider integer, or a
 * decimal of another precision. A type that is not known leaves the engine's meaning in force.
 */
export interface Typed {
  readonly expr: Expr;
  readonly type: SqlType | undefined;
  /** Set for the result of `json_get`, so that a cast or another lookup can go on from the document. */
  readonly json?: readonly Typed[] | undefined;
  /** Set for a row such as `(a, b)`. */
  readonly members?: readonly Typed[] | undefined;
  /** Set for an interval literal that is finer than a microsecond. */
  readonly nanoseconds?: bigint | undefined;
}

export type Decimal = Extract<SqlType, { kind: 'decimal' }>;
type Integer = Extract<SqlType, { kind: 'int' }>;

export const INTERVAL: DataType = { kind: 'interval' };
export const DURATION: SqlType = { kind: 'interval', duration: true };
export const TIME: DataType = { kind: 'time', unit: 'microsecond' };
export const listOf = (item: SqlType | undefined): SqlType | undefined => item && { kind: 'list', item };
export const itemOf = (type: SqlType | undefined): SqlType | undefined =>
  type && 'item' in type ? type.item : undefined;

export const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);

export const isNumber = (type: SqlType | undefined): boolean =>
  type?.kind === 'int' || type?.kind === 'decimal' || type?.kind === 'float';
export const isExactDecimal = (type: SqlType | undefined): type is Decimal => type?.kind === 'decimal' && !type.inexact;
export const isIntegerLiteral = ({ expr }: Typed): boolean => expr.kind === 'constant' && expr.type === 'integer';

export const textOf = (value: Typed | undefined): string | undefined =>
  value?.expr.kind === 'constant' && value.expr.type === 'string' ? value.expr.text : undefined;

/** Whether a string constant matches, and undefined for anything else. Unlike `textOf`, it lets other values share the plan. */
export const textMatches = (value: Typed | undefined, pattern: RegExp): boolean | undefined =>
  value?.expr.kind === 'constant' && value.expr.type === 'string'
    ? factOf(value.expr, (written) => pattern.test(written))
    : undefined;

export function numberOf(value: Typed | undefined): number | undefined {
  const expr = value?.expr;
  return expr?.kind === 'constant' && /^(integer|decimal|double)$/.test(expr.type) ? Number(expr.text) : undefined;
}

export const text = (value: string): Typed => ({ expr: stringConstant(value), type: { kind: 'utf8' } });

/** By the engine's own cast. */
export const castAs = ({ expr }: Typed, type: SqlType): Typed => ({ expr: cast(expr, engineTypeName(type)), type });

/** The engine would give a small literal 32 bits. They stay plain where that cannot show, since sources take them best so. */
export const widened = (value: Typed): Typed =>
  isIntegerLiteral(value) && value.type?.kind === 'int' ? castAs(value, INT64) : value;

const PARTS = new Map<string, Template['parts']>();

/** Engine SQL of our own, in which `$1` is the first argument. Never give it a user's text. */
export function template(sql: string, ...args: readonly Typed[]): Template {
  const parts = PARTS.get(sql) ?? partsOf(sql);
  if (PARTS.size < 2000) PARTS.set(sql, parts);
  return withinGrowth({ kind: 'template', parts, args: args.map(({ expr }) => expr) });
}

export const computed = (type: SqlType | undefined, sql: string, ...args: readonly Typed[]): Typed => ({
  expr: template(sql, ...args),
  type,
});

export const decimal = (precision: number, scale: number, inexact = false): Decimal => ({
  kind: 'decimal',
  precision: Math.min(38, precision),
  scale: Math.min(38, scale),
  ...(inexact && { inexact }),
});

const UNITS = ['second', 'millisecond', 'microsecond', 'nanosecond'];
const DIGITS = { 8: 3, 16: 5, 32: 10, 64: 20 } as const;

export const asDecimal = (type: SqlType): Decimal =>
  type.kind === 'decimal' ? type : decimal(DIGITS[(type as Integer).bits], 0);

function commonInteger(a: Integer, b: Integer): SqlType {
  if (a.signed === b.signed) return a.bits >= b.bits ? a : b;
  const bits = Math.max(...[a, b].map((each) => (each.signed ? each.bits : 2 * each.bits)));
  return bits > 64 ? decimal(20, 0) : { kind: 'int', bits: bits as 64, signed: true };
}

/** The type that holds both, as for the branches of CASE. */
export function commonType(a: SqlType | undefined, b: SqlType | undefined): SqlType | undefined {
  if (!a || !b) return undefined;
  if (a.kind === 'null' || b.kind === 'null') return a.kind === 'null' ? b : a;
  if (a.kind === 'int' && b.kind === 'int') return commonInteger(a, b);
  if (isNumber(a) && isNumber(b)) {
    if (a.kind === 'float' || b.kind === 'float')
      return [a, b].some((each) => each.inexact || sameType(each, FLOAT64)) ? FLOAT64 : FLOAT32;
    const x = asDecimal(a);
    const y = asDecimal(b);
    const scale = Math.max(x.scale, y.scale);
    return decimal(Math.max(x.precision - x.scale, y.precision - y.scale) + scale, scale, a.inexact || b.inexact);
  }
  if (a.kind === 'list' && b.kind === 'list') return listOf(commonType(a.item, b.item));
  if (a.kind === 'time' && b.kind === 'time') return b.unit === 'nanosecond' ? b : a;
  if (a.kind === 'timestamp' && b.kind === 'timestamp')
    return a.zoned || (!b.zoned && UNITS.indexOf(a.unit) >= UNITS.indexOf(b.unit)) ? a : b;
  if (/^(date timestamp|timestamp date)$/.test(`${a.kind} ${b.kind}`)) return a.kind === 'date' ? b : a;
  return sameType(a, b) ? a : undefined;
}

/** The value as `to`, where the engine would not get there by itself. */
export function towards(value: Typed, to: SqlType | undefined, other: readonly Typed[]): Typed {
  const { type } = value;
  if (to?.kind === 'int') return widened(value);
  const mixesSigns =
    to?.kind === 'decimal' && other.every((each) => each.type?.kind !== 'decimal') && type?.kind === 'int';
  const needsDouble = to?.kind === 'float' && to.bits === 64 && type?.kind === 'float' && type.bits === 32;
  const needsNanoseconds = to?.kind === 'time' && type?.kind === 'time' && to.unit !== type.unit;
  return to && (mixesSigns || needsDouble || needsNanoseconds) ? castAs(value, to) : value;
}
