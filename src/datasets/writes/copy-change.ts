import type { Change } from '../../contracts/accelerator.ts';
import type { TypedRelation } from '../../contracts/engine.ts';
import type { Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { Written } from '../../contracts/writer.ts';
import { columnList, sameValues, unionOf } from '../../sql/relations.ts';
import { admit, resolveKeys } from '../copy/keys.ts';
import { matching } from '../copy/matching.ts';
import { type HeldRows, tableOver, type Workspace } from '../copy/workspace.ts';
import { MATCHED, markMatched } from '../modes/new-rows.ts';
import type { Refresh } from '../modes/refresh.ts';
import { identityOf, throughRefreshSql } from './served-rows.ts';

/** What a write does to the copy. */
export interface CopyChange {
  readonly change: Change<TypedRelation>;
  /** The copy lacks a row that the write removed, so it was already behind its source. */
  readonly behind: boolean;
}

function union(schema: Schema, ...parts: readonly (TypedRelation | undefined)[]): TypedRelation | undefined {
  const given = parts.flatMap((part) => part?.sql ?? []);
  return given.length > 0 ? unionOf(given, schema) : undefined;
}

const except = (rows: TypedRelation, gone: TypedRelation): TypedRelation => ({
  sql: `(SELECT * FROM ${rows.sql} AS r ANTI JOIN ${gone.sql} AS g ON ${sameValues('r', 'g', gone.schema, true)})`,
  schema: rows.schema,
});

const without = (work: Workspace, table: Table, gone: TypedRelation): Table => ({
  schema: table.schema,
  scan: async ({ filters }) => ({
    kind: 'relation',
    sql: except(await work.scan(table, table.schema, filters), gone).sql,
  }),
});

/** The change that takes out `remove` and puts in `incoming`, with the conflicts of keys settled. */
async function settled(
  refresh: Refresh,
  work: Workspace,
  remove: TypedRelation | undefined,
  incoming: TypedRelation | undefined,
): Promise<Change<TypedRelation>> {
  const { table } = refresh.copy.stored;
  const identity = identityOf(refresh);
  const removesNulls = identity === refresh.schema;
  if (!incoming) return { remove, removesNulls };
  const keys = resolveKeys(refresh.acceleration.keys, refresh.schema);
  const stored = remove ? without(work, table, remove) : table;
  const admitted = await admit(work, keys, incoming, { stored, lastWins: remove !== undefined });
  if (!remove) return admitted;
  const displaced = admitted.remove && (await matching(work, table, admitted.remove));
  return { remove: union(identity, remove, displaced), removesNulls, insert: admitted.insert };
}

async function shown(refresh: Refresh, work: Workspace, rows: TypedRelation): Promise<HeldRows> {
  return work.hold(await work.scan(await throughRefreshSql(refresh, work, tableOver(rows))));
}

/** Throws if the new rows break a key of the acceleration. */
export async function changeFor(refresh: Refresh, work: Workspace, { removed, added }: Written): Promise<CopyChange> {
  const { schema, copy } = refresh;
  if (!removed) {
    const inserted = added && (await refresh.read(work, tableOver(added)));
    return { change: await settled(refresh, work, undefined, inserted), behind: false };
  }
  // These rows are served, even if they have aged out of `refresh_data_window` since they were loaded.
  const gone = await shown(refresh, work, removed);
  const updated = added && (await shown(refresh, work, added));
  const identity = identityOf(refresh);
  if (identity !== schema)
    return { change: await settled(refresh, work, union(identity, gone), updated), behind: false };

  // Equal rows leave the copy together, so those that the write did not choose come back.
  const twins = await matching(work, copy.stored.table, gone);
  const spared = await work.select(
    `SELECT ${columnList(schema)} FROM ${markMatched(twins, gone, schema)} WHERE NOT ${MATCHED}`,
    schema,
  );
  const incoming = spared.rowCount > 0 ? union(schema, spared, updated) : updated;
  return {
    change: await settled(refresh, work, twins, incoming),
    behind: twins.rowCount - spared.rowCount < gone.rowCount,
  };
}

/**
 * Under `on_conflict` the source may hold other rows with a key that a committed write has removed. One of those then
 * takes its place, as it would in a refresh.
 */
export async function withSurvivors(
  refresh: Refresh,
  work: Workspace,
  change: Change<TypedRelation>,
): Promise<Change<TypedRelation>> {
  const { remove, insert } = change;
  if (!remove || !refresh.acceleration.keys.some(({ primary, onConflict }) => primary && onConflict)) return change;
  const survivors = await matching(work, await throughRefreshSql(refresh, work, refresh.source), remove);
  // The written rows are among them. Listed last as well, they win an upsert.
  return settled(refresh, work, remove, union(refresh.schema, survivors, insert));
}
