import type pg from 'pg';
import { messageOf, SpiceError } from '../../../src/contracts/errors.ts';
import type { PostgresSource } from '../../../src/drivers/postgres/source.ts';
import { pause } from '../../../src/util/pause.ts';
import { jsonRow } from './published.ts';

/** The sender of a connection that has just died takes a moment to let go of its slot. */
const RELEASE_ATTEMPTS = 30;
const RELEASE_WAIT = 100;

export function parseLsn(text: string): bigint {
  const [high = '', low = ''] = text.split('/');
  return (BigInt(`0x${high}`) << 32n) | BigInt(`0x${low}`);
}

export const formatLsn = (lsn: bigint): string =>
  `${(lsn >> 32n).toString(16)}/${(lsn & 0xffff_ffffn).toString(16)}`.toUpperCase();

/** How far the log has been made durable. */
export async function currentLsn(source: PostgresSource, signal: AbortSignal): Promise<bigint> {
  const lsn = 'CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END';
  const [[text = ''] = []] = await source.texts(`SELECT CAST(${lsn} AS text)`, signal);
  return parseLsn(text);
}

export interface Slot {
  readonly user: number | null;
  readonly confirmed: string | null;
  /** It still holds the log that it needs. */
  readonly whole: boolean;
  readonly compatible: boolean;
}

/** The slot once nothing is using it, or undefined if there is none. `name` holds only letters, digits and `_`. */
export async function idleSlot(source: PostgresSource, name: string, signal: AbortSignal): Promise<Slot | undefined> {
  const sql = `SELECT active_pid AS user, confirmed_flush_lsn AS confirmed, wal_status IS DISTINCT FROM 'lost' AS whole,
      coalesce(plugin = 'pgoutput' AND database = current_database(), false) AS compatible
    FROM pg_catalog.pg_replication_slots WHERE slot_name = '${name}'`;
  for (let attempt = 1; ; attempt++) {
    const slot = await jsonRow<Slot>(source, sql, signal);
    if (!slot || (slot.compatible && slot.user === null)) return slot;
    if (!slot.compatible || attempt === RELEASE_ATTEMPTS) {
      const holder = slot.compatible ? `is in use by process ${slot.user}` : 'belongs to another database or program';
      throw new SpiceError(
        'source',
        `The replication slot ${name} ${holder}. Give each dataset of each runtime its own pg_replication_slot.`,
      );
    }
    await pause(RELEASE_WAIT, signal);
  }
}

/** Runs a command of the replication protocol, and gives its first row. */
export async function command(client: pg.Client, sql: string): Promise<Record<string, string>> {
  try {
    // Several statements give a list of results.
    return [await client.query(sql)].flat()[0]?.rows[0] ?? {};
  } catch (cause) {
    throw new SpiceError('source', `Postgres said: ${messageOf(cause)}`, { cause });
  }
}
