import { setMaxListeners } from 'node:events';
import { throwIfAborted } from '../contracts/errors.ts';
import type { Feed } from '../contracts/feed.ts';

interface Handlers {
  run(signal: AbortSignal, onCaughtUp: () => void): Promise<never>;
  /** The feed failed after it had caught up. */
  onBroken(error: unknown): void;
}

/** One connection to a feed, from its start until it is stopped or breaks. */
export class Following {
  /** Rejects if the feed fails first. */
  readonly caughtUp: Promise<void>;
  readonly #feed: Feed;
  readonly #ending = new AbortController();
  #ended: Promise<void> | undefined;

  constructor(feed: Feed, shutdown: AbortSignal, { run, onBroken }: Handlers) {
    this.#feed = feed;
    const { signal } = this.#ending;
    // Any number of queries may wait for a position at once.
    setMaxListeners(0, signal);
    const end = (): void => this.#ending.abort();
    shutdown.addEventListener('abort', end, { signal });
    this.caughtUp = new Promise((resolve, reject) => {
      let hasCaughtUp = false;
      const onCaughtUp = (): void => {
        hasCaughtUp = true;
        resolve();
      };
      this.#ended = run(signal, onCaughtUp).catch(async (error: unknown) => {
        const wasStopped = signal.aborted;
        end();
        if (!hasCaughtUp) return reject(error);
        // The load that waited for the feed ends first, or it would wipe out this failure.
        await new Promise(setImmediate);
        if (!wasStopped) onBroken(error);
      });
    });
  }

  async stop(): Promise<void> {
    this.#ending.abort();
    await this.#ended;
  }

  get hasPositions(): boolean {
    return this.#feed.reach !== undefined;
  }

  /** Waits until the copy holds what the source had committed at a position, or by now. False if this ends first. */
  async reach(position: string | undefined, signal: AbortSignal): Promise<boolean> {
    const ending = this.#ending.signal;
    const waiting = new AbortController();
    for (const each of [signal, ending])
      each.addEventListener('abort', () => waiting.abort(), { signal: waiting.signal });
    try {
      throwIfAborted(signal);
      throwIfAborted(ending);
      await this.#feed.reach?.(position, waiting.signal);
      return true;
    } catch (error) {
      throwIfAborted(signal);
      if (ending.aborted) return false;
      throw error;
    } finally {
      waiting.abort();
    }
  }
}
