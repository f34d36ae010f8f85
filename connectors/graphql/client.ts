import { isUtf8 } from 'node:buffer';
import { STATUS_CODES } from 'node:http';
import type { SpiceError } from '../../src/contracts/errors.ts';
import { isObject, type Json, type JsonObject, memberOf, parseJson, printJson } from '../../src/encoding/exact-json.ts';
import { retry } from '../../src/util/retry.ts';
import type { Endpoint } from './endpoint.ts';
import type { GraphqlParams } from './params.ts';
import { aboutServer, type HttpReply, PassingFailure, post, serverError } from './transport.ts';

export interface Reply {
  readonly document: JsonObject;
  readonly bytes: number;
}

const PASSING_STATUSES = [408, 500, 502, 503, 504];
const ERRORS_SHOWN = 3;

function documentOf(body: Buffer): Json | undefined {
  try {
    return isUtf8(body) ? parseJson(new TextDecoder().decode(body)) : undefined;
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

function describeError(error: Json): string {
  const message = memberOf(error, 'message');
  const path = memberOf(error, 'path');
  const place = Array.isArray(path) ? ` (at ${path.join('.')})` : '';
  return (typeof message === 'string' ? message : printJson(error)) + place;
}

/** The reply's `errors` in words, if it has any. */
function errorsOf(document: Json | undefined): string | undefined {
  const errors = [memberOf(document, 'errors') ?? []].flat();
  if (errors.length === 0) return undefined;
  const more = errors.length > ERRORS_SHOWN ? [`and ${errors.length - ERRORS_SHOWN} more`] : [];
  return [...errors.slice(0, ERRORS_SHOWN).map(describeError), ...more].join('; ');
}

const quotaIsSpent = (headers: Headers): boolean => headers.get('x-ratelimit-remaining') === '0';

/** The wait that `Retry-After` asks for, or else the time until a spent quota is renewed. */
function requestedWait(headers: Headers): number | undefined {
  const retryAfter = headers.get('retry-after') ?? '';
  if (/^\d+(\.\d+)?$/.test(retryAfter)) return Number(retryAfter) * 1000;
  const renewal = quotaIsSpent(headers) ? Number(headers.get('x-ratelimit-reset')) * 1000 : 0;
  const wait = (Date.parse(retryAfter) || renewal) - Date.now();
  return wait > 0 ? wait : undefined;
}

/** Sends queries to one endpoint. A reply that it returns is whole and has no `errors`. */
export class GraphqlClient {
  readonly endpoint: Endpoint;
  readonly #params: GraphqlParams;

  constructor(endpoint: Endpoint, params: GraphqlParams) {
    this.endpoint = endpoint;
    this.#params = params;
  }

  request(query: string, signal: AbortSignal): Promise<Reply> {
    const { max_retries, client_timeout } = this.#params;
    const policy = {
      retriesFor: (error: unknown) =>
        error instanceof PassingFailure && (error.waitMs ?? 0) <= client_timeout ? max_retries : 0,
      requestedDelay: (error: unknown) => (error as PassingFailure).waitMs,
    };
    const body = JSON.stringify({ query });
    return retry(async () => this.#read(await post(this.endpoint, body, this.#params, signal)), policy, signal);
  }

  #read(reply: HttpReply): Reply {
    const { endpoint } = this;
    const { status, headers, body } = reply;
    const document = documentOf(body);
    const errors = errorsOf(document);
    if (status < 200 || status > 299) throw this.#refusal(reply, errors ?? body.toString());
    // Partial data is refused too: its NULLs stand for values that the server failed to give.
    if (errors !== undefined) {
      const problem = `reported errors: ${endpoint.quote(errors)}`;
      throw quotaIsSpent(headers) ? this.#passing(problem, headers) : serverError(endpoint, problem);
    }
    if (isObject(document)) return { document, bytes: body.length };
    const type = endpoint.quote(headers.get('content-type') ?? 'no content type');
    const expected = isUtf8(body) ? 'a whole JSON object' : 'UTF-8';
    throw serverError(endpoint, `sent a reply that is not ${expected} (${type}, ${body.length} bytes).`);
  }

  #refusal({ status, headers, foreignOrigin }: HttpReply, said: string): SpiceError {
    const detail = /html/.test(headers.get('content-type') ?? '') ? '' : this.endpoint.quote(said);
    const answer = `HTTP ${status} ${STATUS_CODES[status] ?? ''}`.trim() + (detail && `: ${detail}`);
    // Some servers, GitHub among them, report a rate limit as 403.
    if (status === 429 || (status === 403 && (headers.has('retry-after') || quotaIsSpent(headers)))) {
      return this.#passing(`is rate limiting requests (${answer}).`, headers);
    }
    if (PASSING_STATUSES.includes(status)) return this.#passing(`failed (${answer}).`, headers);
    if (status !== 401 && status !== 403) return serverError(this.endpoint, `refused the request (${answer}).`);
    const fix = foreignOrigin
      ? `It redirected to ${foreignOrigin}, and credentials do not follow to another origin. Name that address in 'from'.`
      : 'Check graphql_auth_token, or graphql_auth_user and graphql_auth_pass.';
    return serverError(this.endpoint, `refused access (${answer}). ${fix}`);
  }

  #passing(problem: string, headers: Headers): PassingFailure {
    const wait = requestedWait(headers);
    const advice = wait ? ` It asks for a wait of ${Math.ceil(wait / 1000)}s.` : '';
    return new PassingFailure(aboutServer(this.endpoint, problem + advice), wait);
  }
}
