/*
 * Row numbers in the order of some columns, with NULL last and ties by number. It is a B+tree of two levels: a directory
 * of pages. An entry's position is its page's place in the directory times PAGE_SIZE, plus its place in the page.
 *
 * A search waits for memory far longer than it computes. So it starts where evenly spread keys would put the one sought,
 * takes growing steps until it has passed it, and only then bisects.
 *
 * A change copies the directory and the pages that it touches, while readers go on with the old ones. Showing it swaps
 * the directory. Readers never pause, so the old pages can be used again at once.
 */

import { Directory, IN_PAGE, PAGE_BITS, PAGE_SIZE, PagePool, PageWriter } from './pages.ts';
import { prefixOf, type Scalar } from './scalar.ts';
import { sortRows } from './sort-rows.ts';
import type { StoredColumn } from './stored-column.ts';
import type { Work } from './work.ts';

/** A change that readers do not see yet. Exactly one of the two ends it, before the next is prepared. */
export interface Prepared {
  show(): void;
  discard(): void;
}

/** Above the number of any row. */
export const PAST_ALL_ROWS = 2 ** 30 - 1;

const GALLOP = 4;
const SEEKS_IN_A_STEP = 256;
const SAMPLES = 33;

export class OrderedIndex {
  /** The places of its columns in the table. */
  readonly key: readonly number[];
  readonly columns: readonly StoredColumn[];
  pool = new PagePool();
  directory = new Directory(0);
  #spare = new Directory(0);

  constructor(key: readonly number[], tableColumns: readonly StoredColumn[]) {
    this.key = key;
    this.columns = key.map((at) => tableColumns[at] as StoredColumn);
  }

  /** The position after the last entry. */
  get end(): number {
    return this.directory.length << PAGE_BITS;
  }

  get byteLength(): number {
    return this.pool.rows.byteLength + 2 * (this.directory.starts.byteLength + this.directory.fences.byteLength);
  }

  release(): void {
    this.pool = new PagePool();
    this.directory = new Directory(0);
    this.#spare = new Directory(0);
  }

  rowAt(position: number): number {
    return this.pool.rows[(this.directory.starts[position >> PAGE_BITS] as number) + (position & IN_PAGE)] as number;
  }

  after(position: number): number {
    const isLast = (position & IN_PAGE) + 1 === this.directory.counts[position >> PAGE_BITS];
    return (isLast ? position | IN_PAGE : position) + 1;
  }

  before(position: number): number {
    if ((position & IN_PAGE) !== 0) return position - 1;
    return position - PAGE_SIZE + (this.directory.counts[(position >> PAGE_BITS) - 1] as number) - 1;
  }

  /** Orders a row against the first `length` values of a key. */
  compare(row: number, key: readonly Scalar[], length: number): number {
    for (let at = 0; at < length; at++) {
      const order = (this.columns[at] as StoredColumn).compare(row, key[at] as Scalar);
      if (order !== 0) return order;
    }
    return 0;
  }

  /**
   * The position of the first entry that is above the first `length` values of `key`, or that equals them and has a
   * number of at least `fromRow`. So 0 finds the start of a key's entries, and PAST_ALL_ROWS their end.
   */
  seek(key: readonly Scalar[], length: number, fromRow: number): number {
    if (length === 0) return fromRow === 0 ? 0 : this.end;
    const prefix = prefixOf(key[0] as Scalar);
    const page = this.#pagesBefore(prefix, key, length, fromRow) - 1;
    if (page < 0) return 0;
    const { starts, counts, fences, length: pages } = this.directory;
    const { rows } = this.pool;
    const start = starts[page] as number;
    const count = counts[page] as number;
    const fence = fences[page] as number;
    const guess = page + 1 < pages ? (count * (prefix - fence)) / ((fences[page + 1] as number) - fence) : Number.NaN;
    let low = 1;
    let high = count;
    for (let probe = guess >= low && guess < high ? guess | 0 : 0, step = 1; low < high; step *= GALLOP) {
      if (probe < low || probe >= high) {
        probe = (low + high) >>> 1;
        step = PAGE_SIZE;
      }
      if (this.#isBefore(rows[start + probe] as number, key, length, fromRow)) {
        low = probe + 1;
        probe += step;
      } else {
        high = probe;
        probe -= step;
      }
    }
    return (page << PAGE_BITS) + (low === count ? PAGE_SIZE : low);
  }

  /** About how many rows share a value of the first `length` columns. It is the median of a sample. */
  rowsPerKey(length: number): number {
    const { counts, length: pages } = this.directory;
    const sizes: number[] = [];
    for (let sample = 0; pages > 0 && sample < SAMPLES; sample++) {
      const place = (sample * pages) / SAMPLES;
      const page = Math.floor(place);
      const key = this.#keyOf(this.rowAt((page << PAGE_BITS) + Math.floor((place - page) * (counts[page] as number))));
      if (!key.slice(0, length).includes(null))
        sizes.push(this.seek(key, length, PAST_ALL_ROWS) - this.seek(key, length, 0));
    }
    return sizes.sort((a, b) => a - b)[sizes.length >> 1] ?? 1;
  }

  /** Prepares to drop the rows of `removed`, and to add `count` rows from `first` on, which the columns already hold. */
  *prepare(removed: readonly number[], first: number, count: number): Work<Prepared> {
    const old = this.directory;
    const added = yield* sortRows(this.columns, first, count);
    const gaps = yield* this.#positionsOf(added);
    const drops = (yield* this.#positionsOf(removed)).sort();
    // Each page that is touched may leave one that is not full.
    const most = Math.min(old.length, count + removed.length) * 2 + Math.ceil(count / PAGE_SIZE) + 1;
    yield* this.pool.reserve(most);
    const fits = this.#spare.starts.length >= old.length + most;
    const next = fits ? this.#spare : new Directory(Math.ceil(1.25 * (old.length + most)));
    next.length = 0;

    const writer = new PageWriter(this.pool, next, this.columns[0] as StoredColumn);
    const stale: number[] = [];
    const lastPage = Math.max(0, old.length - 1);
    let done = 0;
    for (let add = 0, drop = 0; add < count || drop < drops.length; ) {
      const page = Math.min(Math.min(gaps[add] ?? this.end, drops[drop] ?? this.end) >> PAGE_BITS, lastPage);
      next.share(old, done, page);
      done = page + 1;
      const start = page << PAGE_BITS;
      const size = page < old.length ? (old.counts[page] as number) : 0;
      for (let at = 0; at <= size; at++) {
        const upTo = at < size ? start + at : page === lastPage ? this.end : start;
        for (; add < count && (gaps[add] as number) <= upTo; add++) if (writer.push(added[add] as number)) yield;
        if (at === size) break;
        if (drops[drop] === start + at) drop++;
        else if (writer.push(this.rowAt(start + at))) yield;
      }
      writer.flush();
      if (size > 0) stale.push(old.starts[page] as number);
    }
    next.share(old, done, old.length);
    return {
      show: () => {
        this.directory = next;
        this.#spare = old;
        this.pool.release(stale);
      },
      discard: () => this.pool.release(writer.taken),
    };
  }

  /** The number of pages whose first entry is before the one sought. */
  #pagesBefore(prefix: number, key: readonly Scalar[], length: number, fromRow: number): number {
    const { starts, fences, length: pages } = this.directory;
    if (pages === 0) return 0;
    const least = fences[0] as number;
    const guess = ((pages - 1) * (prefix - least)) / ((fences[pages - 1] as number) - least);
    let low = 0;
    let high = pages;
    for (
      let probe = length === 1 && guess >= low && guess < high ? guess | 0 : -1, step = 1;
      low < high;
      step *= GALLOP
    ) {
      if (probe < low || probe >= high) {
        probe = (low + high) >>> 1;
        step = pages;
      }
      const fence = fences[probe] as number;
      if (
        fence === prefix
          ? this.#isBefore(this.pool.rows[starts[probe] as number] as number, key, length, fromRow)
          : fence < prefix
      ) {
        low = probe + 1;
        probe += step;
      } else {
        high = probe;
        probe -= step;
      }
    }
    return low;
  }

  #isBefore(row: number, key: readonly Scalar[], length: number, fromRow: number): boolean {
    const order = this.compare(row, key, length);
    return order < 0 || (order === 0 && row < fromRow);
  }

  #keyOf(row: number): Scalar[] {
    return this.columns.map((column) => column.value(row));
  }

  /** Where each row is, or the entry that it would go before. */
  *#positionsOf(rows: ArrayLike<number>): Work<Int32Array> {
    const positions = new Int32Array(rows.length);
    for (let at = 0; this.end > 0 && at < rows.length; at++) {
      const row = rows[at] as number;
      positions[at] = this.seek(this.#keyOf(row), this.key.length, row);
      if (at % SEEKS_IN_A_STEP === 0) yield;
    }
    return positions;
  }
}
