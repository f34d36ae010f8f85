import { resolve } from 'node:path';
import type * as Gcs from '@google-cloud/storage';
import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { StoreError } from '../../src/contracts/object-store.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import { remoteFileParams } from '../../src/files/params.ts';
import { type Blob, type Bucket, blobStore } from '../../src/files/remote/blob-store.ts';
import { endOf } from '../../src/files/remote/ranges.ts';
import { Transfers } from '../../src/files/remote/transfers.ts';
import { openAtUri, parseUri } from '../../src/files/remote/uri-table.ts';
import { importOptional } from '../../src/util/optional.ts';

const EXAMPLE = 'gs://bucket/folder/';

const params = {
  ...remoteFileParams,
  gcs_service_account_path: { description: "A service account's key file.", type: 'string', keepsCopy: true },
  gcs_service_account_key: { description: 'The JSON of that file.', type: 'string', secret: true },
  gcs_application_default_credentials: {
    description: "Google's credential chain, which is also the default.",
    type: 'boolean',
    keepsCopy: true,
  },
  gcs_skip_signature: { description: 'Reads a public bucket without credentials.', type: 'boolean', default: 'false' },
  gcs_endpoint: { description: 'The address of another server with the same API.', type: 'string' },
  allow_http: { description: 'Allows a gcs_endpoint without TLS.', type: 'boolean', default: 'false' },
  gcs_max_retries: { description: 'Takes the place of max_retries.', type: 'integer', keepsCopy: true },
} as const satisfies ParamSpecs;

const mistake = (message: string): SpiceError => new SpiceError('configuration', message);

function optionsOf(given: ParamValues<typeof params>, directory: string): Gcs.StorageOptions {
  const {
    gcs_service_account_path: path,
    gcs_service_account_key: key,
    gcs_skip_signature: isPublic,
    gcs_endpoint: endpoint,
  } = given;
  if ([path, key, isPublic, given.gcs_application_default_credentials].filter(Boolean).length > 1)
    throw mistake(
      'Set only one of gcs_service_account_path, gcs_service_account_key, gcs_application_default_credentials and gcs_skip_signature.',
    );
  if (endpoint && !endpoint.startsWith('https://') && !given.allow_http)
    throw mistake("gcs_endpoint has no TLS. Use https, or set 'allow_http: true'.");
  try {
    return {
      // The SDK signs nothing for an endpoint that it does not know, and asks a metadata server for a project that it lacks.
      apiEndpoint: endpoint ?? (isPublic ? 'https://storage.googleapis.com:443' : undefined),
      useAuthWithCustomEndpoint: !isPublic,
      projectId: 'none',
      keyFilename: path && resolve(directory, path),
      credentials: key && JSON.parse(key),
      retryOptions: { autoRetry: false },
    };
  } catch {
    throw mistake('gcs_service_account_key is not JSON. Give the whole of the key file.');
  }
}

function blobOf(key: string, { size, generation, updated, contentEncoding }: Gcs.FileMetadata, root: string): Blob {
  if (contentEncoding === 'gzip')
    throw new StoreError(
      root + key,
      'it has Content-Encoding: gzip, so it cannot be read by ranges. Remove that, and end its name in .gz.',
    );
  return { key, size: Number(size), lastModified: new Date(updated ?? 0), version: String(generation) };
}

const bucketOf = (bucket: Gcs.Bucket, root: string): Bucket => ({
  root,
  accessAdvice: "Check the service account's access, or set gcs_skip_signature for a public bucket.",
  statusOf: (error) => [Object(error).code, Object(error).status].find((status) => typeof status === 'number'),
  describe: async (key) => blobOf(key, (await bucket.file(key).getMetadata())[0], root),
  async page(prefix, pageToken) {
    const [files, more] = await bucket.getFiles({ prefix, pageToken, autoPaginate: false, maxResults: 1000 });
    return { blobs: files.map(({ name, metadata }) => blobOf(name, metadata, root)), next: Object(more).pageToken };
  },
  open: ({ key, version }, range) =>
    new Promise((done, fail) => {
      const stream = bucket
        .file(key, { generation: version })
        .createReadStream({ start: range.offset, end: endOf(range) - 1 });
      // The request is sent by the first read, and a refusal comes as an error of the stream.
      stream.once('error', fail).once('readable', () => done(stream));
    }),
});

export const gcsConnector = defineConnector({
  params,
  async open(source, context, signal) {
    const { host: name } = parseUri(source.from, EXAMPLE);
    const { projectDirectory } = context;
    const options = optionsOf(source.params, projectDirectory);
    const { Storage } = await importOptional<typeof Gcs>(
      '@google-cloud/storage',
      projectDirectory,
      'The gcs connector',
    );
    const root = `gs://${name}/`;
    const { gcs_max_retries: retries = source.params.max_retries } = source.params;
    const store = blobStore(
      bucketOf(new Storage(options).bucket(name), root),
      new Transfers({ ...source.params, max_retries: retries }),
    );
    return openAtUri({ store, root, keyOf: (uri) => parseUri(uri, EXAMPLE).path }, source, context, signal);
  },
});
