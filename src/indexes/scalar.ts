import type { DataType } from '../contracts/types.ts';

/**
 * An integer, a decimal without its point, a date in days or a time in its unit. It is a bigint only where a double
 * could not hold it, so each value has one form, and `===`, `<` and `Map` all treat it rightly.
 */
export type Exact = number | bigint;

/**
 * A value as indexes and Indexed plans see it. Text is a string with one character for each UTF-8 byte, so that `<`
 * orders it as the engine does.
 */
export type Scalar = Exact | string | boolean | null;

export const EXACT_LIMIT = 2 ** 53;

export const exact = (value: bigint): Exact => (value >= -EXACT_LIMIT && value < EXACT_LIMIT ? Number(value) : value);

const NOT_ASCII = /[\u0080-\uffff]/;

export const isAscii = (text: string): boolean => !NOT_ASCII.test(text);

export const encodeText = (text: string): string => (isAscii(text) ? text : Buffer.from(text).toString('latin1'));

export const decodeText = (bytes: string): string => (isAscii(bytes) ? bytes : Buffer.from(bytes, 'latin1').toString());

const INDEXABLE = new Set<DataType['kind']>([
  'boolean',
  'int',
  'decimal',
  'utf8',
  'binary',
  'date',
  'time',
  'timestamp',
]);

export const isIndexable = (type: DataType): boolean => INDEXABLE.has(type.kind);

/** So many bytes of a text fit a double. */
export const PREFIX_BYTES = 6;

/** A number that never falls as the value rises. NULL comes last. */
export function prefixOf(value: Scalar): number {
  if (typeof value === 'number') return value;
  if (typeof value !== 'string') return value === null ? Number.POSITIVE_INFINITY : Number(value);
  let prefix = 0;
  for (let at = 0; at < PREFIX_BYTES; at++) prefix = prefix * 256 + (at < value.length ? value.charCodeAt(at) : 0);
  return prefix;
}

/** Orders two values of one type, with NULL last. */
export function compareScalars(a: Scalar, b: Scalar): number {
  if (a === b) return 0;
  return b === null || (a !== null && a < b) ? -1 : 1;
}

/** One text for each list of values of given types. */
export function compositeKey(...values: Scalar[]): string {
  let key = '';
  for (const value of values) key += typeof value === 'string' ? `${value.length}:${value}` : `${value},`;
  return key;
}
