import type { Batch, BatchStream } from '../contracts/batch.ts';
import { throwIfAborted } from '../contracts/errors.ts';
import type { ResultFormat } from '../contracts/format.ts';
import type { Schema } from '../contracts/types.ts';
import { PrintQueue } from '../encoding/print/print-queue.ts';
import { TimeSlice } from './execute/time-slice.ts';
import type { Answer, CacheStatus } from './request.ts';

/** A result up to this size is sent whole, so that its failure can still be an error status. */
export const WHOLE_ANSWER_BYTES = 1024 * 1024;

export const totalBytes = (parts: readonly Uint8Array[]): number => parts.reduce((sum, part) => sum + part.length, 0);

/** The encoded parts of each batch in turn, then those that end the result. */
async function* encode(
  stream: BatchStream,
  format: ResultFormat,
  counted: { rows: number },
  signal: AbortSignal,
): AsyncGenerator<Uint8Array[]> {
  // A listener, because `finally` never runs in a generator that nobody resumes.
  const close = (): void => stream.close();
  signal.addEventListener('abort', close);
  try {
    throwIfAborted(signal);
    const queue = new PrintQueue(format.createEncoder(stream.schema), stream.schema);
    const slice = new TimeSlice();
    for (;;) {
      const batch = await stream.next();
      // A stream that the listener closed may look finished.
      throwIfAborted(signal);
      counted.rows += batch?.length ?? 0;
      if (batch) queue.push(batch);
      else queue.finish();
      for (let parts = queue.take(!batch); parts; parts = queue.take(!batch)) yield parts;
      if (!batch) return;
      if (slice.isUsedUp) await slice.pause();
      throwIfAborted(signal);
    }
  } finally {
    signal.removeEventListener('abort', close);
    close();
  }
}

function flatten(groups: AsyncGenerator<Uint8Array[]>): AsyncIterable<Uint8Array> {
  return (async function* () {
    for await (const group of groups) yield* group;
  })();
}

/** Encodes the start of a result, and the rest on demand. Closes the stream at its end or when `signal` aborts. */
export async function answerFrom(
  stream: BatchStream,
  format: ResultFormat,
  cacheStatus: CacheStatus | undefined,
  signal: AbortSignal,
): Promise<Answer> {
  const counted = { rows: 0 };
  const groups = encode(stream, format, counted, signal);
  const parts: Uint8Array[] = [];
  for (let bytes = 0; bytes <= WHOLE_ANSWER_BYTES; ) {
    const { done, value } = await groups.next();
    if (done) return { schema: stream.schema, cacheStatus, rows: counted.rows, parts };
    for (const part of value) parts.push(part);
    bytes += totalBytes(value);
  }
  return { schema: stream.schema, cacheStatus, parts, rest: flatten(groups) };
}

/** For a few rows, which need no backpressure. */
export function answerWith(
  schema: Schema,
  batch: Batch,
  format: ResultFormat,
  cacheStatus: CacheStatus | undefined,
): Answer {
  const encoder = format.createEncoder(schema);
  const parts = batch.length > 0 ? encoder.push(batch) : [];
  for (const part of encoder.finish()) parts.push(part);
  return { schema, cacheStatus, rows: batch.length, parts };
}
