/*
 * A commit is the one unit of change, and may span tables on any mix of engines. It is made in three steps.
 *
 * 1. Each store takes its tables' writes in one transaction, so that they are whole after a crash. A write that fails
 *    is left out, and the others are written again.
 * 2. A store whose tables are versioned commits at once, since no query reads a version until it is shown. A store that
 *    is read in place waits until all others are ready and every table's lock is held.
 * 3. All tables are shown, and the commit is published, without a pause in between. Then the locks are given back.
 *
 * So code that takes its tables without a pause, or under their locks, has them all at one commit.
 */

import type { Change, Rows } from '../contracts/accelerator.ts';
import type { Store, TableWrite } from '../contracts/commit.ts';
import { abortError } from '../contracts/errors.ts';
import { inLockOrder } from '../util/read-write-lock.ts';
import type { Replica } from './replica.ts';

export type TableChange =
  | { readonly kind: 'replaced' }
  /** `removed` has the old values of the rows that `change` took out, if the replica `keepsOldRows`. */
  | { readonly kind: 'changed'; readonly change: Change; readonly removed: Rows | undefined }
  /** Only the position or the time of the last refresh has moved. */
  | { readonly kind: 'stamped' };

export interface Commit {
  readonly number: number;
  /** The source's own text for the end of the last transaction, if the commit came from a stream. */
  readonly position: string | undefined;
  readonly changes: ReadonlyMap<Replica, TableChange>;
}

/** The commit's rows last until the result resolves, and its tables' next writes wait for that. It must not throw. */
export type CommitListener = (commit: Commit) => Promise<void> | void;

/** Stores the writes that it can, and fails the others. `beforeCommit` may hold the transaction open. */
async function storeWrites(
  store: Store,
  all: readonly TableWrite[],
  beforeCommit: () => Promise<unknown> | undefined,
): Promise<readonly TableWrite[]> {
  const stopping = new AbortController();
  const stop = (): void => stopping.abort();
  let writing: TableWrite | undefined;
  for (const { signal } of all) {
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
  }
  try {
    await store.transaction(async (transaction) => {
      for (writing of all) await writing.pending.write(transaction);
      writing = undefined;
      await beforeCommit();
    }, stopping.signal);
    return all;
  } catch (error) {
    const aborted = all.filter(({ signal }) => signal.aborted);
    const failed = aborted.length > 0 ? aborted : writing ? [writing] : all;
    for (const write of failed) write.fail(write.signal.aborted ? abortError(write.signal) : error);
    const others = all.filter((write) => !failed.includes(write));
    return others.length > 0 ? await storeWrites(store, others, beforeCommit) : [];
  } finally {
    for (const { signal } of all) signal.removeEventListener('abort', stop);
  }
}

async function lockAll(writes: readonly TableWrite[]): Promise<Map<TableWrite['lock'], () => void>> {
  const held = new Map<TableWrite['lock'], () => void>();
  for (const lock of inLockOrder(writes.map((write) => write.lock))) held.set(lock, await lock.lockForWriting());
  return held;
}

/** Makes the runtime's commits, and publishes each one once. */
export class Commits {
  /** Of the latest commit. */
  number = 0;
  readonly #listeners = new Set<CommitListener>();
  #changes = new Map<Replica, TableChange>();

  /** Returns the way to stop listening. */
  listen(listener: CommitListener): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** A write says what it changed while it is being shown. */
  record(replica: Replica, change: TableChange): void {
    this.#changes.set(replica, change);
  }

  /** Never rejects: each write hears of its own failure. */
  async commit(writes: readonly TableWrite[], position?: string): Promise<void> {
    const stores = [...new Set(writes.map(({ pending }) => pending.store))];
    const unready = new Set(stores);
    let lock = (): void => {};
    const locked = new Promise<void>((resolve) => {
      lock = resolve;
      if (stores.length === 0) resolve();
    }).then(() => lockAll(writes));
    const ready = (store: Store): typeof locked => {
      if (unready.delete(store) && unready.size === 0) lock();
      return locked;
    };
    const storing = stores.map(async (store) => {
      const own = writes.filter(({ pending }) => pending.store === store);
      const stored = await storeWrites(store, own, () => (store.isInPlace ? ready(store) : undefined));
      await ready(store);
      return stored;
    });
    const locks = await locked;
    const stored = (await Promise.all(storing)).flat();

    const number = ++this.number;
    const showing = new Map(stored.map((write) => [write.lock, write.show(number)]));
    const commit = { number, position, changes: this.#changes };
    this.#changes = new Map();
    const following = [...this.#listeners].map((listener) => listener(commit));
    const unlocking = [...locks].map(([each, unlock]) => showing.get(each)?.finally(unlock) ?? unlock());
    await Promise.all([...following, ...unlocking]);
  }
}
