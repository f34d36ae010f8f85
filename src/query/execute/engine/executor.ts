import type { Dataset } from '../../../catalog/catalog.ts';
import type { BatchStream } from '../../../contracts/batch.ts';
import type { Engine } from '../../../contracts/engine.ts';
import { SpiceError } from '../../../contracts/errors.ts';
import type { Relation, Table } from '../../../contracts/table.ts';
import { displayName } from '../../../contracts/table-name.ts';
import { type Schema, sameColumnTypes } from '../../../contracts/types.ts';
import type { Query } from '../../../sql/ast.ts';
import { spanOfSignal } from '../../../telemetry/tasks.ts';
import { type Explanation, explainInEngine } from '../../explain.ts';
import type { Federation } from '../../federation/federation.ts';
import { withSourceFallback } from '../../federation/zero-results.ts';
import type { ModelCalls } from '../../models/model-functions.ts';
import type { CompiledQuery } from '../../plan/compile.ts';
import type { Describer } from '../../plan/describer.ts';
import { plainSelect } from '../../plan/plain-select.ts';
import { streamOf, unlessEmpty, withCleanUp } from '../../streams.ts';
import type { StoredViews } from '../../views/stored-views.ts';
import type { Cluster } from '../cluster/cluster.ts';
import { firstRowsOf, firstRowsStream } from '../ranked/ranked-rows.ts';
import { announcedSql, announcedStream } from './result-types.ts';
import { inEngine, isSmall, labelOf, type Tables, withTables } from './run-tables.ts';

/** Runs compiled queries against the data as it is now. */
export class Executor {
  /** Set under `runtime.cluster`. */
  cluster: Cluster | undefined;
  readonly #engine: Engine;
  readonly #describer: Describer;
  readonly #federation: Federation;
  readonly #views: StoredViews;
  readonly #models: () => Promise<ModelCalls>;

  constructor(
    engine: Engine,
    describer: Describer,
    federation: Federation,
    views: StoredViews,
    models: () => Promise<ModelCalls>,
  ) {
    this.#engine = engine;
    this.#describer = describer;
    this.#federation = federation;
    this.#views = views;
    this.#models = models;
  }

  async open(asked: CompiledQuery, signal: AbortSignal): Promise<BatchStream> {
    if (asked.callsModels) return this.#openWithModels(asked, signal);
    const substituting = this.#views.substitute(asked, signal);
    const compiled = (substituting && (await substituting)?.compiled) ?? asked;
    const tables = this.#currentTables(compiled);
    const stream = await this.#run(compiled, tables, signal);
    if (!compiled.mentions.some(({ dataset }) => dataset.fallback)) return stream;
    // A condition that no scan could take may be what emptied the result, so ask the sources once more.
    const found = await unlessEmpty(stream);
    if (found) return found;
    for (const dataset of tables.keys()) tables.set(dataset, (await dataset.fallback?.()) ?? dataset.table());
    return this.#run(compiled, tables, signal);
  }

  /** On the cluster, unless the query would mean something else there. */
  async openOnCluster(compiled: CompiledQuery, signal: AbortSignal): Promise<BatchStream> {
    const outcome = await this.cluster?.open(
      withTables(compiled.query, this.#currentTables(compiled)),
      await this.#check(compiled),
      signal,
    );
    const task = spanOfSignal.get(signal)?.task;
    if (task)
      task.labels = { ...task.labels, cluster: typeof outcome === 'object' ? 'spark' : `local, because ${outcome}` };
    return typeof outcome === 'object' ? announcedStream(outcome, compiled.outputs) : this.open(compiled, signal);
  }

  async explainOnCluster(compiled: CompiledQuery, analyze: boolean, signal: AbortSignal): Promise<Explanation> {
    const query = withTables(compiled.query, this.#currentTables(compiled));
    const outcome = analyze
      ? 'EXPLAIN ANALYZE times the local plan'
      : await this.cluster?.explain(query, await this.#check(compiled), signal);
    if (typeof outcome === 'object') return { engine: '', scans: [], cluster: `Runs on Spark: ${outcome.sql}` };
    return {
      ...(await this.explain(compiled, analyze, signal)),
      cluster: `Runs locally, because ${outcome?.replace(/\.?$/, '.')}`,
    };
  }

  /** The query as SQL that the engine can run, with whatever had to be fetched for it. */
  async localise(compiled: CompiledQuery, signal: AbortSignal): Promise<Relation> {
    const { sql, schema, release } = await this.#local(compiled, signal);
    return { sql: announcedSql(sql, schema, compiled.outputs), release };
  }

  async #local(compiled: CompiledQuery, signal: AbortSignal): Promise<Relation & { schema: Schema }> {
    const [tables, schema] = [this.#currentTables(compiled), await this.#check(compiled)];
    const localise = async (query: Query): Promise<Relation> => {
      const sql = inEngine(query, tables);
      return sql ? { sql } : this.#federation.localise(withTables(query, tables), signal);
    };
    if (!compiled.callsModels) return { ...(await localise(compiled.query)), schema };
    const [{ withModelResults }, models] = await Promise.all([import('../../models/model-run.ts'), this.#models()]);
    return {
      ...(await withModelResults(compiled.query, schema, { engine: this.#engine, models, localise }, signal)),
      schema,
    };
  }

  async #openWithModels(compiled: CompiledQuery, signal: AbortSignal): Promise<BatchStream> {
    const { sql, release = () => {} } = await this.#local(compiled, signal);
    try {
      const stream = await this.#engine.stream(sql, { signal, wideIntegers: compiled.wideIntegers });
      return announcedStream(withCleanUp(stream, release), compiled.outputs);
    } catch (error) {
      release();
      throw error;
    }
  }

  async explain(asked: CompiledQuery, analyze: boolean, signal: AbortSignal): Promise<Explanation> {
    const { compiled = asked, view } = (await this.#views.substitute(asked, signal)) ?? {};
    return { ...(await this.#explain(compiled, analyze, signal)), view: view && displayName(view) };
  }

  async #explain(compiled: CompiledQuery, analyze: boolean, signal: AbortSignal): Promise<Explanation> {
    if (analyze && compiled.callsModels)
      throw new SpiceError(
        'invalid_query',
        'A query that calls a model runs in several passes, so it has no one plan to time. Use EXPLAIN.',
      );
    const tables = this.#currentTables(compiled);
    const sql = inEngine(compiled.query, tables);
    if (sql) return { engine: await explainInEngine(this.#engine, sql, { signal, analyze }), scans: [] };
    await this.#check(compiled);
    const query = withTables(compiled.query, tables);
    return analyze ? this.#federation.analyse(query, signal) : this.#federation.explain(query, signal);
  }

  #currentTables({ mentions }: CompiledQuery): Map<Dataset, Table> {
    const tables = new Map<Dataset, Table>();
    for (const { dataset } of mentions) {
      const { fallback } = dataset;
      tables.set(dataset, fallback ? withSourceFallback(this.#engine, dataset.table(), fallback) : dataset.table());
    }
    return tables;
  }

  /** Wrong SQL fails here, before any source is asked for rows. */
  #check({ query, wideIntegers }: CompiledQuery): Promise<Schema> {
    return this.#describer.schemaOf(query, wideIntegers);
  }

  async #held(compiled: CompiledQuery, tables: Tables): Promise<BatchStream | undefined> {
    const [table] = tables.values();
    if (!table?.index?.batches || compiled.mentions.length > 1) return undefined;
    const select = plainSelect(compiled.guarded, table.schema);
    if (select?.from.kind !== 'source' || select.where || compiled.guarded.limit) return undefined;
    const result = await this.#check(compiled);
    const batches = sameColumnTypes(select.columns, result) && table.index.batches(select.columns);
    return batches ? streamOf(result, batches) : undefined;
  }

  /** A search's rows need no plan of the engine's if the query only lists them. */
  async #ranked(compiled: CompiledQuery, tables: Tables, signal: AbortSignal): Promise<BatchStream | undefined> {
    // The datasets that a search reads are mentioned before it.
    const [dataset, table] = [...tables].at(-1) ?? [];
    const first = table?.index?.ranked && firstRowsOf(compiled.guarded, table);
    return first && dataset && firstRowsStream(first, await this.#check(compiled), labelOf(dataset), signal);
  }

  async #run(compiled: CompiledQuery, tables: Tables, signal: AbortSignal): Promise<BatchStream> {
    const { query, wideIntegers, outputs } = compiled;
    const run = (sql: string): Promise<BatchStream> =>
      isSmall(compiled, tables)
        ? this.#whole(sql, compiled, signal)
        : this.#engine.stream(sql, { signal, wideIntegers });
    const sql = inEngine(query, tables);
    const stream = sql
      ? ((await this.#held(compiled, tables)) ?? (await run(sql)))
      : ((await this.#ranked(compiled, tables, signal)) ??
        (await this.#federation.open(withTables(query, tables), await this.#check(compiled), run, signal)));
    return announcedStream(stream, outputs);
  }

  /** Quicker than a stream, for which the engine plans a query over files twice. */
  async #whole(sql: string, { wideIntegers }: CompiledQuery, signal: AbortSignal): Promise<BatchStream> {
    const options = { signal, wideIntegers };
    const { schema, batches } = await this.#engine.batches(sql, options);
    return streamOf(schema, batches);
  }
}
