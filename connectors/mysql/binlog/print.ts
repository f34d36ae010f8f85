// Stored numbers and times, as the text that the server would send for them.

const GROUP_DIGITS = 9;
/** By the number of digits. */
const GROUP_BYTES = [0, 1, 1, 2, 2, 3, 3, 4, 4, 4];

export const padded = (value: number, digits: number): string => String(value).padStart(digits, '0');

export const decimalBytes = (digits: number): number =>
  Math.floor(digits / GROUP_DIGITS) * 4 + (GROUP_BYTES[digits % GROUP_DIGITS] as number);

/** Big-endian groups of nine digits, counted from the point. The top bit is set, and then all inverted if negative. */
export function printDecimal(bytes: Buffer, start: number, precision: number, scale: number): string {
  const inversion = (bytes[start] as number) & 0x80 ? 0 : 0xff;
  let at = start;
  function group(digits: number): string {
    let value = 0;
    for (const end = at + (GROUP_BYTES[digits] as number); at < end; at++) {
      value = value * 256 + ((bytes[at] as number) ^ inversion ^ (at === start ? 0x80 : 0));
    }
    return digits > 0 ? padded(value, digits) : '';
  }
  let whole = group((precision - scale) % GROUP_DIGITS);
  while (whole.length < precision - scale) whole += group(GROUP_DIGITS);
  let fraction = '';
  while (fraction.length < scale) fraction += group(Math.min(GROUP_DIGITS, scale - fraction.length));
  return `${inversion ? '-' : ''}${whole.replace(/^0+/, '') || '0'}${scale > 0 ? '.' : ''}${fraction}`;
}

export const printFraction = (microseconds: number, scale: number): string =>
  scale > 0 ? `.${padded(microseconds, 6).slice(0, scale)}` : '';

/** From hours, minutes and seconds packed as 10, 6 and 6 bits. */
export const printClock = (packed: number): string =>
  `${padded(packed >> 12, 2)}:${padded((packed >> 6) & 63, 2)}:${padded(packed & 63, 2)}`;

export const printDate = (year: number, month: number, day: number): string =>
  `${padded(year, 4)}-${padded(month, 2)}-${padded(day, 2)}`;

/** From months since the year 0 at 13 to a year, 5 bits of day, and 17 of clock. */
export function printDateTime(packed: number): string {
  const days = Math.floor(packed / 2 ** 17);
  const months = days >> 5;
  return `${printDate(Math.floor(months / 13), months % 13, days & 31)} ${printClock(packed % 2 ** 17)}`;
}

/** Each byte of a fraction holds two digits. */
export const microsecondsAt = (bytes: Buffer, start: number, end: number): number =>
  start < end ? bytes.readUIntBE(start, end - start) * 100 ** (3 - (end - start)) : 0;

/** The clock and its fraction are one big-endian number, offset by half its range. */
export function printTime(bytes: Buffer, start: number, end: number, scale: number): string {
  const fractionBytes = end - start - 3;
  const unit = 256 ** fractionBytes;
  const value = bytes.readUIntBE(start, end - start) - 2 ** 23 * unit;
  const size = Math.abs(value);
  const fraction = printFraction((size % unit) * 100 ** (3 - fractionBytes), scale);
  return `${value < 0 ? '-' : ''}${printClock(Math.floor(size / unit))}${fraction}`;
}
