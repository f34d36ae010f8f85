import type { Claim } from '../../../src/contracts/claims.ts';
import type { PluginContext } from '../../../src/contracts/connector.ts';
import type { ParamValues } from '../../../src/contracts/params.ts';
import { connectionOptions } from '../../../src/drivers/postgres/options.ts';
import { PostgresPool } from '../../../src/drivers/postgres/pool.ts';
import { pause } from '../../../src/util/pause.ts';
import type { postgresParams } from '../params.ts';
import { FollowedDatabase, type Note } from './database.ts';
import { dropPublication, unpublish } from './publication.ts';
import { dropSlot, idleSlot, markedPublications, TABLE_SLOT_PATTERN } from './slots.ts';
import { type Query, queryOn } from './statements.ts';
import { dropTablePublications } from './table-slots.ts';

const POLL_INTERVAL = 50;

/** Shrinks or drops the publications that runtimes made, unless another runtime reads them. */
async function releasePublications(
  database: FollowedDatabase,
  gone: readonly Note[],
  query: Query,
  kept: readonly Note[],
): Promise<void> {
  for (const { name, isOwned, readers } of await markedPublications(query)) {
    const staying = kept.filter(({ publication }) => publication === name).map(({ table }) => table);
    const leaving = gone.filter(({ publication, table }) => publication === name && !staying.includes(table));
    if (leaving.length === 0 || !isOwned || readers.some((process) => !database.senders.has(process))) continue;
    if (staying.length === 0) await dropPublication(query, name);
    else
      await unpublish(
        query,
        name,
        leaving.map(({ table }) => table),
      );
  }
  const unread = gone.filter((note) => !kept.some(({ publication }) => publication === note.publication));
  for (const { publication } of unread) if (publication.match(TABLE_SLOT_PATTERN)) database.retired.add(publication);
}

/** Gives up what datasets that have gone kept at the source. */
export async function release(
  params: ParamValues<typeof postgresParams>,
  ended: readonly Claim[],
  context: PluginContext,
  signal: AbortSignal,
): Promise<void> {
  const claims = ended as readonly Claim<Note>[];
  const options = connectionOptions(params, context);
  const database = FollowedDatabase.of(context, options, params.pg_replication_slot);
  const gone = claims.map(({ note }) => note);
  for (const { dataset } of claims)
    if (!database.claims.some((claim) => claim.dataset === dataset)) database.stream.forget(dataset);
  const isStale = (): boolean => {
    const { slot, publications } = database.reading;
    const isUnclaimed = (name: string): boolean => !database.claims.some(({ note }) => note.publication === name);
    return (
      publications.length > 0 && (publications.some(isUnclaimed) || (slot?.isLasting === true && !database.isLasting))
    );
  };
  // The reader lets go first, since it would fail on a publication that is gone.
  if (isStale()) database.stream.reopen();
  while (isStale()) await pause(POLL_INTERVAL, signal);

  const pool = new PostgresPool({ ...options, poolSize: 1, minIdle: 0 });
  const query = queryOn(pool, signal);
  try {
    await database.changing.run(async () => {
      // Streams of one database may name the same publication.
      const all = context.claims.all() as Claim<Note>[];
      await releasePublications(
        database,
        gone,
        query,
        all.map(({ note }) => note),
      );
      for (const name of new Set(claims.filter(({ isLasting }) => isLasting).map(({ note }) => note.slot))) {
        const isNeeded = all.some(({ note, isLasting }) => note.slot === name && isLasting);
        if (isNeeded || database.reading.slot?.name === name) continue;
        await idleSlot(query, name, signal, database.senders);
        await dropSlot(query, name);
      }
      await dropTablePublications(query, database.retired);
    }, signal);
  } finally {
    await pool.close();
  }
}
