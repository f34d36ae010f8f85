import type { TypedRelation } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { OPERATION, UNCHANGED } from '../../contracts/feed.ts';
import type { Schema } from '../../contracts/types.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList } from '../../sql/relations.ts';
import type { Stamp } from '../copy/local-copy.ts';
import { ROW, tableOver, type Workspace } from '../copy/workspace.ts';
import type { Refresh } from './refresh.ts';
import { type Donor, withUnchangedValues } from './unchanged-values.ts';

const operation = quoteIdentifier(OPERATION);

/** Stores a run of changes as one edit: every key that they touch goes, and its last row comes in. */
export async function applyChanges(
  refresh: Refresh,
  work: Workspace,
  changes: TypedRelation,
  { key, donor, stamp }: { key: Schema; donor: Donor; stamp: Stamp },
): Promise<void> {
  const { copy, source } = refresh;
  const all = await work.select(`SELECT *, row_number() OVER () AS ${ROW} FROM ${changes.sql}`, changes.schema);
  const keyless = key.map(({ name }) => `${quoteIdentifier(name)} IS NULL`).join(' OR ');
  const [summary] = await work.rows(
    `SELECT max(${ROW}) FILTER (${operation} = 'truncate') AS truncated,
      count(${quoteIdentifier(UNCHANGED)}) > 0 AS lacking,
      bool_or(${operation} <> 'truncate' AND (${keyless})) AS keyless
    FROM ${all.sql}`,
  );
  if (summary?.keyless) {
    const names = key.map(({ name }) => name).join(', ');
    throw new SpiceError(
      'source',
      `A change has no value for its key (${names}). Set primary_key to the key that the source's changes carry.`,
    );
  }
  const truncated = summary?.truncated as bigint | null;
  const events = truncated === null ? all.sql : `(SELECT * FROM ${all.sql} WHERE ${ROW} > ${truncated})`;
  const lastOfKey = `SELECT max(${ROW}) FROM ${events} GROUP BY ${columnList(key)}`;
  const final = `(SELECT * FROM ${events} WHERE ${operation} <> 'delete' AND ${ROW} IN (${lastOfKey}))`;
  const { schema } = source;
  const rows = summary?.lacking
    ? await withUnchangedValues(work, { events, final, schema, key }, donor)
    : { sql: `(SELECT ${columnList(schema)} FROM ${final})`, schema };
  const insert = await refresh.read(work, tableOver(rows));
  if (truncated !== null) await copy.replace(work, insert, stamp, true);
  else
    await copy.edit(
      work,
      { remove: { sql: `(SELECT ${columnList(key)} FROM ${events})`, schema: key }, insert },
      stamp,
    );
}
