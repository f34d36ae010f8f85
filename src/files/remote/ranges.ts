import type { ByteRange } from '../../contracts/object-store.ts';

export const endOf = ({ offset, length }: ByteRange): number => offset + length;

export const between = (offset: number, end: number): ByteRange => ({ offset, length: end - offset });

export const totalLength = (ranges: readonly ByteRange[]): number =>
  ranges.reduce((sum, { length }) => sum + length, 0);

/** As HTTP writes a range: its first and its last byte. */
export const rangeText = (range: ByteRange): string => `${range.offset}-${endOf(range) - 1}`;

/** Sorted and apart. Ranges up to `gap` bytes from each other become one. */
export function merged(ranges: readonly ByteRange[], gap = 0): ByteRange[] {
  const result: ByteRange[] = [];
  for (const range of ranges.filter(({ length }) => length > 0).sort((a, b) => a.offset - b.offset)) {
    const last = result.at(-1);
    if (!last || range.offset > endOf(last) + gap) result.push(range);
    else result[result.length - 1] = between(last.offset, Math.max(endOf(last), endOf(range)));
  }
  return result;
}

/** The parts of `ranges` outside `removed`. Both must be merged. */
export function without(ranges: readonly ByteRange[], removed: readonly ByteRange[]): ByteRange[] {
  return ranges.flatMap((range) => {
    const parts: ByteRange[] = [];
    let start = range.offset;
    for (const hole of removed) {
      if (hole.offset >= endOf(range)) break;
      if (hole.offset > start) parts.push(between(start, hole.offset));
      start = Math.max(start, endOf(hole));
    }
    return start < endOf(range) ? [...parts, between(start, endOf(range))] : parts;
  });
}

export const inPieces = (range: ByteRange, longest: number): ByteRange[] =>
  Array.from({ length: Math.ceil(range.length / longest) }, (_, at) => ({
    offset: range.offset + at * longest,
    length: Math.min(longest, range.length - at * longest),
  }));

export const overlap = (a: ByteRange, b: ByteRange): boolean => a.offset < endOf(b) && b.offset < endOf(a);
