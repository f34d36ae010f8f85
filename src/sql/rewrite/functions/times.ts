import { DATE, FLOAT64, INT32, INT64, TIMESTAMP, TIMESTAMPTZ, type TimeUnit } from '../../../contracts/types.ts';
import { converted, fromEpoch, NANOSECONDS } from '../casts.ts';
import { castAs, computed, INTERVAL, isNumber, type SqlType, TIME, type Typed, text, textOf } from '../typed.ts';
import { instantAt, inZone, offsetText, wallClock, zoneOf } from '../zones.ts';
import { constantText, custom, engineCall, formula, native, type Rule, type Rules, type Use } from './rule.ts';
import { formatted, parseFormats } from './time-formats.ts';

const inUnit = (unit: TimeUnit): SqlType => ({ kind: 'timestamp', unit, zoned: false });

/** Text by the first format that fits it, or with none as ISO 8601. */
function parsed(use: Use, type: SqlType): Typed {
  const [value, ...given] = use.args as [Typed, ...Typed[]];
  const formats = given
    .filter(({ expr }) => expr.kind !== 'cast')
    .map((format) => constantText(use, format, 'formats'));
  if (formats.length === 0 || (value.type && value.type.kind !== 'utf8')) return converted(value, type);
  const patterns = formats.flatMap((format) => (format === '%s' ? [] : parseFormats(format))).map(text);
  const tries = patterns.map(
    (_, at) => `CAST(try_strptime($1, $${at + 2}) AS ${type === NANOSECONDS ? 'TIMESTAMP_NS' : 'TIMESTAMP'})`,
  );
  if (formats.includes('%s')) tries.push('make_timestamp(TRY_CAST($1 AS BIGINT) * 1000000)');
  const refusal = `error('${use.call.name} cannot read ''' || $1 || ''' with the formats that it was given')`;
  return castAs(
    computed(
      undefined,
      `CASE WHEN $1 IS NOT NULL THEN coalesce(${tries.join(', ')}, ${refusal}) END`,
      value,
      ...patterns,
    ),
    type,
  );
}

const toTimestamp = (counts: TimeUnit, unit: TimeUnit): Rule =>
  custom('x|s+', ([value], use) => {
    const type = unit === 'nanosecond' ? NANOSECONDS : inUnit(unit);
    if (isNumber(value.type)) return fromEpoch(unit === counts ? converted(value, INT64) : value, counts, type);
    return unit === 'second' || unit === 'millisecond' ? converted(parsed(use, TIMESTAMP), type) : parsed(use, type);
  });

/** A duration has no fields, so each part counts the whole of it. */
const MICROSECONDS_IN: Readonly<Record<string, number>> = {
  week: 604_800e6,
  day: 86_400e6,
  hour: 3600e6,
  minute: 60e6,
  second: 1e6,
  millisecond: 1e3,
  microsecond: 1,
};

const datePart: Rule = custom('st', ([part, given], use) => {
  const name = textOf(part)
    ?.toLowerCase()
    .replace(/^'|'$|s$/g, '');
  if (name === undefined) return undefined;
  const value = name === 'epoch' ? given : wallClock(given);
  if (value.type?.duration && Object.hasOwn(MICROSECONDS_IN, name))
    return computed(INT32, `epoch_us($1) // ${MICROSECONDS_IN[name]}`, value);
  // The engine's year has 365.25 days, and Spice's 360.
  if (name === 'epoch' && value.type?.kind === 'interval') return computed(FLOAT64, 'epoch_us($1) / 1e6', value);
  if (name === 'nanosecond') return computed(INT64, `nanosecond($1)`, value);
  return {
    expr: engineCall(use, 'date_part', [text(name), value]),
    type: name === 'epoch' || name === 'julian' ? FLOAT64 : INT32,
  };
});

const dateTrunc: Rule = custom('st', ([part, value], use) => {
  const { type } = value;
  if (type?.kind === 'time')
    return computed(TIME, "CAST(date_trunc($1, DATE '1970-01-01' + CAST($2 AS TIME)) AS TIME)", part, value);
  if (type && zoneOf(type)) {
    const local = wallClock(value);
    // An hour that the clocks show twice keeps its offset.
    if (/^(hour|minute|.*second)/i.test(textOf(part) ?? ''))
      return computed(type, '$3 - ($2 - date_trunc($1, $2))', part, local, value);
    return instantAt({ expr: engineCall(use, 'date_trunc', [part, local]), type: TIMESTAMP }, type);
  }
  const truncated = { expr: engineCall(use, 'date_trunc', use.args), type: type?.kind === 'date' ? TIMESTAMP : type };
  return type?.kind === 'timestamp' && type.unit !== 'microsecond' ? castAs(truncated, type) : truncated;
});

/** Bins start at the origin. The engine's own would move it to the start of a month. */
const BIN = `CASE WHEN year($1) = 0 AND month($1) = 0
  THEN make_timestamp(epoch_us($2) - ((epoch_us($2) - epoch_us($3)) % epoch_us($1) + epoch_us($1)) % nullif(epoch_us($1), 0))
  ELSE $3 + to_months(CAST(floor("/"(date_diff('month', $3, $2) - CAST($3 + to_months(date_diff('month', $3, $2)) > $2 AS INTEGER),
    year($1) * 12 + month($1))) * (year($1) * 12 + month($1)) AS INTEGER)) END`;

const onSomeDay = (value: Typed): Typed =>
  value.type?.kind === 'time'
    ? computed(TIMESTAMP, "DATE '1970-01-01' + CAST($1 AS TIME)", value)
    : castAs(value, TIMESTAMP);

const dateBin: Rule = custom('xt|t', ([step, value, origin = text('1970-01-01')]) => {
  const { type } = value;
  return castAs(
    computed(TIMESTAMP, BIN, castAs(step, INTERVAL), onSomeDay(value), onSomeDay(origin)),
    type?.kind === 'timestamp' || type?.kind === 'time' ? type : TIMESTAMP,
  );
});

export const TIME_RULES: Rules = {
  'current_date today': native('', DATE, 'current_date'),
  'now current_timestamp': native('', TIMESTAMPTZ, 'now'),
  current_time: formula('', TIME, 'CAST(CAST(now() AS TIMESTAMP) AS TIME)'),
  'date_part datepart': datePart,
  'date_trunc datetrunc': dateTrunc,
  date_bin: dateBin,
  from_unixtime: custom('i|s', ([seconds, zone], use) =>
    fromEpoch(seconds, 'second', zone ? inZone(constantText(use, zone, 'zone')) : inUnit('second')),
  ),
  make_date: native('iii', DATE),
  make_time: native('iii', TIME),
  'to_char date_format': custom('tx', ([value, format], use) => {
    if (format.type?.kind === 'null') return castAs(format, { kind: 'utf8' });
    const isExact = value.type?.kind === 'timestamp' && value.type.unit === 'nanosecond';
    return formatted(
      isExact ? value : onSomeDay(wallClock(value)),
      constantText(use, format, 'format'),
      offsetText(value),
    );
  }),
  to_date: custom('x|s+', (_, use) => parsed(use, DATE)),
  to_time: custom('x|s+', ([value], use) =>
    value.type?.kind === 'timestamp' ? converted(value, TIME) : parsed(use, TIME),
  ),
  to_local_time: custom('t', ([value]) =>
    value.type?.kind === 'timestamp' && !value.type.zoned ? value : castAs(wallClock(value), TIMESTAMP),
  ),
  to_timestamp: toTimestamp('second', 'microsecond'),
  to_timestamp_seconds: toTimestamp('second', 'second'),
  to_timestamp_millis: toTimestamp('millisecond', 'millisecond'),
  to_timestamp_micros: toTimestamp('microsecond', 'microsecond'),
  to_timestamp_nanos: toTimestamp('nanosecond', 'nanosecond'),
  to_unixtime: custom('x|s+', ([value], use) =>
    isNumber(value.type) ? converted(value, INT64) : computed(INT64, 'epoch_us($1) // 1000000', parsed(use, TIMESTAMP)),
  ),
  // `x AT TIME ZONE zone`. An instant stays the same instant, and a wall-clock time is read in the zone.
  timezone: {
    takes: 'sx',
    body(use) {
      const [zone, value] = use.args as [Typed, Typed];
      const isLocal = value.type?.kind === 'date' || (value.type?.kind === 'timestamp' && !value.type.zoned);
      // Spice takes only a constant zone. One that differs by row is the engine's, which gives an instant's wall-clock time.
      if (textOf(zone) === undefined || !value.type)
        return { expr: engineCall(use, 'timezone', use.args), type: value.type && (isLocal ? TIMESTAMPTZ : TIMESTAMP) };
      return converted(value, inZone(textOf(zone) as string));
    },
  },
};
