import type { ListedTable } from '../../src/contracts/connector.ts';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import type { Statistics } from '../../src/contracts/table.ts';
import { splitDottedName } from '../../src/contracts/table-name.ts';
import { codeOf } from '../../src/drivers/postgres/errors.ts';
import type { ResultColumn } from '../../src/drivers/postgres/exchange.ts';
import { readColumns } from '../../src/drivers/postgres/reader.ts';
import type { PostgresSource } from '../../src/drivers/postgres/source.ts';
import type { TypeDefinition, TypeUse } from '../../src/drivers/postgres/types.ts';
import { postgresString } from '../../src/sql/dialects/postgres.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { indexColumns } from '../../src/sql/remote/table.ts';

export interface TableColumn extends TypeUse {
  readonly name: string;
  /** Differs from `typeId` for a domain. */
  readonly declaredId?: number;
  /** As SQL spells it. */
  readonly typeName: string;
  /** `loose` may find different texts equal. `linguistic` only sorts them in its own way. */
  readonly collation: 'bytewise' | 'linguistic' | 'loose';
}

export interface TableDefinition {
  /** Undefined unless the server is Postgres itself. */
  readonly id?: number | undefined;
  /** Quoted. */
  readonly name: string;
  readonly columns: readonly TableColumn[];
  readonly estimatedRows?: number | undefined;
  readonly indexes?: Statistics['indexes'];
}

/** No such table, schema or database. */
const NOT_FOUND = ['42P01', '3F000', '0A000'];
const INSUFFICIENT_PRIVILEGE = '42501';

/** Columns that came with later versions are read through JSON, where a missing one is NULL. */
const tableSql = (tableId: number): string => `
  SELECT CAST(json_build_object(
    'name', ARRAY[n.nspname, c.relname],
    'rows', c.reltuples,
    'columns', (
      SELECT json_object_agg(a.attname, json_build_object(
        'typeName', format_type(a.atttypid, a.atttypmod),
        'declaredId', CAST(a.atttypid AS bigint),
        'dimensions', a.attndims,
        'collation', CASE
          WHEN to_json(o) ->> 'collisdeterministic' = 'false' THEN 'loose'
          WHEN o.collname IN ('C', 'POSIX', 'ucs_basic') THEN 'bytewise'
          WHEN o.collname = 'default' AND d.datcollate IN ('C', 'POSIX')
            AND coalesce(to_json(d) ->> 'datlocprovider', 'c') = 'c' THEN 'bytewise'
          ELSE 'linguistic' END))
      FROM pg_catalog.pg_attribute a LEFT JOIN pg_catalog.pg_collation o ON o.oid = a.attcollation
      WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped)) AS text)
  FROM pg_catalog.pg_class c, pg_catalog.pg_namespace n, pg_catalog.pg_database d
  WHERE c.oid = ${tableId} AND n.oid = c.relnamespace AND d.datname = current_database()`;

/** A partial index serves here as a whole one. Columns that are only included are not part of the key. */
const indexesSql = (tableId: number): string => `
  SELECT CAST(i.indexrelid AS text), CAST(a.attname AS text)
  FROM pg_catalog.pg_index i
  JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid
  JOIN pg_catalog.pg_am m ON m.oid = c.relam AND m.amname IN ('btree', 'hash')
  CROSS JOIN LATERAL unnest(CAST(i.indkey AS smallint[])) WITH ORDINALITY AS k(number, place)
  LEFT JOIN pg_catalog.pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number
  WHERE i.indrelid = ${tableId} AND k.place <= i.indnkeyatts
  ORDER BY i.indexrelid, k.place`;

const typesSql = (typeIds: readonly number[]): string => `
  SELECT CAST(t.oid AS text), CAST(json_build_object(
    'name', t.typname,
    'kind', CASE t.typtype WHEN 'd' THEN 'domain' WHEN 'e' THEN 'enum' WHEN 'c' THEN 'composite'
      ELSE CASE WHEN t.typcategory = 'A' AND t.typelem <> 0 THEN 'array' ELSE 'other' END END,
    'labels', ARRAY(SELECT enumlabel FROM pg_catalog.pg_enum WHERE enumtypid = t.oid),
    'parts', ARRAY(
      SELECT json_build_object('name', name, 'typeId', CAST(id AS bigint), 'modifier', modifier, 'dimensions', dimensions)
      FROM (
        SELECT attnum, attname, atttypid, atttypmod, attndims FROM pg_catalog.pg_attribute
        WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped
        UNION ALL SELECT 0, '', t.typbasetype, t.typtypmod, t.typndims WHERE t.typtype = 'd'
        UNION ALL SELECT 0, '', t.typelem, -1, 0 WHERE t.typtype = 'b' AND t.typcategory = 'A'
      ) AS part (place, name, id, modifier, dimensions) ORDER BY place)) AS text)
  FROM pg_catalog.pg_type t WHERE t.oid IN (${typeIds.join(', ')})`;

const POSTGRES_TABLES = `
  SELECT n.nspname, c.relname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
    AND n.nspname <> 'information_schema' AND n.nspname !~ '^pg_'
    AND has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT')
  ORDER BY 1, 2`;

const STANDARD_TABLES = `
  SELECT CAST(table_schema AS varchar), CAST(table_name AS varchar) FROM information_schema.tables
  WHERE table_schema NOT IN ('information_schema', 'crdb_internal') AND table_schema !~ '^pg_' ORDER BY 1, 2`;

const dotted = (parts: readonly string[]): string => parts.map(quoteIdentifier).join('.');

/** An unquoted part means its lower case, as in SQL, or failing that itself. */
function spellingsOf(path: string): string[] {
  const parts = splitDottedName(path);
  if (!parts || parts.length > 3 || path.includes('\0')) {
    const forms = 'postgres:table, postgres:schema.table or postgres:database.schema.table';
    throw new SpiceError('configuration', `'${path}' is not a table name. Write ${forms}.`);
  }
  let names: string[][] = [[]];
  for (const { text, quoted } of parts) {
    const spellings = [...new Set([quoted ? text : text.toLowerCase(), text])];
    names = names.flatMap((name) => spellings.map((spelling) => [...name, spelling]));
  }
  return names.map(dotted);
}

/** All of a table's columns, or those that the user has been granted. */
async function readableColumns(
  source: PostgresSource,
  name: string,
  signal: AbortSignal,
): Promise<readonly ResultColumn[]> {
  const read = (list: string) => readColumns(source.pool, `SELECT ${list} FROM ${name} LIMIT 0`, signal);
  try {
    return await read('*');
  } catch (error) {
    if (codeOf(error) !== INSUFFICIENT_PRIVILEGE || source.flavour !== 'postgres') throw error;
    const sql = `SELECT CAST(attname AS text) FROM pg_catalog.pg_attribute
      WHERE attrelid = CAST(${postgresString(name)} AS regclass) AND attnum > 0 AND NOT attisdropped
        AND has_column_privilege(attrelid, attnum, 'SELECT') ORDER BY attnum`;
    const granted = (await source.texts(sql, signal)).flat();
    if (granted.length === 0) throw error;
    return read(granted.map(quoteIdentifier).join(', '));
  }
}

async function findTable(
  source: PostgresSource,
  path: string,
  signal: AbortSignal,
): Promise<{ name: string; columns: readonly ResultColumn[] }> {
  let failure: unknown;
  for (const name of spellingsOf(path)) {
    try {
      return { name, columns: await readableColumns(source, name, signal) };
    } catch (error) {
      if (!NOT_FOUND.includes(codeOf(error))) throw error;
      failure = error;
    }
  }
  const place = `database '${source.pool.options.database}'`;
  throw new SpiceError('not_found', `Table ${path} was not found in ${place}. ${messageOf(failure)}`);
}

/** Reads the definitions afresh, those of their parts included. */
async function loadTypes(source: PostgresSource, uses: readonly TypeUse[], signal: AbortSignal): Promise<void> {
  const loaded = new Map<number, TypeDefinition>();
  for (let wanted = uses; wanted.length > 0; ) {
    const rows = await source.texts(typesSql([...new Set(wanted.map(({ typeId }) => typeId))]), signal);
    const found = rows.map(([id, json]): [number, TypeDefinition] => [Number(id), JSON.parse(json as string)]);
    for (const [id, definition] of found) loaded.set(id, definition);
    wanted = found.flatMap(([, { parts }]) => parts).filter(({ typeId }) => !loaded.has(typeId));
  }
  for (const [id, definition] of loaded) source.types.definitions.set(id, definition);
}

export async function describeTable(
  source: PostgresSource,
  path: string,
  signal: AbortSignal,
): Promise<TableDefinition> {
  const found = await findTable(source, path, signal);
  const columns = found.columns.map(
    (column): TableColumn => ({ ...column, typeName: `with id ${column.typeId}`, collation: 'linguistic' }),
  );
  const tableId = found.columns[0]?.tableId;
  if (source.flavour !== 'postgres' || !tableId) return { name: found.name, columns };
  const [[json] = []] = await source.texts(tableSql(tableId), signal);
  if (!json) throw new SpiceError('not_found', `Table ${path} was dropped while it was being opened.`);
  const table: { name: string[]; rows: number; columns: Record<string, Partial<TableColumn>> } = JSON.parse(json);
  const declared = Object.values(table.columns).map(({ declaredId = 0 }) => ({ typeId: declaredId, modifier: -1 }));
  await loadTypes(source, [...columns, ...declared], signal);
  return {
    id: tableId,
    name: dotted(table.name),
    columns: columns.map((column) => ({ ...column, ...table.columns[column.name] })),
    // Views, and tables that were never analysed, have no count.
    estimatedRows: table.rows > 0 ? table.rows : undefined,
    indexes: async (later) => indexColumns(await source.texts(indexesSql(tableId), later)),
  };
}

/** The tables and views that the user may read. A partition is read through its parent. */
export async function listTables(source: PostgresSource, signal: AbortSignal): Promise<ListedTable[]> {
  const rows = await source.texts(source.flavour === 'postgres' ? POSTGRES_TABLES : STANDARD_TABLES, signal);
  return rows.map(([schema = '', table = '']) => ({ schema, table, path: dotted([schema, table]) }));
}
