import type { OrderedIndex } from '../../../../indexes/ordered-index.ts';
import type { RowStore } from '../../../../indexes/row-store.ts';
import type { Scalar } from '../../../../indexes/scalar.ts';
import type { StoredColumn } from '../../../../indexes/stored-column.ts';
import type { Test, Value } from '../value.ts';

/** The share of rows that a condition keeps, where nothing better is known. */
const UNKNOWN_SHARE = 0.5;
const SAMPLE_ROWS = 256;
/** Steps of this share of the table visit it evenly, and fall in with no period of its rows. */
const GOLDEN_RATIO = 0.618_033_988_75;

/** The chance that two rows have the same value. */
function sampledShare(store: RowStore, column: StoredColumn): number {
  const size = Math.min(SAMPLE_ROWS, store.end);
  const counts = new Map<Scalar, number>();
  let equalPairs = 0;
  for (let sample = 0; sample < size; sample++) {
    const row = size === store.end ? sample : Math.floor(((sample * GOLDEN_RATIO) % 1) * store.end);
    const value = column.value(row);
    const earlier = counts.get(value) ?? 0;
    if (value !== null) equalPairs += earlier;
    counts.set(value, earlier + 1);
  }
  return Math.max(equalPairs / Math.max(1, (size * (size - 1)) / 2), 1 / Math.max(1, store.rowCount));
}

/** What the planner expects of the rows, from samples that it takes once for a plan. */
export class Estimates {
  readonly #rowsPerKey = new Map<OrderedIndex, number[]>();
  readonly #shares = new Map<StoredColumn, number>();

  rowsPerKey(index: OrderedIndex, length: number): number {
    const known = this.#rowsPerKey.get(index) ?? [];
    this.#rowsPerKey.set(index, known);
    known[length] ??= index.rowsPerKey(length);
    return known[length];
  }

  /** The share of rows that a condition keeps. */
  shareOf({ tests = [] }: Value): number {
    return Math.min(UNKNOWN_SHARE, ...tests.map((test) => this.#shareOfTest(test)));
  }

  #shareOfTest(test: Test): number {
    if (test.kind === 'in') return test.list.size * this.#shareOfValue(test.operand);
    if (test.kind === 'or') return test.operands.reduce((sum, operand) => sum + this.shareOf(operand), 0);
    if (test.kind !== 'compare' || test.operator !== '=') return UNKNOWN_SHARE;
    return Math.min(...[...test.left, ...test.right].map((side) => this.#shareOfValue(side)));
  }

  #shareOfValue({ cell }: Value): number {
    const column = cell?.table.store.columns[cell.at];
    if (!cell || !column?.reader) return UNKNOWN_SHARE;
    const share = this.#shares.get(column) ?? sampledShare(cell.table.store, column);
    this.#shares.set(column, share);
    return share;
  }
}
