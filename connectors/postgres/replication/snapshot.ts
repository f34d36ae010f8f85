import type { Batch } from '../../../src/contracts/batch.ts';
import { UTF8 } from '../../../src/contracts/types.ts';
import { decodePage } from '../../../src/drivers/postgres/decode.ts';
import type { Step } from '../../../src/drivers/postgres/exchange.ts';
import { PostgresSession } from '../../../src/drivers/postgres/reader.ts';
import type { PostgresSource } from '../../../src/drivers/postgres/source.ts';
import type { Cursor } from '../../../src/drivers/replication/log.ts';
import { cellReader } from '../../../src/encoding/cells.ts';
import type { RemoteColumn } from '../../../src/sql/remote/table.ts';
import { INSERTED_LSN, parseLsn } from './lsn.ts';
import { seenBy } from './visibility.ts';

/** Which transactions a load holds. It needs no slot of its own, since the log names each transaction. */
export interface SnapshotMark {
  /** None that ends after this. */
  readonly until: string;
  /** As `pg_current_snapshot()` prints it. A standby does not list the running transactions, so there it is null. */
  readonly seen: string | null;
}

const MARK = `
  SELECT CAST(json_build_object('until', ${INSERTED_LSN},
    'seen', CASE WHEN NOT pg_is_in_recovery() THEN CAST(pg_current_snapshot() AS text) END) AS text)`;

export function cursorAt(position: bigint, mark: SnapshotMark | undefined): Cursor {
  const sees = mark?.seen ? seenBy(mark.seen) : undefined;
  return { position, until: mark && parseLsn(mark.until), holds: sees && (({ id }) => sees(id as number)) };
}

const toRun = (sql: string): Step => ({ sql, action: 'run' });

/** A table's rows. `columns` are under the alias `t`. */
export async function* readSnapshot(
  { pool, types }: PostgresSource,
  { name, columns }: { name: string; columns: readonly RemoteColumn[] },
  onMark: (mark: SnapshotMark) => void,
  signal: AbortSignal,
): AsyncGenerator<Batch> {
  const sql = `SELECT ${columns.map((column) => column.sql).join(', ')} FROM ${name} t`;
  const session = new PostgresSession(pool, await pool.borrow(signal), signal);
  session.inTransaction = true;
  try {
    const begin = ['BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY', 'SET LOCAL statement_timeout = 0'].map(toRun);
    for await (const page of session.send([...begin, { sql: MARK, action: 'both' }])) {
      for (const column of decodePage(page, [{ name: 'mark', type: UTF8 }], types.formatOf).columns)
        onMark(JSON.parse(cellReader(UTF8, column)(0) as string));
    }
    const copy = [`COPY (${sql}) TO STDOUT (FORMAT binary)`, 'COMMIT'].map(toRun);
    for await (const page of session.send([{ sql, action: 'describe' }, ...copy]))
      yield decodePage(page, columns, types.formatOf);
    session.inTransaction = false;
  } finally {
    session.release();
  }
}
