import { kindOf, messageOf, SpiceError } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import { SQL_STATES } from '../sql-states.ts';

/** A refusal whose SQLSTATE no `ErrorKind` gives. */
export class PgError extends SpiceError {
  readonly code: string;

  constructor(code: string, message: string) {
    super('invalid_query', message);
    this.code = code;
  }
}

const PROTOCOL_VIOLATION = '08P01';

export const protocolViolation = (message: string): PgError => new PgError(PROTOCOL_VIOLATION, message);

export const unsupported = (message: string): PgError => new PgError('0A000', message);

/** Drivers choose their exception's class by these. */
const FINER_STATES: readonly (readonly [RegExp, string])[] = [
  [/^Parser Error/, '42601'],
  [/^Table '.*' not found/, '42P01'],
  [/Referenced column/, '42703'],
  [/^Conversion Error|: Cannot cast the text/, '22P02'],
  [/: Divide by zero$/, '22012'],
  [/^Out of Range Error/, '22003'],
];

/** What the client is told. Only a `SpiceError` is known to hold no secret, so any other goes to the log alone. */
export function failureOf(error: unknown, log: Logger): { code: string; text: string } {
  const kind = kindOf(error);
  if (kind === 'internal') log.error(`A Postgres request failed: ${messageOf(error)}`);
  const text = error instanceof SpiceError ? error.message : "Internal error. The runtime's log has the cause.";
  const finer = kind === 'invalid_query' ? FINER_STATES.find(([pattern]) => pattern.test(text))?.[1] : undefined;
  return { code: error instanceof PgError ? error.code : (finer ?? SQL_STATES[kind]), text };
}
