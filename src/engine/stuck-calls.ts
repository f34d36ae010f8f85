/*
 * The engine heeds an interrupt only between batches of rows. A call that is inside a long one cannot be ended, and holds
 * a thread of libuv's pool until it returns. The pool belongs to the process, and so does this count.
 */
import { setTimeout as sleep } from 'node:timers/promises';

const POOL_THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;
/** The rest of the pool is left for files and DNS, which a shutdown needs. */
const MOST_STUCK = Math.ceil(0.75 * POOL_THREADS);
const PATIENCE_MS = 1000;

export const JAMMED =
  'Queries that cannot be interrupted hold most of the threads. Wait for them, or restart the runtime.';

let stuck = 0;

export const stuckCalls = (): number => stuck;

/** Whether too few threads are left for SQL. */
export const isJammed = (): boolean => stuck >= MOST_STUCK;

/** Whether work that has been interrupted ends as soon as it should. */
export async function endsInTime(work: Promise<unknown>): Promise<boolean> {
  const timer = new AbortController();
  const ended = () => true;
  const inTime = await Promise.race([work.then(ended, ended), sleep(PATIENCE_MS, false, timer)]);
  timer.abort();
  return inTime;
}

/** Resolves when an interrupted call returns, and counts it while it is overdue. */
export async function awaitInterrupted(call: Promise<unknown>): Promise<void> {
  if (await endsInTime(call)) return;
  stuck++;
  await call.catch(() => undefined);
  stuck--;
}
