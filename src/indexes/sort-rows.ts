/*
 * A stable merge sort of row numbers that can be paused. Each row travels with the prefix of its first column, so most
 * comparisons read no column, and rows that come in order cost one pass.
 */

import { EXACT_LIMIT } from './scalar.ts';
import type { StoredColumn } from './stored-column.ts';
import { STEP_ROWS, type Work } from './work.ts';

export function compareRows(columns: readonly StoredColumn[], a: number, b: number): number {
  for (let at = 0; at < columns.length; at++) {
    const order = (columns[at] as StoredColumn).compareRows(a, b);
    if (order !== 0) return order;
  }
  return 0;
}

class MergeSort {
  rows: Int32Array;
  readonly #columns: readonly StoredColumn[];
  /** Equal prefixes that a double holds exactly mean equal keys. */
  readonly #prefixIsKey: boolean;
  #prefixes: Float64Array;
  #nextRows: Int32Array;
  #nextPrefixes: Float64Array;
  #left = 0;
  #right = 0;

  constructor(columns: readonly StoredColumn[], first: number, count: number) {
    this.#columns = columns;
    this.#prefixIsKey = columns.length === 1 && columns[0]?.reader !== 'text';
    this.rows = new Int32Array(count);
    this.#prefixes = new Float64Array(count);
    this.#nextRows = new Int32Array(count);
    this.#nextPrefixes = new Float64Array(count);
    this.rows[0] = first;
  }

  /** Fills in these places, and says whether each is in order with the one before. */
  fill(from: number, to: number): boolean {
    const column = this.#columns[0] as StoredColumn;
    const first = this.rows[0] as number;
    let isSorted = true;
    for (let at = from; at < to; at++) {
      this.rows[at] = first + at;
      this.#prefixes[at] = column.prefix(first + at);
      if (isSorted && at > 0) isSorted = this.#isInOrder(at - 1, at);
    }
    return isSorted;
  }

  /** Writes these places of the pass that merges runs of `width` rows. Calls must follow on from each other. */
  merge(width: number, from: number, to: number): void {
    const { rows } = this;
    const prefixes = this.#prefixes;
    let left = this.#left;
    let right = this.#right;
    for (let at = from; at < to; ) {
      const start = at - (at % (2 * width));
      const middle = Math.min(start + width, rows.length);
      const end = Math.min(middle + width, rows.length);
      if (at === start) {
        left = start;
        right = middle;
      }
      for (const stop = Math.min(end, to); at < stop; at++) {
        const taken = right === end || (left < middle && this.#isInOrder(left, right)) ? left++ : right++;
        this.#nextRows[at] = rows[taken] as number;
        this.#nextPrefixes[at] = prefixes[taken] as number;
      }
    }
    this.#left = left;
    this.#right = right;
    if (to < rows.length) return;
    this.rows = this.#nextRows;
    this.#prefixes = this.#nextPrefixes;
    this.#nextRows = rows;
    this.#nextPrefixes = prefixes;
  }

  #isInOrder(left: number, right: number): boolean {
    const a = this.#prefixes[left] as number;
    const b = this.#prefixes[right] as number;
    if (a !== b) return a < b;
    if (this.#prefixIsKey && Math.abs(a) < EXACT_LIMIT) return true;
    return compareRows(this.#columns, this.rows[left] as number, this.rows[right] as number) <= 0;
  }
}

/** The numbers of `count` rows from `first` on, in the order of these columns and then of the numbers. */
export function* sortRows(columns: readonly StoredColumn[], first: number, count: number): Work<Int32Array> {
  const sort = new MergeSort(columns, first, count);
  let isSorted = true;
  for (let at = 0; at < count; at += STEP_ROWS) {
    isSorted = sort.fill(at, Math.min(count, at + STEP_ROWS)) && isSorted;
    yield;
  }
  for (let width = 1; !isSorted && width < count; width *= 2) {
    for (let at = 0; at < count; at += STEP_ROWS) {
      sort.merge(width, at, Math.min(count, at + STEP_ROWS));
      yield;
    }
  }
  return sort.rows;
}
