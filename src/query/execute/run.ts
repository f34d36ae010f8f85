import type { Versioned } from '../../catalog/catalog.ts';
import { isAligned, whenAligned } from '../../catalog/snapshot.ts';
import type { Batch, BatchStream } from '../../contracts/batch.ts';
import type { Values } from '../../sql/slots.ts';
import type { MaybePromise } from '../../util/maybe-promise.ts';
import { unlessAborted } from '../../util/unless-aborted.ts';
import type { PlannedQuery } from '../cache/planned-query.ts';
import type { Plan, Rows } from '../plan/plan.ts';
import type { Bound } from '../plan/plan-cache.ts';
import type { QueryRecord } from '../query-record.ts';
import type { Admission } from './admission.ts';

/** Runs a plan with one statement's values, within the limits, and tells the statement's record what happens. */
export class Run implements PlannedQuery {
  readonly cacheable: boolean;
  readonly reads: readonly Versioned[];
  readonly #plan: Plan;
  readonly #values: Values;
  readonly #admission: Admission;
  readonly #record: QueryRecord;

  constructor({ plan, values }: Bound<Plan>, admission: Admission, record: QueryRecord) {
    this.cacheable = plan.cacheable;
    this.reads = plan.reads;
    this.#plan = plan;
    this.#values = values;
    this.#admission = admission;
    this.#record = record;
  }

  get key(): string {
    return this.#plan.keyOf(this.#values);
  }

  runIndexed(): MaybePromise<Rows | undefined> {
    const { runIndexed, datasets } = this.#plan;
    if (!runIndexed || !isAligned(datasets)) return undefined;
    this.#record.started('indexed');
    const outcome = runIndexed(this.#values);
    if (!(outcome instanceof Promise)) return this.#seen(outcome);
    return this.#admission
      .timed((signal) => unlessAborted(outcome, signal), this.#record.signal)
      .then((found) => this.#seen(found));
  }

  async open(clientSignal: AbortSignal): Promise<BatchStream> {
    const plan = this.#plan;
    const record = this.#record;
    // A query that waits for a table takes no turn from the others.
    if (!isAligned(plan.datasets)) await whenAligned(plan.datasets, clientSignal);
    const admission = plan.waitsForOthers ? this.#admission.forWaiting : this.#admission;
    const stream = await admission.open(
      (signal) => {
        record.started(plan.runIndexed ? 'engine' : plan.kind, signal);
        return plan.open(this.#values, signal);
      },
      clientSignal,
      (work) => record.stuck(work),
    );
    const seen = (batch: Batch | undefined): Batch | undefined => {
      if (batch) record.saw(batch, stream.schema);
      return batch;
    };
    return { ...stream, next: () => stream.next().then(seen) };
  }

  #seen(rows: Rows | undefined): Rows | undefined {
    if (rows) this.#record.saw(rows.batch, rows.schema);
    return rows;
  }
}
