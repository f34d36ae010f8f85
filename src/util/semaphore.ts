import { setMaxListeners } from 'node:events';
import { abortError, throwIfAborted } from '../contracts/errors.ts';

/** Lets a fixed number of tasks run at once. The rest wait in order. */
export class Semaphore {
  #free: number;
  readonly #waiting = new Set<() => void>();

  constructor(width: number) {
    this.#free = width;
  }

  /** The number of tasks that wait for a turn. */
  get waiting(): number {
    return this.#waiting.size;
  }

  get isFull(): boolean {
    return this.#free === 0;
  }

  async run<Result>(task: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    throwIfAborted(signal);
    if (this.#free > 0) this.#free--;
    else await this.#turn(signal);
    try {
      return await task();
    } finally {
      const [next] = this.#waiting;
      if (next) next();
      else this.#free++;
    }
  }

  #turn(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiting.delete(leave);
        signal.removeEventListener('abort', leave);
        if (signal.aborted) reject(abortError(signal));
        else resolve();
      };
      this.#waiting.add(leave);
      // Any number of tasks may share a signal.
      setMaxListeners(0, signal);
      signal.addEventListener('abort', leave);
    });
  }
}
