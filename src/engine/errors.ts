import { type ErrorKind, messageOf, SpiceError } from '../contracts/errors.ts';

const KINDS: readonly [RegExp, ErrorKind][] = [
  [/^Out of Memory Error/, 'out_of_memory'],
  [/^INTERRUPT Error/, 'cancelled'],
  [/^(IO|HTTP|Permission|Serialization) Error/, 'source'],
  [/^(INTERNAL|FATAL) Error/, 'internal'],
];

const OUT_OF_MEMORY_FIX = 'Raise runtime.query.memory_limit, or make the query read or sort fewer rows.';

/** The engine's message without its copy of the SQL, which is not the text that the user wrote. */
export function engineError(error: unknown): SpiceError {
  if (error instanceof SpiceError) return error;
  const message = messageOf(error)
    .replace(/\s*\nLINE \d+: [\s\S]*$/, '')
    .replace(/\s*\nStack Trace:[\s\S]*$/, '')
    .replace(/Division by zero in expression[\s\S]*$/, 'Divide by zero')
    .trim();
  // `json_structure` reports this as an internal error.
  if (message.includes('JSON exceeds maximum recursion depth'))
    return new SpiceError('invalid_query', 'JSON is nested deeper than the limit of 128 levels.');
  const [, refusal] =
    /^Invalid Input Error: ((?:A function would generate|The query took more memory) .*)/.exec(message) ?? [];
  if (refusal) return new SpiceError('out_of_memory', refusal);
  const kind = KINDS.find(([pattern]) => pattern.test(message))?.[1] ?? 'invalid_query';
  // The engine's own advice names settings that a spicepod does not have.
  return new SpiceError(kind, kind === 'out_of_memory' ? `${message.split('\n')[0]}. ${OUT_OF_MEMORY_FIX}` : message);
}
