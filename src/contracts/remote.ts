import type { SqlDialect, Term } from './dialect.ts';
import type { Scan } from './scan.ts';
import type { DataType, Schema } from './types.ts';

export interface RemoteQuery {
  /** One SELECT in the source's dialect, with its constants written in. Its columns are named `c0`, `c1` and so on. */
  readonly sql: string;
  /**
   * What the columns must arrive as, by position. The source's own type for a computed column may be
   * wider, such as NUMERIC for an Int64 sum. When this is empty, only the number of rows counts.
   */
  readonly schema: Schema;
  /** `stream` when the rows go straight to a client, `stage` when the engine will read them. */
  readonly purpose: 'stream' | 'stage';
}

/** A database that runs SQL. Tables that share one of these objects can be joined there. */
export interface SqlSource {
  /** Names the source in plans, such as `postgres`. It holds no secret. */
  readonly label: string;
  readonly dialect: SqlDialect;
  /**
   * Gives the rows in the query's order; a relation holds its columns by position. Aborting `signal` stops the query at the source. When the source
   * cannot run the statement or fails on a value (overflow, a missing function), the error's kind is
   * `invalid_query`, and the runtime does the work itself instead. Any other failure is a `source` error.
   */
  run(query: RemoteQuery, signal: AbortSignal): Promise<Scan>;
  /** Wraps each column of a statement's result, for a driver that would lose some of the plain value. */
  output?(sql: string, type: DataType): string;
  /** Spark's options for reaching it over JDBC, if it can be. They hold its password. */
  jdbcOptions?(): Readonly<Record<string, string>> | undefined;
}

/** A query for a SQL source, in parts, so that columns, filters and a limit can still be added. */
export interface RemoteSelect {
  readonly source: SqlSource;
  /** One for each field of the table's schema. */
  readonly columns: readonly Term[];
  /** What follows FROM. */
  readonly from: string;
  readonly where: readonly string[];
  /** Set when the query aggregates, even with no keys. */
  readonly groupBy?: readonly string[] | undefined;
  readonly having: readonly string[];
  readonly orderBy: readonly string[];
  readonly limit?: number | undefined;
  readonly offset?: number | undefined;
}
