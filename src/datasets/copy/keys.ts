import type { TypedRelation } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Table } from '../../contracts/table.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import type { KeyConfig } from '../../spicepod/config.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList, sameValues } from '../../sql/relations.ts';
import { fieldFor } from './columns.ts';
import { type HeldRows, numbered, ROW, type Workspace } from './workspace.ts';

/* Keys are enforced here, in the engine, so that every accelerator treats a conflict alike. */

export interface Key extends KeyConfig {
  readonly fields: Schema;
}

export interface Admitted {
  readonly insert: HeldRows;
  /** The keys whose stored rows give way. */
  readonly remove: TypedRelation | undefined;
}

export const resolveKeys = (keys: readonly KeyConfig[], schema: Schema): Key[] =>
  keys.map((key) => ({
    ...key,
    fields: key.columns.map((column) => fieldFor(schema, column, key.primary ? 'primary_key' : 'indexes')),
  }));

export const upserts = ({ onConflict }: KeyConfig): boolean => onConflict !== undefined && onConflict !== 'drop';

const label = ({ primary, fields }: Key): string =>
  `${primary ? 'primary key' : 'unique index'} (${fields.map(({ name }) => name).join(', ')})`;

/** As in SQL, a key with a NULL in it conflicts with nothing. */
const isWhole = ({ fields }: Key): string =>
  `(${fields.map(({ name }) => `${quoteIdentifier(name)} IS NOT NULL`).join(' AND ')})`;

/** One key value from a query over the key's columns, as text for a message. */
async function example(work: Workspace, { fields }: Key, query: string): Promise<string | undefined> {
  const text = `concat_ws(', ', ${fields.map(({ name }) => `left(${quoteIdentifier(name)}::VARCHAR, 80)`).join(', ')})`;
  const [found] = await work.rows(`SELECT ${text} AS value FROM (${query} LIMIT 1)`);
  return found?.value as string | undefined;
}

const repeatedKey = (work: Workspace, key: Key, relation: string): Promise<string | undefined> =>
  example(
    work,
    key,
    `SELECT ${columnList(key.fields)} FROM ${relation} WHERE ${isWhole(key)} GROUP BY ALL HAVING count(*) > 1`,
  );

async function refuseNulls(work: Workspace, key: Key, rows: HeldRows): Promise<void> {
  if ((await work.rows(`SELECT 1 FROM ${rows.sql} WHERE NOT ${isWhole(key)} LIMIT 1`)).length === 0) return;
  throw new SpiceError('source', `A row has NULL in the ${label(key)}. Correct it, or leave it out with refresh_sql.`);
}

async function withoutRepeats(work: Workspace, key: Key, rows: HeldRows, lastWins: boolean): Promise<HeldRows> {
  let repeated = await repeatedKey(work, key, rows.sql);
  if (repeated === undefined) return rows;
  const columns = columnList(rows.schema);
  const mode = lastWins && upserts(key) ? 'upsert_dedup_by_row_id' : key.onConflict;
  if (mode === 'upsert_dedup') repeated = await repeatedKey(work, key, `(SELECT DISTINCT ${columns} FROM ${rows.sql})`);
  if (repeated !== undefined && mode !== 'drop' && mode !== 'upsert_dedup_by_row_id') {
    const rowsOf = mode === 'upsert_dedup' ? 'different rows' : 'several rows';
    const fix = "Set its on_conflict to 'drop' to keep the first, or 'upsert_dedup_by_row_id' to keep the last.";
    throw new SpiceError('source', `The ${label(key)} has the value (${repeated}) in ${rowsOf} of one load. ${fix}`);
  }
  const winners = `SELECT ${mode === 'drop' ? 'min' : 'max'}(${ROW}) FROM ${numbered(rows)} GROUP BY ${columnList(key.fields)}`;
  const kept = `NOT ${isWhole(key)} OR ${ROW} IN (${winners})`;
  return work.select(`SELECT ${columns} FROM ${numbered(rows)} WHERE ${kept} ORDER BY ${ROW}`, rows.schema);
}

async function withoutStored(work: Workspace, key: Key, rows: HeldRows, stored: Table): Promise<HeldRows> {
  const held = await work.lookUp(stored, key.fields, key.fields[0] as Field, rows);
  const taken = `SELECT ${columnList(key.fields)} FROM ${held.sql} AS s SEMI JOIN ${rows.sql} AS r ON ${sameValues('s', 'r', key.fields)}`;
  const from = `${numbered(rows)} AS n ANTI JOIN (${taken}) AS t ON ${sameValues('n', 't', key.fields)}`;
  return work.select(`SELECT ${columnList(rows.schema)} FROM ${from} ORDER BY ${ROW}`, rows.schema);
}

async function refuseStored(work: Workspace, key: Key, { insert, remove }: Admitted, stored: Table): Promise<void> {
  const fields = [...new Set([...key.fields, ...(remove?.schema ?? [])])];
  const held = await work.lookUp(stored, fields, key.fields[0] as Field, insert);
  const staying = remove ? ` ANTI JOIN ${remove.sql} AS gone ON ${sameValues('s', 'gone', remove.schema)}` : '';
  const from = `${held.sql} AS s SEMI JOIN ${insert.sql} AS r ON ${sameValues('s', 'r', key.fields)}${staying}`;
  const taken = await example(work, key, `SELECT ${columnList(key.fields)} FROM ${from}`);
  if (taken === undefined) return;
  const fix = "Set its on_conflict to 'upsert' to replace such a row, or 'drop' to keep it.";
  throw new SpiceError('source', `The ${label(key)} already has a row with the value (${taken}). ${fix}`);
}

/**
 * Settles the conflicts of new rows, with each other and with `stored`. `lastWins` is for a stream, where it is
 * chance which rows arrive together.
 */
export async function admit(
  work: Workspace,
  keys: readonly Key[],
  incoming: TypedRelation,
  { stored, lastWins }: { stored: Table | undefined; lastWins: boolean },
): Promise<Admitted> {
  let insert = await work.hold(incoming);
  if (insert.rowCount === 0) return { insert, remove: undefined };
  for (const key of keys) if (key.primary) await refuseNulls(work, key, insert);
  for (const key of keys.filter(({ onConflict }) => onConflict)) {
    if (stored && key.onConflict === 'drop') insert = await withoutStored(work, key, insert, stored);
  }
  for (const key of keys.filter(({ onConflict }) => onConflict))
    insert = await withoutRepeats(work, key, insert, lastWins);

  const target = stored && keys.find(upserts);
  const remove = target && {
    sql: `(SELECT ${columnList(target.fields)} FROM ${insert.sql} WHERE ${isWhole(target)})`,
    schema: target.fields,
  };
  for (const key of keys.filter(({ onConflict }) => !onConflict)) {
    await withoutRepeats(work, key, insert, false);
    if (stored) await refuseStored(work, key, { insert, remove }, stored);
  }
  return { insert, remove };
}
