import type { PluginContext } from '../../../src/contracts/connector.ts';
import { SpiceError } from '../../../src/contracts/errors.ts';
import type { Feed } from '../../../src/contracts/feed.ts';
import { canDecode } from '../../../src/drivers/postgres/decode.ts';
import { ConnectionLost } from '../../../src/drivers/postgres/errors.ts';
import type { PostgresTypes } from '../../../src/drivers/postgres/types.ts';
import type { TableDefinition } from '../catalog.ts';
import { FollowedDatabase } from './database.ts';
import { describe, serverVersionOf } from './description.ts';
import { FollowedTable } from './followed-table.ts';
import { cannotFollow, harmOfPublishing, identityOf } from './identity.ts';
import type { OpenedTable } from './opened-table.ts';
import { dropPublication, unpublish } from './publication.ts';
import { queryOn } from './statements.ts';
import { tablePublicationOf } from './table-slots.ts';

interface Setting extends Pick<OpenedTable, 'source' | 'dataset' | 'columns'> {
  readonly context: PluginContext;
  readonly definition: TableDefinition;
}

function withParts({ definitions }: PostgresTypes, typeIds: readonly number[]): number[] {
  const found = new Set(typeIds);
  for (const typeId of found) for (const part of definitions.get(typeId)?.parts ?? []) found.add(part.typeId);
  return [...found];
}

async function openTable(database: FollowedDatabase, setting: Setting, signal: AbortSignal): Promise<OpenedTable> {
  const { source, dataset, definition, columns } = setting;
  const { name, id = 0 } = definition;
  const query = queryOn(source.pool, signal);
  const serverVersion = source.flavour === 'postgres' ? await serverVersionOf(query) : 0;
  if (serverVersion < 140_000) {
    const fix = 'Use the debezium connector, or another refresh_mode.';
    throw new SpiceError('source', `Cannot follow the changes of ${name}: that needs Postgres 14 or later. ${fix}`);
  }
  const subjects = { tables: [id], publications: [tablePublicationOf(name, id)], types: [] };
  const {
    tables: [table],
    publications: [former],
    walLevel,
  } = await describe(query, subjects, serverVersion);
  if (!table) throw new SpiceError('not_found', `Table ${name} was dropped while it was being opened.`);
  const identity = identityOf(table);
  // While such a table is published, the application cannot update it.
  if (former?.isOwned && (identity instanceof Error || harmOfPublishing(table, serverVersion, former.sendsGenerated)))
    await dropPublication(query, former.name);
  if (identity instanceof Error) {
    for (const { note } of database.claims) if (note.table === id) await unpublish(query, note.publication, [id]);
    throw identity;
  }
  if (walLevel !== 'logical')
    throw cannotFollow(table, `wal_level is '${walLevel}'. Set it to logical, and restart Postgres.`);
  const readable = table.columns.filter(({ isReadable }) => isReadable);
  const isAsDefined =
    readable.length === definition.columns.length &&
    definition.columns.every(
      ({ name, declaredId }, at) => readable[at]?.name === name && readable[at].typeId === declaredId,
    );
  if (!isAsDefined) throw new SpiceError('source', `Table ${name} was altered while it was being opened.`);
  const followed = columns.map(({ name }) => readable.find((column) => column.name === name));
  const sent = columns.map(({ type }, at) => {
    const column = followed[at];
    return column && !column.generated && canDecode(type, column.typeId, source.types.formatOf) ? column : undefined;
  });
  const uses = definition.columns.filter((column) => columns.some(({ name }) => name === column.name));
  const types = withParts(
    source.types,
    uses.map(({ typeId }) => typeId),
  );
  return { source, dataset, name, columns, sent, types, table, identity, serverVersion };
}

/** A table's changes, from the stream that it shares with the other tables of its database. */
export async function openChangeFeed(setting: Setting, signal: AbortSignal): Promise<Feed> {
  const { source, dataset, context } = setting;
  const database = FollowedDatabase.of(context, source.pool.options, dataset.params.pg_replication_slot);
  const opened = await openTable(database, setting, signal);
  const { stream } = database;
  database.options = source.pool.options;
  return {
    stream: database.key,
    key: opened.identity.key,
    keyIsDeferrable: opened.identity.isDeferrable,
    omitsColumns: opened.sent.includes(undefined),
    replayable: true,
    async *follow(options) {
      const table = new FollowedTable(database, opened, context, options);
      try {
        yield* stream.follow(dataset.name, table, options);
      } catch (error) {
        // The next attempt must not wait on pooled connections that have been cut off as well.
        if (error instanceof ConnectionLost) await source.pool.dropIdle();
        throw error;
      } finally {
        table.leave();
      }
    },
    reach: (position, signal) => stream.reach(dataset.name, position, signal),
    lag: () => stream.lag(dataset.name),
  };
}
