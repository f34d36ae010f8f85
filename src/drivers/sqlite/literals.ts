import type { Literal } from '../../contracts/table.ts';
import type { DataType } from '../../contracts/types.ts';
import type { SqliteValue } from './protocol.ts';
import { storeInteger } from './stored-form.ts';

const FRACTION_DIGITS = { second: 0, millisecond: 3, microsecond: 6, nanosecond: 9 } as const;

/** A stored value as SQL. */
export function storedValueSql(type: DataType, value: SqliteValue): string {
  if (value === null) return 'NULL';
  if (typeof value === 'object') return `x'${Buffer.from(value).toString('hex')}'`;
  if (typeof value === 'string') {
    const quoted = `'${value.replaceAll("'", "''")}'`;
    return value.includes('\0') ? `(${quoted.replaceAll('\0', "' || char(0) || '")})` : quoted;
  }
  // SQLite does not promise to read a fraction as the nearest double.
  if (type.kind === 'float' && !Number.isSafeInteger(value)) return `spice_float('${value}')`;
  const digits = type.kind === 'float' ? `${value}.0` : String(value);
  return value < 0 ? `(${digits})` : digits;
}

/** Undefined for a type whose stored form has no order, and for a value that the type cannot hold. */
export function storedLiteral({ type, text }: Literal): SqliteValue | undefined {
  if (type.kind === 'utf8') return text;
  if (type.kind === 'boolean') return text === 'true' ? 1 : text === 'false' ? 0 : undefined;
  if (type.kind === 'float') {
    const value = type.bits === 32 ? Math.fround(Number(text)) : Number(text);
    return Number.isFinite(value) ? value : undefined;
  }
  const value = integerOf(type, text);
  return value === undefined ? undefined : storeInteger(type, value);
}

function integerOf(type: DataType, text: string): bigint | undefined {
  switch (type.kind) {
    case 'int':
      return unscaled(text, 0);
    case 'decimal':
      return unscaled(text, type.scale);
    case 'date':
      return daysOf(text);
    case 'time':
      return ticksOf(text, FRACTION_DIGITS[type.unit]);
    case 'timestamp': {
      const digits = FRACTION_DIGITS[type.unit];
      const days = daysOf(text.slice(0, 10));
      const ticks = ticksOf(text.slice(11), digits);
      if (days === undefined || ticks === undefined) return undefined;
      const value = days * 86_400n * 10n ** BigInt(digits) + ticks;
      return BigInt.asIntN(64, value) === value ? value : undefined;
    }
    default:
      return undefined;
  }
}

/** A decimal number times ten to the `scale`, if that is whole. */
function unscaled(text: string, scale: number): bigint | undefined {
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d*?)0*)?$/.exec(text) ?? [];
  return whole === undefined || fraction.length > scale ? undefined : BigInt(whole + fraction.padEnd(scale, '0'));
}

function daysOf(text: string): bigint | undefined {
  const milliseconds = /^\d{4}-\d\d-\d\d$/.test(text) ? Date.parse(text) : Number.NaN;
  return Number.isNaN(milliseconds) ? undefined : BigInt(milliseconds / 86_400_000);
}

function ticksOf(text: string, digits: number): bigint | undefined {
  const [, hours, minutes, seconds = ''] = /^(\d\d):(\d\d):([\d.]+)$/.exec(text) ?? [];
  const ticks = unscaled(seconds, digits);
  if (ticks === undefined) return undefined;
  return BigInt(Number(hours) * 3600 + Number(minutes) * 60) * 10n ** BigInt(digits) + ticks;
}
