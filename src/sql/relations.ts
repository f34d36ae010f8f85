import type { TypedRelation } from '../contracts/engine.ts';
import { type DataType, type Field, type Schema, sameType } from '../contracts/types.ts';
import { engineTypeName, quoteIdentifier } from './quote.ts';

const nullColumn = ({ name, type }: Field): string => `NULL::${engineTypeName(type)} AS ${quoteIdentifier(name)}`;

const emptyRelations = new WeakMap<Schema, string>();

/** A relation with these columns and no rows. */
export function emptyRelation(schema: Schema): string {
  let sql = emptyRelations.get(schema);
  if (sql === undefined) {
    sql = `(SELECT ${schema.map(nullColumn).join(', ')} LIMIT 0)`;
    emptyRelations.set(schema, sql);
  }
  return sql;
}

/** Gives a relation that holds only some columns its whole schema back, with NULL in the rest. */
export function paddedRelation(relation: string, schema: Schema, present: readonly string[]): string {
  const held = new Set(present);
  const columns = schema.map((field) => (held.has(field.name) ? quoteIdentifier(field.name) : nullColumn(field)));
  return `(SELECT ${columns.join(', ')} FROM ${relation})`;
}

/** `"a", "b"`, or `t."a", t."b"` with an alias. */
export const columnList = (fields: Schema, alias?: string): string =>
  fields.map(({ name }) => (alias ? `${alias}.` : '') + quoteIdentifier(name)).join(', ');

/** The rows of each part in turn. A part is what follows FROM. */
export const unionOf = (parts: readonly string[], schema: Schema): TypedRelation => ({
  sql:
    parts.length === 0
      ? emptyRelation(schema)
      : `(${parts.map((sql) => `SELECT ${columnList(schema)} FROM ${sql}`).join(' UNION ALL ')})`,
  schema,
});

/** The same rows, sorted by `keys`. */
export const clustered = (rows: TypedRelation, keys: Schema): TypedRelation =>
  keys.length > 0 ? { sql: `(FROM ${rows.sql} ORDER BY ${columnList(keys)})`, schema: rows.schema } : rows;

/** A join condition on these columns. Plain equality is worth having: only it lets the engine skip row groups. */
export const sameValues = (left: string, right: string, fields: Schema, nullsMatch = false): string =>
  fields
    .map(({ name }) => quoteIdentifier(name))
    .map((column) => `${left}.${column} ${nullsMatch ? 'IS NOT DISTINCT FROM' : '='} ${right}.${column}`)
    .join(' AND ');

export const sameSchema = (a: Schema, b: Schema): boolean =>
  a.length === b.length && a.every(({ name, type }, at) => name === b[at]?.name && sameType(type, b[at].type));

/** The rows under another schema: columns are matched by name, cast if need be, and NULL where missing. */
export function reshaped(rows: TypedRelation, schema: Schema): TypedRelation {
  if (sameSchema(rows.schema, schema)) return rows;
  const columns = schema.map(({ name, type }) => {
    const value = rows.schema.some((field) => field.name === name) ? quoteIdentifier(name) : 'NULL';
    return `CAST(${value} AS ${engineTypeName(type)}) AS ${quoteIdentifier(name)}`;
  });
  return { sql: `(SELECT ${columns.join(', ')} FROM ${rows.sql})`, schema };
}

/** The type of a fixed-size list's values as plain lists. */
export const listTypeName = ({ item }: Extract<DataType, { kind: 'fixedList' }>): string => `${engineTypeName(item)}[]`;

/** A select list with plain lists for fixed-size ones, on which the engine's LEFT JOIN fails at random. */
export const joinableColumns = (fields: Schema): string =>
  fields
    .map(({ name, type }) => {
      const column = quoteIdentifier(name);
      return type.kind === 'fixedList' ? `CAST(${column} AS ${listTypeName(type)}) AS ${column}` : column;
    })
    .join(', ');
