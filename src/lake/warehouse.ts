import { buffer } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { SpiceError } from '../contracts/errors.ts';
import {
  type ByteRange,
  type ListOptions,
  ObjectChanged,
  type ObjectInfo,
  StoreError,
  UNCHANGING,
  type WritableStore,
} from '../contracts/object-store.ts';
import type { LocalFile } from '../files/spool.ts';
import { ON_CHANGE, retry } from '../util/retry.ts';

export interface Stores {
  readonly local: WritableStore;
  bucket(name: string, signal: AbortSignal): Promise<WritableStore>;
  /** Puts the connector's own names for its parameters into a store's message. */
  reword(message: string): string;
}

const MISSING =
  "the table's metadata names it, but it is missing or has another size. Old files may have been removed.";
const MAX_METADATA_BYTES = 2 ** 29;

/** A local path without its scheme, or an `s3://` address. Nothing is unescaped. */
export function normalUri(uri: string): string {
  const local = /^file:(?:\/\/(?:localhost)?)?(?:\/(?=[a-z]:))?(.*)$/is.exec(uri)?.[1];
  return (local ?? uri.replace(/^s3[an]?:\/\//i, 's3://')).replace(/(?<=[^/])\/+$/, '');
}

export const schemeOf = (uri: string): string | undefined => /^([a-z][\w+.-]+):\//i.exec(uri)?.[1];
export const isAbsolute = (uri: string): boolean => /^(\/|[a-z][\w+.-]*:\/)/i.test(uri);
export const lastName = (uri: string): string => uri.slice(uri.lastIndexOf('/') + 1);

/** Every store that one table's files may be in, as a store whose keys are normal URIs. */
export class Warehouse implements WritableStore {
  readonly #stores: Stores;
  readonly #buckets = new Map<string, Promise<WritableStore>>();
  readonly #spooled = new Set<string>();
  #mayReadLocally = true;

  constructor(stores: Stores) {
    this.#stores = stores;
  }

  /** Says where the table is. One in a bucket cannot then name this machine's files. */
  rootAt(uri: string): string {
    const root = normalUri(uri);
    this.#mayReadLocally &&= schemeOf(root) === undefined;
    return root;
  }

  /** A file that is known from the table's metadata, without asking its store. */
  objectAt({ uri, size }: { uri: string; size: number }): ObjectInfo {
    const object = { key: uri, location: uri, size, lastModified: new Date(0), version: UNCHANGING };
    if (schemeOf(uri)) return object;
    this.#checkLocal(uri);
    return { ...object, location: pathToFileURL(uri).href, localPath: uri };
  }

  /** Lets a scratch file of the runtime's own be read like the table's, until it is released. */
  admit({ path, release }: LocalFile): LocalFile {
    this.#spooled.add(path);
    return {
      path,
      release: () => {
        this.#spooled.delete(path);
        release();
      },
    };
  }

  async head(uri: string, signal: AbortSignal): Promise<ObjectInfo | undefined> {
    const { store, key } = await this.#find(uri, signal);
    const object = await store.head(key, signal).catch(this.#explain);
    return object && { ...object, key: uri };
  }

  async *list(uri: string, signal: AbortSignal, options?: ListOptions): AsyncGenerator<ObjectInfo> {
    const { store, key, prefix } = await this.#find(uri, signal);
    try {
      for await (const object of store.list(key, signal, options)) yield { ...object, key: prefix + object.key };
    } catch (error) {
      this.#explain(error);
    }
  }

  async listAll(uri: string, signal: AbortSignal, options?: ListOptions): Promise<ObjectInfo[]> {
    const objects: ObjectInfo[] = [];
    for await (const object of this.list(uri, signal, options)) objects.push(object);
    return objects.sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  async *read(object: ObjectInfo, range: ByteRange | undefined, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    const { store, key } = await this.#find(object.key, signal);
    try {
      yield* store.read({ ...object, key }, range, signal);
    } catch (error) {
      const isGone = error instanceof ObjectChanged || Object((error as Error).cause).code === 'ENOENT';
      this.#explain(isGone && object.version === UNCHANGING ? new StoreError(object.key, MISSING) : error);
    }
  }

  /** A file of metadata, or a part of one. */
  async bytes(file: ObjectInfo | string, signal: AbortSignal, range?: ByteRange): Promise<Buffer> {
    if (typeof file !== 'string') return this.#bytesOf(file, signal, range);
    // A writer that has just linked the file into place changes its version by removing the draft's name.
    const read = async (): Promise<Buffer> => {
      const object = await this.head(file, signal);
      if (!object) throw new StoreError(file, MISSING);
      return this.#bytesOf(object, signal, range);
    };
    return retry(read, ON_CHANGE, signal);
  }

  async #bytesOf(object: ObjectInfo, signal: AbortSignal, range: ByteRange | undefined): Promise<Buffer> {
    if ((range?.length ?? object.size) > MAX_METADATA_BYTES)
      throw new StoreError(object.key, 'it is over the limit of 512 MiB for one file of metadata.');
    return buffer(this.read(object, range, signal));
  }

  async write(uri: string, path: string, signal: AbortSignal): Promise<void> {
    const { store, key } = await this.#find(uri, signal);
    await store.write(key, path, signal).catch(this.#explain);
  }

  close(): void {
    for (const opening of this.#buckets.values()) opening.then((store) => store.close?.()).catch(() => undefined);
  }

  #checkLocal(uri: string): void {
    if (!this.#mayReadLocally && !this.#spooled.has(uri))
      throw new StoreError(uri, 'a table in a bucket cannot name a local file.');
  }

  async #find(uri: string, signal: AbortSignal): Promise<{ store: WritableStore; key: string; prefix: string }> {
    const scheme = schemeOf(uri);
    if (scheme === undefined) {
      this.#checkLocal(uri);
      return { store: this.#stores.local, key: uri, prefix: '' };
    }
    const [, name, key = ''] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/s.exec(uri) ?? [];
    if (!name) {
      const problem = `Tables cannot be read from ${scheme}: addresses. Use a local folder, or S3 or a server like it.`;
      throw new SpiceError('configuration', problem);
    }
    const opening = this.#buckets.get(name) ?? this.#stores.bucket(name, signal);
    this.#buckets.set(name, opening);
    const store = await opening.catch((error) => {
      this.#buckets.delete(name);
      return this.#explain(error);
    });
    return { store, key, prefix: `s3://${name}/` };
  }

  readonly #explain = (error: unknown): never => {
    if (error instanceof SpiceError) error.message = this.#stores.reword(error.message);
    throw error;
  };
}
