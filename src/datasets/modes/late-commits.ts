/*
 * A row gets its time before its transaction commits, so it may turn up below the mark of an `append`. Two things catch it.
 * Each read starts a little before the mark. And where the source lists its open transactions, the position keeps, for
 * each, where the read began when it was first seen: it was not open at the refresh before, so it has no older rows. Once
 * it has ended, one read goes back that far. The list is always taken before the rows are read.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { OpenTransaction } from '../../contracts/table.ts';
import type { Position } from '../copy/position.ts';
import { DAY, nanoseconds, type TimeColumn } from '../copy/time-column.ts';
import type { Workspace } from '../copy/workspace.ts';
import type { Refresh } from './refresh.ts';

const DEFAULT_OVERLAP = nanoseconds(5 * 60_000);
const SETTLING_PAUSES = [10, 40, 200, 750];

export interface Reach {
  /** Where the read starts. Undefined for all rows. */
  readonly since: bigint | undefined;
  readonly openTransactions: Position['openTransactions'];
}

const listOpen = async ({ source, stalls }: Refresh, work: Workspace): Promise<readonly OpenTransaction[]> =>
  stalls.run(work.signal, async (signal) => (await source.refresh?.openTransactions?.(signal)) ?? []);

/** Before a first load there is no mark, so a transaction of unknown age may have rows of any time. Most end soon. */
export async function openBeforeLoad(refresh: Refresh, work: Workspace): Promise<Position['openTransactions']> {
  let open = await listOpen(refresh, work);
  for (const pause of SETTLING_PAUSES) {
    if (open.length === 0) return undefined;
    await sleep(pause);
    const still = new Set((await listOpen(refresh, work)).map(({ id }) => id));
    open = open.filter(({ id }) => still.has(id));
  }
  // The column may hold the clock time of any zone.
  return Object.fromEntries(
    open.map(({ id, began }) => [id, began ? String(nanoseconds(began.getTime()) - DAY) : null]),
  );
}

export async function reachBack(
  refresh: Refresh,
  work: Workspace,
  time: TimeColumn,
  mark: bigint | undefined,
): Promise<Reach> {
  const { appendOverlap } = refresh.acceleration.refresh;
  // A row from just before midnight is a whole day older.
  const byDefault = time.field.type.kind === 'date' ? DAY : DEFAULT_OVERLAP;
  const overlap = appendOverlap === undefined ? byDefault : nanoseconds(appendOverlap);
  const start = mark === undefined ? undefined : mark - overlap;
  const before = new Map(Object.entries(refresh.copy.position.openTransactions ?? {}));
  const open = new Map(
    (await listOpen(refresh, work)).map(({ id }) => [
      id,
      before.has(id) ? (before.get(id) ?? null) : (start?.toString() ?? null),
    ]),
  );
  let since = start;
  for (const [id, floor] of before) {
    if (open.has(id) || since === undefined) continue;
    if (floor === null) since = undefined;
    else if (BigInt(floor) < since) since = BigInt(floor);
  }
  return { since, openTransactions: open.size > 0 ? Object.fromEntries(open) : undefined };
}
