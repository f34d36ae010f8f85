import type { IncomingMessage, ServerResponse } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { credentialIn } from '../../auth/access.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Origin } from '../../query/request.ts';
import type { Family, Series } from '../../telemetry/metrics.ts';
import { traceOf } from '../../telemetry/trace-context.ts';
import type { Backend } from '../backend.ts';
import { HttpRefusal } from './errors.ts';

const HOW = 'Send it in the X-API-Key header, or as a bearer token.';
const EXPOSED_HEADERS =
  'results-cache-status, search-results-cache-status, results-cache-scope, x-cache, spice-trace-id';

/** Counts one response. */
export type Meter = (status: number, milliseconds: number) => void;

/** What every request but a probe passes on its way in and out. */
export class Middleware {
  readonly #backend: Backend;
  readonly #counts: Family;
  readonly #durations: Family;

  constructor(backend: Backend) {
    const { metrics } = backend.telemetry;
    this.#backend = backend;
    this.#counts = metrics.define('counter', 'http_requests', 'HTTP requests that were answered, apart from probes.');
    this.#durations = metrics.define('histogram', 'http_requests_duration_ms', 'How long they took.');
  }

  /** Throws unless the request is let in. */
  admit(request: IncomingMessage, response: ServerResponse): Origin {
    this.share(request, response);
    return this.identify(request);
  }

  /** As `admit`, for a request that has no response to prepare. */
  identify({ headers, socket }: Pick<IncomingMessage, 'headers' | 'socket'>): Origin {
    const { access, tls } = this.#backend;
    const page = headers.origin;
    if (tls?.needsClientCertificate && !(socket as TLSSocket).authorized) {
      throw new SpiceError('unauthenticated', 'A client certificate is needed. Present one from a trusted issuer.');
    }
    // Under TLS, a browser refuses the certificate for another site's name.
    const refusal = tls ? undefined : access.refusalOfHost(headers.host);
    if (refusal) throw new HttpRefusal(403, refusal);
    const credential = access.needsKey ? (headers['x-api-key'] as string) || credentialIn(headers.authorization) : '';
    const admitted = access.admit(credential, HOW);
    const caller = page === undefined ? admitted : access.fromPage(admitted, page, headers.host);
    return { caller, protocol: 'http', trace: traceOf(headers['spice-trace-id'], headers.traceparent, caller.id) };
  }

  /** Lets the page that sent the request read the response, if CORS allows it. */
  share({ headers: { origin } }: IncomingMessage, response: ServerResponse): boolean {
    if (origin === undefined || !this.#backend.access.sharesWith(origin)) return false;
    response
      .setHeader('access-control-allow-origin', origin)
      .setHeader('access-control-expose-headers', EXPOSED_HEADERS);
    response.setHeader('vary', 'Origin');
    return true;
  }

  meter(method: string, path: string): Meter {
    const byStatus = new Map<number, readonly [count: Series, duration: Series]>();
    return (status, milliseconds) => {
      let series = byStatus.get(status);
      if (!series) {
        const labels = { method, path, status: String(status) };
        series = [this.#counts(labels), this.#durations(labels)];
        byStatus.set(status, series);
      }
      series[0].value++;
      series[1].observe(milliseconds);
    };
  }
}
