import type { Readable } from 'node:stream';
import type * as Blobs from '@azure/storage-blob';
import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type Blob, type Bucket, blobStore } from '../../src/files/remote/blob-store.ts';
import { Transfers } from '../../src/files/remote/transfers.ts';
import { openAtUri, parseUri } from '../../src/files/remote/uri-table.ts';
import { importOptional } from '../../src/util/optional.ts';
import { abfsParams, containerOf } from './container.ts';

const EXAMPLE = 'abfs://container/folder/';

type Properties = { contentLength?: number; etag?: string; lastModified?: Date };

/** With a hierarchical namespace a folder is a blob too. A listing gives its ETags without quotes. */
function blobOf(
  key: string,
  { contentLength: size = 0, etag = '', lastModified = new Date(0) }: Properties,
  metadata: Record<string, string> = {},
): Blob | undefined {
  return metadata.hdi_isfolder === 'true'
    ? undefined
    : { key, size, lastModified, version: `"${etag.replaceAll('"', '')}"` };
}

const bucketOf = (container: Blobs.ContainerClient, root: string): Bucket => ({
  root,
  accessAdvice: 'Check the account and its credentials.',
  statusOf: (error) => Object(error).statusCode,
  async describe(key, abortSignal) {
    const properties = await container.getBlobClient(key).getProperties({ abortSignal });
    return blobOf(key, properties, properties.metadata);
  },
  async page(prefix, continuationToken, abortSignal) {
    const pages = container.listBlobsFlat({ prefix, includeMetadata: true, abortSignal }).byPage({ continuationToken });
    const page: Blobs.ContainerListBlobFlatSegmentResponse = (await pages.next()).value;
    return {
      blobs: page.segment.blobItems.flatMap((item) => blobOf(item.name, item.properties, item.metadata) ?? []),
      next: page.continuationToken,
    };
  },
  async open({ key, version }, { offset, length }, abortSignal) {
    const reply = await container
      .getBlobClient(key)
      .download(offset, length, { conditions: { ifMatch: version }, maxRetryRequests: 0, abortSignal });
    return reply.readableStreamBody as Readable;
  },
});

export const abfsConnector = defineConnector({
  params: abfsParams,
  async open(source, context, signal) {
    const { params } = source;
    const { user, host } = parseUri(source.from, EXAMPLE);
    // Hadoop writes container@account.dfs.core.windows.net.
    const [name, account] = user ? [user, host.split('.')[0]] : [params.abfs_container_name ?? host, undefined];
    if (account && params.abfs_account && account !== params.abfs_account)
      throw new SpiceError('configuration', "'from' and abfs_account name different accounts. Keep one.");
    const sdk = await importOptional<typeof Blobs>(
      '@azure/storage-blob',
      context.projectDirectory,
      'The abfs connector',
    );
    const container = await containerOf(
      sdk,
      { ...params, abfs_account: account ?? params.abfs_account },
      name,
      context,
    );
    const root = `abfs://${name}/`;
    const store = blobStore(
      bucketOf(container, root),
      new Transfers({ ...params, max_retries: params.abfs_max_retries ?? params.max_retries }),
    );
    return openAtUri({ store, root, keyOf: (uri) => parseUri(uri, EXAMPLE).path }, source, context, signal);
  },
});
