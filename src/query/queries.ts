import type { Opens, TableListing } from '../catalog/information-schema.ts';
import type { Batch, BatchStream } from '../contracts/batch.ts';
import type { ResultFormat } from '../contracts/format.ts';
import type { TableName } from '../contracts/table-name.ts';
import type { Schema } from '../contracts/types.ts';
import { mayWrite, readWrite, type WriteStatement } from '../sql/parse/write-statement.ts';
import type { ResultsCache } from './cache/results-cache.ts';
import type { Admission } from './execute/admission.ts';
import type { Planner } from './plan/planner.ts';
import type { Answer, AtHand, Found, Parameters, PlannedQuery, QueryRequest } from './request.ts';
import type { Ingestion, StatementInfo } from './service.ts';
import { forUser } from './user-errors.ts';
import type { Writes } from './writes/writes.ts';

/** Follows one execution. */
export interface Watcher {
  /** Called with the signal that the execution's work is done under. */
  started(signal: AbortSignal): void;
  saw(batch: Batch, schema: Schema): void;
}

/** A query's whole way: cache, plan, admission, execution. */
export class Queries {
  readonly #planner: Planner;
  readonly #cache: ResultsCache;
  readonly #admission: Admission;
  readonly #writes: Writes;
  readonly #fail: (error: unknown) => never;

  constructor(
    planner: Planner,
    cache: ResultsCache,
    admission: Admission,
    writes: Writes,
    redact: (text: string) => string,
  ) {
    this.#planner = planner;
    this.#cache = cache;
    this.#admission = admission;
    this.#writes = writes;
    this.#fail = (error) => {
      throw forUser(error, redact);
    };
  }

  cached(request: QueryRequest, format: ResultFormat, scope: string): Answer | undefined {
    // Under a client's key, an earlier query's answer would be found for a write.
    if (request.cacheKey && mayWrite(request.sql)) return undefined;
    return this.#cache.lookup(request, format, scope);
  }

  lookUp(request: QueryRequest, format: ResultFormat, scope: string): AtHand<Found> {
    const lookup = this.#planner.lookups.plan(request);
    return lookup && this.#cache.answerLookup(request, lookup, format, scope);
  }

  answer(
    request: QueryRequest,
    format: ResultFormat,
    signal: AbortSignal,
    scope: string,
    watcher: Watcher,
  ): Promise<Answer> {
    return this.#cache.answer(request, () => this.#plan(request, watcher), format, signal, scope).catch(this.#fail);
  }

  async describe(request: QueryRequest): Promise<StatementInfo> {
    const write = readWrite(request.sql);
    return (write ? this.#writes.describe(request.sql, write) : this.#planner.describe(request)).catch(this.#fail);
  }

  async columnsOf(request: QueryRequest): Promise<Schema> {
    if (readWrite(request.sql)) return (await this.describe(request)).schema;
    return this.#planner.columnsOf(request).catch(this.#fail);
  }

  write(sql: string, write: WriteStatement, parameters: readonly Parameters[], signal: AbortSignal): Promise<number> {
    return this.#writes.run(sql, write, parameters, signal).catch(this.#fail);
  }

  ingest(name: TableName, read: () => Promise<Ingestion>, signal: AbortSignal): Promise<number> {
    return this.#writes.ingest(name, read, signal).catch(this.#fail);
  }

  listTables(opens?: Opens): Promise<TableListing[]> {
    return this.#planner.listTables(opens);
  }

  async #plan(request: QueryRequest, watcher: Watcher): Promise<PlannedQuery> {
    const plan = await this.#planner.plan(request);
    return {
      get key() {
        return plan.key;
      },
      cacheable: plan.cacheable,
      reads: plan.reads,
      open: async (signal): Promise<BatchStream> => {
        const stream = await (plan.waitsForOthers ? this.#admission.forWaiting : this.#admission).open((limited) => {
          watcher.started(limited);
          return plan.open(limited);
        }, signal);
        const seen = (batch: Batch | undefined): Batch | undefined => {
          if (batch) watcher.saw(batch, stream.schema);
          return batch;
        };
        return { ...stream, next: () => stream.next().then(seen, this.#fail) };
      },
    };
  }
}
