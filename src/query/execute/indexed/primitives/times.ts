/* Dates are days since 1970, and timestamps are microseconds. The engine's time zone is always UTC. */

import type { Exact } from '../../../../indexes/scalar.ts';
import { handOver } from '../limits.ts';
import { add, divideDown, multiply, subtract } from './numbers.ts';

export interface Interval {
  readonly months: number;
  readonly days: number;
  readonly micros: number;
}

const SECOND = 1e6;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const MAX_INTERVAL_LENGTH = 100;
const DAY_MILLISECONDS = DAY / 1000;
/** From the year 1600 to 9999. Before that, calendars differ. */
const FIRST_DAY = -135_140;
const LAST_DAY = 2_932_896;

export const plainDay = (days: Exact): number => (days >= FIRST_DAY && days <= LAST_DAY ? Number(days) : handOver());

export const dayOf = (instant: Exact): number => plainDay(divideDown(instant, DAY));

export const midnightOf = (days: Exact): Exact => multiply(plainDay(days), DAY);

const timeOfDay = (instant: Exact): number => subtract(instant, midnightOf(dayOf(instant))) as number;

const calendarOf = (days: number): Date => new Date(days * DAY_MILLISECONDS);

/** Months count from 0, and may run over into other years. */
const dayAt = (year: number, month: number, day: number): number => Date.UTC(year, month, day) / DAY_MILLISECONDS;

/** Monday is 0. */
const weekdayOf = (days: number): number => (((days + 3) % 7) + 7) % 7;

export const now = (): number => Date.now() * 1000;

const INSTANT =
  /^([12-9]\d{3})-(\d\d)-(\d\d)(?:[ T]([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(?:\.(\d{1,6})0{0,3})?(?:Z|([+-])(0\d|1[0-5])(?::?([0-5]\d))?)?)?$/;

/** Reads ISO 8601. Only a zoned timestamp may have an offset. */
export function parseInstant(text: string, isZoned: boolean): Exact {
  const [, year, month, day, hour = 0, minute = 0, second = 0, fraction = '', sign, zoneHour = 0, zoneMinute = 0] =
    INSTANT.exec(text) ?? handOver();
  const days = dayAt(Number(year), Number(month) - 1, Number(day));
  const offset = (sign === '-' ? -1 : 1) * (Number(zoneHour) * HOUR + Number(zoneMinute) * MINUTE);
  if (calendarOf(days).getUTCMonth() !== Number(month) - 1 || (offset !== 0 && !isZoned)) handOver();
  const time = Number(hour) * HOUR + Number(minute) * MINUTE + Number(second) * SECOND;
  return add(midnightOf(days), time + Number(fraction.padEnd(6, '0')) - offset);
}

export const parseDate = (text: string): number => dayOf(parseInstant(text, false));

export const parseTime = (text: string): Exact =>
  /^[\d:.]+$/.test(text) ? parseInstant(`1970-01-01 ${text}`, false) : handOver();

export const dateText = (days: number): string => calendarOf(plainDay(days)).toISOString().slice(0, 10);

const UNITS: Readonly<Record<string, Interval>> = {
  year: { months: 12, days: 0, micros: 0 },
  month: { months: 1, days: 0, micros: 0 },
  week: { months: 0, days: 7, micros: 0 },
  day: { months: 0, days: 1, micros: 0 },
  hour: { months: 0, days: 0, micros: HOUR },
  minute: { months: 0, days: 0, micros: MINUTE },
  second: { months: 0, days: 0, micros: SECOND },
  microsecond: { months: 0, days: 0, micros: 1 },
};

export const INTERVAL_UNITS = Object.entries(UNITS);

export function scaleInterval({ months, days, micros }: Interval, by: Exact): Interval {
  const count = Number(by);
  if (!Number.isInteger(count) || Math.abs(count) * Math.max(Math.abs(months), Math.abs(days)) >= 2 ** 30) handOver();
  if (!Number.isSafeInteger(micros * count)) handOver();
  return { months: months * count, days: days * count, micros: micros * count };
}

const TERM = /(-?\d{1,15}) ?(year|month|week|day|hour|minute|second|microsecond)s?( |$)/g;

/** Reads whole counts with their units, such as `1 month 3 days`. */
export function parseInterval(written: string): Interval {
  const text = written.toLowerCase();
  if (text === '' || text.length > MAX_INTERVAL_LENGTH || text.replace(TERM, '') !== '') handOver();
  const terms = [...text.matchAll(TERM)].map(([, count, unit]) =>
    scaleInterval(UNITS[unit as string] as Interval, Number(count)),
  );
  const sum = (field: keyof Interval): number => terms.reduce((total, term) => total + term[field], 0);
  return scaleInterval({ months: sum('months'), days: sum('days'), micros: sum('micros') }, 1);
}

/** A day that the new month lacks becomes its last. */
export function shifted(instant: Exact, { months, days, micros }: Interval, sign: number, isZoned: boolean): Exact {
  // For a zoned timestamp, the engine adds the fields in an order that depends on their signs.
  if (isZoned && months !== 0 && (days !== 0 || micros !== 0)) handOver();
  let day = dayOf(instant);
  if (months !== 0) {
    const date = calendarOf(day);
    const month = date.getUTCMonth() + sign * months;
    const year = date.getUTCFullYear();
    day = Math.min(dayAt(year, month, date.getUTCDate()), dayAt(year, month + 1, 0));
  }
  const moved = add(add(midnightOf(plainDay(day) + sign * days), timeOfDay(instant)), sign * micros);
  dayOf(moved);
  return moved;
}

export function truncated(unit: string, instant: Exact): Exact {
  const day = dayOf(instant);
  const name = unit.toLowerCase();
  if (name === 'day') return midnightOf(day);
  if (name === 'week') return midnightOf(day - weekdayOf(day));
  if (name === 'hour' || name === 'minute' || name === 'second')
    return subtract(instant, timeOfDay(instant) % (UNITS[name] as Interval).micros);
  const months = name === 'month' ? 1 : name === 'quarter' ? 3 : name === 'year' ? 12 : handOver();
  const date = calendarOf(day);
  return midnightOf(dayAt(date.getUTCFullYear(), date.getUTCMonth() - (date.getUTCMonth() % months), 1));
}

/** The parts of a timestamp that are whole numbers. */
export const DATE_PARTS: Readonly<Record<string, (instant: Exact) => number>> = {
  year: (instant) => calendarOf(dayOf(instant)).getUTCFullYear(),
  quarter: (instant) => Math.floor(calendarOf(dayOf(instant)).getUTCMonth() / 3) + 1,
  month: (instant) => calendarOf(dayOf(instant)).getUTCMonth() + 1,
  day: (instant) => calendarOf(dayOf(instant)).getUTCDate(),
  dow: (instant) => (weekdayOf(dayOf(instant)) + 1) % 7,
  isodow: (instant) => weekdayOf(dayOf(instant)) + 1,
  hour: (instant) => Math.floor(timeOfDay(instant) / HOUR),
  minute: (instant) => Math.floor(timeOfDay(instant) / MINUTE) % 60,
  second: (instant) => Math.floor(timeOfDay(instant) / SECOND) % 60,
};

/** Where each field of a format is in ISO 8601's text. */
const FIELDS: Readonly<Record<string, readonly [start: number, end: number]>> = {
  '%Y': [0, 4],
  '%y': [2, 4],
  '%m': [5, 7],
  '%d': [8, 10],
  '%H': [11, 13],
  '%M': [14, 16],
  '%S': [17, 19],
};

export const isPlainFormat = (format: string): boolean => (format.match(/%.?/gs) ?? []).every((field) => FIELDS[field]);

export function formatted(instant: Exact, format: string): string {
  const text = new Date(dayOf(instant) * DAY_MILLISECONDS + Math.floor(timeOfDay(instant) / 1000)).toISOString();
  return format.replace(/%./g, (field) => text.slice(...(FIELDS[field] as [number, number])));
}
