import type { Batch, Column } from '../contracts/batch.ts';

/*
 * A batch is copied into one buffer of its own. A view into the engine's larger buffers would keep
 * memory alive that the cache cannot count.
 *
 * The buffer starts with 32-bit words: their count, the rows, the columns, then for each column, depth
 * first, its length, its null count, the sizes of its three buffers and its number of children.
 * The buffers follow in the same order, each aligned to 8 bytes.
 */

const ABSENT = -1;
const aligned = (bytes: number): number => Math.ceil(bytes / 8) * 8;

export function packBatch(batch: Batch, allocate = (size: number): Uint8Array => new Uint8Array(size)): Uint8Array {
  const words = [0, batch.length, batch.columns.length];
  const buffers: ArrayBufferView[] = [];
  const add = (column: Column): void => {
    words.push(column.length, column.nullCount);
    for (const buffer of [column.validity, column.offsets, column.values]) {
      words.push(buffer?.byteLength ?? ABSENT);
      if (buffer) buffers.push(buffer);
    }
    words.push(column.children?.length ?? ABSENT);
    column.children?.forEach(add);
  };
  batch.columns.forEach(add);
  words[0] = words.length;
  buffers.unshift(Int32Array.from(words));

  const packed = allocate(buffers.reduce((sum, buffer) => sum + aligned(buffer.byteLength), 0));
  let position = 0;
  for (const { buffer, byteOffset, byteLength } of buffers) {
    packed.set(new Uint8Array(buffer, byteOffset, byteLength), position);
    position += aligned(byteLength);
  }
  return packed;
}

/** The batch as views into `packed`, which must start on an 8-byte boundary. */
export function unpackBatch(packed: Uint8Array): Batch {
  const words = new Int32Array(packed.buffer, packed.byteOffset, packed.length / 4);
  let wordIndex = 0;
  const word = (): number => words[wordIndex++] as number;
  let position = aligned(word() * 4);
  const bytes = (): Uint8Array | undefined => {
    const size = word();
    if (size === ABSENT) return undefined;
    const start = position;
    position += aligned(size);
    return packed.subarray(start, start + size);
  };
  const column = (): Column => {
    const [length, nullCount, validity, offsetBytes, values] = [word(), word(), bytes(), bytes(), bytes()];
    const offsets = offsetBytes && new Int32Array(packed.buffer, offsetBytes.byteOffset, offsetBytes.length / 4);
    const childCount = word();
    const children = childCount === ABSENT ? undefined : Array.from({ length: childCount }, column);
    return { length, nullCount, validity, offsets, values, children };
  };
  return { length: word(), columns: Array.from({ length: word() }, column) };
}

/** The parts as one buffer that shares its memory with nothing, unlike the result of `Buffer.concat`. */
export function joinExactly(parts: readonly Uint8Array[], size: number): Uint8Array {
  const joined = new Uint8Array(size);
  let position = 0;
  for (const part of parts) {
    joined.set(part, position);
    position += part.length;
  }
  return joined;
}

/** `part` itself, unless it is a view that would keep a larger buffer alive. */
export const standalone = (part: Uint8Array): Uint8Array =>
  part.length === part.buffer.byteLength ? part : new Uint8Array(part);
