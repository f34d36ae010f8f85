// JSON whose numbers keep their digits. A number that would not print back as it was written is
// held as a string behind a mark that no server can know.
import { randomUUID } from 'node:crypto';

export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

const MARK = randomUUID();
const MARKED = new RegExp(`"${MARK}([^"]*)"`, 'g');
const BACKSLASH = 0x5c;

/** The position after a string's closing quote. A pattern for whole strings overflows the stack on many escapes. */
function endOfString(json: string, start: number): number {
  for (let quote = json.indexOf('"', start); ; quote = json.indexOf('"', quote + 1)) {
    let escapes = 0;
    while (json.charCodeAt(quote - escapes - 1) === BACKSLASH) escapes++;
    if (escapes % 2 === 0) return quote + 1;
  }
}

export function parseJson(text: string): Json {
  // Parsing the text as it came rejects what marking would repair, such as a number for a key.
  const plain = JSON.parse(text);
  const quoteOrNumber = /"|-?\d[\d.eE+-]*/g;
  let marked = '';
  let copied = 0;
  for (let match = quoteOrNumber.exec(text); match; match = quoteOrNumber.exec(text)) {
    const [token] = match;
    if (token === '"') {
      quoteOrNumber.lastIndex = endOfString(text, quoteOrNumber.lastIndex);
    } else if (token.length >= 16 || String(Number(token)) !== token) {
      marked += `${text.slice(copied, match.index)}"${MARK}${token}"`;
      copied = quoteOrNumber.lastIndex;
    }
  }
  return copied === 0 ? plain : JSON.parse(marked + text.slice(copied));
}

export const printJson = (value: Json): string => JSON.stringify(value).replace(MARKED, '$1');

/** A number as it was written. Undefined for any other value. */
export function numberText(value: Json): string | undefined {
  if (typeof value === 'number') return String(value);
  return typeof value === 'string' && value.startsWith(MARK) ? value.slice(MARK.length) : undefined;
}

export const isObject = (value: Json | undefined): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** One step of a JSON pointer. */
export function memberOf(value: Json | undefined, key: string): Json | undefined {
  if (Array.isArray(value)) return isIndex(key) ? value[Number(key)] : undefined;
  return isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
}

export const isIndex = (key: string): boolean => /^(0|[1-9]\d*)$/.test(key);

/** The keys of a JSON pointer. */
export type Path = readonly string[];

export const valueAt = (value: Json, path: Path): Json | undefined => path.reduce<Json | undefined>(memberOf, value);

export const parsePointer = (pointer: string): Path =>
  pointer
    .replace(/^\//, '')
    .split('/')
    .map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'));

export const printPointer = (path: Path): string =>
  path.map((key) => `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`).join('');
