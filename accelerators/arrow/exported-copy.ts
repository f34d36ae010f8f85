import type { Accelerator, Change, CopyState, LoadOptions, StoredCopy } from '../../src/spi/accelerator.ts';
import type { RunOptions, TypedRelation } from '../../src/spi/engine.ts';
import { availableMemory } from '../../src/spi/memory.ts';
import type { BatchKeeper, Table } from '../../src/spi/table.ts';
import type { Schema } from '../../src/spi/types.ts';
import { type Budget, KeptExport } from './kept-export.ts';

/** The engine hands over fewer rows than this in a few milliseconds. */
const MIN_ROWS = 20_000;
/** A part of what the engine's limit leaves free. */
const SHARED_BUDGET: Budget = { left: availableMemory() / 16 };

/**
 * Turning the engine's rows into Arrow batches takes most of an export. So when the same columns are read whole a second
 * time with no change between, their batches stay until the next change.
 */
export class ExportedCopy implements Accelerator {
  readonly restored = undefined;
  readonly #copy: Accelerator;
  #served: { readonly inner: Table; readonly table: Table } | undefined;
  #lastRead: Schema | undefined;
  #kept: KeptExport | undefined;

  constructor(copy: Accelerator) {
    this.#copy = copy;
  }

  replace(rows: TypedRelation, state: CopyState, options: LoadOptions): Promise<StoredCopy> {
    return this.#write(() => this.#copy.replace(rows, state, options));
  }

  apply(change: Change, state: CopyState, options: RunOptions): Promise<StoredCopy> {
    const write = () => this.#copy.apply(change, state, options);
    return change.insert || change.remove ? this.#write(write) : write().then((copy) => this.#serve(copy));
  }

  close(): Promise<void> {
    this.#forget();
    return this.#copy.close();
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
      const table: Table = {
        ...inner,
        heldBatches: (columns) => this.#kept?.read(columns),
        keeperFor: (columns) => (this.#served?.inner === inner ? this.#keeperFor(inner, columns) : undefined),
      };
      this.#served = { inner, table };
    }
    return { ...copy, table: this.#served.table };
  }

  #keeperFor(table: Table, columns: Schema): BatchKeeper | undefined {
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
