import type { OpenTransaction } from '../../src/contracts/table.ts';
import { StatementError } from '../../src/drivers/postgres/errors.ts';
import type { PostgresSource } from '../../src/drivers/postgres/source.ts';

const INSUFFICIENT_PRIVILEGE = '42501';

/**
 * Every transaction holds a lock from its start, and any role can list the locks. It is shown when a transaction began
 * only for its own sessions, unless it has pg_read_all_stats. A prepared transaction has locks and no session. Autovacuum
 * has no user, and the runtime's own reads add no rows.
 */
const OPEN_TRANSACTIONS = `
  SELECT DISTINCT l.virtualtransaction, coalesce(floor(extract(epoch FROM a.xact_start) * 1000)::text, '')
  FROM pg_catalog.pg_locks l LEFT JOIN pg_catalog.pg_stat_activity a ON a.pid = l.pid
  WHERE CASE
    WHEN l.pid IS NULL THEN l.mode = 'RowExclusiveLock'
    ELSE a.datname = current_database() AND a.usesysid IS NOT NULL
      AND (a.backend_xid IS NOT NULL OR a.application_name <> current_setting('application_name'))
  END AND l.mode <> 'SIReadLock'`;

export async function openTransactions(source: PostgresSource, signal: AbortSignal): Promise<OpenTransaction[]> {
  const rows = await source.texts(OPEN_TRANSACTIONS, signal).catch((error) => {
    // Where the views have been closed to the role, the overlap alone catches late rows.
    if (error instanceof StatementError && error.code === INSUFFICIENT_PRIVILEGE) return [];
    throw error;
  });
  return rows.map(([id = '', began]) => ({ id, began: began ? new Date(Number(began)) : undefined }));
}
