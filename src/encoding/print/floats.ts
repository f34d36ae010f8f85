// Finite floats in the fewest digits that read back as the same value, and never as an integer: `1.0`, `1e21`.
import { MINUS, POINT, POWERS, printEight, printFew, printSmall, printWhole, ZERO } from './integers.ts';
import { page, printAscii, printByte } from './page.ts';

const bits = new DataView(new ArrayBuffer(8));

/** Half the gap between doubles, by their exponent field. */
const HALF_GAPS = new Float64Array(2048);
for (let field = 1000, half = 1 / 2 ** 38 / 2 ** 38; field < 1100; field++, half *= 2) HALF_GAPS[field] = half;

/** Far more than the rounding error of the comparisons in `printPrecise`. */
const DOUBT = 1e-6;
const SPLITTER = 2 ** 27 + 1;

function exponentField(value: number): number {
  bits.setFloat64(0, value, true);
  return bits.getUint32(4, true) >>> 20;
}

/** The power of ten of the leading digit, or one less. */
const leastExponent = (field: number): number => ((field - 1023) * 78_913) >> 18;

function trimZeros(start: number): number {
  let at = start;
  while (page[at - 1] === ZERO && page[at - 2] !== POINT) at--;
  return at;
}

export function printFloat64(start: number, signed: number): number {
  const at = signed < 0 || (signed === 0 && 1 / signed < 0) ? printByte(start, MINUS) : start;
  const value = Math.abs(signed);
  // Prices and measurements: if four places read back as the value, no other 15 digits do.
  const scaled = Math.floor(value * 10_000 + 0.5);
  if (value < 1e11 && scaled / 10_000 === value) {
    const whole = Math.floor(value);
    const fraction = (scaled - whole * 10_000) | 0;
    return trimZeros(printFew(printByte(printWhole(at, whole), POINT), fraction, 4));
  }
  return value >= 1e-5 && value < 1e15 ? printPrecise(at, value) : printThroughString(at, value);
}

function printThroughString(at: number, value: number): number {
  const text = String(value);
  return printAscii(at, text.includes('e') ? text.replace('+', '') : text.includes('.') ? text : `${text}.0`);
}

/** What rounding took from the product of two doubles (Dekker's method). */
function productError(a: number, b: number): number {
  const aHigh = a * SPLITTER - (a * SPLITTER - a);
  const bHigh = b * SPLITTER - (b * SPLITTER - b);
  const aLow = a - aHigh;
  const bLow = b - bHigh;
  return aHigh * bHigh - a * b + aHigh * bLow + aLow * bHigh + aLow * bLow;
}

/**
 * Scales the value, exactly, to 17 digits before the point. Then it takes the nearest number of 15, 16
 * or 17 digits that is closer to it than to the neighbouring doubles. A close call is left to V8.
 */
function printPrecise(at: number, value: number): number {
  const field = exponentField(value);
  let places = 15 - leastExponent(field);
  if (value * (POWERS[places] as number) < 1e16) places++;
  const scale = POWERS[places] as number;
  const upper = Math.floor((value * scale) / 1e8);
  const lower = value * scale - upper * 1e8 + productError(value, scale);
  const reach = (HALF_GAPS[field] as number) * scale;

  for (let step = 100; step >= 1; step /= 10) {
    const nearest = Math.floor(lower / step + 0.5) * step;
    const distance = Math.abs(nearest - lower);
    if (distance > reach + DOUBT) continue;
    const carry = Math.floor(nearest / 1e8);
    const leading = upper + carry;
    if (distance > Math.min(reach, step / 2) - DOUBT || leading < 1e8 || leading >= 1e9) break;
    return printSeventeen(at, leading | 0, (nearest - carry * 1e8) | 0, 17 - places);
  }
  return printThroughString(at, value);
}

/** Nine and eight digits, of which `wholeDigits` stand before the point. */
function printSeventeen(start: number, upper: number, lower: number, wholeDigits: number): number {
  let at = start + 1;
  if (wholeDigits <= 0) at = printAscii(start, '0.0000') - 4 - wholeDigits;
  const first = (upper / 1e8) | 0;
  const end = printEight(printEight(printSmall(at, first), upper - first * 1e8), lower);
  if (wholeDigits > 0) {
    for (at = start; at < start + wholeDigits; at++) page[at] = page[at + 1] as number;
    page[at] = POINT;
  }
  return trimZeros(end);
}

/** The double nearest to the shortest decimal that reads back as this 32-bit float. */
export function shortestFloat32(signed: number): number {
  const value = Math.abs(signed);
  if (value === 0 || !Number.isFinite(value)) return signed;
  if (value >= 1e-12 && value < 1e5) {
    for (let places = 4 - leastExponent(exponentField(value)); ; places++) {
      const scale = POWERS[places] as number;
      const rounded = Math.floor(value * scale + 0.5) / scale;
      if (Math.fround(rounded) === value) return signed < 0 ? -rounded : rounded;
    }
  }
  for (let digits = value < 1e-37 ? 1 : 6; ; digits++) {
    const rounded = Number(signed.toPrecision(digits));
    if (Math.fround(rounded) === signed) return rounded;
  }
}
