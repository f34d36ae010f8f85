import { DATE, FLOAT64, INT32, INT64, sameType, TIMESTAMP } from '../../contracts/types.ts';
import type { Expr } from '../ast.ts';
import { call } from '../build.ts';
import { NANOSECONDS } from './casts.ts';
import { comparedWith, operandBeside } from './coercion.ts';
import { decimalResult, FULL_SCALE, product, quotient } from './decimals.ts';
import {
  asDecimal,
  castAs,
  commonType,
  computed,
  type Decimal,
  DURATION,
  INTERVAL,
  isExactDecimal,
  isNumber,
  numberOf,
  type SqlType,
  type Typed,
  textOf,
  towards,
} from './typed.ts';
import { instantAt, wallClock, zoneOf } from './zones.ts';

const WHOLE_DAYS = /^to_(days|weeks|months|quarters|years|decades|centuries)$/;
const DAY_REMAINDER =
  'to_microseconds((hour($2) * 3600000000 + minute($2) * 60000000 + microsecond($2)) % 86400000000)';

export const binary = (operator: string, left: Typed, right: Typed): Expr => ({
  kind: 'binary',
  operator,
  left: left.expr,
  right: right.expr,
});

function mayBeZero(divisor: Typed): boolean {
  const { expr } = divisor;
  const excluded = expr.kind === 'call' && expr.name === 'nullif' ? expr.args[1] : undefined;
  return excluded ? numberOf({ expr: excluded, type: undefined }) !== 0 : !numberOf(divisor);
}

/** A division that may fail is a template, which no source gets: some give NULL for a zero divisor. */
function exactOperation(
  operator: string,
  left: Typed,
  right: Typed,
  type: SqlType | undefined,
  checksZero: boolean,
): Typed {
  return checksZero ? computed(type, `$1 ${operator} $2`, left, right) : { expr: binary(operator, left, right), type };
}

function onNumbers(operator: string, first: Typed, second: Typed, common: SqlType): Typed {
  const isWide = [first, second].some((each) => each.expr.kind !== 'constant' && sameType(each.type as SqlType, INT64));
  const [left, right] = [first, second].map((each) =>
    isWide && common.kind === 'int' ? each : towards(each, common, [first, second]),
  ) as [Typed, Typed];
  const divides = operator === '/' || operator === '%';
  const scales = [left, right].map(({ type }) => (type?.kind === 'decimal' ? type.scale : 0)) as [number, number];
  const isTooFine =
    common.inexact &&
    operator === '*' &&
    scales[0] + scales[1] > FULL_SCALE &&
    !isExactDecimal(left.type) &&
    !isExactDecimal(right.type);
  if (isTooFine || (common.inexact && operator === '%' && mayBeZero(second)))
    return onNumbers(operator, castAs(left, FLOAT64), castAs(right, FLOAT64), FLOAT64);
  if (common.kind === 'float' || (common.inexact && operator === '/')) {
    const type = common.kind === 'float' ? common : FLOAT64;
    // As an operator the engine's division fails for zero. As a function it gives infinity.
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
  if (operator === '*' && left.type?.kind !== 'null' && right.type?.kind !== 'null') return product(left, right, type);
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

/** Months and days follow the zone's calendar. The rest is a length of time. */
function shiftedInZone(operator: string, instant: Typed, by: Typed, type: SqlType): Typed {
  const days = computed(
    INTERVAL,
    'to_months(CAST(year($1) * 12 + month($1) AS INTEGER)) + to_days(CAST(day($1) AS INTEGER))',
    by,
  );
  const onDay = instantAt({ expr: binary(operator, wallClock(instant), days), type: TIMESTAMP }, type);
  return computed(
    type,
    `CASE WHEN $2 = INTERVAL '0 days' THEN $1 ELSE $3 END ${operator} ($4 - $2)`,
    instant,
    days,
    onDay,
    by,
  );
}

function onTimes(operator: string, left: Typed, right: Typed): Typed {
  const kinds = `${left.type?.kind} ${operator} ${right.type?.kind}`;
  const plain = (type: SqlType | undefined): Typed => ({ expr: binary(operator, left, right), type });
  if (/^date [+-] (interval|int)$/.test(kinds)) return shiftedDate(operator, left, right);
  if (/^(interval|int) \+ date$/.test(kinds)) return shiftedDate(operator, right, left);
  if (kinds === 'time - time')
    return computed(DURATION, 'to_microseconds((epoch_ns($1) - epoch_ns($2)) // 1000)', left, right);
  if (kinds === 'interval / int') return { expr: call('/', left.expr, right.expr), type: INTERVAL };
  if (kinds === 'date - date') return plain(INT64);
  if (/^(date|timestamp) - (date|timestamp)$/.test(kinds))
    return { expr: binary('-', comparedWith(left, right), comparedWith(right, left)), type: DURATION };
  if (/^interval . (int|float|decimal|interval)$|^(int|float|decimal) \* interval$/.test(kinds))
    return plain(left.type?.duration && right.type?.duration ? DURATION : INTERVAL);
  if (/^(date \+ time|time \+ date)$/.test(kinds)) return plain(TIMESTAMP);
  const [moment, other] = left.type?.kind === 'interval' ? [right, left] : [left, right];
  const { type } = moment;
  if (other.type?.kind !== 'interval' || !/^[+-]$/.test(operator)) return plain(undefined);
  if (other.nanoseconds && type?.kind === 'timestamp' && !type.zoned)
    return computed(NANOSECONDS, `make_timestamp_ns(epoch_ns($1) ${operator} (${other.nanoseconds}))`, moment);
  if (type && zoneOf(type) && !other.type.duration) return shiftedInZone(operator, moment, other, type);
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
export function arithmetic(operator: string, first: Typed, second: Typed): Typed {
  const left = operandBeside(first, operator, second, true);
  const right = operandBeside(second, operator, first, false);
  const common = commonType(left.type, right.type);
  if (common && isNumber(common)) return onNumbers(operator, left, right, common);
  if (left.type && right.type) return onTimes(operator, left, right);
  const divides = (operator === '/' || operator === '%') && mayBeZero(right);
  const known = left.type ?? right.type;
  if (divides && known && sameType(known, FLOAT64))
    return onNumbers(operator, { ...left, type: known }, { ...right, type: known }, known);
  return exactOperation(operator, left, right, undefined, divides);
}
