import type { Versioned } from '../../catalog/catalog.ts';
import type { BatchStream } from '../../contracts/batch.ts';
import type { MaybePromise } from '../../util/maybe-promise.ts';
import type { Rows } from '../plan/plan.ts';

/** A plan with one statement's values, as the results cache sees it. It can run any number of times. */
export interface PlannedQuery {
  /** The same for queries that differ only in spelling. It covers the parameters and column names. */
  readonly key: string;
  readonly cacheable: boolean;
  readonly reads: readonly Versioned[];
  /** The whole result, from an Indexed plan. After undefined, `open` gives it. */
  runIndexed?(): MaybePromise<Rows | undefined>;
  /** Waits for a turn, then runs against the data as it is at that time. */
  open(signal: AbortSignal): Promise<BatchStream>;
}
