import { randomUUID } from 'node:crypto';
import { SpiceError } from '../contracts/errors.ts';
import type { Origin } from './request.ts';

export interface ActiveQuery {
  readonly id: string;
  readonly origin: Origin;
  readonly sql: string;
  /** Unix milliseconds. */
  readonly startedAt: number;
}

interface Entry extends ActiveQuery {
  readonly controller: AbortController;
  readonly onEnd: (() => void)[];
}

/** The statements that are running, or whose results are still being sent. */
export class ActiveQueries {
  readonly #entries = new Map<string, Entry>();

  get count(): number {
    return this.#entries.size;
  }

  /** Gives the way to list the query. It stays listed until each listing has been ended by the function that it returns. */
  entryFor(origin: Origin, sql: string, controller: AbortController): () => () => void {
    const entry: Entry = { id: randomUUID(), origin, sql, startedAt: Date.now(), controller, onEnd: [] };
    let listings = 0;
    const leave = (): void => {
      if (--listings > 0) return;
      this.#entries.delete(entry.id);
      for (const tell of entry.onEnd) tell();
    };
    return () => {
      listings++;
      this.#entries.set(entry.id, entry);
      return leave;
    };
  }

  list(): ActiveQuery[] {
    return [...this.#entries.values()];
  }

  /** False if there is no such query. */
  cancel(id: string): boolean {
    const entry = this.#entries.get(id);
    entry?.controller.abort(new SpiceError('cancelled', 'The query was cancelled on request.'));
    return entry !== undefined;
  }

  /** Resolves when those that are active now have ended. */
  async settled(): Promise<void> {
    await Promise.all([...this.#entries.values()].map(({ onEnd }) => new Promise<void>((end) => onEnd.push(end))));
  }
}
