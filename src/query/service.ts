import type { Opens, TableListing } from '../catalog/information-schema.ts';
import type { Batch } from '../contracts/batch.ts';
import type { ResultFormat } from '../contracts/format.ts';
import type { TableName } from '../contracts/table-name.ts';
import type { Schema } from '../contracts/types.ts';
import type { MaybePromise } from '../util/maybe-promise.ts';
import type { Answer, Client, Parameters, QueryRequest } from './request.ts';

export interface StatementInfo {
  readonly schema: Schema;
  /** The placeholders in order, named as in `Parameters`. A type that the SQL leaves open is utf8. */
  readonly parameters: Schema;
  /** It is an INSERT, UPDATE or DELETE. */
  readonly writes?: boolean | undefined;
}

export interface Ingestion {
  readonly schema: Schema;
  readonly batches: AsyncIterable<Batch>;
}

/** What every protocol is an adapter over, on behalf of one request. Failures are `SpiceError`s that hold no secret. */
export interface QueryService {
  /**
   * Answers any statement. A cache hit, or an Indexed plan of a known shape, gives its answer or throws without a promise.
   * The client's signal cancels the statement, unless it has committed.
   */
  execute(request: QueryRequest, format: ResultFormat, client: Client): MaybePromise<Answer>;
  /** Checks a statement without running it. With all parameters given, `execute` has the same schema. */
  describe(request: QueryRequest): Promise<StatementInfo>;
  /** The `schema` of `describe`, for a request that is about to be executed. */
  columnsOf(request: QueryRequest): Promise<Schema>;
  /** Runs a write for each set of parameters, and gives the number of rows. Undefined, and nothing runs, for a query. */
  write(sql: string, parameters: readonly Parameters[], signal: AbortSignal): Promise<number | undefined>;
  /** Appends rows to a dataset, all or none. `read` is called once the dataset is known to take them. */
  ingest(name: TableName, read: () => Promise<Ingestion>, signal: AbortSignal): Promise<number>;
  /** The tables that `SHOW TABLES` lists. */
  listTables(opens?: Opens): Promise<TableListing[]>;
}
