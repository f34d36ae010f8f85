// The log sends a commit before queries can see it: for an instant, or for as long as a synchronous standby takes.
import { SpiceError } from '../../../src/contracts/errors.ts';
import { pause } from '../../../src/util/pause.ts';
import { oidArray, oneValue, type Query } from './statements.ts';

const POLL_INTERVAL = 10;
const MAX_POLL_INTERVAL = 500;
const MAX_HIDDEN = 10_000;

/** The log has the low 32 bits of a transaction's id. */
const low = (id: string): number => Number(BigInt.asUintN(32, BigInt(id)));

/** Transaction ids wrap around. */
export const precedes = (a: number, b: number): boolean => ((a - b) | 0) < 0;

/** Whether a snapshot, as `pg_current_snapshot()` prints it, sees a committed transaction. */
export function seenBy(snapshot: string): (transaction: number) => boolean {
  const [, next = '', inProgress = ''] = snapshot.split(':');
  const firstUnseen = low(next);
  const running = new Set(inProgress.split(',').map(low));
  return (transaction) => precedes(transaction, firstUnseen) && !running.has(transaction);
}

/** Resolves once queries see each of `transactions`. */
export async function untilVisible(query: Query, transactions: readonly number[], signal: AbortSignal): Promise<void> {
  for (const start = performance.now(); performance.now() - start < MAX_HIDDEN; ) {
    const snapshot = await oneValue<string>(query, 'SELECT CAST(pg_current_snapshot() AS text) AS value');
    if (transactions.every(seenBy(snapshot))) return;
    await pause(POLL_INTERVAL, signal);
  }
  const fix = 'Check that the standbys in synchronous_standby_names are up.';
  throw new SpiceError('source', `A committed change is still hidden from queries after ${MAX_HIDDEN / 1000}s. ${fix}`);
}

/**
 * Resolves once the transactions that are now writing to these relations, or to any, have ended. A transaction keeps
 * its locks until queries see its commit.
 */
export async function untilWritersEnd(
  query: Query,
  relations: readonly number[] | undefined,
  signal: AbortSignal,
): Promise<void> {
  const isWriter = relations
    ? `relation = ANY (${oidArray(relations)}) AND mode IN ('RowExclusiveLock', 'AccessExclusiveLock')
      AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())`
    : "locktype = 'transactionid'";
  // A transaction that is prepared meanwhile keeps its id, and on older versions not its virtual one.
  const sql = `
    WITH locks AS MATERIALIZED (SELECT * FROM pg_catalog.pg_locks WHERE granted)
    SELECT ARRAY(
      SELECT coalesce(CAST(transactionid AS text), virtualxid) FROM locks
      WHERE (locktype = 'transactionid' OR virtualxid = virtualtransaction)
        AND virtualtransaction IN (SELECT virtualtransaction FROM locks WHERE ${isWriter})) AS value`;
  let writers = await oneValue<string[]>(query, sql);
  for (let wait = POLL_INTERVAL; writers.length > 0; wait = Math.min(2 * wait, MAX_POLL_INTERVAL)) {
    await pause(wait, signal);
    const running = await oneValue<string[]>(query, sql);
    writers = writers.filter((writer) => running.includes(writer));
  }
}
