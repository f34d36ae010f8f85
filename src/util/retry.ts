import pRetry from 'p-retry';
import { abortError } from '../contracts/errors.ts';
import { ObjectChanged } from '../contracts/object-store.ts';
import { pause } from './pause.ts';

export interface RetryPolicy {
  /** How many retries in all may come before this error is thrown. */
  retriesFor(error: unknown): number;
  /** The wait that a server asked for, in milliseconds, which takes the place of the usual one. */
  requestedDelay?(error: unknown): number | undefined;
  /** The usual wait doubles from between half of this and all of it. */
  readonly firstDelay?: number;
  readonly longestDelay?: number;
}

/** Runs `work` until it succeeds, or the policy gives up. `signal` ends a wait, and never hides a success. */
export async function retry<Result>(work: () => Promise<Result>, policy: RetryPolicy, signal: AbortSignal) {
  const { retriesFor, requestedDelay, firstDelay = 100, longestDelay = 10_000 } = policy;
  let done: { readonly result: Result } | undefined;
  try {
    await pRetry(async () => (done = { result: await work() }), {
      signal,
      retries: Number.POSITIVE_INFINITY,
      minTimeout: firstDelay / 2,
      maxTimeout: longestDelay,
      randomize: true,
      shouldConsumeRetry: ({ error }) => requestedDelay?.(error) === undefined,
      async shouldRetry({ error, attemptNumber }) {
        if (attemptNumber > retriesFor(error)) return false;
        const wait = requestedDelay?.(error);
        if (wait) await pause(wait, signal);
        return true;
      },
    });
  } catch (error) {
    if (!done) throw signal.aborted && error === signal.reason ? abortError(signal) : error;
  }
  return (done as { result: Result }).result;
}

/** For work that starts over when a file changes under it. */
export const ON_CHANGE: RetryPolicy = {
  retriesFor: (error) => (error instanceof ObjectChanged ? 3 : 0),
  firstDelay: 0,
};
