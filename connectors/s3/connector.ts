import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { percentDecoded } from '../../src/files/file-columns.ts';
import { tableFormatOf } from '../../src/files/format-choice.ts';
import type { FileLocation } from '../../src/files/listing.ts';
import { openRemoteTable } from '../../src/files/remote/remote-table.ts';
import { s3Params } from './params.ts';

function parseUri(uri: string, setting: string): { bucket: string; key: string } {
  const [, bucket, key = ''] = /^s3(?::\/\/|:|\/)(\w[\w.-]*)(?:\/(.*))?$/is.exec(uri) ?? [];
  if (bucket) return { bucket, key: percentDecoded(key) };
  throw new SpiceError('configuration', `${setting} must name a bucket and a key, as in s3://my-bucket/sales/.`);
}

export const s3Connector = defineConnector({
  params: s3Params,
  async open(source, context, signal) {
    const { bucket, key: folder } = parseUri(source.from, "'from'");
    const format = tableFormatOf(source.params);
    if (format) {
      const { openInFolder } = await import('../lake/in-folder.ts');
      const root = `s3://${bucket}/${folder}`.replace(/\/+$/, '');
      const { params } = source;
      return openInFolder(format, root, source, { params, bucket: () => params }, context, signal);
    }
    const model = source.params.schema_source_path;
    if (model && parseUri(model, 'schema_source_path').bucket !== bucket) {
      throw new SpiceError('configuration', `schema_source_path must be in the dataset's own bucket, '${bucket}'.`);
    }
    const { S3Store } = await import('./store.ts');
    const warn = (message: string) => context.log.warn(`Dataset ${source.name}: ${message}`);
    const store = await S3Store.open(bucket, source.params, warn, signal);
    function locate(uri: string): FileLocation {
      const { key } = parseUri(uri, "'from'");
      return { store, key, label: store.locationOf(key) };
    }
    return openRemoteTable(store, locate, source, context, signal);
  },
  async openFolder({ from, params }, { log }, signal) {
    const { bucket, key } = parseUri(from, "The snapshots' location");
    const { S3Store } = await import('./store.ts');
    return {
      store: await S3Store.open(bucket, params, (message) => log.warn(`Snapshots: ${message}`), signal),
      folder: key,
    };
  },
});
