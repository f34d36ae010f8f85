import { setTimeout as sleep } from 'node:timers/promises';
import { abortError } from '../contracts/errors.ts';

/** Waits, or rejects with the reason that `signal` fired for. */
export const pause = (milliseconds: number, signal: AbortSignal): Promise<void> =>
  sleep(milliseconds, undefined, { signal }).catch(() => Promise.reject(abortError(signal)));
