/* Requests that are still arriving share one budget of memory, whichever protocol they come by. */
import { SpiceError } from '../contracts/errors.ts';

const BUDGET_BYTES = 256 * 2 ** 20;
/** Requests this small are never refused, so that large ones cannot keep ordinary queries out. */
const FREE_BYTES = 128 * 1024;
const SILENCE_MS = 60_000;

let held = 0;

export const budgetSpent = (): SpiceError =>
  new SpiceError(
    'overloaded',
    'Large requests that are still arriving fill their shared limit of 256 MiB. Try again later.',
  );

/** One request's share. `onSilence` must end a request that has stopped arriving. */
export class Upload {
  readonly #onSilence: () => void;
  #bytes = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(onSilence: () => void) {
    this.#onSilence = onSilence;
  }

  /** Says how much it holds now. False, with its share given up, if that does not fit beside the others. */
  hold(bytes: number): boolean {
    if (bytes <= FREE_BYTES) return true;
    const others = held - this.#bytes;
    if (others > 0 && others + bytes > BUDGET_BYTES) {
      this.release();
      return false;
    }
    held = others + bytes;
    this.#bytes = bytes;
    this.#timer = this.#timer?.refresh() ?? setTimeout(this.#onSilence, SILENCE_MS).unref();
    return true;
  }

  release(): void {
    held -= this.#bytes;
    this.#bytes = 0;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
