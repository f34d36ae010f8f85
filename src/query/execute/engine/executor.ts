import type { Dataset } from '../../../catalog/catalog.ts';
import { openSnapshot, sharesCommits } from '../../../catalog/snapshot.ts';
import type { BatchStream } from '../../../contracts/batch.ts';
import type { Engine, EngineSnapshot, ResultOptions } from '../../../contracts/engine.ts';
import { SpiceError } from '../../../contracts/errors.ts';
import type { Relation, Table } from '../../../contracts/table.ts';
import { displayName } from '../../../contracts/table-name.ts';
import { type Schema, sameColumnTypes } from '../../../contracts/types.ts';
import { explainInEngine } from '../../../engine/plans/explain.ts';
import { memoryOf } from '../../../indexes/memory-copy.ts';
import type { Query } from '../../../sql/ast.ts';
import { ON_CHANGE, retry } from '../../../util/retry.ts';
import type { Explanation } from '../../explain.ts';
import type { ModelCalls } from '../../models/model-functions.ts';
import { type CompiledQuery, datasetsOf } from '../../plan/compile.ts';
import type { Describer } from '../../plan/describer.ts';
import { plainSelect } from '../../plan/plain-select.ts';
import { streamOf, unlessEmpty, withCleanUp } from '../../streams.ts';
import type { StoredViews } from '../../views/stored-views.ts';
import type { Federation } from '../federated/federation.ts';
import { withSourceFallback } from '../federated/zero-results.ts';
import { takeTables } from '../tables.ts';
import { joinsArrays, readingLists, withArraysRestored } from './joined-arrays.ts';
import { announcedSql, announcedStream } from './result-types.ts';
import { inEngine, isSmall, type Tables, withTables } from './run-tables.ts';

/** Runs compiled queries against the data as it is now. */
export class Executor {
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

  /** `given` stand in for the tables of the query's datasets. */
  async open(asked: CompiledQuery, signal: AbortSignal, given?: readonly Table[]): Promise<BatchStream> {
    // Narrowed rows are of one commit. A whole table beside them may have moved on since.
    const isUsable = given && !(given.some(({ index }) => index) && sharesCommits(datasetsOf(asked)));
    if (isUsable) return this.#run(asked, this.tablesOf(asked, given), signal);
    if (asked.callsModels) return this.#openWithModels(asked, signal);
    const substituting = this.#views.substitute(asked, signal);
    const compiled = (substituting && (await substituting)?.compiled) ?? asked;
    const stream = await this.#runAtOneCommit(compiled, signal, () => this.tablesOf(compiled));
    if (!compiled.mentions.some(({ dataset }) => dataset.fallback)) return stream;
    // A condition that no scan could take may be what emptied the result, so ask the sources once more.
    const found = await unlessEmpty(stream);
    if (found) return found;
    const sources = new Map<Dataset, Table>();
    for (const dataset of datasetsOf(compiled)) if (dataset.fallback) sources.set(dataset, await dataset.fallback());
    return this.#runAtOneCommit(compiled, signal, () => new Map([...this.tablesOf(compiled), ...sources]));
  }

  async #runAtOneCommit(compiled: CompiledQuery, signal: AbortSignal, take: () => Tables): Promise<BatchStream> {
    const opening = openSnapshot(datasetsOf(compiled), this.#engine, signal, take);
    if (!opening) return this.#run(compiled, take(), signal);
    const { taken, engine, release } = await opening;
    try {
      return withCleanUp(await this.#run(compiled, taken, signal, engine), release);
    } catch (error) {
      release();
      throw error;
    }
  }

  /**
   * The query as SQL that the engine can run, with whatever had to be fetched for it. A caller that `holdsLocks` of
   * tables reads them as they are, since a commit may be waiting for it.
   */
  async localise(compiled: CompiledQuery, signal: AbortSignal, { holdsLocks = false } = {}): Promise<Relation> {
    const { sql, schema, release } = await this.#local(compiled, signal, holdsLocks);
    return { sql: announcedSql(sql, schema, compiled.outputs), release };
  }

  async #local(
    compiled: CompiledQuery,
    signal: AbortSignal,
    holdsLocks = false,
  ): Promise<Relation & { schema: Schema }> {
    const schema = await this.#check(compiled);
    const datasets = datasetsOf(compiled);
    const take = (): Tables => this.tablesOf(compiled);
    const localise = async (query: Query): Promise<Relation> => {
      const pins = !holdsLocks && sharesCommits(datasets);
      const snapshot = pins ? await openSnapshot(datasets, this.#engine, signal, take) : undefined;
      return this.#localise(query, snapshot?.taken ?? take(), signal, snapshot?.engine).finally(snapshot?.release);
    };
    const asLists = joinsArrays(compiled);
    const query = asLists ? readingLists.query(compiled.query) : compiled.query;
    const described = ({ sql, release }: Relation) => ({
      sql: asLists ? withArraysRestored(sql, schema) : sql,
      release,
      schema,
    });
    if (!compiled.callsModels) return described(await localise(query));
    const [{ withModelResults }, models] = await Promise.all([import('../../models/model-run.ts'), this.#models()]);
    return described(await withModelResults(query, schema, { engine: this.#engine, models, localise }, signal));
  }

  /** Whoever reads the SQL does so later, on another connection. So what a snapshot holds is read here. */
  async #localise(query: Query, tables: Tables, signal: AbortSignal, snapshot?: EngineSnapshot): Promise<Relation> {
    const sql = inEngine(query, tables);
    const local: Relation = sql
      ? { sql }
      : await this.#federation.localise(withTables(query, tables), signal, snapshot);
    if (!snapshot) return local;
    const rows = await snapshot.materialise(local.sql, { signal }).finally(local.release);
    return { sql: `SELECT * FROM ${rows.sql}`, release: rows.release };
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
    const tables = this.tablesOf(compiled);
    const sql = inEngine(compiled.query, tables);
    if (sql) return { engine: await explainInEngine(this.#engine, sql, { signal, analyze }), scans: [] };
    await this.#check(compiled);
    const query = withTables(compiled.query, tables);
    return analyze ? this.#federation.analyse(query, signal) : this.#federation.explain(query, signal);
  }

  tablesOf(compiled: CompiledQuery, given?: readonly Table[]): Map<Dataset, Table> {
    const datasets = datasetsOf(compiled);
    const tables = new Map<Dataset, Table>();
    for (const [at, table] of (given ?? takeTables(datasets)).entries()) {
      const dataset = datasets[at] as Dataset;
      tables.set(dataset, dataset.fallback ? withSourceFallback(this.#engine, table, dataset.fallback) : table);
    }
    return tables;
  }

  /** Wrong SQL fails here, before any source is asked for rows. */
  #check({ query, wideIntegers }: CompiledQuery): Promise<Schema> {
    return this.#describer.schemaOf(query, wideIntegers);
  }

  /** An export of plain columns comes from the batches that the indexes hold. */
  async #export(compiled: CompiledQuery, tables: Tables): Promise<BatchStream | undefined> {
    const [table] = tables.values();
    if (!table || !memoryOf(table)?.store || compiled.mentions.length > 1) return undefined;
    const select = plainSelect(compiled.guarded, table.schema);
    if (select?.from.kind !== 'source' || select.where || compiled.guarded.limit) return undefined;
    const result = await this.#check(compiled);
    const batches = sameColumnTypes(select.columns, result) && memoryOf(table)?.store?.batches(select.columns);
    return batches ? streamOf(result, batches) : undefined;
  }

  async #run(
    compiled: CompiledQuery,
    tables: Tables,
    signal: AbortSignal,
    snapshot?: EngineSnapshot,
  ): Promise<BatchStream> {
    const { wideIntegers, outputs } = compiled;
    const engine = snapshot ?? this.#engine;
    const restored = joinsArrays(compiled) ? await this.#check(compiled) : undefined;
    const query = restored ? readingLists.query(compiled.query) : compiled.query;
    const prepared = restored ? undefined : compiled.prepared;
    function run(printed: string, literals?: ResultOptions['literals']): Promise<BatchStream> {
      const sql = restored ? withArraysRestored(printed, restored) : printed;
      const options = { signal, wideIntegers, literals };
      if (!isSmall(compiled, tables)) return engine.stream(sql, options);
      // A whole result is quicker than a stream, for which the engine plans a query over files twice.
      return engine.batches(sql, options).then(({ schema, batches }) => streamOf(schema, batches));
    }
    const sql = inEngine(prepared?.query ?? query, tables);
    const federate = async (): Promise<BatchStream> =>
      this.#federation.open(withTables(query, tables), await this.#check(compiled), run, signal, snapshot);
    const stream = sql
      ? ((await this.#export(compiled, tables)) ?? (await run(sql, prepared?.literals)))
      : await retry(federate, ON_CHANGE, signal);
    return announcedStream(stream, outputs);
  }
}
