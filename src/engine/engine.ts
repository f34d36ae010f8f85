import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Batches, BatchStream } from '../contracts/batch.ts';
import type {
  Engine,
  EngineSnapshot,
  EngineTransaction,
  ResultOptions,
  RunOptions,
  TypedRelation,
} from '../contracts/engine.ts';
import type { Relation } from '../contracts/table.ts';
import type { DataType, Schema } from '../contracts/types.ts';
import type { Query } from '../sql/ast.ts';
import type { ParseFailure } from '../sql/parse/parser.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../sql/quote.ts';
import { type Database, duckdb, type PreparedStatement } from './bindings.ts';
import { createScratchDirectory, type EngineOptions, openDatabase } from './database.ts';
import { engineError } from './errors.ts';
import { MemoryShare } from './memory-share.ts';
import { PinnedSession } from './pinned-session.ts';
import { plainRows } from './plain-rows.ts';
import { openStream } from './result-stream.ts';
import { type EngineSession, SessionPool, type Sessions } from './session.ts';
import { appendRows, scratchTable, stage } from './staging.ts';
import { preparedColumns, using } from './statement.ts';
import { endsInTime } from './stuck-calls.ts';
import { readParse } from './syntax/read-query.ts';
import { columnType, type ResultColumn, schemaOf } from './types.ts';
import { Watches } from './watches.ts';
import { type WholeResult, wholeResult } from './whole-result.ts';

export async function openEngine(options: EngineOptions): Promise<EmbeddedEngine> {
  const scratchDirectory = createScratchDirectory(options.tempDirectory);
  try {
    return new EmbeddedEngine(await openDatabase(options, scratchDirectory), scratchDirectory, options.memoryLimit);
  } catch (error) {
    await rm(scratchDirectory, { recursive: true, force: true });
    throw engineError(error);
  }
}

const parsing = (text: string): string => `SELECT json_serialize_sql(${text}) AS tree`;

const runWhole = (pool: Sessions, sql: string, options: ResultOptions): Promise<WholeResult> =>
  pool.use((session) => wholeResult(session, sql, options));

const rowsOf = async (pool: Sessions, sql: string, options: RunOptions = {}): Promise<Record<string, unknown>[]> =>
  plainRows(await runWhole(pool, sql, { ...options, wideIntegers: true }));

/** The number of rows that a statement makes or changes. */
async function countOf(session: EngineSession, sql: string, options: RunOptions = {}): Promise<number> {
  const [row] = plainRows(await wholeResult(session, sql, options));
  return Number(row?.Count ?? 0);
}

const UNRESOLVED_TYPES = new Set<number>([duckdb.Type.INVALID, duckdb.Type.ANY, duckdb.Type.SQLNULL]);

function parameterType(statement: PreparedStatement, position: number): DataType | undefined {
  if (UNRESOLVED_TYPES.has(duckdb.param_type(statement, position))) return undefined;
  return columnType(duckdb.param_logical_type(statement, position), false).arrow;
}

/** DuckDB, in this process. */
export class EmbeddedEngine implements Engine {
  readonly #database: Database;
  readonly #pool: SessionPool;
  readonly #scratchDirectory: string;
  readonly #memory: MemoryShare;
  readonly #maxBatchBytes: number;
  readonly #watches = new Watches();
  /** The tables that are behind, each with the way to catch up. */
  readonly #behind = new Map<string, () => Promise<void>>();
  #scratchFiles = 0;
  #closing: Promise<void> | undefined;

  constructor(database: Database, scratchDirectory: string, memoryLimit: number | undefined) {
    this.#maxBatchBytes = memoryLimit ?? Number.POSITIVE_INFINITY;
    this.#memory = new MemoryShare(memoryLimit, (bytes) => this.run(`SET GLOBAL memory_limit = '${bytes}B'`));
    this.#database = database;
    this.#pool = new SessionPool(database);
    this.#scratchDirectory = scratchDirectory;
  }

  stream(sql: string, options: ResultOptions = {}): Promise<BatchStream> {
    const open = () => openStream(this.#pool, sql, options, this.#maxBatchBytes);
    return this.#watches.stream(sql, this.#caughtUp(sql, {}, open));
  }

  batches(sql: string, options: ResultOptions = {}): Promise<WholeResult> {
    return this.#reading(sql, {}, () => runWhole(this.#pool, sql, options));
  }

  async describe(sql: string, options: ResultOptions = {}): Promise<Schema> {
    return schemaOf(await this.#columnsOf(sql, options));
  }

  rows(sql: string, options?: RunOptions): Promise<Record<string, unknown>[]> {
    return this.#reading(sql, {}, () => rowsOf(this.#pool, sql, options));
  }

  async run(sql: string, options: RunOptions = {}): Promise<void> {
    await this.#reading(sql, options, () => this.#pool.use((session) => session.query(sql, options)));
  }

  transaction(task: (transaction: EngineTransaction) => Promise<unknown>): Promise<void> {
    return this.#pool.use(async (session) => {
      try {
        await session.begin();
        await task({
          run: (sql, options = {}) => this.#reading(sql, options, () => countOf(session, sql, options)),
          append: (name, schema, batches) => appendRows(session, name, schema, batches),
        });
        await session.commit();
      } finally {
        await session.rollBack();
      }
    });
  }

  async snapshot(relations: readonly string[]): Promise<EngineSnapshot> {
    const pinned = await this.#caughtUp(relations.join(), {}, () => PinnedSession.open(this.#pool, relations));
    return {
      relations,
      stream: (sql, options = {}) => this.#watches.stream(sql, openStream(pinned, sql, options, this.#maxBatchBytes)),
      batches: (sql, options = {}) => this.#watches.verified(sql, runWhole(pinned, sql, options)),
      rows: (sql, options) => this.#watches.verified(sql, rowsOf(pinned, sql, options)),
      // Other connections see the new table only once the transaction has ended.
      materialise: (query, options) => this.#materialise(pinned, query, options).finally(() => pinned.end()),
      release: () => void pinned.end().catch(() => undefined),
    };
  }

  async conform(relationSql: string): Promise<TypedRelation> {
    const columns = await this.#columnsOf(`SELECT * FROM ${relationSql}`, {});
    const schema = schemaOf(columns);
    if (columns.every(({ type }) => type.exact)) return { sql: relationSql, schema };
    const list = columns.map(({ name, type }) => {
      const column = quoteIdentifier(name);
      const readable = type.readable ? column : `CAST(${column} AS ${type.readAs})`;
      return type.exact ? column : `CAST(${readable} AS ${engineTypeName(type.arrow)}) AS ${column}`;
    });
    return { sql: `(SELECT ${list.join(', ')} FROM ${relationSql})`, schema };
  }

  stage(schema: Schema, batches: Batches, signal: AbortSignal): Promise<Relation> {
    return stage(this.#pool, schema, batches, signal);
  }

  materialise(query: string, options?: RunOptions): Promise<Relation & { rowCount: number }> {
    return this.#caughtUp(query, {}, () => this.#materialise(this.#pool, query, options));
  }

  reserveMemory(bytes: number): Promise<boolean> {
    return this.#memory.reserve(bytes);
  }

  watch(relation: Relation, verify: () => Promise<void>): Relation {
    return this.#watches.add(relation, verify);
  }

  beforeReading(relation: string, catchUp: () => Promise<void>): () => void {
    this.#behind.set(relation, catchUp);
    return () => this.#behind.delete(relation);
  }

  scratchPath(suffix: string): string {
    return join(this.#scratchDirectory, `${++this.#scratchFiles}${suffix}`);
  }

  /** The syntax tree of a query, by the engine's own parser. */
  async parse(sql: string): Promise<Query | ParseFailure> {
    // Preparing the call once saves a third of its time. A bound value would end at a NUL.
    const literals = sql.includes('\0') ? undefined : new Map([['1', { type: 'string', text: sql } as const]]);
    const [row] = plainRows(
      await runWhole(this.#pool, parsing(literals ? '$1::VARCHAR' : quoteString(sql)), { literals }),
    );
    return readParse(row?.tree as string);
  }

  /** The type that each named placeholder takes from its context, where the engine can tell. */
  parameterTypes(sql: string): Promise<Map<string, DataType | undefined>> {
    return this.#pool.use((session) =>
      using(session.prepare(sql, undefined), (statement) => {
        const positions = Array.from({ length: duckdb.nparams(statement) }, (_, at) => at + 1);
        return new Map(positions.map((at) => [duckdb.parameter_name(statement, at), parameterType(statement, at)]));
      }),
    );
  }

  close(): Promise<void> {
    this.#closing ??= endsInTime(this.#pool.close()).then((isIdle) => {
      // Closing would wait for a call that cannot be interrupted. Every commit is in its file's log already.
      if (isIdle) duckdb.close_sync(this.#database);
      return rm(this.#scratchDirectory, { recursive: true, force: true });
    });
    return this.#closing;
  }

  #caughtUp<Result>(sql: string, { isCatchingUp }: RunOptions, run: () => Promise<Result>): Promise<Result> {
    const behind = isCatchingUp ? [] : [...this.#behind].filter(([relation]) => sql.includes(relation));
    return behind.length > 0 ? Promise.all(behind.map(([, catchUp]) => catchUp())).then(run) : run();
  }

  #reading<Result>(sql: string, options: RunOptions, run: () => Promise<Result>): Promise<Result> {
    return this.#watches.verified(sql, this.#caughtUp(sql, options, run));
  }

  async #materialise(
    sessions: Sessions,
    query: string,
    options?: RunOptions,
  ): Promise<Relation & { rowCount: number }> {
    const { sql, release } = scratchTable(this.#pool);
    const making = sessions.use((session) => countOf(session, `CREATE TABLE ${sql} AS ${query}`, options));
    try {
      return { sql, release, rowCount: await this.#watches.verified(query, making) };
    } catch (error) {
      // The table is there if only the verification failed.
      await making.then(release, () => undefined);
      throw error;
    }
  }

  #columnsOf(sql: string, { signal, wideIntegers = false }: ResultOptions): Promise<ResultColumn[]> {
    return this.#pool.use((session) =>
      using(session.prepare(sql, signal), (statement) => preparedColumns(statement, wideIntegers)),
    );
  }
}
