import type { Batch } from '../../contracts/batch.ts';
import { SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { RemoteQuery } from '../../contracts/remote.ts';
import { type SqliteConnection, SqliteError } from './connection.ts';
import { CONTROL, ROWS_PER_TICK } from './protocol.ts';

/**
 * A table whose readers can be stopped. `rows`, for a table with rowids, ties the check to the table's own
 * loop of a join, and tells how much reading is reasonable.
 */
export function watched(table: string, rows?: number, conditions: readonly string[] = []): string {
  const tick = `spice_tick(${rows === undefined ? '' : `${rows}, rowid`})`;
  const where = [`(random() & ${ROWS_PER_TICK - 1} OR ${tick})`, ...conditions];
  return `(SELECT * FROM ${table} WHERE ${where.join(' AND ')})`;
}

/** Whether the statement was at fault and not the database, so that the engine may succeed where it failed. */
export const isDeclined = (error: unknown): error is SqliteError =>
  error instanceof SqliteError && ['DECLINED', 'SQLITE_ERROR', 'SQLITE_TOOBIG'].includes(error.code);

export const declined = (cause: SqliteError): SpiceError => new SpiceError('invalid_query', cause.message, { cause });

/** The rows of a query in the SQLite dialect. `afterwards` queues calls behind it, and the rows end after those. */
export async function* selectBatches(
  connection: SqliteConnection,
  { sql, schema }: RemoteQuery,
  { streamed, afterwards }: { streamed: boolean; afterwards?(): Promise<void> },
  signal: AbortSignal,
): AsyncGenerator<Batch> {
  const control = new Int32Array(new SharedArrayBuffer(8));
  const parts: Batch[] = [];
  let ended = false;
  let wake = (): void => {};
  const takePart = (): void => {
    Atomics.sub(control, CONTROL.unreadParts, 1);
    Atomics.notify(control, CONTROL.unreadParts);
  };
  const cancel = (): void => {
    Atomics.store(control, CONTROL.cancelled, 1);
    takePart();
    wake();
  };
  if (signal.aborted) cancel();
  signal.addEventListener('abort', cancel);
  const last = connection.call('select', { sql, types: schema.map(({ type }) => type), control, streamed }, (part) => {
    parts.push(part);
    wake();
  });
  const end = (): void => {
    ended = true;
    signal.removeEventListener('abort', cancel);
    wake();
  };
  void Promise.allSettled([last, afterwards?.()]).then(end);
  try {
    while (!ended || parts.length > 0) {
      throwIfAborted(signal);
      const part = parts.shift();
      if (part) {
        takePart();
        yield part;
      } else {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
    throwIfAborted(signal);
    const batch = await last;
    if (batch.length > 0) yield batch;
  } finally {
    if (!ended) cancel();
  }
}
