import type { Caller } from '../../auth/caller.ts';
import {
  type Catalog,
  type CatalogEntry,
  isListed,
  onceConnected,
  type Reader,
  viewSqlOf,
} from '../../catalog/catalog.ts';
import {
  DESCRIBE_SCHEMA,
  describeRows,
  type Opens,
  SHOW_COLUMNS_SCHEMA,
  showColumnsRows,
  TABLES_SCHEMA,
  type TableListing,
  tableRows,
} from '../../catalog/information-schema.ts';
import type { Engine } from '../../contracts/engine.ts';
import type { Schema } from '../../contracts/types.ts';
import { batchFromRows, type Cell } from '../../encoding/cells.ts';
import { tableNameOf } from '../../sql/guard.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { readStatement } from '../../sql/parse/statement.ts';
import { pinAll, type Values } from '../../sql/slots.ts';
import type { Token } from '../../sql/tokens.ts';
import type { MaybePromise } from '../../util/maybe-promise.ts';
import { type Cluster, clusterPlan, wantsCluster } from '../execute/cluster/cluster.ts';
import { enginePlan } from '../execute/engine/engine-plan.ts';
import type { Executor } from '../execute/engine/executor.ts';
import { rankedPlan } from '../execute/ranked/ranked-plan.ts';
import { EXPLAIN_SCHEMA } from '../explain.ts';
import type { QueryRequest } from '../request.ts';
import { streamOf } from '../streams.ts';
import { compile } from './compile.ts';
import { type Describer, withoutFilterValues } from './describer.ts';
import type { Plan, QueryPlan } from './plan.ts';
import { type Bound, type Compilation, PlanCache } from './plan-cache.ts';

export interface PlannerParts {
  readonly engine: Engine;
  readonly catalog: Catalog;
  readonly parser: Parser;
  readonly describer: Describer;
  readonly executor: Executor;
  /** Set under `runtime.cluster`. */
  readonly cluster: Cluster | undefined;
}

/** A statement that the runtime answers itself. */
const catalogPlan = (schema: Schema, rows: (values: Values, signal: AbortSignal) => Promise<Cell[][]>): Plan => ({
  kind: 'catalog',
  cacheable: false,
  reads: [],
  datasets: [],
  schema: () => schema,
  keyOf: () => '',
  open: async (values, signal) => streamOf(schema, [batchFromRows(schema, await rows(values, signal))]),
});

/** Turns a statement into a plan: it parses, guards and rewrites it, and chooses the kind from the tree and the catalog. */
export class Planner {
  readonly #parts: PlannerParts;
  readonly #plans: PlanCache<Plan>;

  constructor(parts: PlannerParts) {
    this.#parts = parts;
    this.#plans = new PlanCache(parts, (compilation) => this.#build(compilation));
  }

  get compilations(): number {
    return this.#plans.misses;
  }

  plan(request: QueryRequest, caller: Caller): MaybePromise<Bound<Plan>> {
    return this.#plans.get(request, caller);
  }

  /** Tables that cannot be queried yet, and views over them, are left out. */
  async listTables(reader: Reader, opens?: Opens): Promise<TableListing[]> {
    const listings: TableListing[] = [];
    const entries = this.#parts.catalog.entries().filter(isListed);
    const unopened = new Set(entries.filter((entry) => entry.kind === 'dataset' && entry.isUnopened));
    // A view is listed only once its tables are open.
    const wanted = entries.filter((entry) =>
      unopened.has(entry) ? opens?.(entry.name) : unopened.size > 0 && entry.kind === 'view',
    );
    await Promise.allSettled(wanted.map((entry) => onceConnected(() => this.schemaOf(entry, reader))));
    for (const entry of wanted) unopened.delete(entry);
    for (const entry of entries) {
      const schema = unopened.has(entry) ? [] : await this.schemaOf(entry, reader).catch(() => undefined);
      if (!schema) continue;
      const declared = (entry.kind === 'dataset' && entry.primaryKey) || [];
      const primaryKey = declared.flatMap(
        (column) => schema.find(({ name }) => name.toLowerCase() === column.toLowerCase())?.name ?? [],
      );
      listings.push({ name: entry.name, type: viewSqlOf(entry) ? 'VIEW' : 'BASE TABLE', schema, primaryKey });
    }
    return listings;
  }

  async schemaOf(entry: CatalogEntry, reader: Reader): Promise<Schema> {
    const { catalog, describer } = this.#parts;
    if (entry.kind === 'dataset') return entry.table().schema;
    return describer.resultOf(compile(entry.query, (name) => catalog.find(name, reader)));
  }

  async #build(compilation: Compilation): Promise<Plan> {
    const { request, caller, basis } = compilation;
    const statement = readStatement(request.sql);
    if (statement.kind === 'query') return this.#choose(compilation, statement.tokens);
    basis.isLasting = false;
    if (statement.kind === 'showTables')
      return catalogPlan(TABLES_SCHEMA, async () => tableRows(await this.listTables(caller)));
    if ('path' in statement) {
      const entry = this.#parts.catalog.find(tableNameOf(statement.path), caller);
      const schema = await this.schemaOf(entry, caller);
      return statement.kind === 'showColumns'
        ? catalogPlan(SHOW_COLUMNS_SCHEMA, async () => showColumnsRows(entry.name, schema))
        : catalogPlan(DESCRIBE_SCHEMA, async () => describeRows(schema));
    }
    const plan = await this.#choose(compilation, statement.tokens);
    if (statement.kind === 'describeQuery')
      return catalogPlan(DESCRIBE_SCHEMA, async (values) => describeRows(await plan.schema(values)));
    return catalogPlan(EXPLAIN_SCHEMA, async (values, signal) => [
      ...(await plan.explain(values, statement.kind === 'explainAnalyze', signal)),
      ['plan_kind', plan.kind],
    ]);
  }

  async #choose({ request, basis, values, parse, bind }: Compilation, tokens: readonly Token[]): Promise<QueryPlan> {
    const { cluster } = this.#parts;
    const { query, parameters } = await parse(tokens);
    const compiled = basis.compile(parameters.length > 0 ? bind(query) : query);
    // A plan has one schema, and a value such as the digits of `round` may change it.
    pinAll(withoutFilterValues.query(compiled.query));
    const plan = enginePlan(compiled, this.#parts);
    if (cluster && wantsCluster(request)) return clusterPlan(cluster, compiled, plan, this.#parts);
    // Its compiler is large, and start-up needs none of it.
    const { withIndexes } = await import('../execute/indexed/plan.ts');
    return (await rankedPlan(compiled, values, plan)) ?? withIndexes(compiled, values, plan, this.#parts);
  }
}
