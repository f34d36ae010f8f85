import type { Batch } from './batch.ts';
import type { StoreWrite } from './commit.ts';
import type { PluginContext } from './connector.ts';
import type { RunOptions, TypedRelation } from './engine.ts';
import type { ParamSpecs, ParamValues } from './params.ts';
import type { Table } from './table.ts';
import type { Schema } from './types.ts';

export type StorageMode = 'memory' | 'file';

export interface AccelerationTarget<Specs extends ParamSpecs = ParamSpecs> {
  /** The dataset's name, unique in the runtime. It may hold any character. */
  readonly name: string;
  readonly mode: StorageMode;
  readonly params: ParamValues<Specs>;
}

/** What is recorded in the same transaction as a copy's rows. */
export interface CopyState {
  /** A digest of the settings that decided these rows. */
  readonly definition: string;
  readonly refreshedAt: Date;
  /** How far the source has been read. Only the runtime looks inside. */
  readonly position: string;
}

/** One complete copy of a dataset. */
export interface StoredCopy extends CopyState {
  readonly table: Table;
  readonly rowCount: number;
  /** Keeps `table` at these rows until the result is called. A table that the engine reads in place has none. */
  hold?(signal: AbortSignal): () => void;
}

/** Columns that rows will be looked up by. No index enforces anything: the runtime checks keys before it writes. */
export interface Index {
  readonly columns: readonly string[];
  /** Asked for under `indexes`. The others are keys and the time column, which a column store finds fast without one. */
  readonly declared: boolean;
}

export interface LoadOptions extends RunOptions {
  readonly indexes?: readonly Index[] | undefined;
  /** The columns of each index to hold in memory, where the copy has such indexes. */
  readonly memoryIndexes?: readonly (readonly string[])[] | undefined;
}

/** A few rows that never had to pass through the engine. No batch is empty. */
export interface BatchRows {
  readonly schema: Schema;
  readonly batches: readonly Batch[];
  readonly rowCount: number;
}

export type Rows = TypedRelation | BatchRows;

/** An edit to the current copy: first `remove`, then `insert`. With neither, only the state is recorded. */
export interface Change<Form extends Rows = Rows> {
  /** Some of the copy's columns. Every row that equals one of these in those columns goes. */
  readonly remove?: Form | undefined;
  /** `remove` may hold NULL, which then matches NULL. */
  readonly removesNulls?: boolean | undefined;
  /** Has the copy's schema. */
  readonly insert?: Form | undefined;
}

/** A write that is prepared, and that no query sees yet. Either `show` or `discard` ends it. Only `write` can fail. */
export interface PendingWrite<Transaction = unknown> extends StoreWrite<Transaction> {
  /** Called once the transaction is stored, in one step for all the tables of a commit. It must be quick. */
  show(): StoredCopy;
  /** Follows `show`, before the next write. */
  tidy?(): Promise<void>;
  discard?(): Promise<void>;
}

/**
 * Stores one dataset. The runtime makes one write at a time, while any number of scans run. A query sees a
 * write whole or not at all, and after a failure or a crash the rows and state from before it remain. The
 * caller releases the relations that it passes, once the pending write has ended.
 */
export interface Accelerator {
  /** The copy that an earlier run left, if any. */
  readonly restored: StoredCopy | undefined;
  /** True when copies outlive the process. Storage that does so only in mode `file` need not say. */
  readonly durable?: boolean | undefined;
  /** It takes `memoryIndexes`. */
  readonly hasMemoryIndexes?: boolean | undefined;
  /** Readies `restored` for queries, and gives the copy to serve in its place. */
  adopt?(restored: StoredCopy, options: LoadOptions): Promise<StoredCopy>;
  /** Swaps in new rows, in their order and possibly with a new schema. `rows` may read the current copy. */
  replace(rows: TypedRelation, state: CopyState, options: LoadOptions): Promise<PendingWrite>;
  /** Edits the current copy, at a cost that follows the size of the change. Its relations do not read the copy. */
  apply(change: Change, state: CopyState, options: RunOptions): Promise<PendingWrite>;
  /**
   * The same for a caller that knows by how many rows the copy grows. The change may then be stored after it is shown,
   * though before anything reads it.
   */
  applyLazily?(change: Change, state: CopyState, growth: number, options: RunOptions): Promise<PendingWrite>;
  close(): Promise<void>;
}

export interface AcceleratorEngine<Specs extends ParamSpecs = ParamSpecs> {
  readonly params: Specs;
  /** The parameters that say where its files go, and so cannot go with `mode: memory`. */
  readonly fileParams?: readonly string[];
  readonly modes: readonly StorageMode[];
  /** Throws what `open` would for mistaken parameters, and touches no storage. */
  check?(target: AccelerationTarget<Specs>, context: PluginContext): void;
  open(target: AccelerationTarget<Specs>, context: PluginContext): Promise<Accelerator>;
}

export const defineAccelerator = <const Specs extends ParamSpecs>(
  accelerator: AcceleratorEngine<Specs>,
): AcceleratorEngine<Specs> => accelerator;
