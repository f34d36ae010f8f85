/* Text has a character for each UTF-8 byte. What counts characters decodes it first, unless it is ASCII. */

import { decodeText, type Exact, encodeText, isAscii } from '../../../../indexes/scalar.ts';
import { CANONICAL_UUID } from '../../../../indexes/stored-column.ts';
import { handOver, metered, spend } from '../limits.ts';

const MAX_TEXT_BYTES = 1 << 20;
/** Latin, Greek and Cyrillic letters whose cases no version of Unicode has changed. */
const SETTLED_LETTER = /[\0-\u017f\u0386-\u03ce\u0400-\u045f]/;

const charactersOf = (text: string): string[] => [...decodeText(metered(text))];

const small = (value: Exact): number => (typeof value === 'number' && Math.abs(value) < 2 ** 31 ? value : handOver());

export const concatenate = (a: string, b: string): string => metered(a + b);

export const lengthOf = (text: string): number => (isAscii(text) ? text.length : charactersOf(text).length);

function slice(text: string, start: number, end?: number): string {
  return isAscii(text) ? text.slice(start, end) : encodeText(charactersOf(text).slice(start, end).join(''));
}

export function substring(text: string, start: Exact, length?: Exact): string {
  if (start < 1 || (length !== undefined && length < 0)) handOver();
  return slice(text, small(start) - 1, length === undefined ? undefined : small(start) - 1 + small(length));
}

/** `text[from:to]`, where `to` may count from the end. */
export function sliced(text: string, from: Exact, to: Exact): string {
  if (from < 1) handOver();
  return slice(text, small(from) - 1, to === -1 ? undefined : small(to) + Number(to < 0));
}

export const leftOf = (text: string, count: Exact): string => slice(text, 0, small(count));

export const rightOf = (text: string, count: Exact): string => (count === 0 ? '' : slice(text, -small(count)));

/** The engine maps each character to one other, without regard to its neighbours. */
function recased(text: string, change: (text: string) => string): string {
  if (isAscii(text)) return change(text);
  const changed = charactersOf(text).map((character) => {
    if (character.toLowerCase() === character.toUpperCase()) return character;
    const other = change(character);
    return SETTLED_LETTER.test(character) && other.length === 1 ? other : handOver();
  });
  return encodeText(changed.join(''));
}

export const lower = (text: string): string => recased(text, (each) => each.toLowerCase());

export const upper = (text: string): string => recased(text, (each) => each.toUpperCase());

export function replace(text: string, from: string, to: string): string {
  if (from === '' || !text.includes(from)) return text;
  if (text.length * to.length > MAX_TEXT_BYTES) handOver();
  return metered(text.split(from).join(to));
}

export function positionOf(text: string, part: string): number {
  const at = text.indexOf(part);
  return at < 0 ? 0 : lengthOf(text.slice(0, at)) + 1;
}

export function trimmed(text: string, unwanted: string, atStart: boolean, atEnd: boolean): string {
  if (!isAscii(unwanted)) handOver();
  let start = 0;
  let end = text.length;
  while (atStart && start < end && unwanted.includes(text.charAt(start))) start++;
  while (atEnd && start < end && unwanted.includes(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}

export function padded(text: string, length: Exact, filler: string, atStart: boolean): string {
  if (length < 0 || length > MAX_TEXT_BYTES || filler === '' || !isAscii(text + filler)) handOver();
  const kept = text.slice(0, small(length));
  return metered(atStart ? kept.padStart(small(length), filler) : kept.padEnd(small(length), filler));
}

export function joinTexts(separator: string | null, ...texts: (string | null)[]): string | null {
  return separator === null ? null : metered(texts.filter((text) => text !== null).join(separator));
}

const PERCENT = 37;
const UNDERSCORE = 95;

/** The place after the character that starts at `at`. */
function afterCharacter(text: string, at: number): number {
  let next = at + 1;
  while (next < text.length && (text.charCodeAt(next) & 0xc0) === 0x80) next++;
  return next;
}

/** LIKE. It goes back only to the last `%`, which is enough, so its time is at most the product of the lengths. */
export function like(text: string, pattern: string, escaper = ''): boolean {
  if (escaper !== '' && (escaper.length > 1 || '%_'.includes(escaper) || pattern.endsWith(escaper))) handOver();
  spend((text.length * pattern.length) >> 10);
  const escapeCode = escaper === '' ? -1 : escaper.charCodeAt(0);
  let inPattern = 0;
  let afterPercent = -1;
  let retryAt = 0;
  for (let at = 0; at < text.length; ) {
    const code = inPattern < pattern.length ? pattern.charCodeAt(inPattern) : -2;
    const literalAt = code === escapeCode ? inPattern + 1 : inPattern;
    if (code === PERCENT) {
      afterPercent = ++inPattern;
      retryAt = at;
    } else if (code === UNDERSCORE) {
      at = afterCharacter(text, at);
      inPattern++;
    } else if (code >= 0 && pattern.charCodeAt(literalAt) === text.charCodeAt(at)) {
      at++;
      inPattern = literalAt + 1;
    } else if (afterPercent < 0) {
      return false;
    } else {
      retryAt = afterCharacter(text, retryAt);
      at = retryAt;
      inPattern = afterPercent;
    }
  }
  while (inPattern < pattern.length && pattern.charCodeAt(inPattern) === PERCENT) inPattern++;
  return inPattern === pattern.length;
}

export const likeAnyCase = (text: string, pattern: string, escaper = ''): boolean =>
  escaper === '' || escaper === '\\' ? like(lower(text), lower(pattern), escaper) : handOver();

/** What every text that is LIKE the pattern starts with. */
export function likePrefix(pattern: string, escaper = ''): string {
  let end = 0;
  while (end < pattern.length && !`%_${escaper}`.includes(pattern.charAt(end))) end++;
  return pattern.slice(0, end);
}

/** Above every text with this prefix, since UTF-8 has no byte 255. */
export const pastPrefix = (prefix: string): string => `${prefix}\u00ff`;

export function parseUuid(text: string): string {
  const lowered = text.toLowerCase();
  return CANONICAL_UUID.test(lowered) ? lowered : handOver();
}

export const parseBoolean = (text: string): boolean =>
  /^(t|true|1)$/i.test(text) || (/^(f|false|0)$/i.test(text) ? false : handOver());
