import { isUtf8 } from 'node:buffer';
import { isObject, type Json, type JsonObject, parseJson } from '../../src/encoding/exact-json.ts';
import { Malformed } from './reports.ts';

/** Thrown by a reader that was given a plain number where the digits as written matter. */
export const NEEDS_DIGITS = Symbol('needs digits');

export function textOf(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString('utf8', start, end);
  if (text.includes('\ufffd') && !isUtf8(bytes.subarray(start, end))) throw new Malformed('it is not UTF-8');
  return text;
}

/** With `exact`, numbers keep their digits, which is several times slower. */
export function parseObject(text: string, exact: boolean): JsonObject {
  let value: Json;
  try {
    value = exact ? parseJson(text) : JSON.parse(text);
  } catch {
    throw new Malformed('it is not valid JSON');
  }
  if (!isObject(value)) throw new Malformed('it is not a JSON object');
  return value;
}

/** Reads the quick way, and again the exact way if a number calls for it. */
export function readExactly<Result>(text: string, read: (object: JsonObject, exact: boolean) => Result): Result {
  try {
    return read(parseObject(text, false), false);
  } catch (error) {
    if (error !== NEEDS_DIGITS) throw error;
    return read(parseObject(text, true), true);
  }
}
