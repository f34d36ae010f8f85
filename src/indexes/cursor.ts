import { type OrderedIndex, PAST_ALL_ROWS } from './ordered-index.ts';
import { prefetch } from './prefetch.ts';
import type { Scalar } from './scalar.ts';
import type { StoredColumn } from './stored-column.ts';

const READ_AHEAD = 32;
const STEPS_TO_END = 4;

/** Walks a part of an index. It is used within one turn of the event loop, so no change comes between its calls. */
export class Cursor {
  /** The values to seek. Its user writes them before each call that takes their number. */
  readonly key: Scalar[];
  readonly #index: OrderedIndex;
  #from = 0;
  #to = 0;

  readonly #wanted: readonly StoredColumn[];
  /** The rows that have been taken from the index, of which `#given` have been passed on. */
  readonly #ahead: number[] = new Array(READ_AHEAD).fill(0);
  #taken = 0;
  #given = 0;

  /** `wanted` are the columns that will be read of most rows. */
  constructor(index: OrderedIndex, wanted: readonly StoredColumn[] = []) {
    this.#wanted = wanted;
    this.#index = index;
    this.key = index.key.map(() => null);
  }

  /** No fewer than its rows, until the first is taken. */
  get size(): number {
    return Math.max(0, this.#to - this.#from);
  }

  /** Opens the entries whose first `length` columns equal the key. */
  open(length: number): void {
    const index = this.#index;
    const { key } = this;
    const { end } = index;
    let position = index.seek(key, length, 0);
    this.#taken = 0;
    this.#given = 0;
    this.#from = position;
    // Most keys have a few rows, whose end is found sooner by stepping than by a second search.
    for (let step = 0; step < STEPS_TO_END; step++) {
      if (position === end || index.compare(index.rowAt(position), key, length) !== 0) {
        this.#to = position;
        return;
      }
      position = index.after(position);
    }
    this.#to = index.seek(key, length, PAST_ALL_ROWS);
  }

  /** Leaves out the entries below the key's first `length` values. */
  from(length: number, isInclusive: boolean): void {
    this.#from = Math.max(this.#from, this.#index.seek(this.key, length, isInclusive ? 0 : PAST_ALL_ROWS));
  }

  /** Leaves out the entries above the key's first `length` values. */
  to(length: number, isInclusive: boolean): void {
    this.#to = Math.min(this.#to, this.#index.seek(this.key, length, isInclusive ? PAST_ALL_ROWS : 0));
  }

  /** Takes the first row that is left, or gives -1. */
  first(): number {
    return this.#given < this.#taken || this.#readAhead(false) ? (this.#ahead[this.#given++] as number) : -1;
  }

  /** The same from the end. A walk keeps to one direction. */
  last(): number {
    return this.#given < this.#taken || this.#readAhead(true) ? (this.#ahead[this.#given++] as number) : -1;
  }

  #readAhead(isBackward: boolean): boolean {
    const index = this.#index;
    const ahead = this.#ahead;
    let from = this.#from;
    let to = this.#to;
    let count = 0;
    for (; count < READ_AHEAD && from < to; count++) {
      if (isBackward) to = index.before(to);
      ahead[count] = index.rowAt(isBackward ? to : from);
      if (!isBackward) from = index.after(from);
    }
    this.#from = from;
    this.#to = to;
    this.#taken = count;
    this.#given = 0;
    // The processor follows neighbouring rows by itself.
    if (count > 1 && Math.abs((ahead[count - 1] as number) - (ahead[0] as number)) > count)
      prefetch(this.#wanted, ahead, count);
    return count > 0;
  }
}
