import pg from 'pg';
import { abortError, messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import { requestCancel, socketOf } from '../../src/drivers/postgres/connect.ts';
import { ConnectionLost, codeOf, StatementError } from '../../src/drivers/postgres/errors.ts';
import type { PostgresPool } from '../../src/drivers/postgres/pool.ts';

const CANCEL_WAIT = 1000;

/** The parts of pg's connection that its type declarations leave out. */
interface CopyWire {
  sendCopyFromChunk(chunk: Buffer): void;
  endCopyFrom(): void;
}

const FIXES: Record<string, string> = {
  '22008': 'Postgres holds no date before 4713 BC or after 5874897 AD. Leave it out with refresh_sql.',
  '42501': 'The user needs the CREATE privilege on the first schema of its search_path.',
  '54000': 'Select less with refresh_sql, index shorter columns, or use the duckdb engine.',
};

/** A write that Postgres refuses is the accelerator's failure, and no query's. */
export function writeError(error: unknown): SpiceError {
  if (error instanceof SpiceError) return error;
  if (!(error instanceof pg.DatabaseError)) return new ConnectionLost(messageOf(error));
  const { message } = new StatementError(codeOf(error), error.message);
  return new SpiceError('source', `${message} ${FIXES[codeOf(error)] ?? ''}`.trimEnd());
}

const fail = (error: unknown): never => {
  throw writeError(error);
};

export class Transaction {
  readonly #client: pg.Client;

  constructor(client: pg.Client) {
    this.#client = client;
  }

  /** Without `values`, `sql` may hold several statements, and the result is not to be read. */
  query(sql: string, values?: unknown[]): Promise<pg.QueryResult> {
    return this.#client.query(sql, values).catch(fail);
  }

  /** Runs `COPY ... FROM STDIN`. */
  copy(sql: string, data: readonly Buffer[]): Promise<void> {
    return new Promise<void>((resolve, reject) => {
      const statement = Object.assign(new pg.Query(sql), {
        callback: (error: unknown) => (error ? reject(error) : resolve()),
        handleCopyInResponse(wire: CopyWire) {
          for (const chunk of data) wire.sendCopyFromChunk(chunk);
          wire.endCopyFrom();
        },
      });
      this.#client.query(statement);
    }).catch(fail);
  }
}

/** Commits `work`, or else closes the connection, which rolls it back. A commit that has been sent is not aborted. */
export async function inTransaction<Result>(
  pool: PostgresPool,
  signal: AbortSignal = new AbortController().signal,
  work: (transaction: Transaction) => Promise<Result>,
): Promise<Result> {
  const pooled = await pool.borrow(signal);
  const client = pooled.connection;
  const transaction = new Transaction(client);
  const cancel = (): void => {
    // Closing the socket would not stop a statement that sends nothing.
    void requestCancel(client, pool.options, CANCEL_WAIT);
    socketOf(client).destroy();
  };
  signal.addEventListener('abort', cancel);
  let committed = false;
  try {
    throwIfAborted(signal);
    await transaction.query('BEGIN ISOLATION LEVEL READ COMMITTED');
    const result = await work(transaction);
    throwIfAborted(signal);
    signal.removeEventListener('abort', cancel);
    await transaction.query('COMMIT');
    committed = true;
    return result;
  } catch (error) {
    // Its idle neighbours have probably gone too.
    if (error instanceof ConnectionLost && !signal.aborted) await pool.dropIdle();
    throw signal.aborted ? abortError(signal) : error;
  } finally {
    signal.removeEventListener('abort', cancel);
    pooled.end(committed);
  }
}
