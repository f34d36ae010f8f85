import type { Batch, BatchStream } from '../contracts/batch.ts';
import type { Schema } from '../contracts/types.ts';

/** A result that is already in memory. */
export function streamOf(schema: Schema, batches: Iterable<Batch>): BatchStream {
  const each = batches[Symbol.iterator]();
  return { schema, next: async () => each.next().value, close: () => undefined };
}

/** Calls `cleanUp` once, as soon as the stream ends, fails or is closed. */
export function withCleanUp(stream: BatchStream, cleanUp: () => void): BatchStream {
  let open = true;
  const close = (): void => {
    if (!open) return;
    open = false;
    stream.close();
    cleanUp();
  };
  return {
    schema: stream.schema,
    close,
    async next() {
      try {
        const batch = await stream.next();
        if (!batch) close();
        return batch;
      } catch (error) {
        close();
        throw error;
      }
    },
  };
}

/** The stream with all its rows still to come, or undefined if it has none. */
export async function unlessEmpty(stream: BatchStream): Promise<BatchStream | undefined> {
  let first = await stream.next();
  while (first?.length === 0) first = await stream.next();
  if (!first) return undefined;
  const held = [first];
  return { schema: stream.schema, close: () => stream.close(), next: async () => held.pop() ?? stream.next() };
}
