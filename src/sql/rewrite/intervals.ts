// Interval literals as Arrow reads them. The engine's own reading drops fractions, and has no nanoseconds.
import type { DataType } from '../../contracts/types.ts';
import { cast, stringConstant } from '../build.ts';
import { INTERVAL, invalid, type Typed } from './typed.ts';

export interface IntervalParts {
  readonly months: bigint;
  readonly days: bigint;
  readonly nanoseconds: bigint;
}

const SECOND = 10n ** 9n;
const DAY = 86_400n * SECOND;
const MONTH = 30n * DAY;
const MAX_FRACTION_DIGITS = 15;
const ONE = 10n ** BigInt(MAX_FRACTION_DIGITS);

const UNITS: readonly (readonly [RegExp, bigint])[] = [
  [/^(c|cent|century|centuries)$/, 1200n * MONTH],
  [/^(dec|decade)s?$/, 120n * MONTH],
  [/^(y|yrs?|years?)$/, 12n * MONTH],
  [/^mon(th)?s?$/, MONTH],
  [/^(w|weeks?)$/, 7n * DAY],
  [/^(d|days?)$/, DAY],
  [/^(h|hrs?|hours?)$/, 3600n * SECOND],
  [/^(m|min(ute)?s?)$/, 60n * SECOND],
  [/^(s|sec(ond)?s?|)$/, SECOND],
  [/^(ms|(m|milli)sec(ond)?s?)$/, 1_000_000n],
  [/^(us|(u|micro)sec(ond)?s?)$/, 1000n],
  [/^(ns|nanos|(n|nano)sec(ond)?s?)$/, 1n],
];

const TERM = /\s*([+-]?)(?=\.?\d)(\d{0,20})(?:\.(\d{0,15}))?(?![\d.])\s*([a-z]*)\s*/gy;

export const isIntervalUnit = (word: string): boolean => word.length > 2 && UNITS.some(([names]) => names.test(word));

/** A fraction of a year gives whole months, that of a month whole days, and any other a time. Undefined for a form that only the engine knows. */
export function readInterval(text: string): IntervalParts | undefined {
  const parts = { months: 0n, days: 0n, nanoseconds: 0n };
  let end = 0;
  for (const [term, sign, whole = '', fraction = '', name = ''] of text.toLowerCase().matchAll(TERM)) {
    const unit = UNITS.find(([names]) => names.test(name))?.[1];
    if (!unit) return undefined;
    const count = BigInt(`${sign}${whole}${fraction.padEnd(MAX_FRACTION_DIGITS, '0')}`);
    const length = (count * unit) / ONE;
    if (unit >= MONTH) {
      parts.months += length / MONTH;
      if (unit === MONTH) parts.days += (length % MONTH) / DAY;
    } else {
      const days = (count / ONE) * (unit / DAY);
      parts.days += days;
      parts.nanoseconds += length - days * DAY;
    }
    end += term.length;
  }
  return end > 0 && end === text.length ? parts : undefined;
}

/**
 * The engine's intervals count microseconds. A finer one is held in this type, with the very bytes of Arrow's interval, so
 * a result needs only its schema changed. The engine refuses to mix it with its own intervals.
 */
export const FINE_INTERVAL: DataType = { kind: 'decimal', precision: 38, scale: 0 };

export function intervalLiteral({ months, days, nanoseconds }: IntervalParts): Typed {
  if (nanoseconds % 1000n === 0n) {
    const terms = Object.entries({ months, days, microseconds: nanoseconds / 1000n }).filter(([, count]) => count);
    const spelt = terms.map(([unit, count]) => `${count} ${unit}`).join(' ') || '0 days';
    return { expr: cast(stringConstant(spelt), 'INTERVAL'), type: INTERVAL };
  }
  if (months || days)
    throw invalid('An interval with days or months can be no finer than a microsecond. Add its parts one by one.');
  return { expr: cast(stringConstant(`${nanoseconds << 64n}`), 'DECIMAL(38,0)'), type: INTERVAL, nanoseconds };
}
