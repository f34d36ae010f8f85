import { getBOMEncoding } from '@exodus/bytes/encoding-lite.js';

/** A whole file as UTF-8, or as the marked UTF-16 that Windows editors may save. Throws a TypeError if it is neither. */
export const decodeMarked = (bytes: Uint8Array): string =>
  new TextDecoder(getBOMEncoding(bytes) ?? 'utf-8', { fatal: true }).decode(bytes);
