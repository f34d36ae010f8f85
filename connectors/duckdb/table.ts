import { basename } from 'node:path';
import type { Engine, TypedRelation } from '../../src/contracts/engine.ts';
import { kindOf, messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import { splitDottedName } from '../../src/contracts/table-name.ts';
import { arrowTypeName, type Field, type Schema, sameType } from '../../src/contracts/types.ts';
import { quoteIdentifier, quoteString } from '../../src/sql/quote.ts';
import { didYouMean } from '../../src/util/suggest.ts';
import type { DuckDbFile, Located } from './file.ts';

/** The quoted `schema.table` that `written` names. The file is one database, whatever that is called. */
export async function findTable(
  engine: Engine,
  file: DuckDbFile,
  written: string,
  signal: AbortSignal,
): Promise<string> {
  const parts = splitDottedName(written)?.map(({ text }) => text.toLowerCase());
  if (!parts || parts.length > 3) {
    throw new SpiceError('configuration', `'${written}' is not a table name. Write duckdb:database.schema.table.`);
  }
  const catalog = await file.catalog(signal);
  const sql = `SELECT table_schema, table_name FROM information_schema.tables WHERE table_catalog = ${quoteString(catalog.sql)}`;
  const rows = await engine.rows(sql, { signal }).finally(catalog.release);
  const tables = rows.map((row) => [String(row.table_schema), String(row.table_name)] as const);
  const [table = '', schema = 'main'] = parts.toReversed();
  const inSchema = (wanted: string) =>
    tables.find(([each, name]) => each.toLowerCase() === wanted && name.toLowerCase() === table);
  const isDatabaseName = parts.length === 2 && basename(file.path).split('.')[0]?.toLowerCase() === schema;
  const found = inSchema(schema) ?? (isDatabaseName ? inSchema('main') : undefined);
  if (found) return found.map(quoteIdentifier).join('.');
  const names = tables.map(([each, name]) => (each === 'main' && parts.length === 1 ? name : `${each}.${name}`));
  const hint = didYouMean(parts.slice(-2).join('.'), names);
  throw new SpiceError('source', `The DuckDB file ${file.path} has no table '${written}'.${hint}`);
}

function checkColumns(found: Schema, wanted: Schema): void {
  for (const { name, type } of wanted) {
    const now = found.find((field) => field.name === name)?.type;
    if (now && sameType(now, type)) continue;
    const change = now ? `was ${arrowTypeName(type)} and is now ${arrowTypeName(now)}` : 'is gone';
    throw new SpiceError('source', `The column '${name}' ${change}. Restart to take up the new schema.`);
  }
}

/** A table that the engine reads in place, from whatever `locate` gives at the time. */
export async function openRelation(
  engine: Engine,
  locate: (signal: AbortSignal) => Promise<Located>,
  openSignal: AbortSignal,
): Promise<Table> {
  async function current(signal: AbortSignal): Promise<TypedRelation & Located> {
    const { sql, collated = false, release } = await locate(signal);
    try {
      const typed = await engine.conform(sql);
      throwIfAborted(signal);
      return { ...typed, collated, release };
    } catch (error) {
      release();
      throw kindOf(error) === 'invalid_query' ? new SpiceError('source', messageOf(error), { cause: error }) : error;
    }
  }

  const { schema, release } = await current(openSignal);
  release();
  return {
    schema,
    async scan({ columns }, signal) {
      const fields = schema.filter(({ name }) => columns.includes(name));
      const relation = await current(signal);
      try {
        checkColumns(relation.schema, fields);
      } catch (error) {
        relation.release();
        throw error;
      }
      const read = ({ name, type }: Field): string => {
        const column = quoteIdentifier(name);
        return relation.collated && type.kind === 'utf8' ? `decode(encode(${column})) AS ${column}` : column;
      };
      const list = fields.map(read).join(', ') || 'true';
      return { kind: 'relation', sql: `(SELECT ${list} FROM ${relation.sql})`, release: relation.release };
    },
  };
}
