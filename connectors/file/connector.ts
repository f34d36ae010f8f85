import { resolve } from 'node:path';
import { defineConnector, type PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { openFileTable } from '../../src/files/file-table.ts';
import { tableFormatOf } from '../../src/files/format-choice.ts';
import type { FileLocation } from '../../src/files/listing.ts';
import { fileParams } from '../../src/files/params.ts';
import { growingStore } from './growing-store.ts';
import { keyOf, localStore, writeObject } from './local-store.ts';

const LOCAL_ONLY = {
  params: { client_timeout: 1, max_retries: 0, range_cache_size: 0 },
  bucket(): never {
    throw new SpiceError('source', 'The table has files in a bucket. Use the delta_lake, iceberg or hudi connector.');
  },
};

// `source.path` cannot tell `file:/absolute` from `file://relative`.
function locate(uri: string, { projectDirectory }: PluginContext, store = localStore): FileLocation {
  const path = uri.replace(/^file(:\/\/|:|\/)/i, '').replace(/^\/(?=[a-z]:[\\/])/i, '');
  const key = keyOf(resolve(projectDirectory, path));
  return { store, key, label: key };
}

export const fileConnector = defineConnector({
  params: fileParams,
  async open(source, context, signal) {
    const format = tableFormatOf(source.params);
    const store = source.refreshMode === 'append' ? growingStore : localStore;
    if (!format) return openFileTable({ locate: (uri) => locate(uri, context, store) }, source, context, signal);
    const { openInFolder } = await import('../lake/in-folder.ts');
    return openInFolder(format, locate(source.from, context).key, source, LOCAL_ONLY, context, signal);
  },
  openFolder: async ({ from }, context) => ({
    store: { ...localStore, write: writeObject },
    folder: locate(from, context).key,
  }),
});
