import { setImmediate } from 'node:timers/promises';

const TIME_SLICE_MS = 2;

/** Batches that are already in memory would otherwise be worked through without a pause for other requests. */
export class TimeSlice {
  #start = performance.now();

  get isUsedUp(): boolean {
    return performance.now() - this.#start > TIME_SLICE_MS;
  }

  async pause(): Promise<void> {
    await setImmediate();
    this.#start = performance.now();
  }
}
