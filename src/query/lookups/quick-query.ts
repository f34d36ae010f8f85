import type { EmbeddedEngine } from '../../engine/engine.ts';
import { joinBatches } from '../../formats/batch-ops.ts';
import type { Batch } from '../../spi/batch.ts';
import type { Table } from '../../spi/table.ts';
import type { Schema } from '../../spi/types.ts';
import type { Query } from '../../sql/ast.ts';
import { integerConstant } from '../../sql/build.ts';
import { ReadVersions } from '../cache/versions.ts';
import type { Catalog, Dataset } from '../catalog.ts';
import { type CompiledQuery, readsOf } from '../compile.ts';
import { FEW_ROWS } from '../few-rows.ts';
import type { Versioned } from '../request.ts';
import { announcedBatch } from '../result-types.ts';
import { areTiny, inEngine, isBounded, type Tables } from '../run-tables.ts';
import { isPlain } from './holes.ts';
import type { LearntShape } from './learn-shape.ts';
import { PlanKeeper } from './plan-keeper.ts';
import { filled, type Template, templateOf } from './template.ts';

/** Why a run gave no rows: they were too many, or the tables are no longer what the query was compiled for. */
export type Refusal = 'large' | 'outdated';

/** The engine's SQL for the tables as they were. */
interface Printed {
  readonly query: Query;
  readonly tables: Tables;
  readonly versions: ReadVersions;
  readonly areTiny: boolean;
  readonly sql: Template;
}

/** The engine pushes no filter past an offset. */
function fencedSql({ query, tables }: Printed): Template {
  const fenced = (table: Table): Table => ({ ...table, relation: `(FROM ${table.relation} OFFSET 0)` });
  return templateOf(
    inEngine(query, new Map([...tables].map(([dataset, table]) => [dataset, fenced(table)]))) as string,
  );
}

/** Undefined unless the result can be kept from growing past one row too many. */
function bounded(compiled: CompiledQuery, tables: Tables): Query | undefined {
  const { query } = compiled;
  if (isBounded(query, tables)) return query;
  const { limit, limitIsPercent } = query;
  if (limit && (limitIsPercent || limit.kind !== 'constant' || limit.type !== 'integer')) return undefined;
  return { ...query, limit: integerConstant(FEW_ROWS + 1) };
}

/** A learnt shape, which runs with one call to the engine. */
export class QuickQuery {
  readonly schema: Schema;
  readonly reads: readonly Versioned[];
  readonly #shape: LearntShape;
  readonly #engine: EmbeddedEngine;
  readonly #keeper: PlanKeeper | undefined;
  #printed: Printed | undefined;

  constructor(shape: LearntShape, schema: Schema, catalog: Catalog, engine: EmbeddedEngine) {
    const { volatile, wideIntegers } = shape.compiled;
    this.schema = schema;
    this.reads = readsOf(shape.compiled, catalog);
    this.#shape = shape;
    this.#engine = engine;
    // A plan may hold the clock's value, and an unsigned 128-bit integer is not compared exactly with a BIGINT.
    this.#keeper = volatile || wideIntegers ? undefined : new PlanKeeper(engine);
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
    const steady = printed.areTiny ? [...printed.tables.values()].flatMap((table) => table.steadyRows?.() ?? []) : [];
    const planCall =
      steady.length === printed.tables.size
        ? this.#keeper?.callFor(literals, steady, () => fencedSql(printed))
        : undefined;
    const options = { signal, wideIntegers, readsFewRows: printed.areTiny, planCall };
    const running = this.#engine.batches(filled(printed.sql, literals), options);
    if (planCall) for (const rows of steady) rows.delayWrites(running);
    const { schema, batches } = await running;
    if (batches.reduce((rows, { length }) => rows + length, 0) > FEW_ROWS) return 'large';
    return announcedBatch(joinBatches(schema, batches), schema, outputs);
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
    const query = bounded(compiled, tables);
    const sql = query && inEngine(query, tables);
    const versions = new ReadVersions(this.reads);
    this.#printed =
      query && sql ? { query, tables, versions, areTiny: areTiny(tables), sql: templateOf(sql) } : undefined;
    return this.#printed;
  }
}
