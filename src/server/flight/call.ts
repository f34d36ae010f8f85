import { abortError, throwIfAborted } from '../../contracts/errors.ts';
import type { Method } from '../../encoding/flight/flight.ts';
import type { Origin } from '../../query/request.ts';
import type { QueryService } from '../../query/service.ts';
import { traceOf } from '../../telemetry/trace-context.ts';
import { decodeRequest, invalid, statusOf } from './errors.ts';
import type { GrpcServer } from './grpc/server.ts';
import type { GrpcStream, OnSent } from './grpc/stream.ts';
import type { Interceptor } from './interceptor.ts';

/** One RPC of any shape, as a handler sees it. */
export class Call<Request, Response> {
  /** These two are set once the call has been let in, which is before its handler runs. */
  origin!: Origin;
  queries!: QueryService;
  readonly #method: Method<Request, Response>;
  readonly #stream: GrpcStream;
  #request: Buffer | undefined;
  #controller: AbortController | undefined;

  constructor(method: Method<Request, Response>, stream: GrpcStream) {
    this.#method = method;
    this.#stream = stream;
  }

  /** Fires when the client leaves, its deadline passes, or the call fails. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#stream.cancelled) this.abort();
      else this.#stream.onCancel = this.abort;
    }
    return this.#controller.signal;
  }

  readonly abort = (): void => this.#controller?.abort();

  header(name: string): string | undefined {
    return this.#stream.header(name);
  }

  /** Has effect until the first message is sent. */
  setHeader(name: string, value: string): void {
    this.#stream.responseHeaders[name] = value;
  }

  /** The one request of a method whose client does not stream. */
  request(): Request {
    if (!this.#request) throw invalid(`The call holds no ${this.#method.request.name} message.`);
    return decodeRequest(this.#method.request, this.#request);
  }

  async *requests(): AsyncGenerator<Request> {
    for (let bytes = await this.#stream.receive(); bytes; bytes = await this.#stream.receive())
      yield decodeRequest(this.#method.request, bytes);
  }

  send(message: Partial<Response>): Promise<void> | undefined {
    return this.sendEncoded(this.#method.response.encode(message));
  }

  /** Returns a promise only when the client is behind. Await it before sending more. */
  sendEncoded(message: Uint8Array, onSent?: OnSent): Promise<void> | undefined {
    throwIfAborted(this.#controller?.signal);
    return this.#stream.send(message, onSent) ? undefined : this.#drained();
  }

  async run(handler: Handler<Request, Response>, interceptor: Interceptor): Promise<void> {
    const { log } = interceptor;
    const stream = this.#stream;
    const trace = traceOf(this.header('spice-trace-id'), this.header('traceparent'));
    this.setHeader('spice-trace-id', trace.traceId);
    try {
      Object.assign(
        this,
        interceptor.admit((name) => this.header(name), trace),
      );
      if (this.#method.streams !== 'both') this.#request = await stream.receive();
      await handler(this);
      stream.finish();
    } catch (error) {
      this.abort();
      if (stream.cancelled) return log.debug('A Flight client left, so its request was cancelled.');
      const failure = statusOf(error, log);
      if (stream.hasBegun) log.warn(`A query failed while its result was being sent over Flight: ${failure.details}`);
      stream.finish(failure);
    }
  }

  #drained(): Promise<void> {
    const { signal } = this;
    return new Promise((resolve, reject) => {
      const stop = (): void => reject(abortError(signal));
      if (signal.aborted) return stop();
      signal.addEventListener('abort', stop);
      this.#stream.onceDrained(() => resolve(signal.removeEventListener('abort', stop)));
    });
  }
}

export type Handler<Request, Response> = (call: Call<Request, Response>) => Promise<void> | void;

export type CallOf<M> = M extends Method<infer Request, infer Response> ? Call<Request, Response> : never;

export function addMethod<Request, Response>(
  server: GrpcServer,
  interceptor: Interceptor,
  method: Method<Request, Response>,
  handler: Handler<Request, Response>,
): void {
  const count = interceptor.meter(method.path);
  server.register(method.path, async (stream) => {
    const start = performance.now();
    await new Call(method, stream).run(handler, interceptor);
    count(performance.now() - start);
  });
}
