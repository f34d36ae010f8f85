import { LRUCache } from 'lru-cache';
import type { Logger } from '../../../contracts/logger.ts';
import { fullScan, type ScanRequest } from '../../../contracts/table.ts';
import type { Schema } from '../../../contracts/types.ts';
import type { EmbeddedEngine } from '../../../engine/engine.ts';
import { explainInEngine } from '../../../engine/plans/explain.ts';
import { PRUNES_COLUMNS, PUSHDOWN_OPTIMIZERS, readPlan, serializePlan } from '../../../engine/plans/plan.ts';
import type { Query } from '../../../sql/ast.ts';
import { printQuery } from '../../../sql/print/engine-sql.ts';
import { columnDefinitions } from '../../../sql/quote.ts';
import { type Link, usefulLinks } from './join-keys.ts';
import { labelOf, sourcesOf, type TableSource } from './table-source.ts';

const PLAN_CACHE_CHARACTERS = 4 * 2 ** 20;
/** What the optimiser may fold into a filter that is right only this once. */
const MAY_CHANGE = /now|today|current_|localtime|transaction_|\bage\b|spice_user_/i;

export interface ScanPlan {
  readonly query: Query;
  readonly sources: readonly TableSource[];
  /** A source that the query turns out not to read is absent. */
  readonly requests: ReadonlyMap<TableSource, ScanRequest>;
  readonly links: readonly Link[];
}

interface Twin {
  readonly name: string;
  readonly created: Promise<void>;
}

/**
 * Learns each scan's columns, filters and limit from the engine's own optimiser, by planning the
 * query over empty twins of its tables in a second instance.
 */
export class ScanPlanner {
  readonly #openEngine: () => Promise<EmbeddedEngine>;
  readonly #log: Logger;
  readonly #secondTry: ScanPlanner | undefined;
  #engine: Promise<EmbeddedEngine> | undefined;
  #twinCount = 0;
  readonly #twins = new LRUCache<string, Twin>({ max: 2000, dispose: (twin) => this.#drop(twin) });
  readonly #plans = new LRUCache<string, string>({
    maxSize: PLAN_CACHE_CHARACTERS,
    sizeCalculation: (plan, sql) => plan.length + sql.length,
  });

  constructor(
    open: (optimizers: string[]) => Promise<EmbeddedEngine>,
    log: Logger,
    optimizers = [...PUSHDOWN_OPTIMIZERS, PRUNES_COLUMNS],
  ) {
    this.#log = log;
    this.#openEngine = () => open(optimizers);
    this.#secondTry = optimizers.includes(PRUNES_COLUMNS) ? new ScanPlanner(open, log, PUSHDOWN_OPTIMIZERS) : undefined;
  }

  async plan(query: Query): Promise<ScanPlan> {
    const { engine, sql, byTwin } = await this.#overTwins(query);
    const sources = [...byTwin.values()];
    const schemas = new Map([...byTwin].map(([twin, { schema }]) => [twin, schema]));
    const plan = readPlan(await this.#planText(engine, sql), schemas);
    if (!plan) return this.#secondTry?.plan(query) ?? this.#readingAll(query, sources);
    const sourceOf = (twin: string): TableSource => byTwin.get(twin) as TableSource;
    const requests = new Map([...plan.scans].map(([twin, request]) => [sourceOf(twin), request]));
    const links = plan.links.map(({ from, to }) => ({
      from: { ...from, table: sourceOf(from.table) },
      to: { ...to, table: sourceOf(to.table) },
    }));
    return { query, sources, requests, links: usefulLinks(links, requests) };
  }

  /** The engine's part of the plan, without the rows that the real one would need. */
  async explain(query: Query, signal: AbortSignal): Promise<string> {
    const { engine, sql, byTwin } = await this.#overTwins(query);
    return explainInEngine(engine, sql, { signal, estimates: false, tableName: (twin) => byTwin.get(twin)?.label });
  }

  /** A few valid plans have no JSON form. Reading everything is always right. */
  #readingAll(query: Query, sources: readonly TableSource[]): ScanPlan {
    this.#log.warn(
      `A query reads all of '${labelOf(sources)}', since its filters and columns could not be found from its plan. A simpler wording may read less.`,
    );
    const requests = new Map(sources.map((source) => [source, fullScan(source.schema)]));
    return { query, sources, requests, links: [] };
  }

  async #planText(engine: EmbeddedEngine, sql: string): Promise<string> {
    const known = this.#plans.get(sql);
    if (known) return known;
    const { text, isLasting } = await serializePlan(engine, sql);
    if (isLasting && !MAY_CHANGE.test(sql)) this.#plans.set(sql, text);
    return text;
  }

  async #overTwins(query: Query): Promise<{ engine: EmbeddedEngine; sql: string; byTwin: Map<string, TableSource> }> {
    this.#engine ??= this.#openEngine();
    const engine = await this.#engine;
    const twins = this.#twinsOf(sourcesOf(query), engine);
    await Promise.all([...twins.values()].map((twin) => twin.created));
    const sql = printQuery(query, (source) => `memory.main."${twins.get(source as TableSource)?.name}"`);
    return { engine, sql, byTwin: new Map([...twins].map(([source, { name }]) => [name, source])) };
  }

  async close(): Promise<void> {
    await Promise.all([(await this.#engine)?.close(), this.#secondTry?.close()]);
  }

  /** Each mention gets a twin of its own, which is how its scan is told from the others in the plan. */
  #twinsOf(sources: readonly TableSource[], engine: EmbeddedEngine): Map<TableSource, Twin> {
    const mentions = new Map<string, number>();
    const twinOf = (schema: Schema): Twin => {
      const columns = columnDefinitions(schema);
      const mention = (mentions.get(columns) ?? 0) + 1;
      mentions.set(columns, mention);
      const key = `${mention} ${columns}`;
      let twin = this.#twins.get(key);
      if (!twin) {
        const name = `twin_${++this.#twinCount}`;
        twin = { name, created: engine.run(`CREATE TABLE ${name} (${columns})`) };
        this.#twins.set(key, twin);
      }
      return twin;
    };
    return new Map(sources.map((source) => [source, twinOf(source.schema)]));
  }

  #drop({ name, created }: Twin): void {
    // An empty table that outlives its use costs nothing worth reporting.
    created.then(async () => (await this.#engine)?.run(`DROP TABLE ${name}`)).catch(() => undefined);
  }
}
