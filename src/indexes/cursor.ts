import { type OrderedIndex, PAST_ALL_ROWS } from './ordered-index.ts';
import type { Scalar } from './scalar.ts';

/** Walks a part of an index. It is used within one turn of the event loop, so no change comes between its calls. */
export class Cursor {
  /** The values to seek. Its user writes them before each call that takes their number. */
  readonly key: Scalar[];
  readonly #index: OrderedIndex;
  #from = 0;
  #to = 0;

  constructor(index: OrderedIndex) {
    this.#index = index;
    this.key = index.key.map(() => null);
  }

  /** No fewer than the rows that are left. */
  get size(): number {
    return Math.max(0, this.#to - this.#from);
  }

  /** Opens the entries whose first `length` columns equal the key. */
  open(length: number): void {
    const index = this.#index;
    const { key } = this;
    const { end } = index;
    let position = index.seek(key, length, 0);
    this.#from = position;
    // Most keys have a few rows, whose end is found sooner by stepping than by a second search.
    for (let step = 0; step < 4; step++) {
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
    const position = this.#from;
    if (position >= this.#to) return -1;
    this.#from = this.#index.after(position);
    return this.#index.rowAt(position);
  }

  /** Takes the last row that is left, or gives -1. */
  last(): number {
    if (this.#from >= this.#to) return -1;
    this.#to = this.#index.before(this.#to);
    return this.#index.rowAt(this.#to);
  }
}
