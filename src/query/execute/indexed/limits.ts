/** The rows that one run may visit. It takes a few milliseconds at most, and the engine is quicker for more. */
export const ROW_BUDGET = 65_536;

/** These count as so many rows: a search of an index, a row that is sorted, and a value of the result. */
export const SEEK_COST = 4;
export const SORT_COST = 3;
export const CELL_COST = 0.25;

/** Thrown while planning. Its message says what Indexed plans cannot do. */
export class Unsupported extends Error {}

/** Its message says which table would be read whole, and which index would avoid that. */
export class TooManyRows extends Unsupported {}

export function unsupported(what: string): never {
  throw new Unsupported(what);
}

/** What `bind` gives, or undefined if it meets something that Indexed plans cannot do. */
export function ifSupported<Result>(bind: () => Result): Result | undefined {
  try {
    return bind();
  } catch (error) {
    if (error instanceof Unsupported) return undefined;
    throw error;
  }
}

/** What `handOver` throws. It is no `Error`, since it needs no stack. */
export const HANDED_OVER = Symbol('handed over');

/**
 * Ends a run, so that the engine runs the statement instead. A run does so past its budget, and wherever the engine
 * might fail or give another value. So every error that a user sees is the engine's own.
 */
export function handOver(): never {
  throw HANDED_OVER;
}

/** The rows left to the current run. Runs never overlap, since none pauses. */
export const budget = { left: 0 };

export function spend(rows: number): void {
  budget.left -= rows;
  if (budget.left < 0) handOver();
}

/** The text, after counting its length towards the budget. */
export function metered(text: string): string {
  if (text.length >= 256) spend(text.length >> 8);
  return text;
}
