import { LRUCache } from 'lru-cache';
import type { Logger } from '../contracts/logger.ts';

const REMINDER_INTERVAL = 15 * 60_000;

/** Logs a component's failures. One that repeats is logged once, and then every 15 minutes with its count. */
export class FailureLog {
  readonly #log: Logger;
  readonly #seen = new LRUCache<string, { count: number; loggedAt: number }>({ max: 8 });

  constructor(log: Logger) {
    this.#log = log;
  }

  /** `next` says what happens now. */
  report(failure: string, next: string): void {
    const line = `${failure.replace(/\.?$/, '.')} ${next}`;
    // Process ids, positions and delays differ from one attempt to the next.
    const key = line.replace(/\d+/g, '0');
    const seen = this.#seen.get(key) ?? { count: 0, loggedAt: Number.NEGATIVE_INFINITY };
    this.#seen.set(key, seen);
    seen.count++;
    const isDue = Date.now() - seen.loggedAt >= REMINDER_INTERVAL;
    if (isDue) seen.loggedAt = Date.now();
    this.#log[isDue ? 'error' : 'debug'](seen.count > 1 ? `${line} It has failed this way ${seen.count} times.` : line);
  }

  /** After a success the same failure is news again. */
  reset(): void {
    this.#seen.clear();
  }
}
