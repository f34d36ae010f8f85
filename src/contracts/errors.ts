/** What went wrong, in terms that each protocol maps to its own status code. */
export type ErrorKind =
  /** The spicepod or a flag is wrong. Retrying cannot help. */
  | 'configuration'
  /** The request or its SQL is wrong, or failed on the data. */
  | 'invalid_query'
  /** The statement would write or change something. */
  | 'read_only'
  /** The request has no valid API key or client certificate. */
  | 'unauthenticated'
  /** A limit on waiting or stored work has been reached. Trying later can help. */
  | 'overloaded'
  | 'not_found'
  /** A dataset has not finished its first load. */
  | 'not_ready'
  /** A source is down, refused us or holds data that cannot be read. */
  | 'source'
  | 'cancelled'
  | 'timeout'
  | 'out_of_memory'
  /** The result cannot be written in the requested format. */
  | 'encoding'
  | 'internal';

/** An error whose message is fit to show a user: it names the cause and, where there is one, the fix. */
export class SpiceError extends Error {
  readonly kind: ErrorKind;

  constructor(kind: ErrorKind, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = 'SpiceError';
    this.kind = kind;
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export const kindOf = (error: unknown): ErrorKind => (error instanceof SpiceError ? error.kind : 'internal');

/** The error to reject with once `signal` has fired. */
export const abortError = (signal: AbortSignal): SpiceError =>
  signal.reason instanceof SpiceError ? signal.reason : new SpiceError('cancelled', 'The query was cancelled.');

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}
