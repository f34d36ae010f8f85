import type { ParamSpec } from '../contracts/params.ts';
import { didYouMean } from '../util/suggest.ts';
import { parseDuration, parseSize } from './units.ts';

/** Settings and plug-in parameters share their value types, so both are read and explained the same way. */
export type ScalarType = ParamSpec['type'];

export type Scalar = string | number | boolean;

/** Undefined if the text is not a value of the type. */
export function parseScalar(type: ScalarType, text: string): Scalar | undefined {
  if (type === 'string') return text;
  if (type === 'duration') return parseDuration(text);
  if (type === 'size') return parseSize(text);
  const word = text.trim().toLowerCase();
  if (type === 'boolean') return word === 'true' || word === 'false' ? word === 'true' : undefined;
  if (type === 'integer') return /^[+-]?\d+$/.test(word) && Number.isSafeInteger(+word) ? +word : undefined;
  return type.find((choice) => choice.toLowerCase() === word);
}

const DESCRIPTIONS = {
  string: 'text',
  boolean: 'true or false',
  integer: 'a whole number',
  duration: 'a duration such as 500ms, 30s, 5m, 8h or 7d',
  size: 'a size such as 128MiB or 4GB',
};

/** Completes "must be ...". */
export function describeScalar(type: ScalarType): string {
  if (typeof type === 'string') return DESCRIPTIONS[type];
  return type.length === 1 ? `'${type[0]}'` : `one of ${type.join(', ')}`;
}

export const suggestChoice = (type: ScalarType, text: string): string =>
  typeof type === 'string' ? '' : didYouMean(text, type);

/** A value for a message. A long one is left out rather than cut, since half a secret can no longer be masked. */
export const quoteValue = (text: string): string =>
  text.length > 80 || /\p{Cc}/u.test(text) ? 'this text' : `'${text}'`;

/** A key for a message. In `{pg_pass:word}` a missing space has made the value part of the key, so that is cut off. */
export const quoteKey = (key: string): string => `'${key.replace(/([:=\s]).+/s, '$1...').slice(0, 80)}'`;
