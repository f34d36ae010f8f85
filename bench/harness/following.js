export const ENGINES = { arrow: 'memory', duckdb: 'file', sqlite: 'file', cayenne: 'file' };

/** A Postgres whose log is sent at once, without the disk in the measurement. */
export const LOGICAL = {
  wal_level: 'logical',
  max_wal_senders: 4,
  synchronous_commit: 'off',
  wal_writer_delay: '1ms',
  max_wal_size: '4GB',
};

export const followed = (dataset, engine) => ({
  ...dataset,
  acceleration: { engine, mode: ENGINES[engine], refresh_mode: 'changes' },
});

/** A runtime that has stopped leaves its lasting slot, which would keep the next one's log. */
export async function dropSlots(client) {
  const sql = 'SELECT CASE WHEN NOT active THEN pg_drop_replication_slot(slot_name) END FROM pg_replication_slots';
  while ((await client.query(sql)).rowCount > 0) await client.query('SELECT pg_sleep(0.05)');
}
