import type { Batch } from '../../contracts/batch.ts';
import type { DataType } from '../../contracts/types.ts';

export type SqliteValue = null | number | bigint | string | Uint8Array;

export interface Statement {
  readonly sql: string;
  readonly params?: readonly SqliteValue[];
}

/** The npm package. libSQL's has no user functions, so it cannot `select`. */
export type Driver = 'better-sqlite3' | 'libsql';

export interface OpenRequest {
  readonly driver?: Driver;
  /** A file, or `:memory:`. */
  readonly path: string;
  /** A second file that is locked until the connection closes or the process dies. */
  readonly lockPath?: string;
  /** The file must exist, and is never written to. */
  readonly readOnly?: boolean;
}

export interface InsertRequest {
  /** Quoted, and followed by a list of columns unless all are given. */
  readonly table: string;
  /** One for each column. */
  readonly types: readonly DataType[];
  readonly batch: Batch;
}

export interface ReadRequest {
  /** Expressions whose values are in the stored form of their types. */
  readonly columns: readonly { readonly sql: string; readonly type: DataType }[];
  /** What follows FROM: a table and its WHERE clause. It must bound the rows, which come as one batch. */
  readonly from: Statement;
  readonly limit?: number | undefined;
}

/** About how many rows a `watched` table gives between two checks. A power of two. */
export const ROWS_PER_TICK = 1024;

/** The cells of `SelectRequest.control`. */
export const CONTROL = { cancelled: 0, unreadParts: 1 } as const;

export interface SelectRequest {
  /** One SELECT with columns `c0`, `c1` and so on, in the stored forms of `types`, over tables that are `watched`. */
  readonly sql: string;
  readonly types: readonly DataType[];
  /** Memory shared with the caller, which can so reach a thread that is busy. */
  readonly control: Int32Array;
  /**
   * A streamed select sends its rows in parts and waits for them to be read, so it needs the thread to itself.
   * Any other is declined once it turns out large or slow.
   */
  readonly streamed: boolean;
}

/** The codes of failures that are not SQLite's own. */
export type FailureCode = 'CANCELLED' | 'DECLINED' | 'MISFIT';

export const failure = (code: FailureCode, message: string): Error => Object.assign(new Error(message), { code });

/** What the worker does. Each call runs to its end before the next, so on a shared thread each must be short. */
export interface Operations {
  open(request: OpenRequest): void;
  /** Runs one statement, and returns its rows if it has any. */
  query(statement: Statement): Record<string, unknown>[];
  /** Returns the rows of each statement. */
  transaction(statements: readonly Statement[]): Record<string, unknown>[][];
  insert(request: InsertRequest): void;
  read(request: ReadRequest): Batch;
  /** Returns the last part of the rows. */
  select(request: SelectRequest): Batch;
  /** Closes the database, and keeps the thread for the next `open`. */
  release(nothing: undefined): void;
  close(nothing: undefined): void;
}
