import { setMaxListeners } from 'node:events';
import type { Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { messageOf } from '../../contracts/errors.ts';
import { totalBytes } from '../../query/answer.ts';
import type { Answer, Client, Origin, QueryRequest } from '../../query/request.ts';
import type { ResultsCacheConfig } from '../../spicepod/config.ts';
import { traceOf } from '../../telemetry/trace-context.ts';
import type { Backend } from '../backend.ts';
import { BODIES } from './bodies.ts';
import { readBody } from './body.ts';
import { type Coding, codingFor, SMALLEST_COMPRESSED } from './compression.ts';
import { failureOf, PLAIN_TEXT } from './errors.ts';
import { negotiator, type Representation } from './representations.ts';
import type { Routes } from './routes.ts';
import { breakOff, sendStreamed, sendWhole } from './send-answer.ts';
import { type PlainRequest, type Reply, SocketLanes, type Started } from './socket-lane.ts';
import { isJsonBody, parseSqlBody } from './sql-body.ts';

/** A request whose statement has been started, or refused. */
interface Exchange extends Started {
  readonly start: number;
  /** Undefined if the caller was not let in. */
  readonly origin: Origin | undefined;
  readonly representation: Representation;
}

const leaving = new WeakMap<Socket, AbortSignal>();

/** The socket is watched, since a pipelined response that waits for its turn gets no event of its own. */
class Connection implements Client {
  readonly #socket: Socket;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  get signal(): AbortSignal {
    const socket = this.#socket;
    const known = leaving.get(socket);
    if (known) return known;
    const controller = new AbortController();
    setMaxListeners(0, controller.signal);
    if (socket.destroyed) controller.abort();
    else socket.once('close', () => controller.abort());
    leaving.set(socket, controller.signal);
    return controller.signal;
  }
}

function queryOf({ headers }: PlainRequest, body: string): QueryRequest {
  const json = isJsonBody(headers['content-type'], body) ? parseSqlBody(BODIES.Query, body) : undefined;
  return {
    sql: json ? json.sql : body,
    parameters: json?.parameters,
    cacheControl: headers['cache-control'],
    after: headers['spice-after']?.toString(),
    cacheKey: headers['spice-cache-key'] as string | undefined,
  };
}

function headersOf(request: PlainRequest, exchange: Exchange, answer: Answer, coding?: Coding): string[] {
  const { representation } = exchange;
  const origin = exchange.origin as Origin;
  const scope = origin.caller.id ? 'user' : 'shared';
  const own = representation.headers[answer.cacheStatus ?? 'uncached'];
  const headers = [...own, 'results-cache-scope', scope, 'spice-trace-id', origin.trace.traceId];
  const { origin: page, 'spice-cache-key': cacheKey } = request.headers;
  if (cacheKey || coding) {
    const names = [cacheKey && 'Spice-Cache-Key', coding && 'Accept-Encoding', page && 'Origin'];
    headers.push('vary', names.filter(Boolean).join(', '));
  }
  return headers;
}

/** The length of an answer that is sent in one piece. Undefined for one that has to be streamed or compressed. */
function wholeBytes(request: PlainRequest, { parts, rest }: Answer): number | undefined {
  const bytes = totalBytes(parts);
  return rest || (bytes >= SMALLEST_COMPRESSED && codingFor(request)) ? undefined : bytes;
}

export type Lanes = Pick<SocketLanes<Started>, 'handOver'>;

/** `POST /v1/sql`. It writes to the raw response, or in the lane to the socket. */
export function addSqlRoute(routes: Routes, server: Server, backend: Backend, cache: ResultsCacheConfig): Lanes {
  const { log } = backend;
  const { middleware } = routes;
  const negotiate = negotiator(cache);
  const meter = middleware.meter('POST', '/v1/sql');
  const lanes = new SocketLanes(server, (request, body) => begin(request, body, performance.now()));

  function begin(request: PlainRequest, body: string, start: number, admitted?: Origin): Exchange {
    const representation = negotiate(request.headers.accept);
    let origin = admitted;
    let answer: Exchange['answer'];
    try {
      origin ??= middleware.identify(request);
      answer = backend
        .queries(origin)
        .execute(queryOf(request, body), representation.format, new Connection(request.socket));
    } catch (error) {
      answer = Promise.reject(error);
    }
    const exchange: Exchange = {
      start,
      origin,
      representation,
      answer,
      reply: (found) => replyOf(request, exchange, found),
    };
    return exchange;
  }

  function replyOf(request: PlainRequest, exchange: Exchange, answer: Answer): Reply | undefined {
    const bytes = wholeBytes(request, answer);
    if (bytes === undefined) return undefined;
    const headers = headersOf(request, exchange, answer);
    meter(200, performance.now() - exchange.start);
    return { headers, parts: answer.parts, bytes };
  }

  function sendError(response: ServerResponse, start: number, origin: Origin | undefined, error: unknown): void {
    const { status, message } = failureOf(error, log);
    const { headers } = response.req;
    const { traceId } = origin?.trace ?? traceOf(headers['spice-trace-id'], headers.traceparent);
    response.statusCode = status;
    response.setHeader('content-type', PLAIN_TEXT).setHeader('spice-trace-id', traceId);
    if (status === 413) response.setHeader('connection', 'close');
    if (status === 401) response.setHeader('www-authenticate', 'Bearer');
    response.end(message);
    meter(status, performance.now() - start);
  }

  async function send(response: ServerResponse, exchange: Exchange): Promise<void> {
    const { req: request } = response;
    const { socket } = request;
    try {
      const answer = exchange.answer instanceof Promise ? await exchange.answer : exchange.answer;
      const reply = exchange.reply(answer);
      if (reply) {
        lanes.join(socket);
        return sendWhole(response, reply.headers, reply.parts, reply.bytes);
      }
      const coding = codingFor(request);
      const headers = headersOf(request, exchange, answer, coding);
      await sendStreamed(response, headers, answer, coding, new Connection(socket).signal);
      meter(200, performance.now() - exchange.start);
    } catch (error) {
      if (socket.destroyed) log.debug('An HTTP client left, so its query was cancelled.');
      else if (!response.headersSent) sendError(response, exchange.start, exchange.origin, error);
      else {
        log.error(`A query failed while its result was being sent over HTTP: ${messageOf(error)}`);
        breakOff(response);
      }
    }
  }

  const spec = { route: 'POST /v1/sql', body: 'Query', errors: 'text', summary: 'Runs one SQL statement' } as const;
  routes.addBare(spec, ({ raw: request }, reply) => {
    const response = reply.hijack().raw;
    const start = performance.now();
    try {
      const origin = middleware.admit(request, response);
      readBody(
        request,
        (body) => void send(response, lanes.handedOver.get(request) ?? begin(request, body, start, origin)),
        (error) => sendError(response, start, origin, error),
      );
    } catch (error) {
      sendError(response, start, undefined, error);
    }
  });
  return lanes;
}
