import { setTimeout as sleep } from 'node:timers/promises';
import { kindOf } from '../../contracts/errors.ts';
import { Semaphore } from '../../util/semaphore.ts';

const MAX_ATTEMPTS = 5;
/** A query that ran this long is likely the greedy one, and costly to repeat. */
const LONG_MS = 1000;

/** Queries share the engine's memory, so the one that finds it full need not be the one that filled it. */
export class MemoryRetry {
  readonly #oneAtATime = new Semaphore(1);
  readonly #running = new Set<Promise<unknown>>();
  #begun = 0;

  /** Runs `start` again if it ran out of memory beside another query. */
  async run<Result>(start: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      let mayRepeat = false;
      const once = async (): Promise<Result> => {
        const hadCompany = this.#running.size > 0;
        const place = ++this.#begun;
        const began = performance.now();
        const running = start();
        this.#running.add(running);
        try {
          return await running;
        } finally {
          this.#running.delete(running);
          mayRepeat = (hadCompany || place < this.#begun) && (attempt === 1 || performance.now() - began < LONG_MS);
        }
      };
      try {
        return await (attempt === 1 ? once() : this.#oneAtATime.run(once, signal));
      } catch (error) {
        if (kindOf(error) !== 'out_of_memory' || !mayRepeat || attempt === MAX_ATTEMPTS) throw error;
      }
      // Until the greedy one has ended, every attempt would fail at once.
      await Promise.race([Promise.allSettled(this.#running), sleep(LONG_MS, undefined, { ref: false })]);
    }
  }
}
