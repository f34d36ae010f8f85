import { abortError, SpiceError } from '../contracts/errors.ts';
import type { Feed } from '../contracts/feed.ts';
import type { LocalCopy } from './copy/local-copy.ts';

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
  readonly #copy: LocalCopy;
  readonly #ending = new AbortController();
  #ended: Promise<void> | undefined;

  constructor(feed: Feed, copy: LocalCopy, shutdown: AbortSignal, { run, onBroken }: Handlers) {
    this.#feed = feed;
    this.#copy = copy;
    const { signal } = this.#ending;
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

  /** Waits until the copy holds all that the source has committed by now. False if the feed cannot tell. */
  async catchUp(signal: AbortSignal): Promise<boolean> {
    const covers = await this.#feed.barrier?.(signal);
    if (!covers) return false;
    const ending = this.#ending.signal;
    return new Promise((resolve, reject) => {
      const check = (): void => {
        const position = this.#copy.position.feed;
        if (position !== undefined && covers(position)) resolve(true);
        else if (signal.aborted) reject(abortError(signal));
        else if (ending.aborted) reject(new SpiceError('source', 'The stream of changes is interrupted.'));
        else return;
        stopObserving();
        for (const each of [signal, ending]) each.removeEventListener('abort', check);
      };
      const stopObserving = this.#copy.observe(check);
      for (const each of [signal, ending]) each.addEventListener('abort', check);
      check();
    });
  }
}
