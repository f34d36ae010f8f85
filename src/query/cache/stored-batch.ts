import { setImmediate } from 'node:timers/promises';
import type { Batch, BatchStream } from '../../contracts/batch.ts';
import type { Schema } from '../../contracts/types.ts';
import { packBatch, standalone, unpackBatch } from '../../encoding/packing.ts';

interface CompressedBatch {
  readonly size: number;
  readonly frames: readonly Uint8Array[];
}

/** A packed batch, as it is or compressed. */
export type StoredBatch = Uint8Array | CompressedBatch;

/** Each frame takes about a millisecond, and other requests are served between frames. */
const FRAME_BYTES = 256 * 1024;
const SMALLEST_COMPRESSED = 1024;

const zstd = async () => (await import('../../encoding/zstd.ts')).loadZstd();

export const buffersOf = (stored: StoredBatch): readonly Uint8Array[] =>
  stored instanceof Uint8Array ? [stored] : stored.frames;

export async function storeBatch(batch: Batch, compressed: boolean): Promise<StoredBatch> {
  const packed = packBatch(batch);
  if (!compressed || packed.length < SMALLEST_COMPRESSED) return packed;
  const codec = await zstd();
  const frames: Uint8Array[] = [];
  for (let start = 0; start < packed.length; start += FRAME_BYTES) {
    if (start > 0) await setImmediate();
    frames.push(standalone(codec.compress(packed.subarray(start, start + FRAME_BYTES))));
  }
  return { size: packed.length, frames };
}

export async function restoreBatch(stored: StoredBatch): Promise<Batch> {
  if (stored instanceof Uint8Array) return unpackBatch(stored);
  const codec = await zstd();
  const packed = new Uint8Array(stored.size);
  for (const [index, frame] of stored.frames.entries()) {
    if (index > 0) await setImmediate();
    packed.set(codec.decompress(frame), index * FRAME_BYTES);
  }
  return unpackBatch(packed);
}

export function replay(schema: Schema, batches: readonly StoredBatch[]): BatchStream {
  let position = 0;
  return {
    schema,
    close: () => undefined,
    async next() {
      const stored = batches[position++];
      return stored && restoreBatch(stored);
    },
  };
}
