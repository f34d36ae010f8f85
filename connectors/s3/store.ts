import type { Readable } from 'node:stream';
import { GetObjectCommand, HeadObjectCommand, ListObjectsV2Command, type S3Client } from '@aws-sdk/client-s3';
import {
  type ByteRange,
  type ListOptions,
  ObjectChanged,
  type ObjectInfo,
  type ObjectStore,
  StoreError,
  UNCHANGING,
} from '../../src/contracts/object-store.ts';
import { between, rangeText } from '../../src/files/remote/ranges.ts';
import { checkContentRange, Transfers } from '../../src/files/remote/transfers.ts';
import { type Connection, prepare } from './client.ts';
import { s3Error, statusOf } from './errors.ts';
import type { BucketParams } from './params.ts';
import { upload } from './upload.ts';

interface Description {
  readonly ETag?: string | undefined;
  readonly LastModified?: Date | undefined;
}

/** Servers differ on whether a listing quotes its ETags. */
const versionOf = ({ ETag }: Description): string => `"${(ETag ?? '').replace(/^W\/|"/g, '')}"`;

/** One bucket. */
export class S3Store implements ObjectStore {
  readonly #bucket: string;
  readonly #client: S3Client;
  readonly #accessAdvice: string;
  readonly #transfers: Transfers;
  /** A listing gives no version ids, so they are taken from each reply. Undefined when they are not to be used. */
  readonly #versionIds: WeakMap<ObjectInfo, string> | undefined;

  static async open(bucket: string, params: BucketParams, warn: (message: string) => void, signal: AbortSignal) {
    const transfers = new Transfers(params);
    const connection = await transfers.request(`s3://${bucket}`, await prepare(bucket, params, warn), signal);
    return new S3Store(bucket, connection, transfers, params.s3_versioning === 'enabled');
  }

  private constructor(bucket: string, connection: Connection, transfers: Transfers, usesVersions: boolean) {
    this.#bucket = bucket;
    this.#client = connection.client;
    this.#accessAdvice = connection.accessAdvice;
    this.#transfers = transfers;
    this.#versionIds = usesVersions ? new WeakMap() : undefined;
  }

  locationOf(key: string): string {
    return `s3://${this.#bucket}/${key}`;
  }

  head(key: string, signal: AbortSignal): Promise<ObjectInfo | undefined> {
    if (key === '' || key.endsWith('/')) return Promise.resolve(undefined);
    return this.#request(key, signal, async (abortSignal) => {
      try {
        const reply = await this.#client.send(new HeadObjectCommand({ Bucket: this.#bucket, Key: key }), {
          abortSignal,
        });
        // Servers that store a file system report its folders as objects.
        if (/directory/i.test(reply.ContentType ?? '') || !reply.ETag) return undefined;
        const object = this.#describe(key, reply.ContentLength, reply);
        this.#noteVersionId(object, reply.VersionId);
        return object;
      } catch (error) {
        const status = statusOf(error);
        if (status === 404) return undefined;
        // A policy may allow only what is below the key. And a listing, unlike HEAD, says why it was refused.
        if (
          (status === 400 || status === 403) &&
          (await this.#page(`${key}/`, undefined, abortSignal)).Contents?.length
        ) {
          return undefined;
        }
        throw error;
      }
    });
  }

  async *list(folder: string, signal: AbortSignal, { shallow }: ListOptions = {}): AsyncGenerator<ObjectInfo> {
    const prefix = folder === '' || folder.endsWith('/') ? folder : `${folder}/`;
    const tokens = new Set<string>();
    for (let token: string | undefined; ; ) {
      const page = await this.#request(prefix, signal, (abortSignal) =>
        this.#page(prefix, token, abortSignal, shallow),
      );
      for (const item of page.Contents ?? []) {
        // Consoles mark a folder with an empty object.
        if (item.Key && !item.Key.endsWith('/')) yield this.#describe(item.Key, item.Size, item);
      }
      if (!page.IsTruncated) return;
      token = page.NextContinuationToken;
      if (!token || tokens.has(token)) {
        throw new StoreError(this.locationOf(prefix), 'the server gave part of the listing, and no way to the rest.');
      }
      tokens.add(token);
    }
  }

  read(object: ObjectInfo, range: ByteRange | undefined, signal: AbortSignal): AsyncIterable<Uint8Array> {
    const open = (rest: ByteRange, attempt: AbortSignal) =>
      this.#open(object, rest, attempt).catch(this.#blame(object.key));
    return this.#transfers.read(object, range ?? between(0, object.size), open, signal);
  }

  write(key: string, path: string, signal: AbortSignal): Promise<void> {
    return upload(this.#client, { Bucket: this.#bucket, Key: key }, path, (send) => this.#request(key, signal, send));
  }

  close(): void {
    this.#client.destroy();
  }

  #blame(key: string) {
    return (error: unknown) => Promise.reject(s3Error(this.locationOf(key), error, this.#accessAdvice));
  }

  #request<Reply>(key: string, signal: AbortSignal, send: (signal: AbortSignal) => Promise<Reply>): Promise<Reply> {
    return this.#transfers.request(this.locationOf(key), (attempt) => send(attempt).catch(this.#blame(key)), signal);
  }

  #page(Prefix: string, ContinuationToken: string | undefined, abortSignal: AbortSignal, shallow = false) {
    const Delimiter = shallow ? '/' : undefined;
    const command = new ListObjectsV2Command({ Bucket: this.#bucket, Prefix, ContinuationToken, Delimiter });
    return this.#client.send(command, { abortSignal });
  }

  #describe(key: string, size: number | undefined, description: Description): ObjectInfo {
    const location = this.locationOf(key);
    if (size === undefined || !description.ETag) throw new StoreError(location, 'the server gave no size or no ETag.');
    // A listing may give milliseconds, which HEAD never does.
    const lastModified = new Date(Math.floor(Number(description.LastModified ?? 0) / 1000) * 1000);
    return { key, location, size, lastModified, version: versionOf(description) };
  }

  #noteVersionId(object: ObjectInfo, id: string | undefined): void {
    if (id && id !== 'null') this.#versionIds?.set(object, id);
  }

  /** Asks by version id only once the object has been replaced, as that takes a permission which few policies give. */
  async #open(object: ObjectInfo, range: ByteRange, signal: AbortSignal): Promise<Readable> {
    const current = await this.#get(object, range, undefined, signal);
    const id = this.#versionIds?.get(object);
    const body = current ?? (id && (await this.#get(object, range, id, signal)));
    if (!body) throw new ObjectChanged(object);
    return body;
  }

  /** Undefined if the object is not there in its version. */
  async #get(object: ObjectInfo, range: ByteRange, VersionId: string | undefined, abortSignal: AbortSignal) {
    const IfMatch = object.version === UNCHANGING ? undefined : object.version;
    const input = { Bucket: this.#bucket, Key: object.key, VersionId, IfMatch };
    const command = new GetObjectCommand({ ...input, Range: `bytes=${rangeText(range)}` });
    const reply = await this.#client.send(command, { abortSignal }).catch((error) => {
      const status = statusOf(error) ?? 0;
      if ([404, 412, 416].includes(status) || (VersionId && status === 403)) return undefined;
      throw error;
    });
    const body = reply?.Body as Readable | undefined;
    try {
      // Not every server heeds If-Match.
      if (reply && (!IfMatch || versionOf(reply) === IfMatch)) {
        checkContentRange(object, range, reply.ContentRange);
        this.#noteVersionId(object, reply.VersionId);
        return body;
      }
    } catch (error) {
      body?.destroy();
      throw error;
    }
    body?.destroy();
    return undefined;
  }
}
