/*
 * All printing goes to one page of memory. Printing never waits, so every result can share it. A printer takes the
 * position to write at and returns the next one.
 */

const PAGE_BYTES = 512 * 1024;
/** Less than this gets a buffer of its own size, so that a small result does not hold a whole page. */
const HANDED_OVER_BYTES = PAGE_BYTES / 4;
const MAX_SPARE_PAGES = 16;

/** What a printer may write after `roomAt`, counting whole words written past the end of its text. */
export const ROOM = 16 * 1024;

/** Longer than any part, which tells whoever keeps a part to copy it. */
const newPage = (): ArrayBuffer => Buffer.allocUnsafeSlow(PAGE_BYTES + ROOM + 1).buffer;

/** Never replaced, so that V8 can compile its address in. What is printed is copied out. */
export const page = Buffer.from(newPage());
export const pageView = new DataView(page.buffer);

let fullPages: Uint8Array[] = [];
const handedOver = new WeakSet<Uint8Array>();
const sparePages: ArrayBuffer[] = [];

function turnPage(at: number): number {
  const isSmall = at < HANDED_OVER_BYTES;
  const part = isSmall ? Buffer.allocUnsafeSlow(at) : spareBytes(at);
  page.copy(part, 0, 0, at);
  if (!isSmall) handedOver.add(part);
  fullPages.push(part);
  return 0;
}

/** Says that nothing will read a part again. Fresh memory costs a large result a third of its time. */
export function recycle(part: Uint8Array): void {
  if (handedOver.delete(part)) keepSpare(part.buffer as ArrayBuffer);
}

export function keepSpare(spare: ArrayBuffer): void {
  if (spare.byteLength === page.length && sparePages.length < MAX_SPARE_PAGES) sparePages.push(spare);
}

/** Bytes with any content, in a buffer of their own: a spare page if they fit. */
export const spareBytes = (size: number): Uint8Array =>
  size < page.length ? Buffer.from(sparePages.pop() ?? newPage(), 0, size) : new Uint8Array(size);

/** Lets a part that another thread has printed be recycled here. */
export function adopt(part: Uint8Array): Uint8Array {
  if (part.buffer.byteLength === page.length && part.length < page.length) handedOver.add(part);
  return part;
}

/** A position with `ROOM` bytes free after it. */
export function roomAt(at: number): number {
  return at > PAGE_BYTES ? turnPage(at) : at;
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
