import type { Batch, Batches, BatchStream } from './batch.ts';
import type { Relation } from './scan.ts';
import type { Schema } from './types.ts';

export interface RunOptions {
  readonly signal?: AbortSignal | undefined;
  /** The statement is part of a `beforeReading` task, so it does not wait for one. */
  readonly isCatchingUp?: boolean | undefined;
  /** Called about once a second with the share done, from 0 to 1, while the engine can tell. */
  readonly onProgress?: ((fraction: number) => void) | undefined;
}

/** A value that means what it would in the SQL's text. A string holds no NUL, and an integer fits 64 bits. */
export interface EngineLiteral {
  readonly type: 'string' | 'integer' | 'decimal';
  readonly text: string;
}

export interface ResultOptions {
  readonly signal?: AbortSignal | undefined;
  /**
   * The engine sums integers into 128 bits, and clients expect Int64. So a 128-bit column arrives as
   * Int64, and fails clearly on overflow, unless this asks for Decimal256(39, 0).
   */
  readonly wideIntegers?: boolean | undefined;
  /** For SQL with placeholders, by their names. Such SQL is parsed once for each connection, and planned for each run. */
  readonly literals?: ReadonlyMap<string, EngineLiteral> | undefined;
}

/** A relation whose columns have exactly the engine types of its schema. */
export interface TypedRelation extends Relation {
  readonly schema: Schema;
  /** Where it is known. */
  readonly rowCount?: number | undefined;
}

/** A table in one of the engine's databases. Neither name is quoted. */
export interface EngineTableName {
  readonly database: string;
  readonly table: string;
}

/** It can write to one database only. */
export interface EngineTransaction {
  /** Gives the number of rows that the statement made or changed. */
  run(sql: string, options?: RunOptions): Promise<number>;
  /** Adds a few rows, whose columns are exactly the table's. */
  append(name: EngineTableName, schema: Schema, batches: readonly Batch[]): Promise<void>;
}

/** Reads some tables as they were when it was made. It runs one statement at a time. */
export interface EngineSnapshot extends Pick<Engine, 'stream' | 'batches' | 'rows'> {
  readonly relations: readonly string[];
  /** It is the snapshot's last statement. */
  materialise: Engine['materialise'];
  release(): void;
}

/**
 * The SQL engine, as connectors and accelerators see it. It runs what it is given unguarded, so
 * users' text must arrive quoted. Every failure is a `SpiceError` that does not quote the SQL.
 */
export interface Engine {
  /** Runs a query on a connection that the stream owns until it ends. */
  stream(sql: string, options?: ResultOptions): Promise<BatchStream>;
  /** The same for a result that is known to be small, which is quicker. */
  batches(sql: string, options?: ResultOptions): Promise<{ schema: Schema; batches: Batch[] }>;
  /** The schema that `stream` would give, without running the query. */
  describe(sql: string, options?: ResultOptions): Promise<Schema>;
  /** A small result as plain objects: integers of 64 bits as bigint, lists as arrays, structs as objects. */
  rows(sql: string, options?: RunOptions): Promise<Record<string, unknown>[]>;
  /** Runs one statement. */
  run(sql: string, options?: RunOptions): Promise<void>;
  /** Commits what `task` writes, unless it throws. */
  transaction(task: (transaction: EngineTransaction) => Promise<unknown>): Promise<void>;
  /** Its statements may also read scratch tables, but only those made before the first statement that reads one. */
  snapshot(relations: readonly string[]): Promise<EngineSnapshot>;
  /** Wraps a relation so that types without an Arrow twin (UUID, ENUM, JSON) take their schema's type. */
  conform(relationSql: string): Promise<TypedRelation>;
  /** Copies batches into a scratch table, which spills to disk under memory pressure. */
  stage(schema: Schema, batches: Batches, signal: AbortSignal): Promise<Relation>;
  /** Runs a query into a scratch table, whose `rowid` follows the order of the rows. */
  materialise(sql: string, options?: RunOptions): Promise<Relation & { readonly rowCount: number }>;
  /**
   * Counts memory that is held outside the engine towards its limit, or gives it back if `bytes` is negative. False if
   * that would leave queries too little.
   */
  reserveMemory(bytes: number): Promise<boolean>;
  /** For rows that can change while they are read. A statement that reads the result ends with `verify`, and fails if it does. */
  watch(relation: Relation, verify: () => Promise<void>): Relation;
  /** Has every statement that names the table, and every snapshot of it, wait for a task. Returns the way to stop. */
  beforeReading(relation: string, catchUp: () => Promise<void>): () => void;
  /** A new path in a private folder that is removed when the engine closes. */
  scratchPath(suffix: string): string;
}
