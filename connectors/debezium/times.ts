import { DATE, type DataType, TIMESTAMP, TIMESTAMPTZ } from '../../src/contracts/types.ts';
import type { Interval } from '../../src/encoding/cells.ts';
import type { Json } from '../../src/encoding/exact-json.ts';
import { integerOf } from '../kafka/values.ts';
import type { Reading } from './reading.ts';

const DAY_MICROS = 86_400_000_000n;
const INFINITY = 2n ** 63n - 1n;
const INFINITE_DATE = 2 ** 31 - 1;

/** What the Postgres connector writes for infinity and -infinity, in any unit. */
const INFINITE_TIMESTAMPS = new Map([
  [9223372036825200000n, INFINITY],
  [-9223372036832400000n, -INFINITY],
]);
/** The same two as dates, whose number of days has overflowed: one way in the log, and another in a snapshot. */
const INFINITE_DATES = new Map([
  [-2147472692, INFINITE_DATE],
  [-2147472691, -INFINITE_DATE],
  [-622191234, INFINITE_DATE],
  [-625821272, -INFINITE_DATE],
]);

function counted(type: DataType, convert: (count: bigint) => bigint | Interval | undefined): Reading {
  const read = (value: Json, exact: boolean) => {
    const count = integerOf(value, exact);
    return count === undefined ? undefined : convert(BigInt(count));
  };
  return { type, read };
}

const written = (type: DataType, parse: (text: string) => ReturnType<Reading['read']>): Reading => ({
  type,
  read: (value) => (typeof value === 'string' ? parse(value) : undefined),
});

const date: Reading = {
  type: DATE,
  read: (days) => (typeof days === 'number' && days === (days | 0) ? (INFINITE_DATES.get(days) ?? days) : undefined),
};

const timeOfDay = (unit: 'microsecond' | 'nanosecond', factor = 1n): Reading => {
  const day = unit === 'microsecond' ? DAY_MICROS : DAY_MICROS * 1000n;
  return counted({ kind: 'time', unit }, (count) =>
    count >= 0n && count * factor <= day ? count * factor : undefined,
  );
};

const timestamp = (unit: 'millisecond' | 'microsecond' | 'nanosecond'): Reading => {
  // The engine computes in microseconds.
  const limit = unit === 'millisecond' ? INFINITY / 1000n : INFINITY;
  return counted(
    { kind: 'timestamp', unit, zoned: false },
    (count) =>
      INFINITE_TIMESTAMPS.get(count) ??
      INFINITE_TIMESTAMPS.get(unit === 'millisecond' ? count * 1000n : 0n) ??
      (count <= limit && count >= -limit ? count : undefined),
  );
};

const fractionOf = (digits: string | undefined, places: number): number =>
  digits ? Number(digits.padEnd(places, '0').slice(0, places)) : 0;

const ISO_INSTANT =
  /^([+-]?\d{4,6})-(\d\d)-(\d\d)(?:T(\d\d):(\d\d)(?::(\d\d)(?:\.(\d+))?)?)?(?:Z|([+-])(\d\d):(\d\d)(?::(\d\d))?)?$/;

const secondsOf = (hours = '0', minutes = '0', seconds = '0'): number =>
  Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);

function parseMicros(text: string): bigint | undefined {
  const parts = ISO_INSTANT.exec(text);
  if (!parts) return /^-?infinity$/i.test(text) ? (text.startsWith('-') ? -INFINITY : INFINITY) : undefined;
  const [, year, month, day, hours, minutes, seconds, fraction, sign, ...zone] = parts;
  const midnight = new Date(0).setUTCFullYear(Number(year), Number(month) - 1, Number(day));
  if (Number.isNaN(midnight)) return undefined;
  const ahead = secondsOf(...zone) * (sign === '-' ? -1 : 1);
  const whole = midnight / 1000 + secondsOf(hours, minutes, seconds) - ahead;
  return BigInt(whole) * 1_000_000n + BigInt(fractionOf(fraction, 6));
}

function parseDate(text: string): number | undefined {
  const micros = parseMicros(text);
  if (micros === INFINITY || micros === -INFINITY) return micros > 0n ? INFINITE_DATE : -INFINITE_DATE;
  return micros === undefined ? undefined : Number(micros / DAY_MICROS);
}

const ISO_PERIOD = /^P(-?\d+)Y(-?\d+)M(-?\d+)DT(-?\d+)H(-?\d+)M(-?)(\d+)(?:\.(\d+))?S$/;

function intervalOf(months: number, days: number, micros: bigint): Interval | undefined {
  const nanoseconds = micros * 1000n;
  const fits = months === (months | 0) && days === (days | 0) && BigInt.asIntN(64, nanoseconds) === nanoseconds;
  return fits ? { months, days, nanoseconds } : undefined;
}

function parsePeriod(text: string): Interval | undefined {
  const parts = ISO_PERIOD.exec(text);
  if (!parts) return undefined;
  const [, years, months, days, hours, minutes, sign, seconds = '', fraction] = parts;
  const rest = BigInt(seconds) * 1_000_000n + BigInt(fractionOf(fraction, 6));
  const micros = BigInt(secondsOf(hours, minutes)) * 1_000_000n + (sign ? -rest : rest);
  return intervalOf(Number(years) * 12 + Number(months), Number(days), micros);
}

const INTERVAL: DataType = { kind: 'interval' };

/** By logical name. */
export const TIME_READINGS: ReadonlyMap<string, Reading> = new Map(
  Object.entries({
    'io.debezium.time.Date': date,
    'io.debezium.time.Time': timeOfDay('microsecond', 1000n),
    'io.debezium.time.MicroTime': timeOfDay('microsecond'),
    'io.debezium.time.NanoTime': timeOfDay('nanosecond'),
    'io.debezium.time.Timestamp': timestamp('millisecond'),
    'io.debezium.time.MicroTimestamp': timestamp('microsecond'),
    'io.debezium.time.NanoTimestamp': timestamp('nanosecond'),
    'io.debezium.time.ZonedTimestamp': written(TIMESTAMPTZ, parseMicros),
    'io.debezium.time.IsoDate': written(DATE, parseDate),
    'io.debezium.time.IsoTime': written({ kind: 'time', unit: 'microsecond' }, (text) =>
      parseMicros(`1970-01-01T${text}`),
    ),
    'io.debezium.time.IsoTimestamp': written(TIMESTAMP, parseMicros),
    'io.debezium.time.MicroDuration': counted(INTERVAL, (micros) =>
      intervalOf(0, Number(micros / DAY_MICROS), micros % DAY_MICROS),
    ),
    'io.debezium.time.Interval': written(INTERVAL, parsePeriod),
    'org.apache.kafka.connect.data.Date': date,
    'org.apache.kafka.connect.data.Time': timeOfDay('microsecond', 1000n),
    'org.apache.kafka.connect.data.Timestamp': timestamp('millisecond'),
  }),
);
