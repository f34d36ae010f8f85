import { LRUCache } from 'lru-cache';
import type { Logger } from '../../contracts/logger.ts';
import { fullScan, type ScanRequest } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { EmbeddedEngine } from '../../engine/engine.ts';
import type { Query } from '../../sql/ast.ts';
import { readEngineJson } from '../../engine/syntax/json.ts';
import { printQuery } from '../../sql/print/engine-sql.ts';
import { columnDefinitions, quoteString } from '../../sql/quote.ts';
import { explainInEngine } from '../explain.ts';
import { type Link, usefulLinks } from './join-keys.ts';
import { linksOf } from '../../engine/plans/links.ts';
import { type PlanNode, scansOf } from '../../engine/plans/scans.ts';
import { labelOf, sourcesOf, type TableSource } from './table-source.ts';

/**
 * The optimisers that bring filters and limits to a scan. The others would draw conclusions from the twins being empty,
 * or turn scans and their conditions into forms that say no more and are harder to read.
 */
const PUSHDOWN_OPTIMIZERS = [
  'expression_rewriter',
  'cte_inlining',
  'filter_pullup',
  'filter_pushdown',
  'cte_filter_pusher',
  'regex_range',
  'deliminator',
  'empty_result_pullup',
  'outer_join_simplification',
  'join_order',
  'unnest_rewriter',
  'limit_pushdown',
];

/** It leaves stale types in some plans, which then have no JSON form. Without it, a scan has each column that the query names. */
const PRUNES_COLUMNS = 'unused_columns';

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

type RawPlan = { error: false; plans: PlanNode[] } | { error: true };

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
    const answer = readEngineJson<RawPlan>(await this.#planText(engine, sql));
    const plan = answer.error ? undefined : answer.plans[0];
    if (!plan) return this.#secondTry?.plan(query) ?? this.#readingAll(query, sources);
    const schemas = new Map([...byTwin].map(([twin, { schema }]) => [twin, schema]));
    const sourceOf = (twin: string): TableSource => byTwin.get(twin) as TableSource;
    const requests = new Map([...scansOf(plan, schemas)].map(([twin, request]) => [sourceOf(twin), request]));
    const links = linksOf(plan, schemas).map(({ from, to }) => ({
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
    const [row] = await engine.rows(
      `SELECT json_serialize_plan(${quoteString(sql)}, optimize := true)::VARCHAR AS plan`,
    );
    const text = String(row?.plan);
    const isLasting = !text.startsWith('{"error":true') || text.includes('Failed to bind column reference');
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
