import type { Catalog, Versioned } from '../../catalog/catalog.ts';
import type { Batch } from '../../contracts/batch.ts';
import type { Table } from '../../contracts/table.ts';
import { type Schema, sameColumnTypes } from '../../contracts/types.ts';
import { contentBytes, joinBatches } from '../../encoding/batch-ops.ts';
import type { EmbeddedEngine } from '../../engine/engine.ts';
import type { WholeResult } from '../../engine/whole-result.ts';
import type { Query } from '../../sql/ast.ts';
import { WHOLE_ANSWER_BYTES } from '../answer.ts';
import { readsOf } from '../compile.ts';
import { FEW_ROWS } from '../few-rows.ts';
import { announcedSchema, converter } from '../result-types.ts';
import { isPlain } from './holes.ts';
import type { LearntShape } from './learn-shape.ts';
import { PlanKeeper } from './plan-keeper.ts';
import { fencedSql, type Printed } from './quick-sql.ts';
import { type Borrowed, isAtHand, isSameLoan, QuickTables } from './quick-tables.ts';
import { MAX_SORTED_ROWS, type SortKey, sorted, sortKeysOf } from './result-order.ts';
import { filled } from './template.ts';
import type { TinyCopies } from './tiny-copies.ts';

/**
 * Why a run gave no rows: they were too many or too long, the tables are no longer what the query was compiled for, or one
 * of them has no tiny copy yet.
 */
export type Refusal = 'large' | 'outdated' | 'early';

/** What the engine is asked. With `sortKeys`, that lacks the ORDER BY. */
interface Way {
  readonly query: Query;
  readonly sortKeys: readonly SortKey[] | undefined;
  readonly keeper: PlanKeeper;
}

/** A quick answer is encoded in one go, and sent without backpressure. */
function isLarge(batches: readonly Batch[]): boolean {
  let [rows, bytes] = [0, 0];
  for (const { length, columns } of batches) {
    rows += length;
    bytes += contentBytes(columns);
  }
  return rows > FEW_ROWS || bytes > WHOLE_ANSWER_BYTES;
}

const isInEngine = (table: Table): boolean => table.relation !== undefined;

/** A learnt shape, which runs with one call to the engine. */
export class QuickQuery {
  readonly schema: Schema;
  readonly reads: readonly Versioned[];
  readonly #shape: LearntShape;
  readonly #engine: EmbeddedEngine;
  readonly #tables: QuickTables;
  #way: Way;
  #takesParameters: boolean;
  /** The engine's own types in the last result, and how they become `schema`. */
  #last: { readonly own: Schema; readonly convert: (batch: Batch) => Batch } | undefined;

  constructor(shape: LearntShape, schema: Schema, catalog: Catalog, engine: EmbeddedEngine, copies: TinyCopies) {
    const { compiled } = shape;
    this.schema = schema;
    this.reads = readsOf(compiled, catalog);
    this.#shape = shape;
    this.#engine = engine;
    this.#tables = new QuickTables(compiled.mentions, catalog, copies);
    this.#way = this.#wayWith(sortKeysOf(compiled, schema));
    // An unsigned 128-bit integer is compared exactly with a literal, but not with a signed parameter.
    this.#takesParameters = !compiled.wideIntegers;
  }

  get isVolatile(): boolean {
    return this.#shape.compiled.volatile;
  }

  /** Whether its tables still have the columns that it was compiled for. */
  get isCurrent(): boolean {
    return this.#tables.current() !== undefined;
  }

  /** False if the engine alone could not run it on the tables as they are now. */
  async isRunnable(): Promise<boolean> {
    const tables = this.#tables.current();
    if (!tables) return false;
    if (!tables.every(isAtHand)) return true;
    const { printed, release } = await this.#tables.borrow(this.#way.query, tables, new AbortController().signal);
    release();
    return printed !== undefined;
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
    const [way, tables] = [this.#way, this.#tables.current()];
    if (!tables) return 'outdated';
    if (!tables.every(isAtHand)) return 'early';
    const result = await (tables.every(isInEngine)
      ? this.#runOnTables(way, this.#tables.print(way.query, tables), tables, literals, signal)
      : this.#runOnFiles(way, tables, literals, signal));
    if (!result) return 'outdated';
    if (isLarge(result.batches)) return 'large';
    const convert = this.#converterFor(result.schema);
    if (!convert) return 'outdated';
    const rows = convert(joinBatches(result.schema, result.batches));
    if (!way.sortKeys) return rows;
    if (rows.length > MAX_SORTED_ROWS || result.wasCast) this.#way = this.#wayWith(undefined);
    // An ENUM or a time with a zone has another order than its text.
    return result.wasCast ? this.run(literals, signal) : sorted(rows, this.schema, way.sortKeys);
  }

  #wayWith(sortKeys: Way['sortKeys']): Way {
    const { query } = this.#shape.compiled;
    return { query: sortKeys ? { ...query, orderBy: [] } : query, sortKeys, keeper: new PlanKeeper(this.#engine) };
  }

  #runOnTables(
    way: Way,
    printed: Printed | undefined,
    tables: readonly Table[],
    literals: readonly string[],
    signal: AbortSignal,
  ) {
    if (!printed) return undefined;
    if (!this.#takesParameters) return this.#runAsText(printed, printed.areTiny, literals, signal);
    return this.#runWithParameters(way.keeper, printed, tables, literals, signal).catch(async (error) => {
      if (signal.aborted) throw error;
      // Not every place takes a parameter. If the values or the tables are at fault, the text fails too.
      const result = await this.#runAsText(printed, printed.areTiny, literals, signal);
      this.#takesParameters = false;
      return result;
    });
  }

  async #runOnFiles(way: Way, tables: readonly Table[], literals: readonly string[], signal: AbortSignal) {
    // Files are read by text, since a prepared statement would keep them open.
    const run = async ({ printed, tables: read, areTiny }: Borrowed) =>
      read.every(isInEngine)
        ? this.#runOnTables(way, printed, read, literals, signal)
        : printed && this.#runAsText(printed, areTiny, literals, signal);
    // The engine runs while the files are checked, and its answer counts only if none has changed.
    const likely = this.#tables.guess(way.query, tables);
    const early = likely && run(likely).catch(() => undefined);
    const borrowed = await this.#tables.borrow(way.query, tables, signal);
    try {
      const result = await early;
      return result && likely && isSameLoan(likely, borrowed) ? result : await run(borrowed);
    } finally {
      borrowed.release();
    }
  }

  #runAsText({ sql }: Printed, readsFewRows: boolean, literals: readonly string[], signal: AbortSignal) {
    const { wideIntegers } = this.#shape.compiled;
    return this.#engine.batches(filled(sql, literals), { signal, wideIntegers, readsFewRows });
  }

  #runWithParameters(
    keeper: PlanKeeper,
    printed: Printed,
    tables: readonly Table[],
    literals: readonly string[],
    signal: AbortSignal,
  ): Promise<WholeResult> {
    const { sql, parsedSql, holes, areTiny } = printed;
    // A plan might hold the clock's value.
    const steady = areTiny && !this.isVolatile ? tables.flatMap((table) => table.steadyRows?.() ?? []) : undefined;
    const planCall =
      steady?.length === tables.length ? keeper.callFor(literals, steady, () => fencedSql(printed)) : undefined;
    // With no parameter the engine would keep the plan, whatever became of the rows.
    const parsedCall =
      holes.length > 0 ? { sql: parsedSql, literals: holes.map((at) => literals[at] as string) } : undefined;
    const running = this.#engine.batches(filled(sql, literals), {
      signal,
      readsFewRows: areTiny,
      planCall,
      parsedCall,
    });
    if (planCall) for (const rows of steady ?? []) rows.delayWrites(running);
    return running;
  }

  /** Undefined if a refresh changed the columns while the query was on its way to the engine. */
  #converterFor(own: Schema): ((batch: Batch) => Batch) | undefined {
    const last = this.#last;
    if (last && sameColumnTypes(own, last.own)) return last.convert;
    const announced = announcedSchema(own, this.#shape.compiled.outputs);
    if (!sameColumnTypes(announced, this.schema)) return undefined;
    this.#last = { own, convert: converter(own, announced) };
    return this.#last.convert;
  }
}
