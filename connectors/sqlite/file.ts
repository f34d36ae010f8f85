import { existsSync } from 'node:fs';
import type { Batch } from '../../src/contracts/batch.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { RemoteQuery, SqlSource } from '../../src/contracts/remote.ts';
import type { Scan } from '../../src/contracts/table.ts';
import { SqliteConnection, SqliteError } from '../../src/drivers/sqlite/connection.ts';
import type { SqliteValue } from '../../src/drivers/sqlite/protocol.ts';
import { isDeclined, selectBatches } from '../../src/drivers/sqlite/select.ts';
import { Pool } from '../../src/util/pool.ts';
import { FileDialect } from './columns.ts';

const MAX_THREADS = 8;

const FIXES: readonly [RegExp, string][] = [
  [/^SQLITE_BUSY/, 'Another program is writing to it. In WAL mode, its writes would not hold up readers.'],
  [/^SQLITE_(CANTOPEN|READONLY)/, 'Check that the runtime may read it and, in WAL mode, write to its folder.'],
  [/^SQLITE_NOTADB/, 'Check sqlite_open.'],
];

/**
 * A database file that other programs own. Each statement opens it afresh, on a thread of its own, so a
 * replaced file is seen at once, and between statements nothing keeps its owner from folding in its WAL.
 */
export class SqliteFile implements SqlSource {
  readonly label = 'sqlite';
  readonly dialect = new FileDialect();
  readonly path: string;
  readonly #threads = new Pool({
    min: 1,
    max: MAX_THREADS,
    open: async () => new SqliteConnection(),
    isAlive: (thread) => thread.isAlive,
    close: (thread) => thread.close(),
  });

  constructor(path: string) {
    this.path = path;
  }

  async run(query: RemoteQuery, signal: AbortSignal): Promise<Scan> {
    return { kind: 'batches', batches: this.#batches(query, signal) };
  }

  /** The rows of a short statement. */
  async rows(sql: string, params: readonly SqliteValue[], signal: AbortSignal): Promise<Record<string, unknown>[]> {
    const { connection, release } = await this.#open(signal);
    try {
      return await connection.call('query', { sql, params });
    } catch (error) {
      throw this.#explained(error, 'source');
    } finally {
      await release();
    }
  }

  close(): Promise<void> {
    return this.#threads.close();
  }

  async *#batches(query: RemoteQuery, signal: AbortSignal): AsyncGenerator<Batch> {
    const { connection, release } = await this.#open(signal);
    try {
      yield* selectBatches(connection, query, { streamed: true, afterwards: release }, signal);
    } catch (error) {
      const rejected = isDeclined(error) && !/no such (table|column)/.test(error.message);
      throw this.#explained(error, rejected ? 'invalid_query' : 'source');
    }
  }

  async #open(signal: AbortSignal): Promise<{ connection: SqliteConnection; release(): Promise<void> }> {
    const { connection, end } = await this.#threads.borrow(signal);
    const release = (): Promise<void> =>
      connection.call('release', undefined).then(
        () => end(true),
        () => end(false),
      );
    try {
      await connection.call('open', { path: this.path, readOnly: true });
      throwIfAborted(signal);
      return { connection, release };
    } catch (error) {
      await release();
      throwIfAborted(signal);
      if (existsSync(this.path)) throw this.#explained(error, 'source');
      throw new SpiceError('source', `The SQLite file ${this.path} does not exist. Check sqlite_open.`);
    }
  }

  #explained(error: unknown, kind: 'source' | 'invalid_query'): unknown {
    if (!(error instanceof SqliteError) || error.kind !== 'source') return error;
    const fix = FIXES.find(([codes]) => codes.test(error.code))?.[1] ?? '';
    const cause = error.message.replace(/^SQLite: /, '').replace(/\.?$/, '.');
    return new SpiceError(kind, `SQLite file ${this.path}: ${cause} ${fix}`.trimEnd(), { cause: error });
  }
}
