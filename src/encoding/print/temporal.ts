import { offsetMinutes } from '../../util/time-zones.ts';
import { MINUS, POINT, printFew, printPadded, printWhole, WORD } from './integers.ts';
import { page, pageView, printAscii, printByte } from './page.ts';

const COLON = 0x3a;
const PLUS = 0x2b;
const LETTER_T = 0x54;
const LETTER_Z = 0x5a;

const DAY_SECONDS = 86_400;
/** The calendar repeats every 400 years. */
const ERA_DAYS = 146_097;
const DAYS_FROM_MARCH_OF_YEAR_ZERO = 719_468;
/** The engine's infinite dates and timestamps are the largest value and its negative. */
const LARGEST_WORD = 2 ** 31 - 1;

function printYear(at: number, year: number): number {
  if (year >= 0 && year <= 9999) return printFew(at, year | 0, 4);
  page[at] = year < 0 ? MINUS : PLUS;
  return year < 0 && year > -1000 ? printFew(at + 1, -year | 0, 4) : printWhole(at + 1, Math.abs(year));
}

/** Counts years from March, which puts the leap day last. */
function computeDay(start: number, daysFrom1970: number): number {
  const days = daysFrom1970 + DAYS_FROM_MARCH_OF_YEAR_ZERO;
  const era = Math.floor(days / ERA_DAYS);
  const quarterDays = (((days - era * ERA_DAYS) | 0) << 2) + 3;
  const century = (quarterDays / ERA_DAYS) | 0;
  const inCentury = (quarterDays - century * ERA_DAYS) | 3;
  const yearOfCentury = (inCentury / 1461) | 0;
  const dayOfYear = (inCentury - yearOfCentury * 1461) >> 2;
  const month = ((dayOfYear * 5 + 2) / 153) | 0;
  const day = dayOfYear - (((month * 153 + 2) / 5) | 0) + 1;

  const at = printYear(start, era * 400 + century * 100 + yearOfCentury + (month < 10 ? 0 : 1));
  page[at] = MINUS;
  printFew(at + 1, month < 10 ? month + 3 : month - 9, 2);
  page[at + 3] = MINUS;
  return printFew(at + 4, day, 2);
}

const DAY_BYTES = 10;
const RECENT_DAYS = 4096;
/** Days repeat, so the text of recent ones is kept: the day, then its bytes as three words. */
const recentDays = new Int32Array(4 * RECENT_DAYS);

function printDay(at: number, days: number): number {
  const slot = (days & (RECENT_DAYS - 1)) << 2;
  if (recentDays[slot] !== days || recentDays[slot + 1] === 0) return printAndKeepDay(at, days, slot);
  pageView.setInt32(at, recentDays[slot + 1] as number, true);
  pageView.setInt32(at + 4, recentDays[slot + 2] as number, true);
  pageView.setInt32(at + 8, recentDays[slot + 3] as number, true);
  return at + DAY_BYTES;
}

function printAndKeepDay(at: number, days: number, slot: number): number {
  const end = computeDay(at, days);
  if (end !== at + DAY_BYTES) return end;
  recentDays[slot] = days;
  for (let word = 0; word < 3; word++) recentDays[slot + 1 + word] = pageView.getInt32(at + 4 * word, true);
  return end;
}

export function printDate(at: number, days: number): number {
  if (days === LARGEST_WORD) return printAscii(at, 'infinity');
  return days === -LARGEST_WORD ? printAscii(at, '-infinity') : printDay(at, days);
}

/** With 0, 3, 6 or 9 digits of fraction, as the value needs. */
export function printTime(at: number, ticks: number, perSecond: number): number {
  const seconds = Math.floor(ticks / perSecond) | 0;
  const nanoseconds = ((ticks - seconds * perSecond) * (1e9 / perSecond)) | 0;
  printFew(at, (seconds / 3600) | 0, 2);
  page[at + 2] = COLON;
  printFew(at + 3, ((seconds / 60) | 0) % 60, 2);
  page[at + 5] = COLON;
  printFew(at + 6, seconds % 60, 2);
  if (nanoseconds === 0) return at + 8;
  page[at + 8] = POINT;
  if (nanoseconds % 1e6 === 0) return printFew(at + 9, (nanoseconds / 1e6) | 0, 3);
  return nanoseconds % 1000 === 0 ? printPadded(at + 9, nanoseconds / 1000, 6) : printPadded(at + 9, nanoseconds, 9);
}

/** Takes the two signed words of the timestamp. Each step of the division stays exact in a double. */
export function printTimestamp(start: number, high: number, low: number, perSecond: number, zoned: boolean): number {
  if (high === LARGEST_WORD && low === -1) return printAscii(start, 'infinity');
  if (high === -LARGEST_WORD - 1 && low === 1) return printAscii(start, '-infinity');
  const highQuotient = Math.floor(high / DAY_SECONDS);
  const rest = (high - highQuotient * DAY_SECONDS) * WORD + (low >>> 0);
  const lowQuotient = Math.floor(rest / DAY_SECONDS);
  const quotient = highQuotient * WORD + lowQuotient;
  const days = Math.floor(quotient / perSecond);
  const ticks = (quotient - days * perSecond) * DAY_SECONDS + (rest - lowQuotient * DAY_SECONDS);
  const at = printTime(printByte(printDay(start, days), LETTER_T), ticks, perSecond);
  return zoned ? printByte(at, LETTER_Z) : at;
}

/** An instant in microseconds as the zone's clocks show it, with their offset. */
export function printInZone(start: number, microseconds: bigint, zone: string): number {
  const minutes = offsetMinutes(zone, Math.floor(Number(microseconds) / 1000));
  const local = microseconds + BigInt(minutes * 60e6);
  const at = printTimestamp(start, Number(local >> 32n), Number(BigInt.asIntN(32, local)), 1e6, minutes === 0);
  if (minutes === 0) return at;
  const hours = printFew(printByte(at, minutes < 0 ? MINUS : PLUS), Math.floor(Math.abs(minutes) / 60), 2);
  return printFew(printByte(hours, COLON), Math.abs(minutes) % 60, 2);
}

/** Arrow's spelling, such as `14 mons 3 days 2 hours 1.500000000 secs`. */
export function intervalText(months: number, days: number, nanoseconds: bigint): string {
  const seconds = Number(nanoseconds / 1_000_000_000n);
  const rest = Number(nanoseconds % 60_000_000_000n);
  const digits = String(Math.abs(rest)).padStart(10, '0');
  const amounts = [
    [months, 'mons'],
    [days, 'days'],
    [Math.trunc(seconds / 3600), 'hours'],
    [Math.trunc(seconds / 60) % 60, 'mins'],
    [rest && `${rest < 0 ? '-' : ''}${digits.slice(0, -9)}.${digits.slice(-9)}`, 'secs'],
  ];
  return amounts.flatMap((amount) => (amount[0] ? amount : [])).join(' ') || '0 secs';
}
