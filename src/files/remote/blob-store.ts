import type { Readable } from 'node:stream';
import { SpiceError } from '../../contracts/errors.ts';
import { type ByteRange, ObjectChanged, type ObjectInfo, type ObjectStore } from '../../contracts/object-store.ts';
import { between } from './ranges.ts';
import { networkError, statusError, type Transfers } from './transfers.ts';

export type Blob = Omit<ObjectInfo, 'location'>;

/** A cloud's bucket, as its SDK reaches it. A failure is the SDK's own. */
export interface Bucket {
  /** What a key follows in an object's URI. */
  readonly root: string;
  /** What to check after a 401 or a 403. */
  readonly accessAdvice: string;
  statusOf(error: unknown): number | undefined;
  /** Undefined for a folder. */
  describe(key: string, signal: AbortSignal): Promise<Blob | undefined>;
  page(
    prefix: string,
    token: string | undefined,
    signal: AbortSignal,
  ): Promise<{ blobs: Blob[]; next: string | undefined }>;
  /** Fails with 404 or 412 unless the object is still of its version. */
  open(object: ObjectInfo, range: ByteRange, signal: AbortSignal): Promise<Readable>;
}

/** Adds paging, timeouts, retries and resumed downloads. */
export function blobStore(bucket: Bucket, transfers: Transfers): ObjectStore {
  const located = (blob: Blob): ObjectInfo => ({ ...blob, location: bucket.root + blob.key });

  /** The SDK's message is left out of a refusal, as it may repeat a signature. */
  function worded(key: string, error: unknown): never {
    const location = bucket.root + key;
    const status = bucket.statusOf(error);
    if (error instanceof SpiceError) throw error;
    if (status === undefined) throw networkError(location, error);
    const advice =
      status === 401 || status === 403 ? bucket.accessAdvice : status === 404 ? "Check the names in 'from'." : '';
    throw statusError(location, status, `the server answered ${status}. ${advice}`.trim());
  }
  const request = <Reply>(key: string, signal: AbortSignal, send: (signal: AbortSignal) => Promise<Reply>) =>
    transfers.request(bucket.root + key, (attempt) => send(attempt).catch((error) => worded(key, error)), signal);

  return {
    async head(key, signal) {
      if (key === '' || key.endsWith('/')) return undefined;
      const unlessAbsent = (error: unknown) => (bucket.statusOf(error) === 404 ? undefined : Promise.reject(error));
      const blob = await request(key, signal, (attempt) => bucket.describe(key, attempt).catch(unlessAbsent));
      return blob && located(blob);
    },
    async *list(folder, signal, { shallow } = {}) {
      const prefix = folder.replace(/(?<=[^/])$/, '/');
      for (let token: string | undefined, isFirst = true; isFirst || token; isFirst = false) {
        const { blobs, next } = await request(prefix, signal, (attempt) => bucket.page(prefix, token, attempt));
        yield* blobs
          .filter(({ key }) => !key.endsWith('/') && !(shallow && key.includes('/', prefix.length)))
          .map(located);
        token = next;
      }
    },
    read(object, range, signal) {
      const open = (rest: ByteRange, attempt: AbortSignal) =>
        bucket.open(object, rest, attempt).catch((error) => {
          if ([404, 412, 416].includes(bucket.statusOf(error) ?? 0)) throw new ObjectChanged(object);
          return worded(object.key, error);
        });
      return transfers.read(object, range ?? between(0, object.size), open, signal);
    },
  };
}
