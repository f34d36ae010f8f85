const SLOTS = 4096;
const LONGEST = 24;

const recent = new Array<string>(SLOTS).fill('');

/**
 * The bytes as a string with a character for each. Making a string takes a native call, so short ones are remembered:
 * most columns that are filtered or grouped by hold a few values.
 */
export function textAt(bytes: Buffer, start: number, end: number): string {
  const length = end - start;
  if (length > LONGEST) return bytes.toString('latin1', start, end);
  let hash = length;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + (bytes[at] as number)) | 0;
  const slot = (hash ^ (hash >>> 12)) & (SLOTS - 1);
  const known = recent[slot] as string;
  if (known.length === length) {
    let at = 0;
    while (at < length && known.charCodeAt(at) === bytes[start + at]) at++;
    if (at === length) return known;
  }
  const text = bytes.toString('latin1', start, end);
  recent[slot] = text;
  return text;
}
