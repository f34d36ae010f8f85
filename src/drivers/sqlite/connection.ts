import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import type { Batch } from '../../contracts/batch.ts';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import type { Call, OpenRequest, Operations, Reply } from './protocol.ts';

export class SqliteError extends SpiceError {
  /** SQLite's result code, such as `SQLITE_BUSY`, a `FailureCode`, or empty. */
  readonly code: string;

  constructor(message: string, code: string) {
    super(code === 'SQLITE_NOMEM' ? 'out_of_memory' : 'source', `SQLite: ${message}`);
    this.code = code;
  }
}

interface Waiting {
  resolve(result: unknown): void;
  reject(error: Error): void;
  readonly onPart: ((part: Batch) => void) | undefined;
}

/** A SQLite connection on a thread of its own, since the driver blocks whichever thread calls it. */
export class SqliteConnection {
  readonly #queued = new Int32Array(new SharedArrayBuffer(4));
  readonly #worker = new Worker(createRequire(import.meta.url).resolve('#workers/sqlite'), {
    execArgv: [],
    workerData: this.#queued,
  });
  readonly #waiting: Waiting[] = [];
  readonly #exited: Promise<void>;
  #ended: SpiceError | undefined;

  /** Starts the thread, with no database open. */
  constructor() {
    this.#worker.on('message', (reply: Reply) => {
      if ('part' in reply) return this.#waiting[0]?.onPart?.(reply.part);
      const caller = this.#waiting.shift();
      if ('failure' in reply) caller?.reject(new SqliteError(reply.failure.message, reply.failure.code));
      else caller?.resolve(reply.result);
    });
    this.#worker.on('error', (cause) => {
      this.#ended = new SpiceError('internal', `The SQLite thread failed: ${messageOf(cause)}`, { cause });
    });
    this.#exited = new Promise((resolve) => {
      this.#worker.on('exit', () => {
        this.#ended ??= new SpiceError('internal', 'The SQLite thread stopped.');
        for (const caller of this.#waiting.splice(0)) caller.reject(this.#ended);
        resolve();
      });
    });
  }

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
    return this.#ended === undefined;
  }

  /** Calls run in the order they were made. A caller may drop the promise without handling it. */
  call<Name extends keyof Operations>(
    operation: Name,
    argument: Parameters<Operations[Name]>[0],
    onPart?: (part: Batch) => void,
  ): Promise<ReturnType<Operations[Name]>> {
    const reply = new Promise<ReturnType<Operations[Name]>>((resolve, reject) => {
      if (this.#ended) throw this.#ended;
      this.#worker.postMessage({ operation, argument } satisfies Call);
      Atomics.add(this.#queued, 0, 1);
      this.#waiting.push({ resolve, reject, onPart });
    });
    reply.catch(() => {});
    return reply;
  }

  /** Finishes the calls already made, and resolves once the thread has gone. */
  async close(): Promise<void> {
    this.call('close', undefined);
    this.#ended ??= new SpiceError('cancelled', 'The SQLite database was closed.');
    await this.#exited;
  }
}
