import type { Change } from '../../contracts/accelerator.ts';
import type { TypedRelation } from '../../contracts/engine.ts';
import type { Table } from '../../contracts/table.ts';
import type { Field } from '../../contracts/types.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList, sameValues } from '../../sql/relations.ts';
import type { HeldRows, Workspace } from './workspace.ts';

/** A column that an index could find `rows` by. A list of values never finds a NULL. */
async function searchField(work: Workspace, rows: TypedRelation): Promise<Field | undefined> {
  const fields = rows.schema.filter(({ type }) => type.kind === 'int' || type.kind === 'utf8');
  if (fields.length === 0) return undefined;
  const tests = fields.map(({ name }) => `count(${quoteIdentifier(name)}) = count(*)`);
  const [found] = await work.rows(`SELECT [${tests.join(', ')}] AS whole FROM ${rows.sql}`);
  return fields[(found as { whole: boolean[] }).whole.indexOf(true)];
}

/** The rows of a table that equal one of `wanted` in its columns. NULL equals NULL. */
export async function matching(work: Workspace, table: Table, wanted: TypedRelation): Promise<HeldRows> {
  const { schema } = table;
  const key = await searchField(work, wanted);
  const rows = await (key ? work.lookUp(table, schema, key, wanted) : work.scan(table));
  const conditions = wanted.schema.map((field) => sameValues('t', 'w', [field], field !== key));
  const from = `${rows.sql} AS t SEMI JOIN ${wanted.sql} AS w ON ${conditions.join(' AND ')}`;
  return work.select(`SELECT ${columnList(schema)} FROM ${from}`, schema);
}

/** The whole rows that a change will take out of a table. */
export async function oldRows(work: Workspace, table: Table, change: Change): Promise<HeldRows | undefined> {
  if (!change.remove) return undefined;
  const { sql, schema } = await work.relation(change.remove);
  const keys = change.removesNulls ? sql : `(FROM ${sql} AS r WHERE ${sameValues('r', 'r', schema)})`;
  return matching(work, table, { sql: keys, schema });
}
