import { EventEmitter } from 'node:events';
import type { StoredCopy } from '../contracts/accelerator.ts';
import { ReadWriteLock } from '../util/read-write-lock.ts';

/**
 * A dataset's copy as commits and queries know it.
 *
 * The copies of one stream move together, until one stops, reloads or catches up alone. So each notes the span of
 * commits at which its rows were the source's. Copies can be read together if one commit lies in all their spans.
 */
export class Replica {
  readonly lock: ReadWriteLock;
  /** Undefined until something has been stored or adopted. */
  copy: StoredCopy | undefined;
  /** Stands for the log that it follows, if that groups the changes of several tables. */
  stream: string | undefined;
  /** A follower needs the old values of removed rows, which take a search of the copy. */
  keepsOldRows = false;
  /** Says `aligned` whenever it can be read with more of the stream's copies than before. */
  readonly events = new EventEmitter().setMaxListeners(0);
  #from = 0;
  #until = -1;

  constructor(lock = new ReadWriteLock()) {
    this.lock = lock;
  }

  get followsStream(): boolean {
    return this.#until === Number.POSITIVE_INFINITY;
  }

  static areAligned(replicas: readonly Replica[]): boolean {
    return replicas.every((a) => replicas.every((b) => a === b || a.stream !== b.stream || a.#from <= b.#until));
  }

  /** It is where the stream's other copies are, as of this commit, and moves with them from now on. */
  join(commit: number, hasChanged: boolean): void {
    const wasAligned = this.followsStream;
    this.#from = hasChanged ? commit : Math.min(this.#from, commit);
    this.#until = Number.POSITIVE_INFINITY;
    if (!wasAligned) this.events.emit('aligned');
  }

  /** It misses whatever comes after this commit. */
  leave(commit: number): void {
    this.#until = Math.min(this.#until, commit);
  }

  /** Its rows have moved to a position of their own. */
  diverge(): void {
    this.#from = Number.MAX_SAFE_INTEGER;
    this.#until = -1;
  }

  /** The source cannot say where a copy from an earlier run stands, so it is read with the others as they were left. */
  trustAsRestored(): void {
    if (this.#from !== 0 || this.#until >= 0) return;
    this.#until = 0;
    this.events.emit('aligned');
  }
}
