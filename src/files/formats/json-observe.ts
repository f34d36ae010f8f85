import { type Json, numberText } from '../../encoding/exact-json.ts';
import { NULL_SHAPE, type Shape, widen } from './json-shape.ts';

const significantDigits = (text: string): string => text.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '');

/** Whether a Float64 gives back every digit that was written. */
export function fitsFloat(text: string): boolean {
  const value = Number(text);
  const digits = significantDigits(text);
  if (!Number.isFinite(value) || digits.length > 100) return false;
  return (
    significantDigits(String(value)) === digits || significantDigits(value.toPrecision(digits.length || 1)) === digits
  );
}

export const fitsInteger = (text: string): boolean =>
  /^-?\d{1,19}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text);

function numberKind(text: string, known: Shape): 'integer' | 'long' | 'float' | 'text' {
  if (known.kind === 'float' || /[.e]/i.test(text)) return fitsFloat(text) ? 'float' : 'text';
  if (!fitsInteger(text)) return 'text';
  return Number.isSafeInteger(Number(text)) ? 'integer' : 'long';
}

/** Widens `known`, which the caller gives up, to hold `value`. */
export function observe(known: Shape, value: Json): Shape {
  if (value === null || known.kind === 'text') return known;
  const digits = numberText(value);
  if (digits !== undefined) return widen(known, { kind: numberKind(digits, known) });
  if (typeof value !== 'object') return widen(known, { kind: typeof value === 'boolean' ? 'boolean' : 'text' });
  if (Array.isArray(value)) {
    const list = widen(known, { kind: 'list', item: NULL_SHAPE });
    return list.kind === 'list' ? { kind: 'list', item: value.reduce(observe, list.item) } : list;
  }
  const object = widen(known, { kind: 'object', members: new Map() });
  if (object.kind !== 'object') return object;
  for (const [key, member] of Object.entries(value)) {
    object.members.set(key, observe(object.members.get(key) ?? NULL_SHAPE, member));
  }
  return object;
}
