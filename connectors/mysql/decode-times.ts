import { bytesOf } from '../../src/encoding/layout.ts';
import { type Content, type Fields, TypeMismatch } from './fields.ts';

const DATE_LENGTH = 10;
const CLOCK_LENGTH = 8;
const DASH = 0x2d;
const COLON = 0x3a;
const ZERO = 0x30;
const MONTH_DAYS = [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const DAYS_BEFORE_MONTH = MONTH_DAYS.map((_, month) => MONTH_DAYS.slice(0, month).reduce((sum, days) => sum + days, 0));
/** From 0000-01-01 to 1970-01-01. */
const EPOCH_DAYS = 719_528;

/** NaN unless all are digits. */
function digitsAt(bytes: Buffer, start: number, count: number): number {
  let value = 0;
  for (let at = start; at < start + count; at++) {
    const digit = (bytes[at] as number) - ZERO;
    value = digit >= 0 && digit <= 9 ? value * 10 + digit : Number.NaN;
  }
  return value;
}

/** `2024-01-31` as days since 1970. NaN for a day that no calendar has, which MySQL can store. */
function daysAt(bytes: Buffer, at: number): number {
  const year = digitsAt(bytes, at, 4);
  const month = digitsAt(bytes, at + 5, 2);
  const day = digitsAt(bytes, at + 8, 2);
  const leapDay = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 1 : 0;
  const lastDay = (MONTH_DAYS[month] ?? 0) + (month === 2 ? leapDay : 0);
  if (!(day >= 1 && day <= lastDay) || bytes[at + 4] !== DASH) return Number.NaN;
  const beforeYear = year * 365 + Math.ceil(year / 4) - Math.ceil(year / 100) + Math.ceil(year / 400);
  return beforeYear + (DAYS_BEFORE_MONTH[month] as number) + (month > 2 ? leapDay : 0) + day - 1 - EPOCH_DAYS;
}

/** `23:59:59.5` as microseconds. NaN for a TIME that is negative or a day or longer. */
function microsecondsAt(bytes: Buffer, at: number, length: number): number {
  const hours = digitsAt(bytes, at, 2);
  const places = Math.max(0, length - CLOCK_LENGTH - 1);
  if (length < CLOCK_LENGTH || bytes[at + 2] !== COLON || hours > 23 || places > 6) return Number.NaN;
  const seconds = hours * 3600 + digitsAt(bytes, at + 3, 2) * 60 + digitsAt(bytes, at + 6, 2);
  return seconds * 1e6 + digitsAt(bytes, at + CLOCK_LENGTH + 1, places) * 10 ** (6 - places);
}

export function dates({ bytes, starts, lengths }: Fields): Content {
  const values = new Int32Array(starts.length);
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) < 0) continue;
    const days = lengths[row] === DATE_LENGTH ? daysAt(bytes, starts[row] as number) : Number.NaN;
    if (Number.isNaN(days)) throw new TypeMismatch(row);
    values[row] = days;
  }
  return { values: bytesOf(values) };
}

/** In microseconds. */
export function timestamps({ bytes, starts, lengths }: Fields): Content {
  const words = new Int32Array(starts.length * 2);
  for (let row = 0; row < starts.length; row++) {
    const start = starts[row] as number;
    const length = lengths[row] as number;
    if (length < 0) continue;
    const clock = length === DATE_LENGTH ? 0 : microsecondsAt(bytes, start + DATE_LENGTH + 1, length - DATE_LENGTH - 1);
    // A day is a whole number of 2^13 microseconds, and counted in those every date is exact as a double.
    const units = daysAt(bytes, start) * (86_400e6 / 2 ** 13) + Math.floor(clock / 2 ** 13);
    if (Number.isNaN(units)) throw new TypeMismatch(row);
    words[row * 2] = (units << 13) | (clock & (2 ** 13 - 1));
    words[row * 2 + 1] = Math.floor(units / 2 ** 19);
  }
  return { values: bytesOf(words) };
}

/** In nanoseconds. */
export function times({ bytes, starts, lengths }: Fields): Content {
  const values = new BigInt64Array(starts.length);
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) < 0) continue;
    const clock = microsecondsAt(bytes, starts[row] as number, lengths[row] as number);
    if (Number.isNaN(clock)) throw new TypeMismatch(row);
    values[row] = BigInt(clock * 1000);
  }
  return { values: bytesOf(values) };
}
