/* Lists are the values after IN or ANY, and the rows on their way to a sort. */

import { compareScalars, type Scalar } from '../../../../indexes/scalar.ts';
import { handOver, SORT_COST, spend } from '../limits.ts';

/** A longer list is searched through a set. */
const SHORT_LIST = 16;
/** More of the first rows are found by sorting all. */
const MAX_KEPT_IN_ORDER = 256;

const sets = new WeakMap<readonly Scalar[], Set<Scalar>>();

function holds(list: readonly Scalar[], value: Scalar): boolean {
  if (list.length <= SHORT_LIST) return list.includes(value);
  let set = sets.get(list);
  if (!set) {
    set = new Set(list);
    sets.set(list, set);
  }
  return set.has(value);
}

export function isIn(value: Scalar, list: readonly Scalar[] | null): boolean | null {
  if (list === null) handOver();
  if (list.length === 0) return false;
  if (value === null) return null;
  return holds(list, value) || (holds(list, null) ? null : false);
}

/** The distinct values of a list that can equal something, in the order to seek them in. */
export function keysToSeek(list: readonly Scalar[] | null, descending: boolean): Scalar[] {
  if (list === null) handOver();
  spend(list.length);
  const sorted: Scalar[] = [];
  for (const value of list) if (value !== null) keepFirst(sorted, value, list.length, compareScalars);
  finishFirst(sorted, list.length, compareScalars);
  const keys = sorted.filter((value, at) => at === 0 || value !== sorted[at - 1]);
  return descending ? keys.reverse() : keys;
}

/** Adds an item to a list that is to hold the first `wanted` in an order. Ties stay in the order that they came in. */
export function keepFirst<Item>(list: Item[], item: Item, wanted: number, compare: (a: Item, b: Item) => number): void {
  let high = list.length;
  if (wanted > MAX_KEPT_IN_ORDER || high === 0 || compare(list[high - 1] as Item, item) <= 0) {
    if (wanted > MAX_KEPT_IN_ORDER || high < wanted) list.push(item);
    return;
  }
  let low = 0;
  for (high--; low < high; ) {
    const middle = (low + high) >> 1;
    if (compare(list[middle] as Item, item) <= 0) low = middle + 1;
    else high = middle;
  }
  if (list.length < wanted) list.push(item);
  for (let at = list.length - 1; at > low; at--) list[at] = list[at - 1] as Item;
  list[low] = item;
}

/** Follows the last `keepFirst`. */
export function finishFirst<Item>(list: Item[], wanted: number, compare: (a: Item, b: Item) => number): void {
  if (wanted <= MAX_KEPT_IN_ORDER) return;
  spend(SORT_COST * list.length);
  list.sort(compare);
}

/** The greatest, or with a `sign` of -1 the least, leaving out NULL. */
export function extremeOf(sign: number, ...values: Scalar[]): Scalar {
  let found: Scalar = null;
  for (const value of values)
    if (value !== null && (found === null || sign * compareScalars(value, found) > 0)) found = value;
  return found;
}

/** Orders two rows, given as pairs of values. What a NULL means there is for the engine to say. */
export function compareRowValues(...pairs: Scalar[]): number {
  for (let at = 0; at < pairs.length; at += 2) {
    const order = compareScalars(pairs[at] ?? handOver(), pairs[at + 1] ?? handOver());
    if (order !== 0) return order;
  }
  return 0;
}

/** The value of LIMIT or OFFSET. */
export const rowCount = (value: Scalar): number =>
  typeof value === 'number' && value >= 0 && value < 2 ** 31 ? value : handOver();

/** Of the tuples that end in the same key, the first. */
export function firstOfEach(tuples: readonly unknown[][]): unknown[][] {
  const seen = new Set<unknown>();
  return tuples.filter((tuple) => seen.size < seen.add(tuple.at(-1)).size);
}
