/* Fresh memory costs a large result a third of its time, so the buffers of parts that have been sent are used again. */

import { isMainThread } from 'node:worker_threads';

/** What a part may hold. */
export const PAGE_BYTES = 528 * 1024;
/** Less than this gets a buffer of its own size, so that a small result does not hold a whole page. */
const HANDED_OVER_BYTES = 128 * 1024;
const MAX_SPARE_PAGES = 16;

/** Longer than any part, which tells whoever keeps a part to copy it. */
export const newPage = (): ArrayBuffer => Buffer.allocUnsafeSlow(PAGE_BYTES + 1).buffer;

const isPage = (buffer: ArrayBufferLike): boolean => buffer.byteLength === PAGE_BYTES + 1;

const handedOver = new WeakSet<Uint8Array>();
const sparePages: ArrayBuffer[] = [];

/** Says that nothing will read a part again. */
export function recycle(part: Uint8Array): void {
  if (handedOver.delete(part)) keepSpare(part.buffer as ArrayBuffer);
}

export function keepSpare(spare: ArrayBuffer): void {
  if (isPage(spare) && sparePages.length < MAX_SPARE_PAGES) sparePages.push(spare);
}

/** Bytes with any content, in a buffer of their own: a spare page if they fit. */
export const spareBytes = (size: number): Buffer =>
  size <= PAGE_BYTES ? Buffer.from(sparePages.pop() ?? newPage(), 0, size) : Buffer.allocUnsafeSlow(size);

/** Lets a part be recycled here, if it lies on a page. */
export function adopt<Part extends Uint8Array>(part: Part): Part {
  if (isPage(part.buffer) && part.length <= PAGE_BYTES) handedOver.add(part);
  return part;
}

/** Room for one part of a result, with any content. A thread's parts are transferred, so they cannot lie in Node's pool. */
export function newPart(size: number): Buffer {
  if (size >= HANDED_OVER_BYTES) return adopt(spareBytes(size));
  return isMainThread ? Buffer.allocUnsafe(size) : Buffer.allocUnsafeSlow(size);
}
