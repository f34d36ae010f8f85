import type { Leftover } from '../../../src/contracts/claims.ts';
import type { PluginContext } from '../../../src/contracts/connector.ts';
import type { ParamValues } from '../../../src/contracts/params.ts';
import { addressOf, connectionOptions } from '../../../src/drivers/postgres/options.ts';
import { PostgresPool } from '../../../src/drivers/postgres/pool.ts';
import type { postgresParams } from '../params.ts';
import { dropPublication } from './publication.ts';
import { dropSlot, isUnread, markedPublications, OWN_PREFIX, TABLE_SLOT_PATTERN } from './slots.ts';
import { nameArray, type Query, queryOn } from './statements.ts';

/** The slots and publications that runtimes have made in a database. `named` are slots that the user named for one. */
async function listLeftovers(query: Query, named: readonly string[]): Promise<Leftover[]> {
  const marked = await markedPublications(query);
  const slots = await query<{ name: string; isInUse: boolean; bytes: number | null }>(`
    SELECT slot_name AS name, active AS "isInUse", CAST(pg_wal_lsn_diff(
      CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_lsn() END, restart_lsn) AS float8) AS bytes
    FROM pg_catalog.pg_replication_slots
    WHERE database = current_database() AND plugin = 'pgoutput' AND (starts_with(slot_name, '${OWN_PREFIX}')
      OR slot_name ~ '${TABLE_SLOT_PATTERN}' OR slot_name = ANY (${nameArray([...named, ...marked.map(({ slot }) => slot)])}))
    ORDER BY 1`);
  const ofTables = await query<{ name: string }>(
    `SELECT pubname AS name FROM pg_catalog.pg_publication WHERE pubname ~ '${TABLE_SLOT_PATTERN}' ORDER BY 1`,
  );
  const hasTableSlot = slots.some(({ name }) => name.match(TABLE_SLOT_PATTERN));
  const publication = (name: string, isInUse: boolean): Leftover => ({
    kind: 'publication',
    name,
    isInUse,
    drop: () => dropPublication(query, name),
  });
  return [
    ...slots.map(
      ({ name, isInUse, bytes }): Leftover => ({
        kind: 'slot',
        name,
        isInUse,
        heldBytes: bytes ?? undefined,
        drop: () => dropSlot(query, name),
      }),
    ),
    ...marked.map((each) => publication(each.name, !isUnread(each))),
    ...ofTables.map(({ name }) => publication(name, hasTableSlot)),
  ];
}

export async function withLeftovers(
  params: ParamValues<typeof postgresParams>,
  context: Pick<PluginContext, 'projectDirectory' | 'log'>,
  use: (place: string, list: () => Promise<Leftover[]>) => Promise<void>,
): Promise<void> {
  const options = connectionOptions(params, context);
  const pool = new PostgresPool(options);
  const query = queryOn(pool, new AbortController().signal);
  const named = params.pg_replication_slot === undefined ? [] : [params.pg_replication_slot];
  await use(`${addressOf(options)}/${options.database}`, () => listLeftovers(query, named)).finally(() => pool.close());
}
