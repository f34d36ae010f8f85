import type { Rows } from '../../contracts/accelerator.ts';
import type { TypedRelation } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { OPERATION, UNCHANGED } from '../../contracts/feed.ts';
import type { Schema } from '../../contracts/types.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList, sameSchema } from '../../sql/relations.ts';
import type { Stamp } from '../copy/local-copy.ts';
import { ROW, tableOver, type Workspace } from '../copy/workspace.ts';
import { withoutCascades } from './cascades.ts';
import { netChanges } from './net-changes.ts';
import type { Refresh } from './refresh.ts';
import { type PreviousRows, withUnchangedValues } from './unchanged-values.ts';

const operation = quoteIdentifier(OPERATION);

interface ChangeSetting {
  readonly key: Schema;
  readonly keyIsDeferrable: boolean;
  readonly previous: PreviousRows;
  readonly stamp: Stamp;
}

/** Stores a run of changes as one edit: every key that they touch goes, and its last row comes in. */
export async function applyChanges(
  refresh: Refresh,
  work: Workspace,
  rows: Rows,
  setting: ChangeSetting,
): Promise<void> {
  const { copy, source, schema, partial } = refresh;
  const isVerbatim = !partial && !setting.keyIsDeferrable && sameSchema(source.schema, schema);
  const change = isVerbatim && 'batches' in rows ? netChanges(source.schema, setting.key, rows) : undefined;
  if (change) await copy.edit(work, change, setting.stamp);
  else await applyInEngine(refresh, work, await work.relation(rows), setting);
}

/**
 * Where rows may share a key for a while, the last change of a key says nothing. But keys are unique before and after,
 * so the rows that are left once equal deletes and upserts have cancelled out are exactly those that go and come.
 */
function uncancelled(events: string, schema: Schema): { gone: string; final: string } {
  // As text, 0.0 and -0.0 differ.
  const values = schema.map(({ name }) => `CAST(${quoteIdentifier(name)} AS VARCHAR)`).join(', ');
  const balance = `sum(if(${operation} = 'delete', -1, 1)) OVER equals`;
  const isLast = `${ROW} = max(${ROW}) FILTER (${operation} <> 'delete') OVER equals`;
  const rows = (condition: string): string =>
    `(SELECT * FROM ${events} WINDOW equals AS (PARTITION BY ${values}) QUALIFY ${condition})`;
  return { gone: rows(`${balance} <> 0`), final: rows(`${balance} > 0 AND ${isLast}`) };
}

function lastOfEachKey(events: string, key: Schema): { gone: string; final: string } {
  const last = `SELECT max(${ROW}) FROM ${events} GROUP BY ${columnList(key)}`;
  return { gone: events, final: `(SELECT * FROM ${events} WHERE ${operation} <> 'delete' AND ${ROW} IN (${last}))` };
}

async function applyInEngine(
  refresh: Refresh,
  work: Workspace,
  changes: TypedRelation,
  { key, keyIsDeferrable, previous, stamp }: ChangeSetting,
): Promise<void> {
  const { copy, source } = refresh;
  const listed = await work.select(`SELECT *, row_number() OVER () AS ${ROW} FROM ${changes.sql}`, changes.schema);
  const keyless = key.map(({ name }) => `${quoteIdentifier(name)} IS NULL`).join(' OR ');
  const [summary] = await work.rows(
    `SELECT max(${ROW}) FILTER (${operation} = 'truncate') AS truncated,
      count(${quoteIdentifier(UNCHANGED)}) FILTER (${operation} <> 'cascade') > 0 AS lacking,
      bool_or(${operation} = 'cascade') AS cascades,
      bool_or(${operation} NOT IN ('truncate', 'cascade') AND (${keyless})) AS keyless
    FROM ${listed.sql}`,
  );
  if (summary?.keyless) {
    const names = key.map(({ name }) => name).join(', ');
    throw new SpiceError(
      'source',
      `A change has no value for its key (${names}). Set primary_key to the key that the source's changes carry.`,
    );
  }
  const all = summary?.cascades
    ? await withoutCascades(work, listed, { schema: source.schema, key, stored: copy.stored.table })
    : listed;
  const truncated = summary?.truncated as bigint | null;
  const events = truncated === null ? all.sql : `(SELECT * FROM ${all.sql} WHERE ${ROW} > ${truncated})`;
  const { schema } = source;
  const { gone, final } = keyIsDeferrable ? uncancelled(events, schema) : lastOfEachKey(events, key);
  const rows = summary?.lacking
    ? await withUnchangedValues(work, { events, final, schema, key }, previous)
    : { sql: `(SELECT ${columnList(schema)} FROM ${final})`, schema };
  const insert = await refresh.read(work, tableOver(rows));
  if (truncated !== null) await copy.replace(work, insert, stamp, true);
  else
    await copy.edit(work, { remove: { sql: `(SELECT ${columnList(key)} FROM ${gone})`, schema: key }, insert }, stamp);
}
