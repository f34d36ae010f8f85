import { messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import { type Endpoint, isHttp } from './endpoint.ts';
import type { GraphqlParams } from './params.ts';

export interface HttpReply {
  readonly status: number;
  readonly headers: Headers;
  readonly body: Buffer;
  /** Set when a redirect led to another origin, which got no credentials. */
  readonly foreignOrigin: string | undefined;
}

/** A failure that the same request may not meet again. */
export class PassingFailure extends SpiceError {
  /** How long the server asked us to wait. */
  readonly waitMs: number | undefined;

  constructor(message: string, waitMs?: number) {
    super('source', message);
    this.waitMs = waitMs;
  }
}

export const aboutServer = ({ label }: Endpoint, problem: string): string =>
  `The GraphQL server at ${label} ${problem}`;

export const serverError = (endpoint: Endpoint, problem: string): SpiceError =>
  new SpiceError('source', aboutServer(endpoint, problem));

const REDIRECTS = [301, 302, 303, 307, 308];
const MAX_REDIRECTS = 10;
const LONGEST_TIMER = 2 ** 31 - 1;
const DROPPED = ['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET', 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH'];

async function readBody(response: Response, limit: number, endpoint: Endpoint): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > limit) {
      throw serverError(
        endpoint,
        `sent a reply of over ${limit} bytes. Ask for smaller pages, or raise max_response_size.`,
      );
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function redirectTarget(location: string, from: URL, endpoint: Endpoint): URL {
  const to = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (!to || !isHttp(to) || to.username || to.password) {
    throw serverError(endpoint, 'redirected to something other than a plain HTTP or HTTPS address.');
  }
  if (from.protocol === 'https:' && to.protocol === 'http:') {
    throw serverError(endpoint, `redirected from HTTPS to ${to.origin}, which is not encrypted.`);
  }
  return to;
}

async function follow(endpoint: Endpoint, json: string, limit: number, signal: AbortSignal): Promise<HttpReply> {
  let { url } = endpoint;
  let foreignOrigin: string | undefined;
  let posts = true;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await fetch(url, {
      ...(posts && { method: 'POST', body: json }),
      headers: {
        accept: 'application/json, application/graphql-response+json',
        'user-agent': 'spice-ts',
        ...(posts && { 'content-type': 'application/json' }),
        ...(endpoint.authorization && !foreignOrigin && { authorization: endpoint.authorization }),
      },
      // Left to itself, fetch would drop the query on a 301 or 302.
      redirect: 'manual',
      signal,
    });
    const { status, headers } = response;
    const location = headers.get('location');
    if (!REDIRECTS.includes(status) || location === null) {
      return { status, headers, body: await readBody(response, limit, endpoint), foreignOrigin };
    }
    await response.body?.cancel();
    url = redirectTarget(location, url, endpoint);
    if (url.origin !== endpoint.url.origin) foreignOrigin = url.origin;
    if (status === 303) posts = false;
  }
  throw serverError(endpoint, `redirected more than ${MAX_REDIRECTS} times.`);
}

function networkError(error: unknown, endpoint: Endpoint): SpiceError {
  const cause = (error instanceof Error && error.cause) || error;
  const code = (cause as NodeJS.ErrnoException).code ?? '';
  const detail = endpoint.quote(messageOf(cause) || code);
  if (DROPPED.includes(code)) {
    return new PassingFailure(
      aboutServer(endpoint, `closed the connection before its reply was complete (${detail}).`),
    );
  }
  if (/^(Z_|ERR__ERROR_)/.test(code)) return serverError(endpoint, `sent a damaged compressed reply (${detail}).`);
  return serverError(endpoint, `cannot be reached (${detail}).`);
}

/** One POST, with its redirects and its whole reply, within `client_timeout`. */
export async function post(
  endpoint: Endpoint,
  json: string,
  { client_timeout, max_response_size }: GraphqlParams,
  signal: AbortSignal,
): Promise<HttpReply> {
  throwIfAborted(signal);
  const request = new AbortController();
  const stop = () => request.abort();
  const timer = setTimeout(stop, Math.min(client_timeout, LONGEST_TIMER));
  signal.addEventListener('abort', stop);
  try {
    return await follow(endpoint, json, max_response_size, request.signal);
  } catch (error) {
    throwIfAborted(signal);
    if (error instanceof SpiceError) throw error;
    if (!request.signal.aborted) throw networkError(error, endpoint);
    const fix = 'Ask for smaller pages, or raise client_timeout.';
    throw serverError(endpoint, `did not finish its reply within ${client_timeout / 1000}s. ${fix}`);
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', stop);
  }
}
