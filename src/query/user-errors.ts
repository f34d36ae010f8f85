import { kindOf, messageOf, SpiceError } from '../contracts/errors.ts';

/** An error as a client may see it: without secrets, and without the traces of our rewriting. */
export function forUser(error: unknown, redact: (text: string) => string): SpiceError {
  const message = messageOf(error)
    // Each table reaches the engine inside a subquery, which it calls a values list.
    .replace(/Values list (?=")/, 'Table ')
    .replace(/\bspice_(user_)?(?=\w+\()/g, '');
  return new SpiceError(kindOf(error), redact(message), { cause: error });
}
