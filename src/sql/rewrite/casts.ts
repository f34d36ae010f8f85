import { BINARY, FLOAT64, INT64, TIMESTAMP, TIMESTAMPTZ, type TimeUnit, UTF8 } from '../../contracts/types.ts';
import { engineTypeName } from '../quote.ts';
import { intervalLiteral, readInterval } from './intervals.ts';
import { jsonAs } from './json-values.ts';
import { castAs, computed, isNumber, type SqlType, type Typed, textMatches, textOf } from './typed.ts';
import { instantAt, offsetText, wallClock, zoneOf } from './zones.ts';

export const PER_SECOND: Readonly<Record<TimeUnit, number>> = {
  second: 1,
  millisecond: 1e3,
  microsecond: 1e6,
  nanosecond: 1e9,
};
export const NANOSECONDS: SqlType = { kind: 'timestamp', unit: 'nanosecond', zoned: false };

const DECODED = 'try(decode(spice_b))';
const WHOLE_NUMBER = '\\s*[+-]?\\d+\\s*';
const TRUTH_WORDS =
  "CASE WHEN lower(trim($1)) IN ('tr', 'tru', 'ye', 'on') THEN 't' WHEN lower(trim($1)) IN ('fa', 'fal', 'fals', 'of', 'off') THEN 'f' ELSE trim($1) END";

/** A fraction of a second in 3, 6 or 9 digits, or none. */
const inThrees = (sql: string): string =>
  `regexp_replace(regexp_replace(${sql}, '(\\.(\\d{3})*\\d)$', '\\10'), '(\\.(\\d{3})*\\d\\d)$', '\\10')`;

const counted = (sql: string, unit: string): string => `nullif(${sql}, 0) || ' ${unit}'`;
const INTERVAL_TEXT = `CASE WHEN $1 IS NOT NULL THEN coalesce(nullif(concat_ws(' ', ${[
  counted('year($1) * 12 + month($1)', 'mons'),
  counted('day($1)', 'days'),
  counted('hour($1)', 'hours'),
  counted('minute($1)', 'mins'),
  "CAST(nullif(microsecond($1), 0) * 0.000001000 AS VARCHAR) || ' secs'",
]}), ''), '0 secs') END`;

const DURATION_TEXT = `printf('%d days %d hours %d mins %s secs', epoch_us($1) // 86400000000, epoch_us($1) // 3600000000 % 24,
  epoch_us($1) // 60000000 % 60, CAST(epoch_us($1) % 60000000 * 0.000001000 AS VARCHAR))`;

const FLOAT_TEXT = `CASE WHEN isnan($1) THEN 'NaN'
  WHEN abs($1) >= 0.00001 AND abs($1) < 0.0001 THEN regexp_replace(CAST($1 AS VARCHAR), '(\\d)\\.?(\\d*)e-05', '0.0000\\1\\2')
  ELSE regexp_replace(CAST($1 AS VARCHAR), 'e\\+?(-?)0*', 'e\\1') END`;

/** The value as Spice prints it. */
export function asText(value: Typed): Typed {
  const { type } = value;
  if (value.json) return jsonAs(value.json, UTF8) as Typed;
  if (type?.inexact) return asText(castAs(value, FLOAT64));
  if (zoneOf(type))
    return computed(UTF8, "$1 || replace($2, '+00:00', 'Z')", asText(wallClock(value)), offsetText(value));
  switch (type?.kind) {
    case 'utf8':
      return value;
    case 'float':
      return computed(UTF8, FLOAT_TEXT, value);
    case 'time':
      return computed(UTF8, inThrees('CAST($1 AS VARCHAR)'), value);
    case 'timestamp': {
      const plain = type.unit === 'nanosecond' ? '$1' : 'CAST($1 AS TIMESTAMP)';
      const sql = inThrees(`regexp_replace(CAST(${plain} AS VARCHAR), ' (\\d\\d:)', 'T\\1')`);
      return computed(UTF8, type.zoned ? `regexp_replace(${sql}, '(\\d)$', '\\1Z')` : sql, value);
    }
    case 'interval':
      return computed(UTF8, type.duration ? DURATION_TEXT : INTERVAL_TEXT, value);
    case 'binary':
      // Spice refuses bytes that are not UTF-8. Here they are shown with escapes.
      return computed(
        UTF8,
        `list_transform([$1], lambda spice_b: coalesce(${DECODED}, CAST(spice_b AS VARCHAR)))[1]`,
        value,
      );
    default:
      return castAs(value, UTF8);
  }
}

export const asBytes = (value: Typed): Typed =>
  value.type?.kind === 'binary' ? value : computed(BINARY, 'encode(CAST($1 AS VARCHAR))', value);

/** A count of units since 1970, as a timestamp of the type. */
export function fromEpoch(count: Typed, unit: TimeUnit, type: SqlType): Typed {
  if (unit === 'nanosecond') return castAs(computed(NANOSECONDS, 'make_timestamp_ns(CAST($1 AS BIGINT))', count), type);
  const factor = 1e6 / PER_SECOND[unit];
  const micros =
    count.type?.kind === 'int'
      ? `CAST($1 AS BIGINT) * ${factor}`
      : `CAST(trunc(${count.type?.kind === 'decimal' ? 'CAST($1 AS DECIMAL(38,9))' : '$1'} * ${factor}) AS BIGINT)`;
  return castAs(computed(TIMESTAMP, `make_timestamp(${micros})`, count), type);
}

/** SQL for the engine to cast in the value's place, where it would round, accept more or refuse. */
function towardsInteger(value: Typed, lenient: boolean): string | undefined {
  const { type } = value;
  switch (type?.kind) {
    case 'float':
    case 'decimal':
      return type.kind === 'decimal' && type.scale === 0 ? undefined : 'trunc($1)';
    case 'utf8': {
      if (textMatches(value, new RegExp(`^${WHOLE_NUMBER}$`))) return undefined;
      const refusal = lenient ? 'NULL' : "error('Cannot cast the text ''' || $1 || ''' to an integer')";
      // The engine refuses the rest itself.
      return `CASE WHEN NOT regexp_full_match($1, '${WHOLE_NUMBER}') AND coalesce(TRY_CAST($1 AS BIGINT), TRY_CAST($1 AS DOUBLE)) IS NOT NULL THEN ${refusal} ELSE $1 END`;
    }
    case 'date':
      return "$1 - DATE '1970-01-01'";
    case 'timestamp':
      // A microsecond timestamp mostly stands for Spice's TIMESTAMP, which counts nanoseconds.
      return {
        second: 'epoch_ms($1) // 1000',
        millisecond: 'epoch_ms($1)',
        microsecond: 'epoch_ns($1)',
        nanosecond: 'epoch_ns($1)',
      }[type.unit];
    case 'time':
    case 'interval':
      return 'epoch_ns($1)';
    default:
      return undefined;
  }
}

/** Whether text may end in an offset other than UTC's, which the engine drops when it reads a plain timestamp. */
export const mayHaveOffset = (value: Typed): boolean =>
  value.type?.kind === 'utf8' && textMatches(value, /:\d\d(\.\d+)? ?([+-](?!00(:?00)?$)\d|[A-Z]\w)/) !== false;

function inUtc(value: Typed, unit: TimeUnit, lenient: boolean): Typed {
  const read = (type: string): string => `${lenient ? 'TRY_' : ''}CAST($1 AS ${type})`;
  const micros = `CAST(${read('TIMESTAMPTZ')} AS TIMESTAMP)`;
  const nanos = `make_timestamp_ns(epoch_ns(${micros}) + (epoch_ns(${read('TIMESTAMP_NS')}) % 1000 + 1000) % 1000)`;
  return computed(undefined, unit === 'nanosecond' ? nanos : micros, value);
}

/** Forms of text that only one of Spice and the engine reads, with SQL that makes them agree. */
const RESPELT: Readonly<Record<string, { form: RegExp; sql: string }>> = {
  date: {
    form: /^\d{8}$/,
    sql: "CASE WHEN strlen($1) = 8 THEN regexp_replace($1, '^(\\d{4})(\\d\\d)(\\d\\d)$', '\\1-\\2-\\3') ELSE $1 END",
  },
  time: {
    form: /m$/i,
    sql: "CASE WHEN $1 ILIKE '%m' THEN coalesce(strftime(try_strptime($1, ['%I:%M %p', '%I:%M:%S %p', '%I:%M:%S.%f %p']), '%H:%M:%S.%f'), $1) ELSE $1 END",
  },
  float: { form: /_/, sql: "replace($1, '_', '__')" },
  decimal: { form: /_/, sql: "replace($1, '_', '__')" },
};

const HAS_OFFSET = ':\\d\\d(\\.\\d+)? ?([+-]\\d|[A-Za-z])';

/** A timestamp, a date or text that has no zone of its own is read by the clocks of the type's zone. */
function asInstant(value: Typed, type: SqlType, lenient: boolean): Typed {
  const absolute = { ...converted(value, TIMESTAMPTZ, lenient), type };
  const from = value.type;
  const hasOffset =
    from?.kind === 'utf8'
      ? textMatches(value, new RegExp(HAS_OFFSET))
      : !from || isNumber(from) || (from.kind === 'timestamp' && from.zoned);
  if (hasOffset) return absolute;
  const local = instantAt(converted(value, TIMESTAMP, lenient), type);
  if (hasOffset === false) return local;
  return computed(type, `CASE WHEN regexp_matches($1, '${HAS_OFFSET}') THEN $2 ELSE $3 END`, value, absolute, local);
}

function towardsType(value: Typed, to: SqlType, lenient: boolean): Typed {
  const from = value.type?.kind;
  const through = (sql: string | undefined): Typed => (sql ? computed(undefined, sql, value) : value);
  if (to.kind === 'timestamp' && !to.zoned && mayHaveOffset(value)) return inUtc(value, to.unit, lenient);
  if (zoneOf(value.type) && (to.kind === 'date' || to.kind === 'time')) return wallClock(value);
  if (to.kind === 'date' && value.expr.kind === 'constant' && mayHaveOffset(value))
    return converted(value, TIMESTAMP, lenient);
  if (from === 'timestamp' && to.kind === 'time') return castAs(value, TIMESTAMP);
  // The engine rounds when it drops digits, and Spice cuts them.
  if (to.kind === 'timestamp' && PER_SECOND[to.unit] < 1e6 && (from === 'utf8' || from === 'timestamp'))
    return computed(undefined, `date_trunc('${to.unit}', $1)`, converted(value, TIMESTAMP, lenient));
  const respelt = from === 'utf8' && RESPELT[to.kind];
  if (respelt && textMatches(value, respelt.form) !== false) return through(respelt.sql);
  if (to.kind === 'int') return through(towardsInteger(value, lenient));
  if (to.kind === 'date' && from === 'int') return through("DATE '1970-01-01' + CAST($1 AS INTEGER)");
  if (to.kind === 'boolean' && from === 'utf8' && !textMatches(value, /^(true|false)$/)) return through(TRUTH_WORDS);
  if (to.kind === 'binary' && from === 'utf8' && !textMatches(value, /\\x/)) return asBytes(value);
  if (to.kind === 'timestamp' && isNumber(value.type))
    return fromEpoch(value, to.unit === 'millisecond' ? to.unit : 'second', TIMESTAMP);
  if (isNumber(to) && (from === 'timestamp' || from === 'date' || from === 'interval'))
    return castAs(through(towardsInteger(value, lenient)), INT64);
  return value;
}

/** `CAST`, or with `lenient`, `TRY_CAST`. */
export function converted(value: Typed, target: SqlType, lenient = false): Typed {
  const read = value.json && jsonAs(value.json, target);
  if (read) return converted(read, target, lenient);
  if (zoneOf(target)) return asInstant(value, target, lenient);
  // A parameter is left to the engine unless it must be read here, so that its values share a plan.
  const isReadHere =
    target.kind === 'interval' && (!('parameter' in value.expr) || textMatches(value, /\.\d+ *[a-z]|\bn/i));
  const parts = isReadHere ? readInterval(textOf(value) ?? '') : undefined;
  if (parts) return intervalLiteral(parts);
  const item = value.type?.kind === 'list' && target.kind === 'list' ? value.type.item : undefined;
  if (target.kind === 'list' && /^(float|decimal)$/.test(item?.kind ?? '') && target.item.kind === 'int')
    return converted(computed(undefined, 'list_transform($1, lambda spice_x: trunc(spice_x))', value), target, lenient);
  if (target.kind === 'utf8' && value.type && value.type.kind !== 'utf8' && value.type.kind !== 'null') {
    const mayFail = lenient && value.type.kind === 'binary';
    return mayFail ? computed(UTF8, `list_transform([$1], lambda spice_b: ${DECODED})[1]`, value) : asText(value);
  }
  const hasNanoseconds =
    target.kind === 'timestamp' && target.unit === 'microsecond' && !target.zoned && textMatches(value, /:\d\d\.\d{7}/);
  const type = hasNanoseconds ? NANOSECONDS : target;
  return {
    expr: { kind: 'cast', operand: towardsType(value, type, lenient).expr, type: engineTypeName(type), lenient },
    type,
  };
}
