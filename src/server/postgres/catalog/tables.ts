// As much of `pg_catalog` as listing tables and columns takes.
import { createHash } from 'node:crypto';
import { type Dataset, PG_CATALOG } from '../../../catalog/catalog.ts';
import type { TableListing } from '../../../catalog/information-schema.ts';
import { systemTable } from '../../../catalog/information-schema.ts';
import { DEFAULT_CATALOG, DEFAULT_SCHEMA } from '../../../contracts/table-name.ts';
import { BOOLEAN, type DataType, INT32, UTF8 } from '../../../contracts/types.ts';
import type { Cell } from '../../../encoding/cells.ts';
import { DEFAULTS } from '../settings.ts';
import { modifierOf, PG_TYPES, pgTypeOf } from '../types.ts';

export const OWNER = 'spice';
const OWNER_OID = 10;
const CATALOG_OID = 11;
export const PUBLIC_OID = 2200;
const FIRST_USER_OID = 16_384;

/** Made from the name, so that it stays the same from one query to the next. */
export const oidOf = (...name: string[]): number =>
  FIRST_USER_OID + (createHash('sha256').update(name.join('\0').toLowerCase()).digest().readUInt32BE() >>> 2);

const schemaOid = (schema: string): number => (schema === DEFAULT_SCHEMA ? PUBLIC_OID : oidOf(schema));
const tableOid = ({ name }: TableListing): number => oidOf(name.schema, name.table);

type Row = Record<string, Cell>;

interface CatalogTable {
  /** Each column with the value that it has unless a row says otherwise, which also gives its type. NULL is text. */
  readonly columns: Row;
  readonly rows?: (tables: readonly TableListing[]) => Row[];
}

const each = (value: Cell, names: string): Row => Object.fromEntries(names.split(' ').map((name) => [name, value]));
const numbers = (names: string): Row => each(0, names);
const flags = (names: string): Row => each(false, names);
const texts = (names: string): Row => each(null, names);

export const TABLES: Readonly<Record<string, CatalogTable>> = {
  pg_namespace: {
    columns: { oid: 0, nspname: null, nspowner: OWNER_OID, nspacl: null },
    rows: (tables) => [
      { oid: CATALOG_OID, nspname: PG_CATALOG },
      ...[...new Set([DEFAULT_SCHEMA, ...tables.map(({ name }) => name.schema)])].map((nspname) => ({
        oid: schemaOid(nspname),
        nspname,
      })),
    ],
  },
  pg_class: {
    columns: {
      ...numbers('oid relnamespace reltype reloftype relam reltablespace relpages reltoastrelid relnatts relchecks'),
      ...texts('relname relkind relacl reloptions relpartbound'),
      ...flags('relhasindex relisshared relhasrules relhastriggers relhassubclass relispartition'),
      ...flags('relrowsecurity relforcerowsecurity'),
      ...{ relowner: OWNER_OID, reltuples: -1, relpersistence: 'p', relreplident: 'd', relispopulated: true },
    },
    rows: (tables) =>
      tables.map((table) => ({
        oid: tableOid(table),
        relname: table.name.table,
        relnamespace: schemaOid(table.name.schema),
        relkind: table.type === 'VIEW' ? 'v' : 'r',
        relnatts: table.schema.length,
      })),
  },
  pg_attribute: {
    columns: {
      ...numbers('attrelid atttypid attlen attnum atttypmod attndims attcollation'),
      ...texts('attname attacl attoptions attfdwoptions'),
      ...flags('attnotnull atthasdef attisdropped'),
      ...{
        attidentity: '',
        attgenerated: '',
        attcompression: '',
        attstorage: 'p',
        attstattarget: -1,
        attislocal: true,
      },
    },
    rows: (tables) =>
      tables.flatMap((table) =>
        table.schema.map(({ name, type }, at) => ({
          attrelid: tableOid(table),
          attname: name,
          attnum: at + 1,
          atttypid: pgTypeOf(type).oid,
          attlen: pgTypeOf(type).size,
          atttypmod: modifierOf(type),
          attnotnull: table.primaryKey.includes(name),
        })),
      ),
  },
  pg_type: {
    columns: {
      ...numbers('oid typlen typrelid typelem typarray typbasetype typndims typcollation'),
      ...texts('typname typcategory typinput typreceive typdefault'),
      ...{
        typnamespace: CATALOG_OID,
        typowner: OWNER_OID,
        typtype: 'b',
        typdelim: ',',
        typtypmod: -1,
        typnotnull: false,
      },
    },
    rows: () =>
      PG_TYPES.map(({ oid, name, size, category, arrayOid, element }) => ({
        oid,
        typname: name,
        typlen: size,
        typcategory: category,
        typarray: arrayOid,
        typelem: element?.oid ?? 0,
        typinput: element ? 'array_in' : `${name}in`,
        typreceive: element ? 'array_recv' : `${name}recv`,
      })),
  },
  pg_database: {
    columns: {
      ...{ oid: 1, datname: DEFAULT_CATALOG, datdba: OWNER_OID, encoding: 6, datcollate: 'C', datctype: 'C' },
      ...{
        datistemplate: false,
        datallowconn: true,
        datconnlimit: -1,
        datlocprovider: 'c',
        ...texts('daticulocale datacl'),
      },
    },
    rows: () => [{}],
  },
  pg_tables: {
    columns: {
      ...texts('schemaname tablename'),
      tableowner: OWNER,
      tablespace: null,
      ...flags('hasindexes hasrules hastriggers rowsecurity'),
    },
    rows: (tables) =>
      tables
        .filter(({ type }) => type !== 'VIEW')
        .map(({ name }) => ({ schemaname: name.schema, tablename: name.table })),
  },
  pg_views: {
    columns: { ...texts('schemaname viewname'), viewowner: OWNER, definition: null },
    rows: (tables) =>
      tables
        .filter(({ type }) => type === 'VIEW')
        .map(({ name }) => ({ schemaname: name.schema, viewname: name.table })),
  },
  pg_settings: {
    columns: texts('name setting'),
    rows: () => [...DEFAULTS].map(([name, setting]) => ({ name, setting })),
  },
  pg_roles: { columns: { oid: OWNER_OID, rolname: OWNER, rolsuper: false, rolcanlogin: true }, rows: () => [{}] },
  pg_am: { columns: { oid: 0, ...texts('amname amtype') } },
  pg_attrdef: { columns: { ...numbers('oid adrelid adnum'), adbin: null } },
  pg_collation: { columns: { ...numbers('oid collnamespace'), collname: null } },
  pg_description: { columns: { ...numbers('objoid classoid objsubid'), description: null } },
  pg_index: {
    columns: { ...numbers('indexrelid indrelid'), ...flags('indisprimary indisunique indisvalid'), indkey: null },
  },
  pg_constraint: {
    columns: { ...numbers('oid connamespace conrelid confrelid conindid'), ...texts('conname contype') },
  },
  pg_inherits: { columns: numbers('inhrelid inhparent inhseqno') },
  pg_enum: { columns: { ...numbers('oid enumtypid enumsortorder'), enumlabel: null } },
  ...Object.fromEntries(
    'policy statistic_ext publication trigger rewrite proc extension range depend matviews sequence foreign_table'
      .split(' ')
      .map((name) => [`pg_${name}`, { columns: { oid: 0 } }]),
  ),
};

const typeOf = (value: Cell): DataType =>
  typeof value === 'number' ? INT32 : typeof value === 'boolean' ? BOOLEAN : UTF8;

/** A connection to Postgres sees one database, so the tables of other catalogs are left out. */
export const pgCatalog = (listTables: () => Promise<TableListing[]>): Dataset[] =>
  Object.entries(TABLES).map(([table, { columns, rows }]) => {
    const schema = Object.entries(columns).map(([name, value]) => ({ name, type: typeOf(value) }));
    const cells = async (): Promise<Cell[][]> => {
      const found = rows?.((await listTables()).filter(({ name }) => name.catalog === DEFAULT_CATALOG)) ?? [];
      return found.map((row) => Object.values({ ...columns, ...row }));
    };
    return systemTable(table, schema, cells, PG_CATALOG);
  });
