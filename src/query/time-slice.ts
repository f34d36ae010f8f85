import { setImmediate, setTimeout } from 'node:timers/promises';

const TIME_SLICE_MS = 2;
/** A pause this long went to other requests. */
const CONTENDED_MS = 1;

/** Batches that are already in memory would otherwise be worked through without a pause for other requests. */
export class TimeSlice {
  #start = performance.now();

  get isUsedUp(): boolean {
    return performance.now() - this.#start > TIME_SLICE_MS;
  }

  /** A thread that never sleeps loses its turn on a busy core, so beside other requests the work also rests. */
  async pause(): Promise<void> {
    const start = performance.now();
    await setImmediate();
    if (performance.now() - start > CONTENDED_MS) await setTimeout(2 * TIME_SLICE_MS);
    this.#start = performance.now();
  }
}
