import { DATE, FLOAT64, INT32, INT64, sameType, TIMESTAMP } from '../../contracts/types.ts';
import type { Expr } from '../ast.ts';
import { call } from '../build.ts';
import { engineTypeName } from '../quote.ts';
import {
  asDecimal,
  castAs,
  commonType,
  computed,
  type Decimal,
  decimal,
  INTERVAL,
  isExactDecimal,
  isNumber,
  numberOf,
  type SqlType,
  type Typed,
  template,
  textOf,
  towards,
} from './typed.ts';

/** A quotient or an average of decimals has this many more digits than what is divided. */
export const EXTRA_SCALE = 4;
const WHOLE_DAYS = /^to_(days|weeks|months|quarters|years|decades|centuries)$/;
const DAY_REMAINDER =
  'to_microseconds((hour($2) * 3600000000 + minute($2) * 60000000 + microsecond($2)) % 86400000000)';

export const binary = (operator: string, left: Typed, right: Typed): Expr => ({
  kind: 'binary',
  operator,
  left: left.expr,
  right: right.expr,
});

const powerOfTen = (digits: number): string => `1${'0'.repeat(digits)}`;

function unscaled(sql: string, scale: number): string {
  if (scale === 0) return `CAST(${sql} AS HUGEINT)`;
  const wide = `CAST(${sql} AS DECIMAL(38,${scale}))`;
  // Multiplying is faster, but needs room for the fraction twice.
  return `CAST(${scale <= 6 ? `${wide} * ${powerOfTen(scale)}` : `replace(CAST(${wide} AS VARCHAR), '.', '')`} AS HUGEINT)`;
}

/** `a / b` cut to the type's scale, in whole numbers, because the engine divides decimals as floats. */
export function quotient(a: Typed, b: Typed, type: Decimal, checksZero = false): Typed {
  const [scaleA = 0, scaleB = 0] = [a, b].map((each) => asDecimal(each.type as SqlType).scale);
  const digits = `${unscaled('$1', scaleA)} * ${powerOfTen(type.scale - scaleA + scaleB)} // ${unscaled('$2', scaleB)}`;
  const sql = `CAST(CAST(${digits} AS DECIMAL(38,0)) * .${'1'.padStart(type.scale, '0')} AS ${engineTypeName(type)})`;
  const expr = template(checksZero ? refusingZero(sql) : sql, a, b);
  return { expr: { ...expr, quotient: type, failsOnZero: checksZero }, type };
}

function mayBeZero(divisor: Typed): boolean {
  const { expr } = divisor;
  const excluded = expr.kind === 'call' && expr.name === 'nullif' ? expr.args[1] : undefined;
  return excluded ? numberOf({ expr: excluded, type: undefined }) !== 0 : !numberOf(divisor);
}

/** The engine gives NULL for a zero divisor, where Spice fails. */
const refusingZero = (sql: string): string =>
  `CASE WHEN $2 = 0 AND $1 IS NOT NULL THEN error('Divide by zero') ELSE ${sql} END`;

function exactOperation(
  operator: string,
  left: Typed,
  right: Typed,
  type: SqlType | undefined,
  checksZero: boolean,
): Typed {
  return checksZero
    ? computed(type, refusingZero(`$1 ${operator} $2`), left, right)
    : { expr: binary(operator, left, right), type };
}

function decimalResult(operator: string, a: Decimal, b: Decimal): Decimal {
  const [inexact, scale] = [a.inexact || b.inexact, Math.max(a.scale, b.scale)];
  const whole = [a.precision - a.scale, b.precision - b.scale];
  if (operator === '*') return decimal(a.precision + b.precision + 1, a.scale + b.scale, inexact);
  if (operator === '/') return decimal(a.precision + b.scale + EXTRA_SCALE, a.scale + EXTRA_SCALE);
  return decimal(scale + (operator === '%' ? Math.min(...whole) : Math.max(...whole) + 1), scale, inexact);
}

function onNumbers(operator: string, first: Typed, second: Typed, common: SqlType): Typed {
  const isWide = [first, second].some((each) => each.expr.kind !== 'constant' && sameType(each.type as SqlType, INT64));
  const [left, right] = [first, second].map((each) =>
    isWide && common.kind === 'int' ? each : towards(each, common, [first, second]),
  ) as [Typed, Typed];
  const divides = operator === '/' || operator === '%';
  if (common.kind === 'float' || (common.inexact && operator === '/')) {
    const type = common.kind === 'float' ? common : FLOAT64;
    // As an operator the engine's division gives NULL for zero. As a function it gives infinity.
    const needsCall = operator === '/' && mayBeZero(second);
    return { expr: needsCall ? call('/', left.expr, right.expr) : binary(operator, left, right), type };
  }
  const checksZero = divides && mayBeZero(second);
  if (common.kind !== 'decimal') return exactOperation(operator, left, right, common, checksZero);
  const [a, b] = [left, right].map(({ type }) => asDecimal(type?.kind === 'null' ? common : (type as SqlType))) as [
    Decimal,
    Decimal,
  ];
  const type = decimalResult(operator, a, b);
  if (operator === '/' && isExactDecimal(type))
    return quotient({ ...left, type: a }, { ...right, type: b }, type, checksZero);
  return exactOperation(operator, left, right, type, checksZero);
}

function hasOnlyDays({ expr }: Typed): boolean {
  if (expr.kind === 'call') return WHOLE_DAYS.test(expr.name);
  const written = expr.kind === 'cast' ? textOf({ expr: expr.operand, type: undefined }) : undefined;
  return written !== undefined && /^(\s*-?\d+\s*(day|week|mon|month|year)s?)+\s*$/i.test(written);
}

/** A date stays a date, and only the whole days of an interval count. */
function shiftedDate(operator: string, date: Typed, by: Typed): Typed {
  if (by.type?.kind === 'int')
    return { expr: binary(operator, date, numberOf(by) === undefined ? castAs(by, INT32) : by), type: DATE };
  const days = hasOnlyDays(by) ? by : computed(INTERVAL, `$2 - ${DAY_REMAINDER}`, date, by);
  return castAs({ expr: binary(operator, date, days), type: TIMESTAMP }, DATE);
}

function onTimes(operator: string, left: Typed, right: Typed): Typed {
  const kinds = `${left.type?.kind} ${operator} ${right.type?.kind}`;
  const plain = (type: SqlType | undefined): Typed => ({ expr: binary(operator, left, right), type });
  if (/^date [+-] (interval|int)$/.test(kinds)) return shiftedDate(operator, left, right);
  if (/^(interval|int) \+ date$/.test(kinds)) return shiftedDate(operator, right, left);
  if (kinds === 'interval / int') return { expr: call('/', left.expr, right.expr), type: INTERVAL };
  if (kinds === 'date - date') return plain(INT64);
  if (
    /^(date|timestamp) - (date|timestamp)$/.test(kinds) ||
    /^interval . (int|interval)$|^int \* interval$/.test(kinds)
  )
    return plain(INTERVAL);
  if (/^(date \+ time|time \+ date)$/.test(kinds)) return plain(TIMESTAMP);
  const [moment, other] = left.type?.kind === 'interval' ? [right, left] : [left, right];
  const { type } = moment;
  if (other.type?.kind !== 'interval' || !/^[+-]$/.test(operator)) return plain(undefined);
  if (type?.kind !== 'timestamp' || type.unit === 'microsecond')
    return plain(type?.kind === 'time' || type?.kind === 'timestamp' ? type : undefined);
  if (type.unit !== 'nanosecond') return castAs(plain(type), type);
  // The engine would drop the nanoseconds.
  const micros = 'CAST($1 AS TIMESTAMP)';
  return computed(
    type,
    `make_timestamp_ns(epoch_ns(${micros} ${operator} $2) + epoch_ns($1) - epoch_ns(${micros}))`,
    moment,
    other,
  );
}

/** `+`, `-`, `*`, `/` and `%`. */
export function arithmetic(operator: string, left: Typed, right: Typed): Typed {
  const common = commonType(left.type, right.type);
  if (common && isNumber(common)) return onNumbers(operator, left, right, common);
  if (left.type && right.type) return onTimes(operator, left, right);
  const divides = (operator === '/' || operator === '%') && mayBeZero(right);
  const known = left.type ?? right.type;
  if (divides && known && sameType(known, FLOAT64))
    return onNumbers(operator, { ...left, type: known }, { ...right, type: known }, known);
  return exactOperation(operator, left, right, undefined, divides);
}
