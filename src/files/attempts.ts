import { setMaxListeners } from 'node:events';
import pMap from 'p-map';
import { ObjectChanged, type ObjectInfo, type ObjectStore } from '../contracts/object-store.ts';
import { ON_CHANGE, retry } from '../util/retry.ts';
import { excuseSilence } from '../util/stall.ts';
import type { ReadContext } from './file-format.ts';
import { type CachedStore, Copies } from './remote/copies.ts';

export interface Setting extends Pick<ReadContext, 'store' | 'engine'> {
  readonly remote: CachedStore | undefined;
}

export interface Outcome<Result> {
  readonly result: Result;
  /** Fetched from a remote store, by all attempts. */
  readonly bytesRead: number;
  /** Frees the copies of remote files. */
  release(): void;
}

/**
 * Runs `work`, which lists files and reads them. If one changes under it, all of it starts over, so that no
 * result mixes two versions. Whatever `work` has left running is stopped when it ends.
 */
export function onSteadyFiles<Result, Given extends Setting>(
  setting: Given,
  { signal: outer, keepsCopies }: { signal: AbortSignal; keepsCopies: boolean },
  work: (context: Given & ReadContext) => Promise<Result>,
): Promise<Outcome<Result>> {
  const { remote } = setting;
  let earlierBytes = 0;
  async function attempt(): Promise<Outcome<Result>> {
    const controller = new AbortController();
    const { signal } = controller;
    const stop = () => controller.abort(outer.reason);
    outer.addEventListener('abort', stop);
    setMaxListeners(0, signal);
    // A remote store has its own limit on silence, and a large file takes long without any.
    const endExcuse = excuseSilence(outer);
    const copies = remote && new Copies(remote, setting.engine, signal, keepsCopies);
    try {
      const result = await work({ ...setting, copies, signal, concurrency: remote ? 16 : 4 }).finally(stop);
      return { result, bytesRead: earlierBytes + (copies?.bytesRead ?? 0), release: () => copies?.release() };
    } catch (error) {
      copies?.release();
      earlierBytes += copies?.bytesRead ?? 0;
      throw error;
    } finally {
      outer.removeEventListener('abort', stop);
      endExcuse();
    }
  }
  return retry(attempt, ON_CHANGE, outer);
}

/** Throws if a file that the engine reads where it lies is no longer the version that was listed. */
export async function checkUnchanged(
  objects: readonly ObjectInfo[],
  store: ObjectStore,
  signal: AbortSignal,
): Promise<void> {
  async function check(object: ObjectInfo): Promise<void> {
    if ((await store.head(object.key, signal))?.version !== object.version) throw new ObjectChanged(object);
  }
  await pMap(
    objects.filter(({ localPath }) => localPath !== undefined),
    check,
    { concurrency: 64 },
  );
}

/** `onSteadyFiles` for work whose result needs no copy. */
export async function inspectFiles<Result, Given extends Setting>(
  setting: Given,
  signal: AbortSignal,
  work: (context: Given & ReadContext) => Promise<Result>,
): Promise<Result> {
  const { result, release } = await onSteadyFiles(setting, { signal, keepsCopies: false }, work);
  release();
  return result;
}
