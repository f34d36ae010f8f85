import { randomUUID } from 'node:crypto';
import type { DatasetSource, PluginContext } from '../../contracts/connector.ts';
import type { Engine } from '../../contracts/engine.ts';
import type { ObjectStore } from '../../contracts/object-store.ts';
import type { Table } from '../../contracts/table.ts';
import { Semaphore } from '../../util/semaphore.ts';
import { Shared } from '../../util/shared.ts';
import { type FilePlace, openFileTable } from '../file-table.ts';
import type { remoteFileParams } from '../params.ts';
import type { CachedStore } from './copies.ts';
import { RangeCache } from './range-cache.ts';

const REQUESTS_AT_ONCE = 16;

const caches = new Shared<RangeCache>();

/** Opens a table in a remote store, which the table then owns and closes. */
export async function withRangeCache(
  store: ObjectStore,
  limit: number,
  engine: Engine,
  open: (remote: CachedStore) => Promise<Table>,
): Promise<Table> {
  const lease = await caches.lease(engine, String(limit), async () => new RangeCache(limit));
  const close = () => {
    store.close?.();
    return lease.release();
  };
  try {
    const remote = { store, cache: lease.resource, owner: randomUUID(), requests: new Semaphore(REQUESTS_AT_ONCE) };
    return { ...(await open(remote)), close };
  } catch (error) {
    await close();
    throw error;
  }
}

export const openRemoteTable = (
  store: ObjectStore,
  locate: FilePlace['locate'],
  source: DatasetSource<typeof remoteFileParams>,
  context: PluginContext,
  signal: AbortSignal,
): Promise<Table> =>
  withRangeCache(store, source.params.range_cache_size, context.engine, (remote) =>
    openFileTable({ locate, remote }, source, context, signal),
  );
