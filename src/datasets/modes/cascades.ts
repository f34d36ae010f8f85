import type { TypedRelation } from '../../contracts/engine.ts';
import { OPERATION, SchemaChanged, UNCHANGED } from '../../contracts/feed.ts';
import type { Table } from '../../contracts/table.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import { quoteIdentifier, quoteString } from '../../sql/quote.ts';
import { columnList } from '../../sql/relations.ts';
import { ROW, type Workspace } from '../copy/workspace.ts';

const operation = quoteIdentifier(OPERATION);
const unchanged = quoteIdentifier(UNCHANGED);

/**
 * Numbered changes, with deletes by key in place of each `cascade`. Only a key's last change counts. So a stored row that
 * any cascade matches is deleted before all changes, and a new row that a later one matches becomes a delete itself.
 */
export async function withoutCascades(
  work: Workspace,
  changes: TypedRelation,
  { schema, key, stored }: { schema: Schema; key: Schema; stored: Table },
): Promise<TypedRelation> {
  const masks = await work.rows(
    `SELECT DISTINCT ${unchanged} AS mask FROM ${changes.sql} WHERE ${operation} = 'cascade'`,
  );
  const overtaken: string[] = [];
  const deletes: string[] = [];
  for (const mask of masks.map((row) => row.mask as string)) {
    const columns = schema.filter((_, at) => mask[at] === '0');
    const names = new Set([...key, ...columns].map(({ name }) => name));
    const fields = stored.schema.filter(({ name }) => names.has(name));
    if (fields.length < names.size)
      throw new SchemaChanged('The copy lacks the columns of a foreign key that cascades.');
    const cascades = `(SELECT * FROM ${changes.sql} WHERE ${operation} = 'cascade' AND ${unchanged} = ${quoteString(mask)})`;
    const equal = columns.map(({ name }) => `c.${quoteIdentifier(name)} = r.${quoteIdentifier(name)}`).join(' AND ');
    const matches = (condition: string): string => `EXISTS (FROM ${cascades} AS c WHERE ${equal}${condition})`;
    const rows = await work.lookUp(stored, fields, columns[0] as Field, { sql: cascades });
    overtaken.push(matches(` AND c.${ROW} > r.${ROW}`));
    deletes.push(
      `SELECT ${columnList(key)}, 'delete' AS ${operation}, 0 AS ${ROW} FROM ${rows.sql} AS r WHERE ${matches('')}`,
    );
  }
  const isOvertaken = `${operation} <> 'truncate' AND (${overtaken.join(' OR ')})`;
  const others = `SELECT * REPLACE (if(${isOvertaken}, 'delete', ${operation}) AS ${operation})
    FROM ${changes.sql} AS r WHERE ${operation} <> 'cascade'`;
  return work.select([others, ...deletes].join(' UNION ALL BY NAME '), changes.schema);
}
