import type { EmbeddedEngine } from '../../engine/engine.ts';
import type { WholeResult } from '../../engine/whole-result.ts';
import { batchBytes, joinBatches } from '../../formats/batch-ops.ts';
import type { Batch } from '../../spi/batch.ts';
import type { SmallResultOptions } from '../../spi/engine.ts';
import type { Table } from '../../spi/table.ts';
import type { Schema } from '../../spi/types.ts';
import { WHOLE_ANSWER_BYTES } from '../answer.ts';
import { ReadVersions } from '../cache/versions.ts';
import type { Catalog, Dataset } from '../catalog.ts';
import { readsOf } from '../compile.ts';
import { FEW_ROWS } from '../few-rows.ts';
import type { Versioned } from '../request.ts';
import { announcedBatch } from '../result-types.ts';
import { isPlain } from './holes.ts';
import type { LearntShape } from './learn-shape.ts';
import { PlanKeeper } from './plan-keeper.ts';
import { fencedSql, type Printed, print } from './quick-sql.ts';
import { filled } from './template.ts';

/** Why a run gave no rows: they were too many or too long, or the tables are no longer what the query was compiled for. */
export type Refusal = 'large' | 'outdated';

/** A quick answer is encoded in one go, and sent without backpressure. */
const isLarge = (batches: readonly Batch[]): boolean =>
  batches.reduce((rows, { length }) => rows + length, 0) > FEW_ROWS ||
  batches.reduce((bytes, batch) => bytes + batchBytes(batch), 0) > WHOLE_ANSWER_BYTES;

/** A learnt shape, which runs with one call to the engine. */
export class QuickQuery {
  readonly schema: Schema;
  readonly reads: readonly Versioned[];
  readonly #shape: LearntShape;
  readonly #engine: EmbeddedEngine;
  readonly #keeper: PlanKeeper;
  #takesParameters: boolean;
  #printed: Printed | undefined;

  constructor(shape: LearntShape, schema: Schema, catalog: Catalog, engine: EmbeddedEngine) {
    this.schema = schema;
    this.reads = readsOf(shape.compiled, catalog);
    this.#shape = shape;
    this.#engine = engine;
    this.#keeper = new PlanKeeper(engine);
    // An unsigned 128-bit integer is compared exactly with a literal, but not with a signed parameter.
    this.#takesParameters = !shape.compiled.wideIntegers;
  }

  get isVolatile(): boolean {
    return this.#shape.compiled.volatile;
  }

  /** Whether the engine alone can run it on the tables as they are now. */
  get isRunnable(): boolean {
    return this.#current() !== undefined;
  }

  takes(literals: readonly string[]): boolean {
    const { fixed } = this.#shape;
    return literals.every((each, at) => (fixed[at] === undefined ? isPlain(each) : fixed[at] === each));
  }

  /** The same for statements that agree wherever this one has no hole. */
  variantOf(literals: readonly string[]): string {
    return literals.filter((_, at) => this.#shape.fixed[at] !== undefined).join('\0');
  }

  planKey(literals: readonly string[]): string {
    return filled(this.#shape.key, literals);
  }

  async run(literals: readonly string[], signal: AbortSignal): Promise<Batch | Refusal> {
    const printed = this.#current();
    if (!printed) return 'outdated';
    const { wideIntegers, outputs } = this.#shape.compiled;
    const [sql, options] = [filled(printed.sql, literals), { signal, wideIntegers, readsFewRows: printed.areTiny }];
    let result: WholeResult | undefined;
    try {
      if (this.#takesParameters) result = await this.#runWithParameters(printed, literals, sql, options);
    } catch (error) {
      if (signal.aborted) throw error;
      // Not every place takes a parameter. If the values are at fault, the text fails too.
      this.#takesParameters = false;
    }
    const { schema, batches } = result ?? (await this.#engine.batches(sql, options));
    if (isLarge(batches)) return 'large';
    return announcedBatch(joinBatches(schema, batches), schema, outputs);
  }

  #runWithParameters(printed: Printed, literals: readonly string[], sql: string, options: SmallResultOptions) {
    const { tables, parsedSql, holes } = printed;
    // A plan might hold the clock's value.
    const mayKeep = printed.areTiny && !this.isVolatile;
    const steady = mayKeep ? [...tables.values()].flatMap((table) => table.steadyRows?.() ?? []) : undefined;
    const planCall =
      steady?.length === tables.size ? this.#keeper.callFor(literals, steady, () => fencedSql(printed)) : undefined;
    // With no parameter the engine would keep the plan, whatever became of the rows.
    const parsedCall =
      holes.length > 0 ? { sql: parsedSql, literals: holes.map((at) => literals[at] as string) } : undefined;
    const running = this.#engine.batches(sql, { ...options, planCall, parsedCall });
    if (planCall) for (const rows of steady ?? []) rows.delayWrites(running);
    return running;
  }

  #current(): Printed | undefined {
    const { compiled } = this.#shape;
    const tables = new Map<Dataset, Table>();
    let last = this.#printed;
    for (const { dataset, schema } of compiled.mentions) {
      const table = dataset.table();
      if (dataset.fallback || table.schema !== schema) return undefined;
      if (table !== last?.tables.get(dataset)) last = undefined;
      tables.set(dataset, table);
    }
    if (last?.versions.current) return last;
    this.#printed = print(compiled, tables, new ReadVersions(this.reads));
    return this.#printed;
  }
}
