import { type DataType, UTF8 } from '../../contracts/types.ts';
import { columnFromCells } from '../../encoding/cells.ts';
import { bytesOf, valueWidth } from '../../encoding/layout.ts';
import { type Content, type Fields, TypeMismatch } from './fields.ts';

export type ExactType = Extract<DataType, { kind: 'int' | 'decimal' }>;

/** A numeric is four 16-bit words (digit count, weight, sign, scale) and then digits in base 10,000. */
const DIGITS = 8;
const NEGATIVE = 0x4000;
const NAN = 0xc000;
const INFINITY = 0xd000;
const POWERS = Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));
const BIG_POWERS = Array.from({ length: 39 }, (_, exponent) => 10n ** BigInt(exponent));
/** No type here holds more base-10,000 digits than this, so longer values are refused unread. */
const MAX_DIGITS = 11;

/** The numeric times ten to the `scale`, if a double can work that out exactly. Otherwise NaN. */
function smallNumeric(view: DataView, at: number, scale: number): number {
  const count = view.getUint16(at);
  const sign = view.getUint16(at + 4);
  if (count > 4 || sign > NEGATIVE) return Number.NaN;
  if (count === 0) return 0;
  let digits = 0;
  for (let digit = 0; digit < count; digit++) digits = digits * 10_000 + view.getUint16(at + DIGITS + digit * 2);
  const shift = (view.getInt16(at + 2) + 1 - count) * 4 + scale;
  const power = POWERS[Math.abs(shift)];
  if (power === undefined || digits > 1e15) return Number.NaN;
  const value = shift < 0 ? digits / power : digits * power;
  if (!Number.isSafeInteger(value)) return Number.NaN;
  return sign === NEGATIVE ? -value : value;
}

function largeNumeric(view: DataView, at: number, scale: number): bigint {
  const count = view.getUint16(at);
  const sign = view.getUint16(at + 4);
  if (sign > NEGATIVE) throw new TypeMismatch(sign === NAN ? 'NaN' : 'an infinite number');
  const shift = (view.getInt16(at + 2) + 1 - count) * 4 + scale;
  const tooPrecise = (): TypeMismatch => new TypeMismatch(`a number with more than ${scale} decimal places`);
  if (shift < -3) throw tooPrecise();
  const power = BIG_POWERS[Math.abs(shift)];
  if (power === undefined || count > MAX_DIGITS) throw new TypeMismatch('too large a number');
  let digits = 0n;
  for (let digit = 0; digit < count; digit++)
    digits = digits * 10_000n + BigInt(view.getUint16(at + DIGITS + digit * 2));
  if (shift < 0 && digits % power !== 0n) throw tooPrecise();
  const value = shift < 0 ? digits / power : digits * power;
  return sign === NEGATIVE ? -value : value;
}

function smallInteger(view: DataView, at: number, length: number, scale: number): number {
  const whole =
    length === 8
      ? view.getInt32(at) * 2 ** 32 + view.getUint32(at + 4)
      : length === 4
        ? view.getInt32(at)
        : view.getInt16(at);
  const value = whole * (POWERS[scale] ?? Number.NaN);
  return Number.isSafeInteger(value) ? value : Number.NaN;
}

function largeInteger(view: DataView, at: number, length: number, scale: number): bigint {
  const whole = length === 8 ? view.getBigInt64(at) : BigInt(smallInteger(view, at, length, 0));
  return whole * (BIG_POWERS[scale] as bigint);
}

function rangeOf(type: ExactType): [least: bigint, most: bigint] {
  if (type.kind === 'decimal') return [1n - 10n ** BigInt(type.precision), 10n ** BigInt(type.precision) - 1n];
  const values = 1n << BigInt(type.bits);
  return type.signed ? [-values / 2n, values / 2n - 1n] : [0n, values - 1n];
}

/** Reads integers of any width, or numerics, as any exact type. Nothing is rounded or wrapped round. */
export function exactNumbers(from: 'integer' | 'numeric', type: ExactType): (fields: Fields) => Content {
  const scale = type.kind === 'decimal' ? type.scale : 0;
  const [least, most] = rangeOf(type);
  const smallLeast = Number(least);
  const smallMost = Number(most);
  const width = valueWidth(type);
  const stride = Math.ceil(width / 4);
  return ({ view, starts, lengths }) => {
    const words = new Int32Array(starts.length * stride);
    for (let row = 0; row < starts.length; row++) {
      const at = starts[row] as number;
      const length = lengths[row] as number;
      if (length < 0) continue;
      const first = row * stride;
      const small = from === 'numeric' ? smallNumeric(view, at, scale) : smallInteger(view, at, length, scale);
      if (small >= smallLeast && small <= smallMost) {
        words[first] = small;
        if (stride > 1) words[first + 1] = Math.floor(small / 2 ** 32);
        if (small < 0) for (let word = 2; word < stride; word++) words[first + word] = -1;
        continue;
      }
      let large = from === 'numeric' ? largeNumeric(view, at, scale) : largeInteger(view, at, length, scale);
      if (large < least || large > most) throw new TypeMismatch('too large a number');
      for (let word = 0; word < stride; word++, large >>= 32n) words[first + word] = Number(BigInt.asIntN(32, large));
    }
    return { values: bytesOf(width >= 4 ? words : width === 2 ? new Int16Array(words) : new Int8Array(words)) };
  };
}

/** A numeric as Postgres prints it. */
function numericText(view: DataView, at: number): string {
  const count = view.getUint16(at);
  const weight = view.getInt16(at + 2);
  const sign = view.getUint16(at + 4);
  const scale = view.getUint16(at + 6);
  if (sign > NEGATIVE) return sign === NAN ? 'NaN' : sign === INFINITY ? 'Infinity' : '-Infinity';
  const group = (place: number): string =>
    String(place >= 0 && place < count ? view.getUint16(at + DIGITS + place * 2) : 0).padStart(4, '0');
  let whole = '';
  for (let place = 0; place <= weight; place++) whole += group(place);
  let fraction = '';
  for (let place = weight + 1; fraction.length < scale; place++) fraction += group(place);
  return `${sign === NEGATIVE ? '-' : ''}${whole.replace(/^0+/, '') || '0'}${scale > 0 ? `.${fraction.slice(0, scale)}` : ''}`;
}

const textsOf = ({ view, starts, lengths }: Fields): (string | null)[] =>
  Array.from(starts, (at, row) => ((lengths[row] as number) < 0 ? null : numericText(view, at)));

/** For a stream of changes, which sends a numeric as it is where a query would have the server cast it. */
export const numericTexts = (fields: Fields): Content => columnFromCells(UTF8, textsOf(fields));

/** Likewise. */
export function numericFloats(fields: Fields): Content {
  const numbers = Float64Array.from(textsOf(fields), (text) => {
    const value = Number(text);
    if (Math.abs(value) === Number.POSITIVE_INFINITY && !text?.endsWith('Infinity'))
      throw new TypeMismatch('too large a number');
    return value;
  });
  return { values: bytesOf(numbers) };
}
