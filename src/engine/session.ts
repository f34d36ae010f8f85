import type { EngineLiteral, RunOptions } from '../contracts/engine.ts';
import { abortError, SpiceError, throwIfAborted } from '../contracts/errors.ts';
import { type Connection, type Database, duckdb, type PreparedStatement, type Result } from './bindings.ts';
import { engineError } from './errors.ts';
import { PreparedStatements } from './prepared-statements.ts';
import { awaitInterrupted } from './stuck-calls.ts';

/** An interrupt that arrives before the engine has started a statement is lost, so it is repeated. */
const INTERRUPT_INTERVAL_MS = 10;
const PROGRESS_INTERVAL_MS = 1000;
const MAX_IDLE_SESSIONS = 64;
/** Each stalled reader would hold ten times as much. `ChunkBacklog` fetches ahead, within a shared limit. */
const SESSION_SETUP = "SET max_streaming_buffer_size = '1MB'";

/** One connection, used by one task at a time. */
export class EngineSession {
  readonly connection: Connection;
  #working: Promise<unknown> | undefined;
  #stopping: Promise<void> | undefined;
  #isInTransaction = false;
  #prepared: PreparedStatements | undefined;

  constructor(connection: Connection) {
    this.connection = connection;
  }

  /** Awaits one call into the engine, which `signal` interrupts. */
  async call<Value>(start: () => Promise<Value>, signal: AbortSignal | undefined): Promise<Value> {
    throwIfAborted(signal);
    const stop = (): void => void this.stop();
    signal?.addEventListener('abort', stop);
    try {
      const working = start();
      this.#working = working;
      return await working;
    } catch (error) {
      throw signal?.aborted ? abortError(signal) : engineError(error);
    } finally {
      this.#working = undefined;
      this.#stopping = undefined;
      signal?.removeEventListener('abort', stop);
    }
  }

  /** Interrupts the call under way, and resolves when it has returned. */
  async stop(): Promise<void> {
    if (!this.#working) return;
    this.#stopping ??= this.#interrupt(this.#working);
    await this.#stopping;
  }

  async #interrupt(working: Promise<unknown>): Promise<void> {
    const interrupt = (): void => {
      if (this.#working === working) duckdb.interrupt(this.connection);
    };
    interrupt();
    const timer = setInterval(interrupt, INTERRUPT_INTERVAL_MS);
    await awaitInterrupted(working);
    clearInterval(timer);
  }

  prepare(sql: string, signal: AbortSignal | undefined): Promise<PreparedStatement> {
    return this.call(() => duckdb.prepare(this.connection, withoutNul(sql)), signal);
  }

  /** Runs a statement that comes again with other literals. `start` chooses between a whole result and a stream. */
  execute(
    sql: string,
    literals: ReadonlyMap<string, EngineLiteral>,
    signal: AbortSignal | undefined,
    start = duckdb.execute_prepared,
  ): Promise<Result> {
    this.#prepared ??= new PreparedStatements(this.connection);
    const prepared = this.#prepared;
    return this.call(() => prepared.bound(withoutNul(sql), literals).then((statement) => start(statement)), signal);
  }

  disconnect(): void {
    this.#prepared?.close();
    duckdb.disconnect_sync(this.connection);
  }

  /** `first` is run in the same call. */
  async begin(first = ''): Promise<void> {
    this.#isInTransaction = true;
    await this.query(`BEGIN; ${first}`);
  }

  /** Does nothing outside a transaction. */
  async commit(): Promise<void> {
    if (!this.#isInTransaction) return;
    // A commit that fails has rolled back.
    this.#isInTransaction = false;
    await this.query('COMMIT');
  }

  /** Does nothing outside a transaction, and never fails. */
  async rollBack(): Promise<void> {
    if (!this.#isInTransaction) return;
    this.#isInTransaction = false;
    await this.query('ROLLBACK').catch(() => undefined);
  }

  /** Runs a statement to its end, keeping its whole result. */
  async query(sql: string, { signal, onProgress }: RunOptions = {}): Promise<Result> {
    if (!onProgress) return this.call(() => duckdb.query(this.connection, withoutNul(sql)), signal);
    await this.query('SET enable_progress_bar = true; SET enable_progress_bar_print = false');
    const timer = setInterval(() => {
      const { percentage } = duckdb.query_progress(this.connection);
      if (percentage >= 0) onProgress(percentage / 100);
    }, PROGRESS_INTERVAL_MS);
    try {
      return await this.query(sql, { signal });
    } finally {
      clearInterval(timer);
      await this.query('SET enable_progress_bar = false').catch(() => undefined);
    }
  }
}

/** The C API would take a NUL for the end of the statement, and run only what precedes it. */
function withoutNul(sql: string): string {
  if (sql.includes('\0'))
    throw new SpiceError('invalid_query', 'SQL text cannot hold a NUL character. Write it as chr(0).');
  return sql;
}

/** Where a statement finds its connection. */
export type Sessions = Pick<SessionPool, 'take' | 'release' | 'use'>;

export class SessionPool {
  readonly #database: Database;
  readonly #idle: EngineSession[] = [];
  readonly #busy = new Set<EngineSession>();
  #closed = false;

  constructor(database: Database) {
    this.#database = database;
  }

  async take(): Promise<EngineSession> {
    if (this.#closed) throw new SpiceError('cancelled', 'The runtime is shutting down.');
    const idle = this.#takeIdle();
    if (idle) return idle;
    const session = new EngineSession(await duckdb.connect(this.#database));
    await session.query(SESSION_SETUP);
    this.#busy.add(session);
    return session;
  }

  release(session: EngineSession): void {
    if (!this.#busy.delete(session)) return;
    if (this.#closed || this.#idle.length >= MAX_IDLE_SESSIONS) session.disconnect();
    else this.#idle.push(session);
  }

  async use<Value>(task: (session: EngineSession) => Promise<Value>): Promise<Value> {
    const session = this.#takeIdle() ?? (await this.take());
    try {
      return await task(session);
    } finally {
      this.release(session);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const session of this.#idle.splice(0)) session.disconnect();
    await Promise.all([...this.#busy].map((session) => session.stop()));
  }

  #takeIdle(): EngineSession | undefined {
    const session = this.#idle.pop();
    if (session) this.#busy.add(session);
    return session;
  }
}
