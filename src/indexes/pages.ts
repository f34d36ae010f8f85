import { bytesOf } from '../encoding/layout.ts';
import type { StoredColumn } from './stored-column.ts';
import { enlarged, STEP_ROWS, type Work } from './work.ts';

export const PAGE_BITS = 7;
export const PAGE_SIZE = 1 << PAGE_BITS;
export const IN_PAGE = PAGE_SIZE - 1;

/** The pages of an index, in order. None is empty. */
export class Directory {
  length = 0;
  /** Where each page starts in the pool. */
  readonly starts: Int32Array;
  readonly counts: Uint8Array;
  /** The prefix of each page's first key, so that a search reads few pages. */
  readonly fences: Float64Array;

  constructor(capacity: number) {
    this.starts = new Int32Array(capacity);
    this.counts = new Uint8Array(capacity);
    this.fences = new Float64Array(capacity);
  }

  push(start: number, count: number, fence: number): void {
    this.starts[this.length] = start;
    this.counts[this.length] = count;
    this.fences[this.length++] = fence;
  }

  /** Adds the pages of `other` from `from` up to `to`. */
  share(other: Directory, from: number, to: number): void {
    if (from >= to) return;
    this.starts.set(other.starts.subarray(from, to), this.length);
    this.counts.set(other.counts.subarray(from, to), this.length);
    this.fences.set(other.fences.subarray(from, to), this.length);
    this.length += to - from;
  }
}

/** One flat buffer of pages of row numbers. */
export class PagePool {
  rows: Int32Array = new Int32Array(0);
  #used = 0;
  readonly #free: number[] = [];

  /** Makes sure that so many pages can be taken. */
  *reserve(pages: number): Work {
    const needed = this.#used + (pages - this.#free.length) * PAGE_SIZE;
    if (needed > this.rows.length) this.rows = new Int32Array((yield* enlarged(bytesOf(this.rows), 4 * needed)).buffer);
  }

  take(): number {
    const free = this.#free.pop();
    if (free !== undefined) return free;
    this.#used += PAGE_SIZE;
    return this.#used - PAGE_SIZE;
  }

  release(starts: readonly number[]): void {
    for (const start of starts) this.#free.push(start);
  }
}

/** Writes the entries that take one old page's place. */
export class PageWriter {
  readonly taken: number[] = [];
  readonly #pool: PagePool;
  readonly #directory: Directory;
  readonly #firstColumn: StoredColumn;
  /** It holds two pages, so that the last two can share their entries and both have room. */
  readonly #waiting = new Int32Array(2 * PAGE_SIZE);
  #count = 0;
  #pushed = 0;

  constructor(pool: PagePool, directory: Directory, firstColumn: StoredColumn) {
    this.#pool = pool;
    this.#directory = directory;
    this.#firstColumn = firstColumn;
  }

  /** True when it is time for a pause. */
  push(row: number): boolean {
    this.#waiting[this.#count++] = row;
    if (this.#count === this.#waiting.length) this.#write(PAGE_SIZE);
    return ++this.#pushed % STEP_ROWS === 0;
  }

  flush(): void {
    if (this.#count > PAGE_SIZE) this.#write(this.#count >> 1);
    if (this.#count > 0) this.#write(this.#count);
  }

  #write(count: number): void {
    const start = this.#pool.take();
    this.taken.push(start);
    this.#pool.rows.set(this.#waiting.subarray(0, count), start);
    this.#directory.push(start, count, this.#firstColumn.prefix(this.#waiting[0] as number));
    this.#waiting.copyWithin(0, count, this.#count);
    this.#count -= count;
  }
}
