/*
 * A table's rows in memory, with its ordered indexes. A row keeps its number for life: a change marks rows as removed
 * and appends others, so the numbers follow the order that the engine's own table has.
 *
 * A change is prepared in slices that no reader sees, and then shown in one short step. A reader that does not pause
 * therefore sees the rows of exactly one commit.
 */

import type { Batch, Column } from '../contracts/batch.ts';
import type { Field, Schema } from '../contracts/types.ts';
import { sliceColumn } from '../encoding/batch-ops.ts';
import { gather } from '../encoding/gather.ts';
import { OrderedIndex, type Prepared } from './ordered-index.ts';
import { type Removal, removedRows } from './removed-rows.ts';
import { StoredColumn } from './stored-column.ts';
import { enlarged, STEP_ROWS, type Work } from './work.ts';

/** Fewer removed rows than this are not worth reclaiming. */
const MIN_DEAD_ROWS = 4096;

export interface PreparedChange extends Prepared {
  /** The rows that it adds, less those that it removes. */
  readonly growth: number;
}

export class RowStore {
  readonly schema: Schema;
  readonly columns: readonly StoredColumn[];
  readonly indexes: readonly OrderedIndex[];
  /** The rows that readers see. */
  rowCount = 0;
  /** The number after the last row that readers know of, removed or not. */
  end = 0;
  /** A byte for each row, set once it is removed. It may be shorter than the rows. */
  #removed: Uint8Array = new Uint8Array(0);
  /** The rows appended since the last change ended. */
  #appended = 0;

  /** Each of `keys` lists places in the schema. */
  constructor(schema: Schema, keys: readonly (readonly number[])[]) {
    this.schema = schema;
    this.columns = schema.map(({ type }) => new StoredColumn(type));
    this.indexes = keys.map((key) => new OrderedIndex(key, this.columns));
  }

  /** With the room that its buffers have to grow. */
  get byteLength(): number {
    return [...this.columns, ...this.indexes].reduce((sum, part) => sum + part.byteLength, this.#removed.length);
  }

  /** Most of its rows are removed ones. */
  get isWorn(): boolean {
    return this.end - this.rowCount > Math.max(this.rowCount, MIN_DEAD_ROWS);
  }

  /** Frees its buffers, since a cached plan may refer to it long after another store has taken its place. */
  release(): void {
    for (const part of [...this.columns, ...this.indexes]) part.release();
    this.#removed = new Uint8Array(0);
  }

  isRemoved(row: number): boolean {
    return row < this.#removed.length && this.#removed[row] === 1;
  }

  *reserve(rows: number): Work {
    for (const column of this.columns) yield* column.reserve(rows);
  }

  /** Adds rows to the next change. */
  *append(batch: Batch): Work {
    for (const [at, column] of this.columns.entries())
      yield* column.append(batch.columns[at] as Column, this.end + this.#appended);
    this.#appended += batch.length;
  }

  /** Prepares the change that makes the removal, and then adds the appended rows. */
  *prepare(removal?: Removal): Work<PreparedChange> {
    const added = this.#appended;
    this.#appended = 0;
    const removed = removal ? yield* removedRows(this, removal) : [];
    if (removed.length > 0 && this.#removed.length < this.end) this.#removed = yield* enlarged(this.#removed, this.end);
    const parts: Prepared[] = [];
    if (added + removed.length > 0)
      for (const index of this.indexes) parts.push(yield* index.prepare(removed, this.end, added));
    return {
      growth: added - removed.length,
      show: () => {
        for (const part of parts) part.show();
        for (const row of removed) this.#removed[row] = 1;
        this.end += added;
        this.rowCount += added - removed.length;
      },
      discard() {
        for (const part of parts) part.discard();
      },
    };
  }

  /** These columns of the rows as they are now, in order. Later changes do not show, however slowly it is read. */
  batches(fields: Schema = this.schema): Iterable<Batch> {
    const { end } = this;
    const removed = this.rowCount < end ? Uint8Array.prototype.slice.call(this.#removed, 0, end) : undefined;
    const views = fields.map(({ name }) =>
      (this.columns[this.schema.findIndex((field) => field.name === name)] as StoredColumn).view(),
    );
    const batchOf = (length: number, take: (field: Field, view: Column) => Column): Batch => ({
      length,
      columns: fields.map((field, at) => take(field, views[at] as Column)),
    });
    return (function* () {
      for (let start = 0; start < end; start += STEP_ROWS) {
        const length = Math.min(STEP_ROWS, end - start);
        if (!removed?.subarray(start, start + length).includes(1)) {
          yield batchOf(length, ({ type }, view) => sliceColumn(type, view, start, length));
          continue;
        }
        const rows = Int32Array.from({ length }, (_, at) => start + at).filter((row) => !removed[row]);
        if (rows.length > 0) yield batchOf(rows.length, ({ type }, view) => gather(type, [view], { rows }));
      }
    })();
  }
}
