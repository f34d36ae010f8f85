import type { Batch } from '../contracts/batch.ts';
import { DEFAULT_CATALOG, DEFAULT_SCHEMA, type TableName } from '../contracts/table-name.ts';
import { arrowTypeName, type DataType, type Schema, UINT64, UTF8 } from '../contracts/types.ts';
import { pickColumns } from '../encoding/batch-ops.ts';
import { batchFromRows, type Cell } from '../encoding/cells.ts';
import { type Catalog, type Dataset, INFORMATION_SCHEMA, isListed, viewSqlOf } from './catalog.ts';

/** Picks the catalogs' unopened tables whose columns are wanted. The others are listed without. */
export type Opens = (name: TableName) => boolean;

export interface TableListing {
  readonly name: TableName;
  readonly type: 'BASE TABLE' | 'VIEW';
  readonly schema: Schema;
  /** The columns of the declared primary key. */
  readonly primaryKey: readonly string[];
}

type Rows = Cell[][];

const text = (...names: string[]): Schema => names.map((name) => ({ name, type: UTF8 }));
const counts = (...names: string[]): Schema => names.map((name) => ({ name, type: UINT64 }));
const parts = ({ catalog, schema, table }: TableName): Cell[] => [catalog, schema, table];

const IDENTIFIERS = text('table_catalog', 'table_schema', 'table_name');
export const TABLES_SCHEMA: Schema = [...IDENTIFIERS, ...text('table_type')];
export const DESCRIBE_SCHEMA = text('column_name', 'data_type', 'is_nullable');
export const SHOW_COLUMNS_SCHEMA: Schema = [...IDENTIFIERS, ...DESCRIBE_SCHEMA];

const COLUMNS_SCHEMA: Schema = [
  ...IDENTIFIERS,
  ...text('column_name'),
  ...counts('ordinal_position'),
  ...text('column_default', 'is_nullable', 'data_type'),
  ...counts('character_maximum_length', 'character_octet_length'),
  ...counts('numeric_precision', 'numeric_precision_radix', 'numeric_scale', 'datetime_precision'),
  ...text('interval_type'),
];

const SCHEMATA_SCHEMA = text(
  'catalog_name',
  'schema_name',
  'schema_owner',
  'default_character_set_catalog',
  'default_character_set_schema',
  'default_character_set_name',
  'sql_path',
);

const SETTINGS: Rows = [
  ['datafusion.catalog.default_catalog', DEFAULT_CATALOG, 'The catalog of a name that has none.'],
  ['datafusion.catalog.default_schema', DEFAULT_SCHEMA, 'The schema of a name that has none.'],
  ['datafusion.execution.time_zone', '+00:00', 'The time zone of every query.'],
];

export const tableRows = (tables: readonly TableListing[]): Rows =>
  tables.map(({ name, type }) => [...parts(name), type]);

export const describeRows = (schema: Schema): Rows =>
  schema.map(({ name, type }) => [name, arrowTypeName(type), 'YES']);

export const showColumnsRows = (name: TableName, schema: Schema): Rows =>
  describeRows(schema).map((row) => [...parts(name), ...row]);

/** Precision, radix and scale. */
function numericTraits(type: DataType): Cell[] {
  if (type.kind === 'int') return [BigInt(type.bits), 2n, null];
  if (type.kind === 'float') return [type.bits === 32 ? 24n : 53n, 2n, null];
  return type.kind === 'decimal' ? [BigInt(type.precision), 10n, BigInt(type.scale)] : [null, null, null];
}

const columnRows = (tables: readonly TableListing[]): Rows =>
  tables.flatMap((table) =>
    table.schema.map(({ name, type }, index) => [
      ...parts(table.name),
      ...[name, BigInt(index), null, 'YES', arrowTypeName(type)],
      ...[null, type.kind === 'utf8' || type.kind === 'binary' ? 2n ** 31n - 1n : null],
      ...numericTraits(type),
      ...[null, null],
    ]),
  );

function schemaRows(catalog: Catalog): Rows {
  const names = [
    { catalog: DEFAULT_CATALOG, schema: DEFAULT_SCHEMA },
    ...catalog
      .entries()
      .filter(isListed)
      .map((entry) => entry.name),
  ];
  const distinct = new Map(names.map((name) => [`${name.catalog}\0${name.schema}`, name]));
  return [...distinct.values()].map((name) => [name.catalog, name.schema, null, null, null, null, null]);
}

/** A table whose rows are made for each query. */
export function systemTable(
  table: string,
  schema: Schema,
  rows: () => Rows | Promise<Rows>,
  inSchema = INFORMATION_SCHEMA,
): Dataset {
  async function* batches(columns: readonly string[]): AsyncGenerator<Batch> {
    yield pickColumns(schema, batchFromRows(schema, await rows()), columns);
  }
  return {
    kind: 'dataset',
    name: { catalog: DEFAULT_CATALOG, schema: inSchema, table },
    version: 0,
    volatile: true,
    table: () => ({ schema, scan: async ({ columns }) => ({ kind: 'batches', batches: batches(columns) }) }),
  };
}

/** Built from our catalog, never the engine's, which holds storage and scratch tables. */
export function informationSchema(catalog: Catalog, listTables: (opens?: Opens) => Promise<TableListing[]>): Dataset[] {
  return [
    systemTable('tables', TABLES_SCHEMA, async () => tableRows(await listTables())),
    systemTable('columns', COLUMNS_SCHEMA, async () => columnRows(await listTables(() => true))),
    systemTable('schemata', SCHEMATA_SCHEMA, () => schemaRows(catalog)),
    systemTable('views', [...IDENTIFIERS, ...text('definition')], () =>
      catalog.entries().flatMap((entry) => {
        const sql = viewSqlOf(entry);
        return sql ? [[...parts(entry.name), sql]] : [];
      }),
    ),
    systemTable('df_settings', text('name', 'value', 'description'), () => SETTINGS),
  ];
}
