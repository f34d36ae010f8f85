import { type ErrorKind, kindOf, messageOf, SpiceError } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import { ProviderError } from '../../contracts/model.ts';

export const PLAIN_TEXT = 'text/plain; charset=utf-8';

/** As in Spice, a query that fails is a 400 unless a more specific status applies. */
const QUERY_STATUS: Record<ErrorKind, number> = {
  configuration: 400,
  invalid_query: 400,
  not_found: 400,
  source: 400,
  unauthenticated: 401,
  read_only: 403,
  cancelled: 499,
  encoding: 500,
  internal: 500,
  not_ready: 503,
  overloaded: 503,
  out_of_memory: 503,
  timeout: 504,
};

export const badRequest = (message: string): SpiceError => new SpiceError('invalid_query', message);

/** A refusal whose status no `ErrorKind` gives. */
export class HttpRefusal extends SpiceError {
  readonly status: number;

  constructor(status: number, message: string) {
    super('invalid_query', message);
    this.status = status;
  }
}

export interface Failure {
  readonly status: number;
  readonly message: string;
  /** In milliseconds. */
  readonly retryAfter?: number | undefined;
}

/** A provider's verdict on a request is passed on. One on the runtime's own key or settings is a bad gateway. */
const statusFor = ({ status = 502 }: ProviderError): number =>
  status >= 500 || [400, 413, 422, 429].includes(status) ? status : 502;

const OPENAI_CODES: Readonly<Record<number, string>> = {
  401: 'invalid_api_key',
  404: 'model_not_found',
  429: 'rate_limit_exceeded',
};

export const openAiError = ({ status, message }: Failure) => ({
  error: {
    message,
    type: status < 500 ? 'invalid_request_error' : 'server_error',
    param: null,
    code: OPENAI_CODES[status] ?? null,
  },
});

/** What the client is told. Only a `SpiceError` is known to hold no secret, so any other goes to the log alone. */
export function failureOf(error: unknown, log: Logger): Failure {
  if (error instanceof HttpRefusal) return { status: error.status, message: error.message };
  if (error instanceof ProviderError)
    return { status: statusFor(error), message: error.message, retryAfter: error.retryAfter };
  const kind = kindOf(error);
  if (kind === 'internal') log.error(`An HTTP request failed: ${messageOf(error)}`);
  const message = error instanceof SpiceError ? error.message : "Internal error. The runtime's log has the cause.";
  return { status: QUERY_STATUS[kind], message };
}
