import { SpiceError } from '../../../src/contracts/errors.ts';

export function parseLsn(text: string): bigint {
  const [, high, low] = /^\s*([\da-f]{1,8})\/([\da-f]{1,8})\s*$/i.exec(text) ?? [];
  if (high && low) return (BigInt(`0x${high}`) << 32n) | BigInt(`0x${low}`);
  const fix = 'Use the text of pg_current_wal_lsn(), such as 0/16B3748.';
  throw new SpiceError('invalid_query', `'${text}' is not a position of Postgres's log. ${fix}`);
}

export const formatLsn = (lsn: bigint): string =>
  `${(lsn >> 32n).toString(16)}/${(lsn & 0xffff_ffffn).toString(16)}`.toUpperCase();

const onPrimary = (lsn: string): string =>
  `CAST(CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE ${lsn} END AS text)`;

/** SQL for how far the log can be read. */
export const FLUSHED_LSN = onPrimary('pg_current_wal_flush_lsn()');
/** SQL for a position after every commit, even one that did not wait for the disk. */
export const INSERTED_LSN = onPrimary('pg_current_wal_insert_lsn()');
