import { setImmediate as nextTurn } from 'node:timers/promises';
import { throwIfAborted } from '../contracts/errors.ts';

/** Long work on the main thread. It yields wherever it may be paused, which is at least every millisecond or so. */
export type Work<Result = void> = Generator<void, Result>;

/** The rows that simple work goes through between two yields. */
export const STEP_ROWS = 8192;

const SLICE_MILLISECONDS = 2;
const STEP_BYTES = 1 << 20;

/** Runs the work, and lets the event loop turn between short slices of it. Many short pieces can share a `slice`. */
export async function inSlices<Result>(
  work: Work<Result>,
  signal?: AbortSignal,
  slice = { start: performance.now() },
): Promise<Result> {
  for (;;) {
    if (performance.now() - slice.start >= SLICE_MILLISECONDS) {
      await nextTurn();
      throwIfAborted(signal);
      slice.start = performance.now();
    }
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** A longer buffer that starts with the same bytes. Its spare part takes no memory until it is written. */
export function* enlarged(bytes: Uint8Array, needed: number): Work<Buffer> {
  const larger = Buffer.from(new ArrayBuffer(16 * Math.ceil((1.25 * needed) / 16)));
  for (let at = 0; at < bytes.length; at += STEP_BYTES) {
    larger.set(bytes.subarray(at, at + STEP_BYTES), at);
    yield;
  }
  return larger;
}
