import type { Batch } from '../../contracts/batch.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { Thread } from '../../util/thread.ts';
import type { OpenRequest, Operations } from './protocol.ts';

export class SqliteError extends SpiceError {
  /** SQLite's result code, such as `SQLITE_BUSY`, a `FailureCode`, or empty. */
  readonly code: string;

  constructor(message: string, code: string) {
    super(code === 'SQLITE_NOMEM' ? 'out_of_memory' : 'source', `SQLite: ${message}`);
    this.code = code;
  }
}

/** A SQLite connection on a thread of its own, since the driver blocks whichever thread calls it. */
export class SqliteConnection {
  readonly #queued = new Int32Array(new SharedArrayBuffer(4));
  /** For each call under way, in order, what takes its parts. The thread is always at work on the first. */
  readonly #receivers: (((part: Batch) => void) | undefined)[] = [];
  readonly #thread = new Thread<{ run(operation: keyof Operations, argument: unknown): unknown }>(
    'sqlite',
    { workerData: this.#queued },
    { part: (part: Batch) => this.#receivers[0]?.(part) },
  );
  #closed = false;

  static async open(request: OpenRequest): Promise<SqliteConnection> {
    const connection = new SqliteConnection();
    try {
      await connection.call('open', request);
      return connection;
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  get isAlive(): boolean {
    return !this.#closed && this.#thread.isAlive;
  }

  /** Calls run in the order they were made. A caller may drop the promise without handling it. */
  call<Name extends keyof Operations>(
    operation: Name,
    argument: Parameters<Operations[Name]>[0],
    onPart?: (part: Batch) => void,
  ): Promise<ReturnType<Operations[Name]>> {
    const reply = this.#run(operation, argument, onPart) as Promise<ReturnType<Operations[Name]>>;
    reply.catch(() => {});
    return reply;
  }

  /** Finishes the calls already made, and resolves once the thread has gone. */
  async close(): Promise<void> {
    this.call('close', undefined);
    this.#closed = true;
    await this.#thread.exited;
  }

  async #run(operation: keyof Operations, argument: unknown, onPart?: (part: Batch) => void): Promise<unknown> {
    if (this.#closed) throw new SpiceError('cancelled', 'The SQLite database was closed.');
    Atomics.add(this.#queued, 0, 1);
    this.#receivers.push(onPart);
    try {
      return await this.#thread.call('run', operation, argument);
    } catch (error) {
      const { message, code = '' } = error as NodeJS.ErrnoException;
      throw this.#thread.isAlive ? new SqliteError(message, String(code)) : error;
    } finally {
      this.#receivers.shift();
    }
  }
}
