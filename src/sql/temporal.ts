import type { DataType, TimeUnit } from '../contracts/types.ts';

const FRACTION_DIGITS: Readonly<Record<TimeUnit, number>> = {
  second: 0,
  millisecond: 3,
  microsecond: 6,
  nanosecond: 9,
};
const FIRST_SECOND = -62_135_596_800n;
const LAST_SECOND = 253_402_300_799n;

/**
 * A date (in days) or timestamp (in its unit) as the text of a `Literal`. Undefined outside the years
 * 1 to 9999, which sources spell in different ways or lack.
 */
export function instantText(
  type: Extract<DataType, { kind: 'date' | 'timestamp' }>,
  value: bigint,
): string | undefined {
  const digits = type.kind === 'date' ? 0 : FRACTION_DIGITS[type.unit];
  const perSecond = 10n ** BigInt(digits);
  const fraction = ((value % perSecond) + perSecond) % perSecond;
  const seconds = type.kind === 'date' ? value * 86_400n : (value - fraction) / perSecond;
  if (seconds < FIRST_SECOND || seconds > LAST_SECOND) return undefined;
  const iso = new Date(Number(seconds) * 1000).toISOString();
  if (type.kind === 'date') return iso.slice(0, 10);
  const whole = `${iso.slice(0, 10)} ${iso.slice(11, 19)}`;
  return fraction === 0n ? whole : `${whole}.${fraction.toString().padStart(digits, '0')}`;
}
