import type { TableWrite } from './commit.ts';

type Commit = (writes: readonly TableWrite[]) => Promise<void>;

/** One table's place in a `StepGroup`. */
export interface Membership {
  /** The source's own text for where the group's last transaction ends. */
  position(): string;
  /** Resolves once the writes of all members are stored and visible. The last member's `commit` is run for all. */
  arrive(write: TableWrite, commit: Commit): Promise<void>;
  /** Lets the other members go on without this one. It does nothing after `arrive` or an earlier call. */
  leave(): void;
}

/**
 * The steps that one run of whole source transactions gives to several tables, which become visible together.
 *
 * The stream calls `join` for each table that gets a step, before any member's rows end. Each member must then arrive
 * or leave. The runtime arrives. The stream calls `leave` when it drops a table, whether or not it took its step.
 */
export class StepGroup {
  /** The stream sets it before any member's rows end. */
  position = '';
  readonly #writes: TableWrite[] = [];
  readonly #waiting: ((outcome: Promise<void>) => void)[] = [];
  #commit: Commit | undefined;
  #missing = 0;

  join(): Membership {
    this.#missing++;
    let isMissing = true;
    const leave = (): void => {
      if (!isMissing) return;
      isMissing = false;
      if (--this.#missing > 0 || !this.#commit) return;
      const outcome = this.#commit(this.#writes.splice(0));
      for (const resolve of this.#waiting.splice(0)) resolve(outcome);
    };
    return {
      position: () => this.position,
      leave,
      arrive: (write, commit) =>
        new Promise((resolve, reject) => {
          if (!isMissing) return reject(new Error('The stream has gone on without this table.'));
          this.#writes.push(write);
          this.#commit = commit;
          this.#waiting.push(resolve);
          leave();
        }),
    };
  }
}
