import type { StoredColumn } from './stored-column.ts';

/** What was read goes here, so that the compiler keeps the reads. */
const sink = new Int32Array(1);

/**
 * Brings the first `count` of these rows into the processor's cache. In a short loop the reads overlap, where a plan's
 * own code would wait for each in turn.
 */
export function prefetch(columns: readonly StoredColumn[], rows: readonly number[], count: number): void {
  let seen = 0;
  for (const { words, offsets, width, reader } of columns) {
    const source = reader === 'text' ? offsets : words;
    const stride = reader === 'text' ? 1 : width >> 2;
    for (let at = 0; stride > 0 && at < count; at++) seen |= source[Math.max(0, rows[at] as number) * stride] as number;
  }
  for (const { bytes, offsets, reader } of columns) {
    for (let at = 0; reader === 'text' && at < count; at++) {
      const start = offsets[Math.max(0, rows[at] as number)] as number;
      if (start < bytes.length) seen |= bytes[start] as number;
    }
  }
  sink[0] = seen;
}
