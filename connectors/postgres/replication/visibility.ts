import { SpiceError } from '../../../src/contracts/errors.ts';
import type { PostgresSource } from '../../../src/drivers/postgres/source.ts';
import { pause } from '../../../src/util/pause.ts';

const POLL_INTERVAL = 10;
/** This connection may itself be the standby that the commit waits for, so it must give up in time. */
const MAX_WAIT = 10_000;

/** The log has the low 32 bits of a transaction's id. */
const low = (id: string): number => Number(BigInt.asUintN(32, BigInt(id)));

/**
 * The log sends a commit before queries can see it: for an instant, or for as long as a synchronous standby takes.
 * This resolves once they see each of `transactions`.
 */
export async function untilVisible(
  source: PostgresSource,
  transactions: readonly number[],
  signal: AbortSignal,
): Promise<void> {
  for (const start = performance.now(); performance.now() - start < MAX_WAIT; ) {
    const [[snapshot = ''] = []] = await source.texts('SELECT CAST(pg_current_snapshot() AS text)', signal);
    const [, next = '', inProgress = ''] = snapshot.split(':');
    const [firstUnseen, running] = [low(next), new Set(inProgress.split(',').map(low))];
    if (transactions.every((id) => ((id - firstUnseen) | 0) < 0 && !running.has(id))) return;
    await pause(POLL_INTERVAL, signal);
  }
  const fix = 'Check that the standbys in synchronous_standby_names are up, and that it does not match this runtime.';
  throw new SpiceError('source', `A committed change is still hidden from queries after ${MAX_WAIT / 1000}s. ${fix}`);
}
