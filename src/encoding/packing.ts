import type { Batch, Column } from '../contracts/batch.ts';
import type { ViewClass } from './layout.ts';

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
  const buffers: (Uint8Array | Int32Array)[] = [];
  let size = 0;
  const addBuffer = (buffer: Uint8Array | Int32Array | undefined): void => {
    words.push(buffer ? buffer.byteLength : ABSENT);
    if (!buffer) return;
    buffers.push(buffer);
    size += aligned(buffer.byteLength);
  };
  const add = (column: Column): void => {
    words.push(column.length, column.nullCount);
    addBuffer(column.validity);
    addBuffer(column.offsets);
    addBuffer(column.values);
    words.push(column.children?.length ?? ABSENT);
    column.children?.forEach(add);
  };
  batch.columns.forEach(add);
  words[0] = words.length;

  let position = aligned(4 * words.length);
  const packed = allocate(position + size);
  const packedWords = new Int32Array(packed.buffer, packed.byteOffset, packed.length / 4);
  packedWords.set(words);
  for (const buffer of buffers) {
    if (buffer instanceof Int32Array) packedWords.set(buffer, position / 4);
    else packed.set(buffer, position);
    position += aligned(buffer.byteLength);
  }
  return packed;
}

/** The batch as views into `packed`, which must start on an 8-byte boundary. */
export function unpackBatch(packed: Uint8Array): Batch {
  const { buffer, byteOffset } = packed;
  const words = new Int32Array(buffer, byteOffset, packed.length / 4);
  let wordIndex = 0;
  const word = (): number => words[wordIndex++] as number;
  let position = byteOffset + aligned(word() * 4);
  const view = <View>(viewClass: ViewClass<View>): View | undefined => {
    const size = word();
    if (size === ABSENT) return undefined;
    const start = position;
    position += aligned(size);
    return new viewClass(buffer, start, size / viewClass.BYTES_PER_ELEMENT);
  };
  const columns = (): Column[] | undefined => {
    const count = word();
    if (count === ABSENT) return undefined;
    const found: Column[] = [];
    while (found.length < count) {
      // The properties are read in the order that they were written.
      found.push({
        length: word(),
        nullCount: word(),
        validity: view(Uint8Array),
        offsets: view(Int32Array),
        values: view(Uint8Array),
        children: columns(),
      });
    }
    return found;
  };
  return { length: word(), columns: columns() ?? [] };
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
