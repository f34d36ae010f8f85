// What a server's other sessions are doing, as far as a role without privileges can see it.
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { connect, socketOf } from './connect.ts';
import type { ConnectionOptions } from './options.ts';

const ANSWER_TIMEOUT = 10_000;
const TRANSIT_TIME = 1000;

/**
 * Asks, over a connection of its own, whether the server is still working on what `client` has sent. A session that
 * is idle, or that waits for its client, has been cut off. Undefined if it waits for a lock or cannot be seen, as
 * behind a pooler.
 */
async function isBusy(client: pg.Client, options: ConnectionOptions): Promise<boolean | undefined> {
  const { processID } = client as unknown as { processID: number };
  const signal = AbortSignal.timeout(ANSWER_TIMEOUT);
  // The server may only be out of connections.
  const other = await connect(options, signal).catch(() => undefined);
  if (!other) return signal.aborted ? false : undefined;
  signal.addEventListener('abort', () => socketOf(other).destroy());
  try {
    const sql = 'SELECT state, wait_event_type AS waits FROM pg_catalog.pg_stat_activity WHERE pid = $1';
    const [session] = (await other.query<{ state: string | null; waits: string | null }>(sql, [processID])).rows;
    if (session?.state?.startsWith('idle') || session?.waits === 'Client') return false;
    return session?.state === 'active' && session.waits !== 'Lock' ? true : undefined;
  } catch {
    // Redshift has no such view.
    return undefined;
  } finally {
    other.connection.end();
    socketOf(other).destroySoon();
  }
}

/** Whether more of an answer is to come. A server that has finished may have bytes on their way, over a slow link. */
export async function isWorkingFor(client: pg.Client, options: ConnectionOptions): Promise<boolean | undefined> {
  const before = socketOf(client).bytesRead;
  const verdict = await isBusy(client, options);
  if (!verdict) await sleep(TRANSIT_TIME);
  return socketOf(client).bytesRead > before || verdict;
}
