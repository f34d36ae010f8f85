/*
 * The last line of a CSV file may be half written, and still be a valid row: `2,12` of `2,12345`. A finished file may
 * lack its last newline too, so the row is loaded, and noted in the position. If the file then goes on, under any name,
 * with another row in that place, the loaded row was cut short and is taken out again.
 */
import type { TypedRelation } from '../../contracts/engine.ts';
import type { Schema } from '../../contracts/types.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../../sql/quote.ts';
import { columnList, sameValues } from '../../sql/relations.ts';
import type { LastRow } from '../copy/position.ts';
import { type HeldRows, numbered, ROW, tableOver, type Workspace } from '../copy/workspace.ts';
import { beginsWithAny, headId, type SurveyedFile } from './parts.ts';
import type { Refresh } from './refresh.ts';

/** The rows of the files that may still be written to, as the source gave them. */
export type HeldFiles = ReadonlyMap<SurveyedFile, HeldRows>;

const rowAt = (rows: HeldRows, number: number): string => `(FROM ${numbered(rows)} WHERE ${ROW} = ${number})`;

export async function lastRowOf(work: Workspace, head: Buffer, rows: HeldRows): Promise<LastRow | undefined> {
  const texts = rows.schema.map(({ name }) => `${quoteIdentifier(name)}::VARCHAR`);
  const [row] = await work.rows(`SELECT [${texts.join(', ')}] AS texts FROM ${rowAt(rows, rows.rowCount)}`);
  if (!row) return undefined;
  const values = rows.schema.map(({ name }, at) => [name, (row.texts as (string | null)[])[at]]);
  return { head: headId(head), number: rows.rowCount, values: Object.fromEntries(values) };
}

function relationOf({ values }: LastRow, schema: Schema): TypedRelation {
  const columns = schema.map(({ name, type }) => {
    const text = values[name];
    const value = typeof text === 'string' ? text.split('\0').map(quoteString).join(' || chr(0) || ') : 'NULL';
    return `TRY_CAST(${value} AS ${engineTypeName(type)}) AS ${quoteIdentifier(name)}`;
  });
  return { sql: `(SELECT ${columns.join(', ')})`, schema };
}

/** `fields` are the source's columns that the files themselves hold. */
export async function wasCutShort(work: Workspace, last: LastRow, held: HeldFiles, fields: Schema): Promise<boolean> {
  const continues = beginsWithAny([last.head]);
  const sequels = [...held].filter(([{ head }, { rowCount }]) => continues(head) && rowCount >= last.number);
  for (const [, rows] of sequels) {
    const pair = `${rowAt(rows, last.number)} AS r, ${relationOf(last, fields).sql} AS l`;
    if ((await work.rows(`SELECT 1 FROM ${pair} WHERE ${sameValues('r', 'l', fields, true)}`)).length > 0) return false;
  }
  return sequels.length > 0;
}

/** Takes the row of the file `id` out of the copy, and out of its position in the same commit. */
export async function removeLastRow(refresh: Refresh, work: Workspace, id: string): Promise<void> {
  const { copy, source, schema } = refresh;
  const { [id]: last, ...lastRows } = copy.position.lastRows ?? {};
  const remove = await work.hold(await refresh.read(work, tableOver(relationOf(last as LastRow, source.schema))));
  // A removal takes every equal row, so all but one are put back.
  const stored = await work.scan(copy.stored.table, schema);
  const twins = `${stored.sql} AS s SEMI JOIN ${remove.sql} AS r ON ${sameValues('s', 'r', schema, true)}`;
  const insert = await work.select(`SELECT ${columnList(schema)} FROM ${twins} OFFSET 1`, schema);
  const stamp = { ...copy.stored, position: { ...copy.position, lastRows } };
  await copy.edit(work, { remove, removesNulls: true, insert }, stamp);
}
