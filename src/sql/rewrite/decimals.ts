/*
 * Exact products and quotients of decimals, with DataFusion's types.
 *
 * The engine has 128 bits for a result and for every step towards it. Where the operands' types promise that this is
 * enough, it does all the work. Otherwise each row is tested: the usual short values take the same way, and the rest go
 * to `spice_decimal`, which has no limit. Both ways give the same digits.
 */
import { engineTypeName } from '../quote.ts';
import { factOf } from '../slots.ts';
import { asDecimal, castAs, computed, type Decimal, decimal, type SqlType, type Typed, template } from './typed.ts';

/** A quotient or an average of decimals has this many more digits than what is divided. */
const EXTRA_SCALE = 4;
const MAX_DIGITS = 38;
/** The engine multiplies in 64 bits when neither operand has more digits than this, and fails if the product has. */
const NARROW_DIGITS = 18;
/** A result may always have this scale, which is that of Postgres's plain `numeric`. A larger one gives way to whole digits. */
export const FULL_SCALE = 20;
const LEAST_PRODUCT_SCALE = 12;
/** Up to this scale, a decimal is multiplied to get its digits. That is faster than text, but needs room for the fraction twice. */
const SHORT_SCALE = 6;

const wholeDigits = ({ precision, scale }: Decimal): number => precision - scale;
const powerOfTen = (digits: number): string => `1${'0'.repeat(digits)}`;
const lastPlace = (scale: number): string => (scale === 0 ? '1' : `.${'1'.padStart(scale, '0')}`);

function fitted(whole: number, scale: number, leastScale: number, inexact = false): Decimal {
  const kept = scale <= FULL_SCALE ? scale : Math.min(scale, Math.max(MAX_DIGITS - whole, leastScale));
  return decimal(whole + kept, kept, inexact);
}

export const averageType = (of: Decimal): Decimal => fitted(wholeDigits(of), of.scale + EXTRA_SCALE, FULL_SCALE);

export function decimalResult(operator: string, a: Decimal, b: Decimal): Decimal {
  const inexact = a.inexact || b.inexact;
  if (operator === '*')
    return fitted(wholeDigits(a) + wholeDigits(b) + 1, a.scale + b.scale, LEAST_PRODUCT_SCALE, inexact);
  if (operator === '/') return fitted(wholeDigits(a) + b.scale, a.scale + EXTRA_SCALE, FULL_SCALE);
  const scale = Math.max(a.scale, b.scale);
  const whole = [a, b].map(wholeDigits);
  return decimal(scale + (operator === '%' ? Math.min(...whole) : Math.max(...whole) + 1), scale, inexact);
}

const decimalOf = ({ type }: Typed): Decimal => asDecimal(type as SqlType);
const atScale = (sql: string, scale: number): string => `CAST(${sql} AS DECIMAL(${MAX_DIGITS},${scale}))`;

function unscaled(sql: string, scale: number): string {
  if (scale === 0) return `CAST(${sql} AS HUGEINT)`;
  const wide = atScale(sql, scale);
  return `CAST(${scale <= SHORT_SCALE ? `${wide} * ${powerOfTen(scale)}` : `replace(CAST(${wide} AS VARCHAR), '.', '')`} AS HUGEINT)`;
}

/** The test for a value that needs more than `kept` digits after the point, if its type allows one. */
const finerThan = (sql: string, { scale }: Decimal, kept: number): string[] =>
  scale > kept ? [`${sql} % ${lastPlace(kept)} <> 0`] : [];

/** `sql`, but for the rows that pass one of the tests in `tooLong`. */
function unless(tooLong: readonly string[], operator: string, type: Decimal, sql: string): string {
  const unlimited = `spice_decimal(CAST($1 AS VARCHAR), '${operator}', CAST($2 AS VARCHAR), ${type.scale})`;
  return tooLong.length === 0
    ? sql
    : `CASE WHEN ${tooLong.join(' OR ')} THEN CAST(${unlimited} AS ${engineTypeName(type)}) ELSE ${sql} END`;
}

/** `a / b` cut to the type's scale, in whole numbers, because the engine divides decimals as floats. */
export function quotient(a: Typed, b: Typed, type: Decimal, failsOnZero = false): Typed {
  const dividend = decimalOf(a);
  const divisor = decimalOf(b);
  const scaleA = Math.min(dividend.scale, type.scale);
  const scaleB = Math.min(divisor.scale, SHORT_SCALE);
  const room = MAX_DIGITS - Math.max(type.scale + scaleB, scaleA <= SHORT_SCALE ? 2 * scaleA : 0);
  const tooLong = [
    ...finerThan('$1', dividend, scaleA),
    ...finerThan('$2', divisor, scaleB),
    ...(wholeDigits(dividend) > room ? [`abs(CAST($1 AS DOUBLE)) > 0.9e${room}`] : []),
  ];
  const digits = `${unscaled('$1', scaleA)} * ${powerOfTen(type.scale - scaleA + scaleB)} // ${unscaled('$2', scaleB)}`;
  const sql = `CAST(${atScale(digits, 0)} * ${lastPlace(type.scale)} AS ${engineTypeName(type)})`;
  return { expr: { ...template(unless(tooLong, '/', type, sql), a, b), quotient: type, failsOnZero }, type };
}

const lengthOf = (digits: string): number => digits.length;
const digitsOf = (value: Typed): number =>
  value.expr.kind === 'constant' ? factOf(value.expr, lengthOf) : decimalOf(value).precision;

/** `a * b`, rounded if the type has given up scale. */
export function product(a: Typed, b: Typed, type: Decimal): Typed {
  const left = decimalOf(a);
  const right = decimalOf(b);
  if (type.scale < left.scale + right.scale) {
    const scaleA = Math.min(left.scale, Math.max(type.scale - right.scale, type.scale >> 1));
    const scaleB = type.scale - scaleA;
    const tooLong = [...finerThan('$1', left, scaleA), ...finerThan('$2', right, scaleB)];
    return computed(type, unless(tooLong, '*', type, `${atScale('$1', scaleA)} * ${atScale('$2', scaleB)}`), a, b);
  }
  const widens = digitsOf(a) + digitsOf(b) > NARROW_DIGITS && (a.type?.kind === 'decimal' ? a : b);
  const operand = (value: Typed) =>
    (value === widens ? castAs(value, decimal(MAX_DIGITS, decimalOf(value).scale)) : value).expr;
  return { expr: { kind: 'binary', operator: '*', left: operand(a), right: operand(b) }, type };
}
