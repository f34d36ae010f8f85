import { SpiceError } from '../../src/contracts/errors.ts';
import { StoreError } from '../../src/contracts/object-store.ts';
import { type Json, parseJson, valueAt } from '../../src/encoding/exact-json.ts';
import { networkError, statusError, Transfers } from '../../src/files/remote/transfers.ts';
import type { TransferParams } from './params.ts';

const MAX_REPLY_BYTES = 2 ** 28;
const MAX_MESSAGE = 300;

export interface ApiRequest {
  readonly url: URL;
  /** Makes it a POST. */
  readonly body?: string;
  readonly headers?: Readonly<Record<string, string>>;
}

/** Adds a request's credentials. `renew` says that the last ones were refused. */
export type Authorise = (request: ApiRequest, renew: boolean, signal: AbortSignal) => Promise<ApiRequest> | ApiRequest;

export const statusOf = (error: unknown): number | undefined => (error as { status?: number }).status;

export const bearer = (request: ApiRequest, token: string | undefined): ApiRequest =>
  token ? { ...request, headers: { ...request.headers, authorization: `Bearer ${token.trim()}` } } : request;

export function httpUrl(text: string, setting: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return url;
  throw new SpiceError('configuration', `${setting} must be an HTTP or HTTPS address without a user or a password.`);
}

async function bodyOf(response: Response, location: string): Promise<Json> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > MAX_REPLY_BYTES) throw new StoreError(location, 'the reply is over the limit of 256 MiB.');
    chunks.push(chunk);
  }
  try {
    return size > 0 ? parseJson(Buffer.concat(chunks).toString()) : null;
  } catch {
    if (response.ok) throw new StoreError(location, "the reply is not JSON. Check the catalog's address.");
    return null;
  }
}

/** A catalog's HTTP API. Its numbers keep their digits, as `parseJson` holds them. */
export class JsonApi {
  readonly #retrying: Transfers;
  readonly #once: Transfers;
  readonly #authorise: Authorise;
  readonly #accessAdvice: string;

  constructor(params: TransferParams, authorise: Authorise, accessAdvice: string) {
    this.#retrying = new Transfers(params);
    this.#once = new Transfers({ ...params, max_retries: 0 });
    this.#authorise = authorise;
    this.#accessAdvice = accessAdvice;
  }

  /** Repeats the request after a passing failure, unless `once`. An error has the reply's `status`, if one came. */
  send<Reply>(request: ApiRequest, signal: AbortSignal, once = false): Promise<Reply> {
    const location = request.url.origin + request.url.pathname;
    const attempt = (each: AbortSignal) =>
      this.#attempt(request, false, each).catch((error) =>
        statusOf(error) === 401 || statusOf(error) === 419 ? this.#attempt(request, true, each) : Promise.reject(error),
      );
    return (once ? this.#once : this.#retrying).request(location, attempt, signal) as Promise<Reply>;
  }

  /** The items of every page. `names` are those of the token in a request and in a reply. */
  async list<Item>(
    url: URL,
    member: string,
    [asked, given]: readonly [string, string],
    signal: AbortSignal,
  ): Promise<Item[]> {
    const pages: Item[][] = [];
    const seen: Set<Json> = new Set();
    for (const next = new URL(url); ; ) {
      const page = await this.send<Json>({ url: next }, signal);
      pages.push((valueAt(page, [member]) ?? []) as Item[]);
      const token = valueAt(page, [given]);
      if (!token) return pages.flat();
      if (seen.has(token)) throw new StoreError(url.origin + url.pathname, 'the catalog gave the same page twice.');
      seen.add(token);
      next.searchParams.set(asked, String(token));
    }
  }

  async #attempt(request: ApiRequest, renew: boolean, signal: AbortSignal): Promise<Json> {
    const { url, body, headers } = await this.#authorise(request, renew, signal);
    const location = url.origin + url.pathname;
    try {
      // A redirect could take the credentials elsewhere.
      const init = { method: body === undefined ? 'GET' : 'POST', body, signal, redirect: 'manual' } as const;
      const response = await fetch(url, { ...init, headers: { accept: 'application/json', ...headers } });
      const json = await bodyOf(response, location);
      const { ok, status } = response;
      if (ok) return json;
      // A refusal's own words may repeat the credentials.
      const words = valueAt(json, ['error', 'message']) ?? valueAt(json, ['message']) ?? '';
      const said = [401, 403, 419].includes(status) ? this.#accessAdvice : String(words).slice(0, MAX_MESSAGE);
      const problem = `the catalog answered ${status}. ${said}`.trim();
      throw Object.assign(statusError(location, status, problem, response.headers.get('retry-after') ?? undefined), {
        status,
      });
    } catch (error) {
      if (error instanceof SpiceError) throw error;
      const { cause } = error as Error;
      // Without a cause, fetch has refused a header, and its message would quote the token.
      throw cause
        ? networkError(location, cause)
        : new StoreError(location, `the request cannot be sent. ${this.#accessAdvice}`);
    }
  }
}
