import { type IncomingHttpHeaders, type IncomingMessage, STATUS_CODES } from 'node:http';
import {
  type ByteRange,
  ObjectChanged,
  type ObjectInfo,
  type ObjectStore,
  StoreError,
} from '../../src/contracts/object-store.ts';
import { between, rangeText } from '../../src/files/remote/ranges.ts';
import { checkContentRange, statusError, Transfers } from '../../src/files/remote/transfers.ts';
import { HttpClient } from './client.ts';
import { nextLink } from './link.ts';
import type { HttpParams } from './params.ts';
import type { Target } from './target.ts';

const ADVICE: Readonly<Record<number, string>> = {
  401: ' Check http_username, http_password and http_headers.',
  403: ' Check http_username, http_password and http_headers.',
  404: " Check the address in 'from'.",
};

const isStrong = (version: string): boolean => version.startsWith('"');

/**
 * What tells one content from another, or '' if nothing does. A modification time counts in whole seconds,
 * so it serves only once that second has passed (RFC 9110, 8.8.2.2).
 */
function versionOf({ etag = '', date = '', 'last-modified': modified = '' }: IncomingHttpHeaders): string {
  if (isStrong(etag)) return etag;
  return Date.parse(date) - Date.parse(modified) > 1000 ? `${modified} ${etag}` : '';
}

/** The one file at an address. */
export class HttpStore implements ObjectStore {
  readonly #location: string;
  readonly #client: HttpClient;
  readonly #transfers: Transfers;
  readonly #takesFirstPage: boolean;

  constructor(target: Target, params: HttpParams) {
    this.#location = target.location;
    this.#transfers = new Transfers(params);
    this.#takesFirstPage = params.pagination === 'disabled';
    this.#client = new HttpClient(target, params.connect_timeout);
  }

  /** Asks for a first byte. That shows whether ranges work, and a signed address allows no HEAD. */
  async head(key: string, signal: AbortSignal): Promise<ObjectInfo> {
    const location = this.#location;
    const get = (headers: Record<string, string>, statuses: readonly number[]) =>
      this.#transfers.request(location, (attempt) => this.#get(headers, statuses, attempt), signal);
    const describe = ({ headers }: IncomingMessage, size: number): ObjectInfo => {
      const lastModified = new Date(Date.parse(headers['last-modified'] ?? '') || Date.now());
      return { key, location, size, lastModified, version: versionOf(headers) };
    };

    let response = await get({ range: 'bytes=0-0' }, [200, 206, 416]);
    if (response.statusCode !== 200) {
      const size = /^bytes 0-0\/(\d+)$/.exec(response.headers['content-range'] ?? '')?.[1];
      const object = describe(response, Number(size));
      // Reading the byte keeps the connection.
      if (size) for await (const _ of this.#transfers.chunks(location, response, signal));
      else response.destroy();
      if (size && object.version) return object;
      response = await get({}, [200]);
    }
    const whole = response;
    if (signal.aborted) whole.destroy();
    signal.addEventListener('abort', () => whole.destroy(), { once: true });
    return { ...describe(whole, 0), body: this.#transfers.chunks(location, whole, signal) };
  }

  async *list(): AsyncGenerator<ObjectInfo> {}

  read(object: ObjectInfo, range: ByteRange | undefined, signal: AbortSignal): AsyncIterable<Uint8Array> {
    const open = async (rest: ByteRange, attempt: AbortSignal) => {
      const headers = {
        range: `bytes=${rangeText(rest)}`,
        ...(isStrong(object.version) && { 'if-match': object.version }),
      };
      const response = await this.#get(headers, [200, 206, 412, 416], attempt);
      try {
        // Not every server heeds If-Match.
        if ((response.statusCode ?? 0) > 400 || versionOf(response.headers) !== object.version) {
          throw new ObjectChanged(object);
        }
        checkContentRange(object, rest, response.headers['content-range']);
        return response;
      } catch (error) {
        response.destroy();
        throw error;
      }
    };
    return this.#transfers.read(object, range ?? between(0, object.size), open, signal);
  }

  close(): void {
    this.#client.close();
  }

  async #get(headers: Record<string, string>, statuses: readonly number[], signal: AbortSignal) {
    const response = await this.#client.get(headers, signal);
    const { statusCode: status = 0 } = response;
    if (status < 300 && !this.#takesFirstPage && nextLink(response.headers.link)) {
      response.destroy();
      const fix =
        "Set 'pagination: enabled' to read them all as an API, or 'pagination: disabled' for the first alone.";
      throw new StoreError(this.#location, `its Link header names further pages. ${fix}`);
    }
    const encoding = response.headers['content-encoding'] ?? 'identity';
    // The file formats know these two by their first bytes.
    if (statuses.includes(status) && /^(identity|(x-)?gzip|zstd)?$/i.test(encoding)) return response;
    response.destroy();
    if (statuses.includes(status)) {
      throw new StoreError(this.#location, 'the server sent a Content-Encoding other than gzip or zstd, unasked.');
    }
    const problem = `the server answered ${`${status} ${STATUS_CODES[status] ?? ''}`.trim()}.${ADVICE[status] ?? ''}`;
    throw statusError(this.#location, status, problem, response.headers['retry-after']);
  }
}
