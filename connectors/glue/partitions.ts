/*
 * A partitioned Glue table is the partitions that are registered, wherever their files lie and whatever else is in the
 * table's folder. This store shows them as `key=value` folders, from Glue's values, for the file readers to take as usual.
 */
import pMap from 'p-map';
import { type ObjectInfo, type ObjectStore, StoreError } from '../../src/contracts/object-store.ts';
import { normalUri } from '../../src/lake/warehouse.ts';
import type { S3Store } from '../s3/store.ts';
import type { Glue, GlueTable } from './client.ts';

const LISTINGS_AT_ONCE = 8;

/** `root` is the key of the table's folder. */
export function partitionStore(glue: Glue, table: GlueTable, bucket: S3Store, root: string): ObjectStore {
  const bucketUri = bucket.locationOf('');
  const refusal = (problem: string) => new StoreError(bucket.locationOf(root), problem);

  /** For each folder, the partitions that lie there, as `key=value/` paths. */
  async function registered(signal: AbortSignal): Promise<Map<string, string[]>> {
    const folders = new Map<string, string[]>();
    for (const { Values = [], StorageDescriptor: storage } of await glue.partitions(table, signal)) {
      const uri = `${normalUri(storage?.Location ?? '')}/`;
      if (!uri.startsWith(bucketUri)) throw refusal(`its partition '${uri}' is not in the table's bucket.`);
      if (storage?.InputFormat && storage.InputFormat !== table.StorageDescriptor?.InputFormat)
        throw refusal(`its partition '${uri}' is not in the table's format.`);
      const pairs = (table.PartitionKeys ?? []).map(({ Name = '' }, at) => [Name, Values[at] ?? '']);
      const folder = uri.slice(bucketUri.length);
      const path = pairs.map((pair) => `${pair.map(encodeURIComponent).join('=')}/`).join('');
      folders.set(folder, [...(folders.get(folder) ?? []), path]);
    }
    return folders;
  }

  /** An object as each partition of its nearest registered folder shows it. */
  function shown(object: ObjectInfo, folders: ReadonlyMap<string, string[]>, listed: string): ObjectInfo[] {
    for (let end = object.key.length; end > 0; ) {
      end = object.key.slice(0, end - 1).lastIndexOf('/') + 1;
      const folder = object.key.slice(0, end);
      const paths = folders.get(folder);
      if (!paths) continue;
      if (listed !== (folder.startsWith(root) ? root : folder)) return [];
      // A folder below a partition's is no further column.
      const rest = object.key.slice(end).replaceAll('=', '%3D');
      return paths.map((path) => ({ ...object, key: root + path + rest }));
    }
    return [];
  }

  return {
    head: async () => undefined,
    async *list(_, signal) {
      const folders = await registered(signal);
      // One listing serves all the partitions below the table's folder.
      const listings = new Set([...folders.keys()].map((folder) => (folder.startsWith(root) ? root : folder)));
      const listOne = async (listed: string) => {
        const objects: ObjectInfo[] = [];
        for await (const object of bucket.list(listed, signal)) objects.push(...shown(object, folders, listed));
        return objects;
      };
      yield* (await pMap(listings, listOne, { concurrency: LISTINGS_AT_ONCE })).flat();
    },
    read: (object, range, signal) =>
      bucket.read({ ...object, key: object.location.slice(bucketUri.length) }, range, signal),
    close: () => bucket.close(),
  };
}
