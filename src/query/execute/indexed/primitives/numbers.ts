import { EXACT_LIMIT, type Exact, exact } from '../../../../indexes/scalar.ts';
import { decimalText } from '../../../../sql/decimal-text.ts';
import { handOver } from '../limits.ts';

/** Doubles hold the powers of ten up to this one exactly. */
export const EXACT_POWERS = 22;

export const powerOfTen = (digits: number): Exact => exact(10n ** BigInt(digits));

/** The bounds themselves are outside. */
export const within = (value: Exact, low: number, high: number): Exact =>
  value > low && value < high ? value : handOver();

export function add(a: Exact, b: Exact): Exact {
  if (typeof a === 'number' && typeof b === 'number' && Math.abs(a + b) < EXACT_LIMIT) return a + b;
  return exact(BigInt(a) + BigInt(b));
}

export function subtract(a: Exact, b: Exact): Exact {
  if (typeof a === 'number' && typeof b === 'number' && Math.abs(a - b) < EXACT_LIMIT) return a - b;
  return exact(BigInt(a) - BigInt(b));
}

// Adding zero turns -0 into 0.
export function multiply(a: Exact, b: Exact): Exact {
  if (typeof a === 'number' && typeof b === 'number' && Math.abs(a * b) < EXACT_LIMIT) return a * b + 0;
  return exact(BigInt(a) * BigInt(b));
}

/** It has the sign of `a`. The engine fails for the least integer of a type and -1. */
export function remainder(a: Exact, b: Exact): Exact {
  if (b === 0 || b === -1) handOver();
  return typeof a === 'number' && typeof b === 'number' ? (a % b) + 0 : exact(BigInt(a) % BigInt(b));
}

/** Cuts towards zero. */
export function divide(a: Exact, b: Exact): Exact {
  if (b === 0 || b === -1) handOver();
  return typeof a === 'number' && typeof b === 'number' ? (a - (a % b)) / b + 0 : exact(BigInt(a) / BigInt(b));
}

export const negate = (value: Exact): Exact => subtract(0, value);

export const absolute = (value: Exact): Exact => (value < 0 ? negate(value) : value);

/** Halves go away from zero. `unit` is a power of ten above 1. */
export const divideRounding = (value: Exact, unit: Exact): Exact =>
  divide((value < 0 ? subtract : add)(value, divide(unit, 2)), unit);

export const divideDown = (value: Exact, unit: Exact): Exact =>
  remainder(value, unit) < 0 ? subtract(divide(value, unit), 1) : divide(value, unit);

export const divideUp = (value: Exact, unit: Exact): Exact => negate(divideDown(negate(value), unit));

/** The engine orders NaN above everything, and JavaScript does not. */
export const notNaN = (value: number): number => (Number.isNaN(value) ? handOver() : value);

export const finite = (value: number): number => (Number.isFinite(value) ? value : handOver());

/** The engine drops the sign of a zero that it sorts or groups by. */
export const floatKey = (value: number): number => (Object.is(value, -0) ? handOver() : value);

export const divideFloats = (a: number, b: number): number => (b === 0 ? handOver() : finite(a / b));

/** As C's `round`. */
export const roundFloat = (value: number): number => (value < 0 ? -Math.round(-value) : Math.round(value));

export function roundFloatTo(value: number, places: Exact): number {
  if (places < 0 || places > EXACT_POWERS) handOver();
  const unit = Number(`1e${places}`);
  return finite(roundFloat(value * unit) / unit);
}

/** Beyond these digits the engine converts in two steps. */
export const toDouble = (value: Exact, unit: number): number => (typeof value === 'number' ? value / unit : handOver());

export const toFloat = (value: Exact, unit: number): number =>
  typeof value === 'number' && Math.abs(value) < 2 ** 24 ? Math.fround(value / unit) : handOver();

/** The engine's ways to round a double have differed only at halves. */
export function fromDouble(value: number, unit: number): Exact {
  const scaled = value * unit;
  const rounded = Math.round(scaled);
  return Math.abs(scaled) < 2 ** 40 && Math.abs(scaled - rounded) < 0.499 ? rounded + 0 : handOver();
}

const PLAIN_NUMBER = /^(-?(?=\.?\d)\d{0,40})(?:\.(\d{0,40}))?$/;
const SHORT_INTEGER = /^-?\d{1,15}$/;

/** Reads plain digits that need no rounding. */
export function parseExact(text: string, scale: number): Exact {
  if (scale === 0 && SHORT_INTEGER.test(text)) return Number(text) + 0;
  const [, whole, fraction = ''] = PLAIN_NUMBER.exec(text) ?? handOver();
  if (/[^0]/.test(fraction.slice(scale))) handOver();
  return exact(BigInt(`${whole}${fraction.slice(0, scale).padEnd(scale, '0')}`));
}

export const parseDouble = (text: string): number =>
  /^-?\d{1,40}(\.\d{1,40})?(e[+-]?\d{1,2})?$/i.test(text) ? Number(text) : handOver();

export const exactText = (value: Exact, scale: number, precision: number): string =>
  scale === 0 ? `${value}` : decimalText(BigInt(value), scale, precision);

/**
 * The engine divides in a wider float and then rounds again. That can show only for a large count, and a quotient
 * almost halfway between two doubles.
 */
export function meanOfIntegers(sum: Exact, count: number): number {
  if (typeof sum !== 'number') handOver();
  if (count >= 512 && sum !== 0) {
    const bits = ((BigInt(Math.abs(sum)) << 128n) / BigInt(count)).toString(2).slice(53, 63);
    if (bits === '0111111111' || bits === '1000000000') handOver();
  }
  return sum / count;
}

/** `terms` holds each value after the number of its row. Floats are added in the table's order, as the engine adds them. */
export function sumOfFloats(terms: readonly number[]): number {
  const places = Array.from({ length: terms.length / 2 }, (_, at) => 2 * at);
  places.sort((a, b) => (terms[a] as number) - (terms[b] as number));
  return finite(places.reduce((sum, at) => sum + (terms[at + 1] as number), 0));
}
