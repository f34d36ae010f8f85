import { messageOf, SpiceError } from '../../contracts/errors.ts';

export const damaged = (what: string, cause?: unknown): SpiceError =>
  new SpiceError('source', `The Arrow data is damaged: ${what}.`, { cause });

/** Anything but our own errors comes from reading past the end of a buffer. */
export function reportingDamage<Result>(read: () => Result, column?: string): Result {
  try {
    return read();
  } catch (cause) {
    const error = cause instanceof SpiceError ? cause : damaged(messageOf(cause).toLowerCase(), cause);
    throw column === undefined ? error : new SpiceError(error.kind, `Column "${column}": ${error.message}`, { cause });
  }
}
