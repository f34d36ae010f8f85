import { Semaphore } from '../util/semaphore.ts';

/** Queries keep at least this share of the limit. */
const LEAST_SHARE = 0.5;
/** The engine's limit moves in steps of this share, so that small reservations cost no statement. */
const STEP_SHARE = 1 / 64;

const NEVER = new AbortController().signal;

/** Lowers the engine's memory limit by what is held outside it. */
export class MemoryShare {
  readonly #limit: number | undefined;
  readonly #setLimit: (bytes: number) => Promise<void>;
  readonly #turns = new Semaphore(1);
  #reserved = 0;
  #deducted = 0;

  constructor(limit: number | undefined, setLimit: (bytes: number) => Promise<void>) {
    this.#limit = limit;
    this.#setLimit = setLimit;
  }

  async reserve(bytes: number): Promise<boolean> {
    const limit = this.#limit;
    if (limit === undefined) return true;
    if (bytes > 0 && this.#reserved + bytes > limit * (1 - LEAST_SHARE)) return false;
    this.#reserved += bytes;
    await this.#turns.run(async () => {
      const step = Math.ceil(limit * STEP_SHARE);
      const deduction = Math.floor(this.#reserved / step) * step;
      if (deduction === this.#deducted) return;
      // The engine refuses while running queries hold more than the new limit, and once it is closed. The next call tries again.
      await this.#setLimit(limit - deduction).then(
        () => {
          this.#deducted = deduction;
        },
        () => undefined,
      );
    }, NEVER);
    return true;
  }
}
