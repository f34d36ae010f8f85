import { UTF8 } from '../../src/contracts/types.ts';
import { isObject, type Json, numberText } from '../../src/encoding/exact-json.ts';
import { NEEDS_DIGITS } from '../kafka/json.ts';
import type { ConnectSchema } from './envelope.ts';
import { bytesOf, type Reading } from './reading.ts';

const MAX_PRECISION = 38;
/** As the `postgres` connector reads a `numeric` without a declared scale. */
const VARIABLE_SCALE = 20;
/** No database has more digits after the point. It bounds the powers of ten. */
const MAX_SCALE = 16_383;

/** The value is `digits` × 10^-`scale`. */
export interface Scaled {
  readonly digits: bigint;
  readonly scale: number;
}

/** From big-endian two's complement. */
function digitsOf(value: Json): bigint | undefined {
  const bytes = bytesOf(value);
  if (!bytes?.length) return undefined;
  if (bytes.length <= 6) return BigInt(bytes.readIntBE(0, bytes.length));
  return BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toString('hex')}`));
}

/** Connect writes bytes, or a number with `decimal.format=NUMERIC`. */
function scaledOf(value: Json, scale: number, exact: boolean): Scaled | undefined {
  if (typeof value === 'number' && !exact) throw NEEDS_DIGITS;
  const text = numberText(value);
  if (text === undefined) {
    const digits = digitsOf(value);
    return digits === undefined ? undefined : { digits, scale };
  }
  const [, whole, fraction = '', exponent = '0'] = /^(-?\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(text) ?? [];
  return { digits: BigInt(whole + fraction), scale: fraction.length - Number(exponent) };
}

const isUsable = (value: Scaled | undefined): value is Scaled =>
  value !== undefined && Number.isInteger(value.scale) && Math.abs(value.scale) <= MAX_SCALE;

/** The unscaled value in a decimal type. Undefined if that would lose a digit. */
export function rescaler(precision: number, scale: number): (value: Scaled | undefined) => bigint | undefined {
  const limit = 10n ** BigInt(precision);
  return (value) => {
    if (!isUsable(value)) return undefined;
    let { digits } = value;
    if (value.scale !== scale) {
      const factor = 10n ** BigInt(Math.abs(scale - value.scale));
      if (value.scale > scale && digits % factor !== 0n) return undefined;
      digits = value.scale > scale ? digits / factor : digits * factor;
    }
    return digits < limit && digits > -limit ? digits : undefined;
  };
}

export function printScaled({ digits, scale }: Scaled): string {
  if (scale <= 0) return String(digits * 10n ** BigInt(-scale));
  const text = String(digits < 0n ? -digits : digits).padStart(scale + 1, '0');
  return `${digits < 0n ? '-' : ''}${text.slice(0, -scale)}.${text.slice(-scale)}`;
}

export function fixedDecimal({ parameters }: ConnectSchema): Reading {
  const declaredScale = Number(parameters?.scale) || 0;
  const scale = Math.max(declaredScale, 0);
  const declared = Number(parameters?.['connect.decimal.precision']);
  const precision = Math.max(declared ? declared + scale - declaredScale : MAX_PRECISION, scale, 1);
  if (precision > MAX_PRECISION) {
    const read = (value: Json, exact: boolean) => {
      const scaled = scaledOf(value, declaredScale, exact);
      return isUsable(scaled) ? printScaled(scaled) : undefined;
    };
    return { type: UTF8, read };
  }
  const rescale = rescaler(precision, scale);
  return {
    type: { kind: 'decimal', precision, scale },
    read: (value, exact) => rescale(scaledOf(value, declaredScale, exact)),
  };
}

export function variableDecimal(): Reading {
  const rescale = rescaler(MAX_PRECISION, VARIABLE_SCALE);
  return {
    type: { kind: 'decimal', precision: MAX_PRECISION, scale: VARIABLE_SCALE },
    read: (value, exact) =>
      isObject(value) ? rescale(scaledOf(value.value ?? null, Number(value.scale), exact)) : undefined,
  };
}
