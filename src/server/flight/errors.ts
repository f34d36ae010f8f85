import { type ErrorKind, kindOf, messageOf, SpiceError } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import type { Codec } from '../../encoding/flight/codec.ts';
import { type Outcome, type StatusCode, status } from './grpc/status.ts';

/** Clients retry UNAVAILABLE by themselves, so it is kept for what passes without help. */
const STATUS: Record<ErrorKind, StatusCode> = {
  configuration: status.FAILED_PRECONDITION,
  invalid_query: status.INVALID_ARGUMENT,
  read_only: status.PERMISSION_DENIED,
  unauthenticated: status.UNAUTHENTICATED,
  overloaded: status.RESOURCE_EXHAUSTED,
  not_found: status.NOT_FOUND,
  not_ready: status.UNAVAILABLE,
  source: status.FAILED_PRECONDITION,
  cancelled: status.CANCELLED,
  timeout: status.DEADLINE_EXCEEDED,
  out_of_memory: status.RESOURCE_EXHAUSTED,
  encoding: status.RESOURCE_EXHAUSTED,
  internal: status.INTERNAL,
};

/** Percent-encoding can triple a message, and clients drop trailers above 8 KiB. */
const LONGEST_MESSAGE_BYTES = 2000;

/** A refusal whose gRPC status no `ErrorKind` gives. */
export class Refusal extends SpiceError {
  readonly code: StatusCode;

  constructor(code: StatusCode, message: string) {
    super('invalid_query', message);
    this.code = code;
  }
}

export const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);

export const unimplemented = (message: string): Refusal => new Refusal(status.UNIMPLEMENTED, message);

/** Decodes bytes that came from a client. */
export function decodeRequest<Message>(codec: Codec<Message>, bytes: Uint8Array): Message {
  try {
    return codec.decode(bytes);
  } catch {
    throw invalid(`The request does not hold a valid ${codec.name} message.`);
  }
}

/** What the client is told. Only a `SpiceError` is known to hold no secret, so any other goes to the log alone. */
export function statusOf(error: unknown, log: Logger): Outcome {
  const kind = kindOf(error);
  if (kind === 'internal') log.error(`A Flight request failed: ${messageOf(error)}`);
  // The trip through bytes also replaces half a surrogate pair, which cannot be percent-encoded.
  const text = Buffer.from(
    error instanceof SpiceError ? error.message : "Internal error. The runtime's log has the cause.",
  );
  return {
    code: error instanceof Refusal ? error.code : STATUS[kind],
    details: text.toString('utf8', 0, LONGEST_MESSAGE_BYTES) + (text.length > LONGEST_MESSAGE_BYTES ? '...' : ''),
  };
}
