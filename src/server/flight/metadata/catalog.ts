import { Binary, Int32, Uint8, Utf8 } from 'apache-arrow';
import type { Opens, TableListing } from '../../../catalog/information-schema.ts';
import { DEFAULT_CATALOG, DEFAULT_SCHEMA } from '../../../contracts/table-name.ts';
import { encapsulatedSchema } from '../../../encoding/arrow/writer.ts';
import type { SchemaFilter, TableFilter, TableReference } from '../../../encoding/flight/flight-sql.ts';
import type { QueryService } from '../../../query/service.ts';
import { likeMatcher } from './like.ts';
import { type Listing, optional, required, rowListing } from './listing.ts';

const TEXT = new Utf8();
const TABLE_TYPES: readonly TableListing['type'][] = ['BASE TABLE', 'VIEW'];

interface SchemaName {
  readonly catalog: string;
  readonly schema: string;
}

/** Rows in the order of their leading text columns, without repeats. */
function sortedDistinct<Row extends unknown[]>(rows: readonly Row[]): Row[] {
  const keyed = new Map(rows.map((row) => [row.filter((cell) => typeof cell === 'string').join('\0'), row]));
  return [...keyed].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row);
}

async function schemaNames(queries: QueryService): Promise<SchemaName[]> {
  const names = (await queries.listTables()).map((table) => table.name);
  return [{ catalog: DEFAULT_CATALOG, schema: DEFAULT_SCHEMA }, ...names];
}

function schemaMatcher({ catalog, dbSchemaFilterPattern }: SchemaFilter): (name: SchemaName) => boolean {
  const matches = likeMatcher(dbSchemaFilterPattern);
  return (name) => (catalog === undefined || catalog === name.catalog) && matches(name.schema);
}

export const catalogs = (): Listing =>
  rowListing([required('catalog_name', TEXT)], async (queries) =>
    sortedDistinct((await schemaNames(queries)).map(({ catalog }) => [catalog])),
  );

export const dbSchemas = (filter: SchemaFilter): Listing =>
  rowListing([optional('catalog_name', TEXT), required('db_schema_name', TEXT)], async (queries) => {
    const names = (await schemaNames(queries)).filter(schemaMatcher(filter));
    return sortedDistinct(names.map(({ catalog, schema }) => [catalog, schema]));
  });

const tableFields = (prefix = '') => [
  optional(`${prefix}catalog_name`, TEXT),
  optional(`${prefix}db_schema_name`, TEXT),
  required(`${prefix}table_name`, TEXT),
];

export function tables(filter: TableFilter): Listing {
  const fields = [...tableFields(), required('table_type', TEXT)];
  if (filter.includeSchema) fields.push(required('table_schema', new Binary()));
  const inSchema = schemaMatcher(filter);
  const isNamed = likeMatcher(filter.tableNameFilterPattern);
  // JDBC and ODBC tools ask for TABLE without looking at the types on offer.
  const types = filter.tableTypes.map((type) => type.toUpperCase().replace(/^TABLE$/, 'BASE TABLE'));
  const wanted = ({ name, type }: TableListing): boolean =>
    inSchema(name) && isNamed(name.table) && (types.length === 0 || types.includes(type));
  const opens: Opens = (name) => filter.includeSchema && inSchema(name) && isNamed(name.table);
  const rowOf = ({ name, type, schema }: TableListing) => [
    ...[name.catalog, name.schema, name.table, type],
    ...(filter.includeSchema ? [encapsulatedSchema(schema)] : []),
  ];
  return rowListing(fields, async (queries) =>
    sortedDistinct((await queries.listTables(opens)).filter(wanted).map(rowOf)),
  );
}

export const tableTypes = (): Listing =>
  rowListing([required('table_type', TEXT)], () => TABLE_TYPES.map((type) => [type]));

const columnFields = (prefix = '') => [...tableFields(prefix), required(`${prefix}column_name`, TEXT)];

export function primaryKeys({ catalog, dbSchema, table }: TableReference): Listing {
  const isMeant = ({ name }: TableListing): boolean =>
    name.table === table && (dbSchema ?? name.schema) === name.schema && (catalog ?? name.catalog) === name.catalog;
  const rowsOf = ({ name, primaryKey }: TableListing) =>
    primaryKey.map((column, at) => [name.catalog, name.schema, name.table, column, at + 1, `${name.table}_pkey`]);
  return rowListing(
    [...columnFields(), required('key_sequence', new Int32()), optional('key_name', TEXT)],
    async (queries) => (await queries.listTables()).filter(isMeant).flatMap(rowsOf),
  );
}

export const foreignKeys = (): Listing =>
  rowListing(
    [
      ...columnFields('pk_'),
      ...columnFields('fk_'),
      required('key_sequence', new Int32()),
      optional('fk_key_name', TEXT),
      optional('pk_key_name', TEXT),
      required('update_rule', new Uint8()),
      required('delete_rule', new Uint8()),
    ],
    () => [],
  );
