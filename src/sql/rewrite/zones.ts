/*
 * A zoned timestamp is always an instant. Its zone is a part of its type, and says which calendar and clock it is read by.
 * The engine knows only UTC, so whatever needs the calendar goes to the zone's wall-clock time and back.
 */
import { TIMESTAMP, TIMESTAMPTZ } from '../../contracts/types.ts';
import { fixedOffsetMinutes, isTimeZone } from '../../util/time-zones.ts';
import { castAs, computed, invalid, type SqlType, type Typed, text } from './typed.ts';

export function inZone(zone: string): SqlType {
  if (/^(utc|z)$/i.test(zone)) return TIMESTAMPTZ;
  if (isTimeZone(zone)) return { kind: 'timestamp', unit: 'microsecond', zoned: true, zone };
  throw invalid(`'${zone.slice(0, 100)}' is not a time zone. Write one like 'Europe/Berlin' or '+09:00'.`);
}

export const zoneOf = (type: SqlType | undefined): string | undefined =>
  type?.kind === 'timestamp' ? type.zone : undefined;

/** What a clock in the value's zone shows. Any other value stays as it is. */
export function wallClock(value: Typed): Typed {
  const zone = zoneOf(value.type);
  if (!zone) return value;
  const minutes = fixedOffsetMinutes(zone);
  return minutes === undefined
    ? computed(TIMESTAMP, 'timezone($2, CAST($1 AS TIMESTAMPTZ))', value, text(zone))
    : computed(TIMESTAMP, `CAST($1 AS TIMESTAMP) + to_minutes(${minutes})`, value);
}

/** The instant at which a clock in the type's zone shows `local`. */
export function instantAt(local: Typed, type: SqlType): Typed {
  const zone = zoneOf(type);
  if (!zone) return castAs(local, type);
  const minutes = fixedOffsetMinutes(zone);
  return minutes === undefined
    ? computed(type, 'timezone($2, CAST($1 AS TIMESTAMP))', local, text(zone))
    : computed(type, `CAST(CAST($1 AS TIMESTAMP) - to_minutes(${minutes}) AS TIMESTAMPTZ)`, local);
}

/** The offset from UTC at that instant, as `+09:00`. */
export function offsetText(value: Typed): Typed {
  if (!zoneOf(value.type)) return text('+00:00');
  const minutes = computed(undefined, '(epoch_us($1) - epoch_us($2)) // 60000000', wallClock(value), value);
  return computed(
    { kind: 'utf8' },
    "printf('%s%02d:%02d', CASE WHEN $1 < 0 THEN '-' ELSE '+' END, abs($1) // 60, abs($1) % 60)",
    minutes,
  );
}
