import type { ListedTable } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { splitDottedName } from '../../src/contracts/table-name.ts';
import { quoteName, quoteText } from '../../src/sql/dialects/mysql.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { indexColumns } from '../../src/sql/remote/table.ts';
import { StatementError } from './errors.ts';
import type { MySqlSource } from './source.ts';

export interface TableColumn {
  readonly name: string;
  /** Such as `decimal(10,2) unsigned`. */
  readonly declared: string;
  /** Empty unless it holds text. */
  readonly collation: string;
  /** It leads an index, and is NOT NULL. */
  readonly isRequiredKey: boolean;
}

export interface TableDescription {
  /** Quoted, with its database. */
  readonly name: string;
  readonly database: string;
  readonly table: string;
  readonly columns: readonly TableColumn[];
  readonly estimatedRows: number | undefined;
  indexes(signal: AbortSignal): Promise<string[][]>;
}

/** An unknown database or table. To a user without rights on the whole database, those look forbidden. */
const NOT_THERE = new Set([1044, 1049, 1142, 1146]);
const SYSTEM_DATABASES = "'information_schema', 'mysql', 'performance_schema', 'sys'";

/** From a row of `SHOW FULL COLUMNS`. */
export const columnOf = ([
  name = '',
  declared = '',
  collation = '',
  nullable,
  key,
]: readonly string[]): TableColumn => ({
  name,
  declared,
  collation,
  isRequiredKey: nullable === 'NO' && key !== '',
});

async function describe(
  source: MySqlSource,
  database: string,
  table: string,
  signal: AbortSignal,
): Promise<TableDescription> {
  const name = `${quoteName(database)}.${quoteName(table)}`;
  const rows = await source.texts(`SHOW FULL COLUMNS FROM ${name}`, 5, signal);
  const where = `table_schema = ${quoteText(database)} AND table_name = ${quoteText(table)}`;
  const [[size] = []] = await source.texts(
    `SELECT table_rows FROM information_schema.tables WHERE ${where}`,
    1,
    signal,
  );
  return {
    name,
    database,
    table,
    columns: rows.map(columnOf),
    // A view has none, and a new table's is 0 for a while.
    estimatedRows: Number(size) || undefined,
    async indexes(later) {
      const sql = `SELECT index_name, column_name FROM information_schema.statistics
        WHERE ${where} AND index_type IN ('BTREE', 'HASH') ORDER BY index_name, seq_in_index`;
      return indexColumns(await source.texts(sql, 2, later));
    },
  };
}

/** Looks for the name as written, and then with its unquoted parts in lower case, which is how Spice reads it. */
export async function describeTable(source: MySqlSource, path: string, signal: AbortSignal): Promise<TableDescription> {
  const parts = splitDottedName(path);
  if (!parts || parts.length > 2 || path.includes('\0')) {
    throw new SpiceError('configuration', `'${path}' is not a table name. Write mysql:table or mysql:database.table.`);
  }
  const find = (names: readonly string[]): Promise<TableDescription> => {
    const [table = '', database = source.options.database] = names.toReversed();
    if (database) return describe(source, database, table, signal);
    throw new SpiceError('configuration', `Set mysql_db, or write the table as mysql:database.${path}.`);
  };
  const written = parts.map(({ text }) => text);
  const folded = parts.map(({ text, quoted }) => (quoted ? text : text.toLowerCase()));
  return find(written).catch((error: unknown) => {
    const missing = error instanceof StatementError && NOT_THERE.has(error.errno);
    if (!missing || folded.join() === written.join()) throw error;
    return find(folded).catch(() => Promise.reject(error));
  });
}

/** The tables and views of the connection's database or, without one, of all that the user can see. */
export async function listTables(source: MySqlSource, signal: AbortSignal): Promise<ListedTable[]> {
  const scope = source.options.database ? '= DATABASE()' : `NOT IN (${SYSTEM_DATABASES})`;
  const sql = `SELECT table_schema, table_name FROM information_schema.tables
    WHERE table_schema ${scope} AND table_type <> 'SEQUENCE' ORDER BY 1, 2`;
  return (await source.texts(sql, 2, signal)).map(([schema = '', table = '']) => ({
    schema,
    table,
    path: `${quoteIdentifier(schema)}.${quoteIdentifier(table)}`,
  }));
}
