import type { Batch } from '../../src/contracts/batch.ts';
import type { BatchKeeper } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { batchBytes, pickColumns } from '../../src/encoding/batch-ops.ts';

const IDLE_MS = 10 * 60_000;

/** The bytes that exports may keep, all together. */
export interface Budget {
  left: number;
}

/** The batches of one read of every row, collected as they pass. */
export class KeptExport implements BatchKeeper {
  /** Set once the rows have turned out not to fit. */
  isTooLarge = false;
  readonly #columns: Schema;
  readonly #budget: Budget;
  #state: 'collecting' | 'whole' | 'dropped' = 'collecting';
  #batches: Batch[] = [];
  #bytes = 0;
  #idle: NodeJS.Timeout | undefined;

  constructor(columns: Schema, budget: Budget) {
    this.#columns = columns;
    this.#budget = budget;
  }

  get isCollecting(): boolean {
    return this.#state === 'collecting';
  }

  add(batch: Batch): void {
    if (!this.isCollecting) return;
    const bytes = batchBytes(batch);
    if (bytes > this.#budget.left) {
      this.isTooLarge = true;
      this.drop();
      return;
    }
    this.#batches.push(batch);
    this.#bytes += bytes;
    this.#budget.left -= bytes;
  }

  end(isWhole: boolean): void {
    if (!this.isCollecting) return;
    if (!isWhole) {
      this.drop();
      return;
    }
    this.#state = 'whole';
    this.#idle = setTimeout(() => this.drop(), IDLE_MS).unref();
  }

  has(columns: Schema): boolean {
    return this.#state === 'whole' && columns.every((field) => this.#columns.includes(field));
  }

  read(columns: Schema): Batch[] | undefined {
    if (!this.has(columns)) return undefined;
    this.#idle?.refresh();
    const names = columns.map(({ name }) => name);
    return this.#batches.map((batch) => pickColumns(this.#columns, batch, names));
  }

  drop(): void {
    clearTimeout(this.#idle);
    this.#budget.left += this.#bytes;
    [this.#state, this.#batches, this.#bytes] = ['dropped', [], 0];
  }
}
