import type { Server, ServerResponse } from 'node:http';
import { messageOf } from '../../contracts/errors.ts';
import { totalBytes } from '../../query/answer.ts';
import { type Answer, type AtHand, type Origin, type QueryRequest, withValue } from '../../query/request.ts';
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
import { type Hit, type PlainRequest, socketLane } from './socket-lane.ts';
import { isJsonBody, parseSqlBody } from './sql-body.ts';

/** One request that has been let in. */
interface Asking {
  readonly response: ServerResponse;
  readonly origin: Origin;
  readonly start: number;
}

function queryOf({ headers }: PlainRequest, body: string): QueryRequest {
  const json = isJsonBody(headers['content-type'], body) ? parseSqlBody(BODIES.Query, body) : undefined;
  return {
    sql: json ? json.sql : body,
    parameters: json?.parameters,
    cacheControl: headers['cache-control'],
    cacheKey: headers['spice-cache-key'] as string | undefined,
  };
}

function headersOf(
  request: PlainRequest,
  origin: Origin,
  representation: Representation,
  answer: Answer,
  coding?: Coding,
) {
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

/** `POST /v1/sql`. It writes to the raw response, and makes no promise for a cache hit. */
export function addSqlRoute(routes: Routes, server: Server, backend: Backend, cache: ResultsCacheConfig): void {
  const { log } = backend;
  const { middleware } = routes;
  const negotiate = negotiator(cache);
  const meter = middleware.meter('POST', '/v1/sql');
  const joinLane = socketLane(server, findHit);

  function sendError({ response, start, origin }: Omit<Asking, 'origin'> & Partial<Asking>, error: unknown): void {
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

  /** False, with nothing sent, if the answer has to be streamed or compressed. */
  function sentWhole(asking: Asking, representation: Representation, answer: Answer): boolean {
    const bytes = totalBytes(answer.parts);
    if (answer.rest || (bytes >= SMALLEST_COMPRESSED && codingFor(asking.response.req))) return false;
    sendWhole(
      asking.response,
      headersOf(asking.response.req, asking.origin, representation, answer),
      answer.parts,
      bytes,
    );
    meter(200, performance.now() - asking.start);
    return true;
  }

  async function stream(
    asking: Asking,
    representation: Representation,
    find: (signal: AbortSignal) => Promise<Answer>,
  ) {
    const { response } = asking;
    const controller = new AbortController();
    const cancel = (): void => controller.abort();
    // The socket is watched, since a pipelined response that waits for its turn gets no event of its own.
    const { socket } = response.req;
    if (socket.destroyed) return;
    socket.setMaxListeners(0).on('close', cancel);
    try {
      const answer = await find(controller.signal);
      if (sentWhole(asking, representation, answer)) return;
      const coding = codingFor(response.req);
      await sendStreamed(
        response,
        headersOf(response.req, asking.origin, representation, answer, coding),
        answer,
        coding,
        controller.signal,
      );
      meter(200, performance.now() - asking.start);
    } catch (error) {
      if (socket.destroyed) log.debug('An HTTP client left, so its query was cancelled.');
      else if (!response.headersSent) sendError(asking, error);
      else {
        log.error(`A query failed while its result was being sent over HTTP: ${messageOf(error)}`);
        breakOff(response);
      }
      cancel();
    } finally {
      socket.off('close', cancel);
    }
  }

  function respond(asking: Asking, body: string): void {
    try {
      const { req: request } = asking.response;
      const query = queryOf(request, body);
      const representation = negotiate(request.headers.accept);
      const queries = backend.queries(asking.origin);
      const hit = queries.atHand(query, representation.format);
      if (hit) joinLane(request.socket);
      if (hit && !(hit instanceof Promise) && sentWhole(asking, representation, hit)) return;
      void stream(
        asking,
        representation,
        async (signal) => (await hit) ?? queries.execute(query, representation.format, signal),
      );
    } catch (error) {
      sendError(asking, error);
    }
  }

  const spec = { route: 'POST /v1/sql', body: 'Query', errors: 'text', summary: 'Runs one SQL statement' } as const;
  routes.addBare(spec, ({ raw: request }, reply) => {
    const [response, start] = [reply.hijack().raw, performance.now()];
    try {
      const asking = { response, start, origin: middleware.admit(request, response) };
      readBody(
        request,
        (body) => respond(asking, body),
        (error) => sendError(asking, error),
      );
    } catch (error) {
      sendError({ response, start }, error);
    }
  });

  function findHit(request: PlainRequest, body: string): AtHand<Hit> {
    try {
      const [origin, query] = [middleware.identify(request), queryOf(request, body)];
      const [queries, representation] = [backend.queries(origin), negotiate(request.headers.accept)];
      const { format } = representation;
      if (codingFor(request) && totalBytes(queries.peek(query, format)?.parts ?? []) >= SMALLEST_COMPRESSED) return;
      return withValue(queries.atHand(query, format), (hit) => {
        const headers = headersOf(request, origin, representation, hit);
        let headerLines = '';
        for (let at = 0; at < headers.length; at += 2) headerLines += `${headers[at]}: ${headers[at + 1]}\r\n`;
        meter(200, 0);
        return { headerLines, parts: hit.parts, bytes: totalBytes(hit.parts) };
      });
    } catch {
      // The route meets the same refusal, and reports it.
      return;
    }
  }
}
