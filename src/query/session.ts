/*
 * The one way for a statement, on every protocol:
 *
 *   execute -> results cache -> plan cache (on a miss: parse, guard, rewrite, choose) -> run -> encode
 *
 * Each step gives its result without a promise if it has it, so a cache hit or an Indexed run is answered in the same turn
 * of the event loop. One `QueryRecord` follows the statement throughout, whichever way it goes.
 */

import type { Caller } from '../auth/caller.ts';
import type { Opens, TableListing } from '../catalog/information-schema.ts';
import { reach } from '../catalog/snapshot.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { ResultFormat } from '../contracts/format.ts';
import { displayName, type TableName } from '../contracts/table-name.ts';
import type { Schema } from '../contracts/types.ts';
import type { TaskHistoryConfig } from '../spicepod/config.ts';
import { mayWrite, readWrite, type WriteStatement } from '../sql/parse/write-statement.ts';
import { andThen, type MaybePromise } from '../util/maybe-promise.ts';
import type { PlannedQuery } from './cache/planned-query.ts';
import type { Asking, ResultsCache } from './cache/results-cache.ts';
import { capturePlan } from './captured-plan.ts';
import type { Admission } from './execute/admission.ts';
import { Run } from './execute/run.ts';
import { noteArrival } from './execute/time-slice.ts';
import type { Descriptions } from './plan/descriptions.ts';
import type { Planner } from './plan/planner.ts';
import { QueryRecord, type Recorders } from './query-record.ts';
import type { Answer, Client, Origin, Parameters, QueryRequest } from './request.ts';
import type { Ingestion, QueryService, StatementInfo } from './service.ts';
import { forUser } from './user-errors.ts';
import { countAnswer } from './writes/count.ts';
import type { Writes } from './writes/writes.ts';

export interface SessionParts extends Recorders {
  readonly cache: ResultsCache;
  readonly planner: Planner;
  readonly descriptions: Descriptions;
  readonly admission: Admission;
  readonly writes: Writes;
  readonly history: TaskHistoryConfig | undefined;
}

export function refuseReadOnly({ readOnly }: Caller): void {
  if (readOnly !== undefined) throw new SpiceError('read_only', readOnly);
}

class Query extends QueryRecord implements Asking {
  readonly request: QueryRequest;
  readonly format: ResultFormat;
  readonly scope: string;
  readonly #parts: SessionParts;
  readonly #caller: Caller;

  constructor(parts: SessionParts, origin: Origin, request: QueryRequest, format: ResultFormat, client: Client) {
    super(parts, origin, request.sql, client);
    this.request = request;
    this.format = format;
    this.scope = origin.caller.id;
    this.#parts = parts;
    this.#caller = origin.caller;
  }

  plan(): MaybePromise<PlannedQuery> {
    const { planner, admission } = this.#parts;
    const { request } = this;
    const { after } = request;
    const plan = () => planner.plan(request, this.#caller);
    // The tables may have other columns by the time they have reached the position.
    const planning = after
      ? Promise.resolve(plan()).then(({ plan: { datasets } }) => reach(datasets, after, this.signal).then(plan))
      : plan();
    return andThen(planning, (bound) => new Run(bound, admission, this));
  }
}

/** Statements on behalf of one origin. Every protocol passes through here, so all get the same permissions and records. */
export class Session implements QueryService {
  readonly #parts: SessionParts;
  readonly #origin: Origin;

  constructor(parts: SessionParts, origin: Origin) {
    this.#parts = parts;
    this.#origin = origin;
  }

  execute(request: QueryRequest, format: ResultFormat, client: Client): MaybePromise<Answer> {
    noteArrival();
    const { sql, parameters } = request;
    const write = mayWrite(sql) ? readWrite(sql) : undefined;
    if (write)
      return this.#write(sql, write, [parameters ?? new Map()], client).then((count) => countAnswer(count, format));
    const { cache, planner, history } = this.#parts;
    const query = new Query(this.#parts, this.#origin, request, format, client);
    if (history?.capturedPlan)
      query.onExecuted = () => void capturePlan(planner, history, request, this.#origin.caller, query.span);
    try {
      return query.deliver(cache.answer(query));
    } catch (error) {
      return query.fail(error);
    }
  }

  async describe(request: QueryRequest): Promise<StatementInfo> {
    const { writes, descriptions, redact } = this.#parts;
    const { caller } = this.#origin;
    const write = mayWrite(request.sql) ? readWrite(request.sql) : undefined;
    const describing = write ? writes.describe(request.sql, write, caller) : descriptions.of(request, caller);
    return describing.catch((error) => Promise.reject(forUser(error, redact)));
  }

  async columnsOf(request: QueryRequest): Promise<Schema> {
    // Under a client's key, an earlier query's entry would be found for a write.
    const cached = mayWrite(request.sql) ? undefined : this.#parts.cache.schemaOf(request, this.#origin.caller.id);
    return cached ?? (await this.describe(request)).schema;
  }

  async write(sql: string, parameters: readonly Parameters[], signal: AbortSignal): Promise<number | undefined> {
    const write = readWrite(sql);
    return write && this.#write(sql, write, parameters, { signal });
  }

  ingest(name: TableName, read: () => Promise<Ingestion>, signal: AbortSignal): Promise<number> {
    return this.#recorded(`INSERT INTO ${displayName(name)}`, { signal }, (until) =>
      this.#parts.writes.ingest(name, read, this.#origin.caller, until),
    );
  }

  listTables(opens?: Opens): Promise<TableListing[]> {
    return this.#parts.planner.listTables(this.#origin.caller, opens);
  }

  #write(sql: string, write: WriteStatement, parameters: readonly Parameters[], client: Client): Promise<number> {
    return this.#recorded(sql, client, (signal) =>
      this.#parts.writes.run(sql, write, parameters, this.#origin.caller, signal),
    );
  }

  #recorded(sql: string, client: Client, write: (signal: AbortSignal) => Promise<number>): Promise<number> {
    const record = new QueryRecord(this.#parts, this.#origin, sql, client);
    const permitted = async (): Promise<number> => {
      refuseReadOnly(this.#origin.caller);
      return write(record.signal);
    };
    return record.written(permitted());
  }
}
