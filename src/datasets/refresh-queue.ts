import { abortError, SpiceError, throwIfAborted } from '../contracts/errors.ts';
import type { RefreshOverrides } from './refresher.ts';

interface Request extends RefreshOverrides {
  readonly waiters: Set<(error?: unknown) => void>;
}

/** The refresh that is running or being retried, and the one after it. A later request replaces a waiting one. */
export class RefreshQueue {
  #current: Request | undefined;
  #next: Request | undefined;

  get current(): RefreshOverrides | undefined {
    return this.#current;
  }

  get waiting(): boolean {
    return this.#next !== undefined;
  }

  add({ sql, mode, trace }: RefreshOverrides): void {
    const waiters = this.#next?.waiters ?? new Set();
    this.#next = { sql, trace, mode: waiters.size > 0 ? this.#next?.mode : mode, waiters };
  }

  /** Settles with the first attempt at the request. */
  addAndWait(overrides: RefreshOverrides, signal: AbortSignal): Promise<void> {
    throwIfAborted(signal);
    this.add(overrides);
    return this.join(signal);
  }

  /** Settles with the next attempt at the latest request, or at once if there is none. */
  async join(signal: AbortSignal): Promise<void> {
    throwIfAborted(signal);
    const request = this.#next ?? this.#current;
    if (!request) return;
    return new Promise((resolve, reject) => {
      const leave = (): void => reject(abortError(signal));
      signal.addEventListener('abort', leave);
      request.waiters.add((error) => {
        signal.removeEventListener('abort', leave);
        if (error === undefined) resolve();
        else reject(error);
      });
    });
  }

  /** Takes up the waiting request, if there is one. */
  advance(): boolean {
    if (!this.#next) return false;
    this.#current = this.#next;
    this.#next = undefined;
    return true;
  }

  /** The request stays, for the retry. */
  fail(error: unknown): void {
    notify(this.#current, error);
  }

  finish(): void {
    notify(this.#current);
    this.#current = undefined;
  }

  abandon(): void {
    notify(this.#next, new SpiceError('cancelled', 'The runtime is shutting down.'));
  }
}

function notify(request: Request | undefined, error?: unknown): void {
  for (const waiter of request?.waiters ?? []) waiter(error);
  request?.waiters.clear();
}
