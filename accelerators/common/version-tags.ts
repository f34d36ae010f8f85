import type { Batch } from '../../src/contracts/batch.ts';
import { SpiceError } from '../../src/contracts/errors.ts';

/** Keeps a version's rows for the query with this signal, until the returned function is called. */
export type Hold = (signal: AbortSignal) => () => void;

const TAG = /\/\* version \d+ \*\//g;

/**
 * A statement reaches a SQL source as bare text, so a comment beside each table tells which version it reads.
 * A user's text that looks like such a comment can only get the statement declined.
 */
export class VersionTags {
  readonly #holds = new Map<string, Hold>();
  #count = 0;

  add(hold: Hold): string {
    const tag = `/* version ${++this.#count} */`;
    this.#holds.set(tag, hold);
    return tag;
  }

  delete(tag: string): void {
    this.#holds.delete(tag);
  }

  /** Runs a statement while its versions are kept. If one has gone, the statement is declined. */
  async *reading(sql: string, signal: AbortSignal, run: () => AsyncIterable<Batch>): AsyncGenerator<Batch> {
    const holds = (sql.match(TAG) ?? []).map((tag) => this.#holds.get(tag));
    if (!holds.every((hold) => hold !== undefined)) {
      throw new SpiceError('invalid_query', 'The copy changed while the query waited.');
    }
    const releases: (() => void)[] = [];
    try {
      for (const hold of holds) releases.push(hold(signal));
      yield* run();
    } finally {
      for (const release of releases) release();
    }
  }
}
