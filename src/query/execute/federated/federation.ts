import type { BatchStream } from '../../../contracts/batch.ts';
import type { Engine, EngineSnapshot } from '../../../contracts/engine.ts';
import { kindOf, messageOf } from '../../../contracts/errors.ts';
import type { Logger } from '../../../contracts/logger.ts';
import type { Schema } from '../../../contracts/types.ts';
import { explainInEngine } from '../../../engine/plans/explain.ts';
import type { Query } from '../../../sql/ast.ts';
import { type SplitQuery, splitQuery } from '../../../sql/remote/split.ts';
import type { Explanation } from '../../explain.ts';
import type { Describer } from '../../plan/describer.ts';
import { withCleanUp } from '../../streams.ts';
import { ConstantFolder } from './constant-folder.ts';
import { analyseScans, explainScans } from './explain-scans.ts';
import { typesAgree, withSentParts } from './pushdown.ts';
import { openRemoteStream } from './remote-stream.ts';
import type { ScanPlanner } from './scan-planner.ts';
import { type LocalQuery, runScans } from './scans.ts';
import { labelOf, sourcesOf, type TableSource } from './table-source.ts';

interface FederationParts {
  readonly engine: Engine;
  readonly describer: Describer;
  readonly scanPlanner: ScanPlanner;
  readonly log: Logger;
}

/** Runs the engine's part of a query. */
type RunLocally = (sql: string) => Promise<BatchStream>;

interface Prepared {
  /** The query with every join and aggregate still the engine's. */
  readonly plain: Query;
  readonly split: SplitQuery | undefined;
}

/** Runs queries whose sources are `TableSource`s, leaving to each source the work that it can do. */
export class Federation {
  readonly #parts: FederationParts;
  readonly #folder: ConstantFolder;

  constructor(parts: FederationParts) {
    this.#parts = parts;
    this.#folder = new ConstantFolder(parts.engine);
  }

  /** `schema` is what the engine says the query gives. */
  async open(
    query: Query,
    schema: Schema,
    run: RunLocally,
    signal: AbortSignal,
    snapshot?: EngineSnapshot,
  ): Promise<BatchStream> {
    const { engine } = this.#parts;
    let prepared = await this.#prepare(query, signal);
    const whole = prepared.split?.sent.get(prepared.plain)?.remote;
    if (whole && typesAgree(whole.columns, schema)) {
      const stream = await this.#unlessRejected(
        openRemoteStream(engine, whole, schema, labelOf(sourcesOf(query)), signal),
      );
      if (stream) return stream;
      prepared = { ...prepared, split: undefined };
    }
    const { sql, release } = await this.#localise(prepared, signal, snapshot);
    try {
      return withCleanUp(await run(sql), release);
    } catch (error) {
      release();
      throw error;
    }
  }

  /** Scans the sources, and gives the query as SQL over what they returned. */
  async localise(query: Query, signal: AbortSignal, snapshot?: EngineSnapshot): Promise<LocalQuery> {
    return this.#localise(await this.#prepare(query, signal), signal, snapshot);
  }

  /** Fetches no rows. */
  async explain(query: Query, signal: AbortSignal): Promise<Explanation> {
    const { scanPlanner } = this.#parts;
    const prepared = await this.#prepare(query, signal);
    const plan = await scanPlanner.plan((await this.#pushed(prepared)) ?? prepared.plain);
    return { engine: await scanPlanner.explain(plan.query, signal), scans: await explainScans(plan, signal) };
  }

  async analyse(query: Query, signal: AbortSignal): Promise<Explanation> {
    const { engine } = this.#parts;
    const { sql, scans, release } = await this.localise(query, signal);
    const tableName = (name: string): string | undefined =>
      scans.find(({ relation }) => relation.endsWith(`.${name}`))?.source.label;
    try {
      return {
        engine: await explainInEngine(engine, sql, { signal, analyze: true, tableName }),
        scans: await analyseScans(engine, scans, signal),
      };
    } finally {
      release();
    }
  }

  async #prepare(query: Query, signal: AbortSignal): Promise<Prepared> {
    const sources = sourcesOf(query);
    const plain = await this.#folder.fold(query, sources, signal);
    if (!sources.some(({ table }) => table.remote)) return { plain, split: undefined };
    const split = splitQuery(plain, (source) => (source as TableSource).table.remote);
    return { plain, split: split.sent.size > 0 ? split : undefined };
  }

  async #pushed({ plain, split }: Prepared): Promise<Query | undefined> {
    return split && withSentParts(plain, split, this.#parts.describer);
  }

  async #localise(prepared: Prepared, signal: AbortSignal, snapshot: EngineSnapshot | undefined): Promise<LocalQuery> {
    const { engine, scanPlanner } = this.#parts;
    const scan = async (query: Query): Promise<LocalQuery> =>
      runScans(engine, await scanPlanner.plan(query), signal, snapshot);
    const pushed = await this.#pushed(prepared);
    return (pushed && (await this.#unlessRejected(scan(pushed)))) ?? scan(prepared.plain);
  }

  /** A source may fail where the engine would not, as on an overflow. The engine's own answer is the one that counts. */
  async #unlessRejected<Value>(work: Promise<Value>): Promise<Value | undefined> {
    try {
      return await work;
    } catch (error) {
      if (kindOf(error) !== 'invalid_query') throw error;
      this.#parts.log.debug(`A source rejected its part of a query, which runs here instead. ${messageOf(error)}`);
      return undefined;
    }
  }
}
