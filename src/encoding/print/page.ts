/*
 * All printing goes to one page of memory. Printing never waits, so every result can share it. A printer takes the
 * position to write at and returns the next one.
 */

import { newPage, newPart, PAGE_BYTES } from '../spare-pages.ts';

/** What a printer may write after `roomAt`, counting whole words written past the end of its text. */
export const ROOM = 16 * 1024;
const FULL_AT = PAGE_BYTES - ROOM;

/** Never replaced, so that V8 can compile its address in. What is printed is copied out. */
export const page = Buffer.from(newPage());
export const pageView = new DataView(page.buffer);

let fullPages: Uint8Array[] = [];

function turnPage(at: number): number {
  const part = newPart(at);
  page.copy(part, 0, 0, at);
  fullPages.push(part);
  return 0;
}

/** A position with `ROOM` bytes free after it. */
export function roomAt(at: number): number {
  return at > FULL_AT ? turnPage(at) : at;
}

/** What `print` writes, in buffers of their own. */
export function printedParts(print: (at: number) => number): Uint8Array[] {
  const outer = fullPages;
  const parts: Uint8Array[] = [];
  fullPages = parts;
  try {
    const end = print(0);
    if (end > 0) turnPage(end);
    return parts;
  } finally {
    fullPages = outer;
  }
}

/** `printedParts` in the middle of other printing, which has reached `at` and goes on at 0. */
export function printedAside(at: number, print: (at: number) => number): Uint8Array[] {
  turnPage(at);
  return printedParts(print);
}

export function printByte(at: number, byte: number): number {
  page[at] = byte;
  return at + 1;
}

/** For short ASCII text only. */
export function printAscii(at: number, text: string): number {
  for (let index = 0; index < text.length; index++) page[at + index] = text.charCodeAt(index);
  return at + text.length;
}

/** Text that is printed for every row, such as a key, cut into 8-byte words. */
export interface Label {
  readonly length: number;
  /** UTF-8 never looks like a NaN, whose bits a copy might change. */
  readonly words: Float64Array;
}

export function labelOf(text: string): Label {
  const length = Buffer.byteLength(text);
  const words = new Float64Array(Math.ceil(length / 8));
  Buffer.from(words.buffer).write(text);
  return { length, words };
}

/** Leaves most of `ROOM` free for what follows. */
export function printLabel(start: number, { length, words }: Label): number {
  let at = roomAt(start);
  if (length > ROOM / 4) return printLongLabel(at, length, words);
  const end = at + length;
  for (let index = 0; at < end; index++, at += 8) pageView.setFloat64(at, words[index] as number, true);
  return end;
}

function printLongLabel(at: number, length: number, words: Float64Array): number {
  turnPage(at);
  fullPages.push(new Uint8Array(words.buffer.slice(0, length)));
  return 0;
}
