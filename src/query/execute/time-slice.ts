import { setImmediate, setTimeout } from 'node:timers/promises';

const TIME_SLICE_MS = 2;
/** If other queries arrived in a pause this long, it went to them. Otherwise it went to sending the result itself. */
const CONTENDED_MS = 1;

let arrivals = 0;

export function noteArrival(): void {
  arrivals++;
}

/** Batches that are already in memory would otherwise be worked through without a pause for other requests. */
export class TimeSlice {
  #start = performance.now();

  get isUsedUp(): boolean {
    return performance.now() - this.#start > TIME_SLICE_MS;
  }

  /** A thread that never sleeps loses its turn on a busy core, so beside other requests the work also rests. */
  async pause(): Promise<void> {
    const start = performance.now();
    const earlier = arrivals;
    await setImmediate();
    if (arrivals !== earlier && performance.now() - start > CONTENDED_MS) await setTimeout(2 * TIME_SLICE_MS);
    this.#start = performance.now();
  }
}
