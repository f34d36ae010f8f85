import { SpiceError } from '../contracts/errors.ts';
import type { Limits } from '../contracts/model.ts';
import { pause } from '../util/pause.ts';
import { Semaphore } from '../util/semaphore.ts';

const MINUTE = 60_000;
const MAX_WAITING = 10_000;

/** Keeps a model's requests within its concurrency, and within its budget for any one minute. */
export class Limiter {
  readonly #perMinute: number;
  readonly #running: Semaphore;
  readonly #pacing = new Semaphore(1);
  /** When the last `perMinute` requests started, as a ring. */
  readonly #starts: number[] = [];
  #started = 0;

  constructor({ concurrency, perMinute }: Limits) {
    this.#perMinute = perMinute;
    this.#running = new Semaphore(concurrency);
  }

  /** Waits for a turn, and gives the way to end it. */
  async enter(signal: AbortSignal): Promise<() => void> {
    if (this.#running.waiting + this.#pacing.waiting >= MAX_WAITING)
      throw new SpiceError('overloaded', `${MAX_WAITING} requests already wait for the model. Try again later.`);
    return new Promise((entered, failed) => {
      const hold = async (): Promise<void> => {
        if (Number.isFinite(this.#perMinute)) await this.#pacing.run(() => this.#pace(signal), signal);
        return new Promise((leave) => entered(leave));
      };
      this.#running.run(hold, signal).catch(failed);
    });
  }

  async #pace(signal: AbortSignal): Promise<void> {
    const slot = this.#started % this.#perMinute;
    const early = (this.#starts[slot] ?? Number.NEGATIVE_INFINITY) + MINUTE - performance.now();
    if (early > 0) await pause(early, signal);
    this.#starts[slot] = performance.now();
    this.#started++;
  }
}
