import type { Dataset, Versioned } from '../../catalog/catalog.ts';
import type { Batch, BatchStream } from '../../contracts/batch.ts';
import type { Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { Values } from '../../sql/slots.ts';
import type { MaybePromise } from '../../util/maybe-promise.ts';

/** `catalog` is for SHOW, DESCRIBE and EXPLAIN. */
export type PlanKind = 'indexed' | 'ranked' | 'engine' | 'federated' | 'cluster' | 'catalog';

/** What runs every statement of one shape. It holds no rows and no tables. */
export interface Plan {
  readonly kind: PlanKind;
  /** False for volatile functions, system tables and `EXPLAIN`. */
  readonly cacheable: boolean;
  /** Every dataset and view that it reads, at any depth. */
  readonly reads: readonly Versioned[];
  /** Each once. */
  readonly datasets: readonly Dataset[];
  /** It mostly waits, for a model or a cluster. */
  readonly waitsForOthers?: boolean;
  /** It is the same for all values. */
  schema(values: Values): MaybePromise<Schema>;
  /** The same for statements that differ only in spelling. */
  keyOf(values: Values): string;
  /** Set for an Indexed plan, which needs no turn on the engine. After undefined, `open` runs the statement. */
  readonly runIndexed?: ((values: Values) => MaybePromise<Rows | undefined>) | undefined;
  /** Runs against the data as it is now. */
  open(values: Values, signal: AbortSignal, handover?: Handover): Promise<BatchStream>;
}

export interface QueryPlan extends Plan {
  /** The rows of `EXPLAIN`, but for the one that names the kind. */
  explain(values: Values, analyze: boolean, signal: AbortSignal): Promise<string[][]>;
}

/** A small result, whole. */
export interface Rows {
  readonly schema: Schema;
  readonly batch: Batch;
}

/** What an Indexed plan gives the engine to finish. */
export interface Handover {
  /** What the engine reads in place of the run's tables, such as the rows that the indexes have narrowed them to. */
  readonly tables: readonly Table[];
}
