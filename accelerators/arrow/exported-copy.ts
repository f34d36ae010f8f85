import type { Accelerator, Change, CopyState, LoadOptions, StoredCopy } from '../../src/contracts/accelerator.ts';
import { batchesOf } from '../../src/contracts/batch.ts';
import type { Engine, RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import type { Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { columnList } from '../../src/sql/relations.ts';
import { availableMemory } from '../../src/util/memory.ts';
import { type Budget, KeptExport } from './kept-export.ts';

/** The engine hands over fewer rows than this in a few milliseconds. */
const MIN_ROWS = 20_000;
/** A filtered export of less than this share would not repay holding all rows. */
const MIN_SHARE = 0.25;
/** A part of what the engine's limit leaves free. */
const SHARED_BUDGET: Budget = { left: availableMemory() / 16 };

/**
 * Turning the engine's rows into Arrow batches takes most of an export. So when the same columns are exported a second
 * time with no change between, the batches of all their rows stay until the next change.
 */
export class ExportedCopy implements Accelerator {
  readonly restored = undefined;
  readonly #copy: Accelerator;
  readonly #engine: Engine;
  #served: { readonly inner: Table; readonly table: Table } | undefined;
  #lastRead: Schema | undefined;
  #kept: KeptExport | undefined;
  #filling: Promise<void> | undefined;

  constructor(copy: Accelerator, engine: Engine) {
    this.#copy = copy;
    this.#engine = engine;
  }

  replace(rows: TypedRelation, state: CopyState, options: LoadOptions): Promise<StoredCopy> {
    return this.#write(() => this.#copy.replace(rows, state, options));
  }

  apply(change: Change, state: CopyState, options: RunOptions): Promise<StoredCopy> {
    const write = () => this.#copy.apply(change, state, options);
    return change.insert || change.remove ? this.#write(write) : write().then((copy) => this.#serve(copy));
  }

  async close(): Promise<void> {
    this.#served = undefined;
    this.#forget();
    await this.#filling;
    await this.#copy.close();
  }

  /** Nothing is kept from a write's start to its end, since the engine shows it at some moment between. */
  async #write(write: () => Promise<StoredCopy>): Promise<StoredCopy> {
    this.#forget();
    return this.#serve(await write());
  }

  #forget(): void {
    this.#kept?.drop();
    [this.#kept, this.#lastRead] = [undefined, undefined];
  }

  #serve(copy: StoredCopy): StoredCopy {
    const inner = copy.table;
    if (this.#served?.inner !== inner) {
      const heldBatches = (columns: Schema) => this.#kept?.read(columns);
      const table: Table = {
        ...inner,
        heldBatches,
        scannedBatches: heldBatches,
        keeperFor: (columns) => this.#keeperFor(inner, columns),
        noteFiltered: (columns, rows) => this.#noteFiltered(inner, columns, rows),
      };
      this.#served = { inner, table };
    }
    return { ...copy, table: this.#served.table };
  }

  #noteFiltered(table: Table, columns: Schema, rows: number): void {
    if (rows < Math.max(MIN_ROWS, MIN_SHARE * (table.heldRows?.() ?? 0)) || this.#kept?.has(columns)) return;
    const keeper = this.#keeperFor(table, columns);
    if (keeper) this.#filling = this.#fill(keeper, table, columns).catch(() => keeper.end(false));
  }

  async #fill(keeper: KeptExport, { relation }: Table, columns: Schema): Promise<void> {
    const stream = await this.#engine.stream(`SELECT ${columnList(columns)} FROM ${relation}`, { wideIntegers: true });
    for await (const batch of batchesOf(stream)) {
      keeper.add(batch);
      if (!keeper.isCollecting) return;
    }
    keeper.end(true);
  }

  #keeperFor(table: Table, columns: Schema): KeptExport | undefined {
    if (this.#served?.inner !== table) return undefined;
    if (!table.steadyRows?.() || this.#kept?.isCollecting || (table.heldRows?.() ?? 0) < MIN_ROWS) return undefined;
    const last = this.#lastRead;
    const isRepeated = last?.length === columns.length && columns.every((field, at) => field === last[at]);
    this.#lastRead = columns;
    // Other columns may fit where those did not.
    if (!isRepeated && this.#kept?.isTooLarge) this.#kept = undefined;
    if (!isRepeated || this.#kept?.isTooLarge) return undefined;
    this.#kept?.drop();
    this.#kept = new KeptExport(columns, SHARED_BUDGET);
    return this.#kept;
  }
}
