import { credentialIn } from '../../auth/access.ts';
import type { Logger } from '../../contracts/logger.ts';
import type { Origin } from '../../query/request.ts';
import type { QueryService } from '../../query/service.ts';
import type { Family } from '../../telemetry/metrics.ts';
import type { TraceContext } from '../../telemetry/trace-context.ts';
import type { Backend } from '../backend.ts';

const HOW = "Send it in the header 'authorization: Bearer <key>', or as the password of a handshake.";

export type Headers = (name: string) => string | undefined;

export const credentialOf = (header: Headers): string | undefined =>
  header('x-api-key') || credentialIn(header('authorization'));

/** What every call passes on its way in and out. */
export class Interceptor {
  readonly log: Logger;
  readonly #backend: Backend;
  readonly #requests: Family;
  readonly #durations: Family;

  constructor(backend: Backend) {
    const { metrics } = backend.telemetry;
    this.log = backend.log;
    this.#backend = backend;
    this.#requests = metrics.define('counter', 'flight_requests', 'Flight calls that have ended.');
    this.#durations = metrics.define('histogram', 'flight_request_duration_ms', 'How long they took.');
  }

  admit(header: Headers, trace: TraceContext): { origin: Origin; queries: QueryService } {
    const caller = this.#backend.access.admit(credentialOf(header), HOW);
    const origin = { caller, protocol: 'flight', trace: { ...trace, owner: caller.id } } as const;
    return { origin, queries: this.#backend.queries(origin) };
  }

  /** Gives the way to count one method's calls. */
  meter(path: string): (milliseconds: number) => void {
    const method = path
      .replace(/^.*\//, '')
      .replace(/\B[A-Z]/g, '_$&')
      .toLowerCase();
    const requests = this.#requests({ method });
    const durations = this.#durations({ method });
    return (milliseconds) => {
      requests.value++;
      durations.observe(milliseconds);
    };
  }
}
