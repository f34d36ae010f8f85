import { page, pageView, printAscii, printByte } from './page.ts';

export const MINUS = 0x2d;
export const POINT = 0x2e;
export const ZERO = 0x30;
export const WORD = 2 ** 32;

/** Every power of ten that a double holds exactly. */
export const POWERS = Float64Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));

/** The four digits of each number below 10,000, as one little-endian word. */
const QUADS = new Int32Array(10_000);
for (let n = 0; n < QUADS.length; n++) {
  QUADS[n] = 0x30303030 | (n / 1000) | ((((n / 100) | 0) % 10) << 8) | ((((n / 10) | 0) % 10) << 16) | ((n % 10) << 24);
}

/** The last `count` digits, from 1 to 4, of a number below 10,000. */
export function printFew(at: number, value: number, count: number): number {
  pageView.setInt32(at, (QUADS[value] as number) >> (32 - count * 8), true);
  return at + count;
}

export function printEight(at: number, value: number): number {
  const upper = (value / 10_000) | 0;
  pageView.setInt32(at, QUADS[upper] as number, true);
  pageView.setInt32(at + 4, QUADS[value - upper * 10_000] as number, true);
  return at + 8;
}

function printLeading(at: number, value: number): number {
  return printFew(at, value, value < 100 ? (value < 10 ? 1 : 2) : value < 1000 ? 3 : 4);
}

/** For a value below 100,000,000. */
export function printSmall(at: number, value: number): number {
  if (value < 10_000) return printLeading(at, value);
  const upper = (value / 10_000) | 0;
  return printFew(printLeading(at, upper), value - upper * 10_000, 4);
}

/** For a whole number from 0 to 2^53. */
export function printWhole(at: number, value: number): number {
  if (value < 1e8) return printSmall(at, value | 0);
  const upper = Math.floor(value / 1e8);
  return printEight(printSmall(at, upper | 0), (value - upper * 1e8) | 0);
}

/** Exactly `count` digits of a whole number below 2^53, with zeros in front. */
export function printPadded(at: number, value: number, count: number): number {
  if (count <= 4) return printFew(at, value | 0, count);
  const upper = Math.floor(value / 10_000);
  return printFew(printPadded(at, upper, count - 4), (value - upper * 10_000) | 0, 4);
}

export function printInt32(at: number, value: number): number {
  if (value >= 0 && value < 1e8) return printSmall(at, value);
  return value < 0 ? printWhole(printByte(at, MINUS), -value) : printWhole(at, value);
}

/** The unsigned number `high * 2^32 + low`, by a long division whose every step a double holds exactly. */
export function printWide(at: number, high: number, low: number): number {
  if (high < 2 ** 21) return printWhole(at, high * WORD + low);
  const highMillions = Math.floor(high / 1e6);
  const rest = (high - highMillions * 1e6) * WORD + low;
  const lowMillions = Math.floor(rest / 1e6);
  return printPadded(printWhole(at, highMillions * WORD + lowMillions), rest - lowMillions * 1e6, 6);
}

/** Takes both halves as signed words. */
export function printInt64(at: number, high: number, low: number): number {
  if (high === low >> 31) return printInt32(at, low);
  if (high >= 0) return printWide(at, high, low >>> 0);
  return printWide(printByte(at, MINUS), low === 0 ? -high : ~high, -low >>> 0);
}

/** The decimal of `width` bytes at `position`, with all `scale` digits after the point. */
export function printDecimal(start: number, values: DataView, position: number, width: number, scale: number): number {
  const high = values.getInt32(position + 4, true);
  const sign = high >> 31;
  let small = (high ^ sign) < 2 ** 21 && scale < POWERS.length;
  for (let byte = 8; small && byte < width; byte += 4) small = values.getInt32(position + byte, true) === sign;
  if (!small) return printAscii(start, wideDecimalText(values, position, width, scale));

  const unscaled = Math.abs(high * WORD + values.getUint32(position, true));
  let at = sign ? printByte(start, MINUS) : start;
  if (scale === 0) return printWhole(at, unscaled);
  const unit = POWERS[scale] as number;
  const whole = Math.floor(unscaled / unit);
  at = printWhole(at, whole);
  page[at] = POINT;
  return printPadded(at + 1, unscaled - whole * unit, scale);
}

function wideDecimalText(values: DataView, position: number, width: number, scale: number): string {
  let value = values.getBigInt64(position + width - 8, true);
  for (let byte = width - 16; byte >= 0; byte -= 8) value = (value << 64n) | values.getBigUint64(position + byte, true);
  if (scale === 0) return String(value);
  const digits = String(value < 0n ? -value : value).padStart(scale + 1, '0');
  return `${value < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}
