import type { DataType } from '../../src/contracts/types.ts';
import { bytesOf, valueWidth } from '../../src/encoding/layout.ts';
import { type Content, type Fields, TypeMismatch, textAt } from './fields.ts';

type ExactType = Extract<DataType, { kind: 'int' | 'decimal' }>;

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
/** The powers of ten that a double holds exactly. */
const POWERS = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));

/** The text's value times ten to the `scale`, if one exact operation on doubles gives that. Otherwise NaN. */
function shortNumber(bytes: Buffer, start: number, end: number, scale: number, mayDivide: boolean): number {
  const negative = bytes[start] === MINUS;
  let digits = 0;
  let point = -1;
  for (let at = negative ? start + 1 : start; at < end; at++) {
    const digit = (bytes[at] as number) - ZERO;
    if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
    else if (digit === POINT - ZERO && point < 0) point = at;
    else return Number.NaN;
  }
  const shift = scale - (point < 0 ? 0 : end - point - 1);
  if (digits > Number.MAX_SAFE_INTEGER || end === start || (shift < 0 && !mayDivide)) return Number.NaN;
  const power = POWERS[Math.abs(shift)] ?? Number.NaN;
  const value = shift < 0 ? digits / power : digits * power;
  return negative ? -value : value;
}

function longNumber(text: string, scale: number): bigint | undefined {
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d*?)0*)?$/.exec(text) ?? [];
  return whole === undefined || fraction.length > scale ? undefined : BigInt(whole + fraction.padEnd(scale, '0'));
}

function rangeOf(type: ExactType): [least: bigint, most: bigint] {
  if (type.kind === 'decimal') return [1n - 10n ** BigInt(type.precision), 10n ** BigInt(type.precision) - 1n];
  const count = 1n << BigInt(type.bits);
  return type.signed ? [-count / 2n, count / 2n - 1n] : [0n, count - 1n];
}

/** Nothing is rounded or wrapped round. */
export function exactNumbers(fields: Fields, type: ExactType): Content {
  const { bytes, starts, lengths } = fields;
  const scale = type.kind === 'decimal' ? type.scale : 0;
  const [least, most] = rangeOf(type);
  const shortLeast = Math.max(Number(least), Number.MIN_SAFE_INTEGER);
  const shortMost = Math.min(Number(most), Number.MAX_SAFE_INTEGER);
  const width = valueWidth(type);
  const stride = Math.ceil(width / 4);
  const words = new Int32Array(starts.length * stride);
  for (let row = 0, first = 0; row < starts.length; row++, first += stride) {
    const start = starts[row] as number;
    const length = lengths[row] as number;
    if (length < 0) continue;
    const short = shortNumber(bytes, start, start + length, scale, false);
    if (short >= shortLeast && short <= shortMost) {
      words[first] = short;
      if (stride > 1) words[first + 1] = Math.floor(short / 2 ** 32);
      if (short < 0) words.fill(-1, first + 2, first + stride);
      continue;
    }
    let long = longNumber(textAt(fields, row), scale);
    if (long === undefined || long < least || long > most) throw new TypeMismatch(row);
    for (let word = 0; word < stride; word++, long >>= 32n) words[first + word] = Number(BigInt.asIntN(32, long));
  }
  return { values: bytesOf(width >= 4 ? words : width === 2 ? new Int16Array(words) : new Int8Array(words)) };
}

export function floats(fields: Fields, bits: 32 | 64): Content {
  const { bytes, starts, lengths } = fields;
  const values = new Float64Array(starts.length);
  for (let row = 0; row < starts.length; row++) {
    const start = starts[row] as number;
    const end = start + (lengths[row] as number);
    if (end < start) continue;
    let value = shortNumber(bytes, start, end, 0, true);
    if (Number.isNaN(value) && end > start) value = Number(bytes.toString('latin1', start, end));
    if (Number.isNaN(value)) throw new TypeMismatch(row);
    values[row] = value;
  }
  return { values: bytesOf(bits === 32 ? new Float32Array(values) : values) };
}
