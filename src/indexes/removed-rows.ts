import type { Batch, Column } from '../contracts/batch.ts';
import { type Schema, sameType } from '../contracts/types.ts';
import { Cursor } from './cursor.ts';
import type { OrderedIndex } from './ordered-index.ts';
import { compositeKey, type Scalar } from './scalar.ts';
import { readerOf, StoredColumn } from './stored-column.ts';
import type { Work } from './work.ts';

/** Every row that equals one of these, in these columns, goes. */
export interface Removal {
  readonly schema: Schema;
  readonly batches: readonly Batch[];
  /** NULL matches NULL. */
  readonly matchesNulls: boolean;
}

interface Rows {
  readonly schema: Schema;
  readonly columns: readonly StoredColumn[];
  readonly indexes: readonly OrderedIndex[];
  readonly end: number;
  isRemoved(row: number): boolean;
}

const ROWS_IN_A_STEP = 256;

/** Whether the store can compare rows by these columns. */
export const canRemoveBy = (store: Rows, columns: Schema): boolean =>
  columns.every(
    ({ name, type }) =>
      readerOf(type) && store.schema.some((field) => field.name === name && sameType(field.type, type)),
  );

function* keysOf({ schema, batches, matchesNulls }: Removal): Work<Map<string, Scalar[]>> {
  const keys = new Map<string, Scalar[]>();
  const columns = schema.map(({ type }) => new StoredColumn(type));
  for (const batch of batches) {
    for (const [at, column] of columns.entries()) yield* column.append(batch.columns[at] as Column, 0);
    for (let row = 0; row < batch.length; row++) {
      const key = columns.map((column) => column.value(row));
      if (matchesNulls || !key.includes(null)) keys.set(compositeKey(...key), key);
      if (row % ROWS_IN_A_STEP === 0) yield;
    }
  }
  return keys;
}

/** The numbers of the rows that a removal takes, found through the index that fits best, or else by reading all. */
export function* removedRows(store: Rows, removal: Removal): Work<number[]> {
  const places = removal.schema.map(({ name }) => store.schema.findIndex((field) => field.name === name));
  const columns = places.map((at) => store.columns[at] as StoredColumn);
  const keys = yield* keysOf(removal);
  const [way] = store.indexes
    .map((index) => {
      const firstOther = index.key.findIndex((at) => !places.includes(at));
      return { index, length: firstOther < 0 ? index.key.length : firstOther };
    })
    .filter(({ length }) => length > 0)
    .sort((a, b) => b.length - a.length || a.index.key.length - b.index.key.length);
  const found: number[] = [];
  if (!way) {
    for (let row = 0; keys.size > 0 && row < store.end; row++) {
      if (!store.isRemoved(row) && keys.has(compositeKey(...columns.map((column) => column.value(row)))))
        found.push(row);
      if (row % ROWS_IN_A_STEP === 0) yield;
    }
    return found;
  }
  const cursor = new Cursor(way.index);
  const order = way.index.key.slice(0, way.length).map((at) => places.indexOf(at));
  const opened = new Set<string>();
  let steps = 0;
  for (const key of keys.values()) {
    for (const [part, at] of order.entries()) cursor.key[part] = key[at] as Scalar;
    const isWhole = way.length === places.length;
    // Keys that share the indexed part share one walk.
    if (!isWhole && opened.size === opened.add(compositeKey(...cursor.key)).size) continue;
    cursor.open(way.length);
    for (let row = cursor.first(); row >= 0; row = cursor.first()) {
      if (isWhole || keys.has(compositeKey(...columns.map((column) => column.value(row))))) found.push(row);
      if (++steps % ROWS_IN_A_STEP === 0) yield;
    }
    if (++steps % ROWS_IN_A_STEP === 0) yield;
  }
  return found;
}
