import { resolve } from 'node:path';
import type { PluginContext } from '../../src/contracts/connector.ts';
import type { Table } from '../../src/contracts/table.ts';
import { openLakeTable } from '../../src/lake/lake-table.ts';
import type { TableFormat } from '../../src/lake/model.ts';
import { normalUri, schemeOf, Warehouse } from '../../src/lake/warehouse.ts';
import { keyOf, localStore, writeObject } from '../file/local-store.ts';
import type { BucketParams } from '../s3/params.ts';
import type { TransferParams } from './params.ts';

/** How a table's files are reached. */
export interface Storage {
  /** The dataset's name, for messages. */
  readonly name: string;
  readonly params: TransferParams;
  /** Called when a bucket is first needed. */
  bucket(): Partial<BucketParams> | Promise<Partial<BucketParams>>;
  /** The connector's own name for each parameter of the s3 connector, where it has another. */
  readonly names?: Readonly<Record<string, string>>;
}

/** A path in `from`, which may be relative to the project. */
export function rootOf(path: string, { projectDirectory }: PluginContext): string {
  const uri = normalUri(path);
  return schemeOf(uri) ? uri : keyOf(resolve(projectDirectory, uri));
}

/** What follows the connector's name. Unlike a dataset's `path`, it keeps the slash of an absolute one. */
export const addressIn = (from: string): string => from.replace(/^[\w.+-]+(:\/\/(?=.)|:|\/)/, '');

export function bucketParamsOf(
  { client_timeout, max_retries }: TransferParams,
  given: Partial<BucketParams>,
): BucketParams {
  const defaults = {
    allow_http: false,
    s3_iam_role_source: 'auto',
    s3_versioning: 'disabled',
    client_timeout,
    max_retries,
  };
  return { ...defaults, ...given } as BucketParams;
}

/** `root` is the table's folder, if that is known yet. */
export function openTable(
  format: TableFormat,
  root: string | undefined,
  { name, params, bucket, names = {} }: Storage,
  { engine, log }: PluginContext,
  signal: AbortSignal,
): Promise<Table> {
  const reword = (message: string): string =>
    message.replace(/\b(s3_\w+|allow_http)\b/g, (param) => names[param] ?? param);
  const store = new Warehouse({
    local: { ...localStore, write: writeObject },
    reword,
    async bucket(bucketName, opening) {
      const { S3Store } = await import('../s3/store.ts');
      const warn = (message: string) => log.warn(`Dataset ${name}: ${reword(message)}`);
      return S3Store.open(bucketName, bucketParamsOf(params, await bucket()), warn, opening);
    },
  });
  if (root !== undefined) store.rootAt(root);
  return openLakeTable(format, { store, engine, rangeCacheSize: params.range_cache_size }, signal);
}
