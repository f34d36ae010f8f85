// A zone is a name such as Europe/Berlin, or a fixed offset such as +09:00.

const formats = new Map<string, Intl.DateTimeFormat>();
/** The range of a `Date`. */
const MAX_MILLISECONDS = 8.64e15;

export function fixedOffsetMinutes(zone: string): number | undefined {
  const [, sign, hours, minutes = 0] = /^([+-])([01]\d|2[0-3])(?::?([0-5]\d))?$/.exec(zone) ?? [];
  return sign ? Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) : undefined;
}

function formatFor(zone: string): Intl.DateTimeFormat {
  const timeZone = zone.toLowerCase();
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  formats.set(timeZone, format);
  return format;
}

export function isTimeZone(zone: string): boolean {
  try {
    return fixedOffsetMinutes(zone) !== undefined || Boolean(formatFor(zone));
  } catch {
    return false;
  }
}

/** How far the zone's clocks are ahead of UTC at an instant, in whole minutes. */
export function offsetMinutes(zone: string, milliseconds: number): number {
  if (Math.abs(milliseconds) > MAX_MILLISECONDS) return 0;
  return (
    fixedOffsetMinutes(zone) ??
    fixedOffsetMinutes(/[+-]\d\d:\d\d/.exec(formatFor(zone).format(milliseconds))?.[0] ?? '') ??
    0
  );
}
