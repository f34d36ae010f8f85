import type { FastifyInstance, FastifyReply, FastifyRequest, RouteHandlerMethod } from 'fastify';
import { kindOf, SpiceError } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import type { Origin } from '../../query/request.ts';
import { refuseReadOnly } from '../../query/session.ts';
import { readBody } from './body.ts';
import { codingFor, compressor, SMALLEST_COMPRESSED } from './compression.ts';
import { failureOf, openAiError, PLAIN_TEXT } from './errors.ts';
import type { Middleware } from './middleware.ts';

/** A route, as both the server and its OpenAPI document know it. */
export interface RouteSpec {
  readonly route: `${'GET' | 'POST' | 'PATCH'} /${string}`;
  readonly summary: string;
  /** By default any key will do. Only a probe needs none. With `key` it is refused unless keys are set up. */
  readonly access?: 'probe' | 'write' | 'key';
  /** The names of its query parameters. */
  readonly query?: readonly string[];
  readonly body?: 'Query' | 'AsyncQuery' | 'Refresh' | 'Acceleration' | 'Search' | 'Nsql' | 'Object';
  /** Of a success. By default 200. */
  readonly status?: number;
  /** The media type of a success that is given as text. An object is JSON. */
  readonly returns?: string;
  /** The key that a failure's JSON holds its text under, or plain text, or Iceberg's or OpenAI's form. By default `message`. */
  readonly errors?: 'error' | 'text' | 'iceberg' | 'openai';
}

export interface Exchange {
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
  readonly params: Readonly<Record<string, string | undefined>>;
  readonly origin: Origin;
  text(): Promise<string>;
}

export type Body = object | string | undefined;

export const splitRoute = ({ route }: RouteSpec) => route.split(' ') as [method: string, path: string];

/** The one way to add a route, so that none can go without its check of the key or its documentation. */
export class Routes {
  readonly specs: RouteSpec[] = [];
  readonly middleware: Middleware;
  readonly #app: FastifyInstance;
  readonly #log: Logger;

  constructor(app: FastifyInstance, middleware: Middleware, log: Logger) {
    this.#app = app;
    this.middleware = middleware;
    this.#log = log;
  }

  add(spec: RouteSpec, handler: (exchange: Exchange) => Body | Promise<Body>): void {
    const meter = this.middleware.meter(...splitRoute(spec));
    this.addBare(spec, async (request, reply) => {
      const start = performance.now();
      try {
        const origin = this.middleware.admit(request.raw, reply.raw);
        if (spec.access === 'write') refuseReadOnly(origin.caller);
        if (spec.access === 'key' && !origin.caller.id)
          throw new SpiceError(
            'unauthenticated',
            'Tools are served only to clients with a key. Set runtime.auth.api-key.',
          );
        const text = () => new Promise<string>((resolve, reject) => readBody(request.raw, resolve, reject));
        if (spec.returns) reply.type(spec.returns);
        const body = await handler({ request, reply, origin, text, params: request.params as Exchange['params'] });
        // A handler that streams has taken the response over.
        if (!reply.sent) send(reply.code(spec.status ?? 200), body);
      } catch (error) {
        this.#fail(spec, reply, error);
      }
      meter(reply.statusCode, performance.now() - start);
      return reply;
    });
  }

  /** For a probe, or a handler that calls the middleware itself. */
  addBare(spec: RouteSpec, handler: RouteHandlerMethod): void {
    const [method, url] = splitRoute(spec);
    this.specs.push(spec);
    this.#app.route({ method, url, handler });
  }

  #fail({ errors }: RouteSpec, reply: FastifyReply, error: unknown): void {
    const { status, message, retryAfter } = failureOf(error, this.#log);
    if (retryAfter) reply.header('retry-after', Math.ceil(retryAfter / 1000));
    if (status === 413) reply.header('connection', 'close');
    if (status === 401) reply.header('www-authenticate', 'Bearer');
    reply.code(kindOf(error) === 'not_found' ? 404 : status);
    const type =
      kindOf(error) === 'not_found'
        ? (error as Error).name
        : status === 401
          ? 'NotAuthorizedException'
          : 'RESTException';
    if (errors === 'iceberg') reply.type('application/json').send({ error: { message, type, code: reply.statusCode } });
    else if (errors === 'openai')
      reply.type('application/json').send(openAiError({ status: reply.statusCode, message }));
    else if (errors === 'text' || status === 401) reply.type(PLAIN_TEXT).send(message);
    else reply.type('application/json').send({ [status === 403 ? 'message' : (errors ?? 'message')]: message });
  }
}

function send(reply: FastifyReply, body: Body): void {
  if (typeof body === 'object') reply.type('application/json');
  const text = typeof body === 'object' ? JSON.stringify(body) : body;
  const coding = text && text.length >= SMALLEST_COMPRESSED ? codingFor(reply.request.raw) : undefined;
  if (!coding) return void reply.send(text);
  const vary = [reply.getHeader('vary') ?? [], 'Accept-Encoding'].flat().join(', ');
  reply.headers({ 'content-encoding': coding, vary }).send(compressor(coding).end(text));
}
