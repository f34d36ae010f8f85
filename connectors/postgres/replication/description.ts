/*
 * What the catalog says of followed tables. The queries take no lock on a table, so a long migration does not hold them
 * up, and they need no privilege. Columns that came with later versions are read through JSON, where a missing one is NULL.
 *
 * A `version` is the transaction that last wrote a catalog row. It shows a change that has since been undone.
 */
import { FLUSHED_LSN } from './lsn.ts';
import { nameArray, oidArray, oneValue, type Query } from './statements.ts';

export interface DescribedColumn {
  readonly name: string;
  readonly number: number;
  readonly typeId: number;
  readonly modifier: number;
  /** `s` for stored, `v` for virtual, or empty. */
  readonly generated: string;
  /** Changes with a generated column's expression. */
  readonly expression: number | null;
  readonly isReadable: boolean;
  readonly version: number;
}

/** A table, or one of its partitions at any depth. */
export interface DescribedRelation {
  readonly id: number;
  /** Quoted where it must be. */
  readonly name: string;
  readonly kind: string;
  readonly isLogged: boolean;
  /** Changes when the rows are rewritten or truncated. */
  readonly file: number;
  /** The version of its attachment to its parent. */
  readonly attached: number | null;
  /** It was created as a partition, so the log has all its rows. */
  readonly isBornAttached: boolean;
  readonly sendsWholeRows: boolean;
  /** The columns of its replica identity's index. */
  readonly identity: readonly string[] | null;
  readonly primaryKey: readonly string[] | null;
  readonly isKeyDeferrable: boolean;
}

/** A publication's entry for a table, for a table's schema, or for those of one of its ancestors. */
export interface Listing {
  readonly publication: string;
  readonly id: number;
  readonly version: number;
  /** The table or ancestor that it covers. */
  readonly relation: number;
  readonly isForSchema: boolean;
  readonly hasFilter: boolean;
  /** The numbers of the columns, if it lists some. */
  readonly columns: readonly string[] | null;
}

export interface DescribedTable {
  readonly id: number;
  readonly schemaName: string;
  readonly tableName: string;
  /** The version of its place in its schema. */
  readonly placed: number | null;
  readonly isPartition: boolean;
  readonly hidesRows: boolean;
  readonly columns: readonly DescribedColumn[];
  /** The table itself comes first, and then its partitions or heirs, oldest first. */
  readonly relations: readonly [DescribedRelation, ...DescribedRelation[]];
  readonly listings: readonly Listing[];
}

export interface DescribedPublication {
  readonly name: string;
  readonly id: number;
  readonly version: number;
  readonly sendsAllOperations: boolean;
  readonly isForAllTables: boolean;
  readonly isViaRoot: boolean;
  readonly sendsGenerated: boolean;
  readonly isOwned: boolean;
  readonly comment: string | null;
}

/** An enum's label, or a composite type's member. */
export interface TypePart {
  readonly typeId: number;
  readonly isLabel: boolean;
  readonly id: number;
  readonly version: number;
}

export interface Description {
  readonly serverVersion: number;
  readonly walLevel: string;
  readonly tables: readonly DescribedTable[];
  readonly publications: readonly DescribedPublication[];
  readonly typeParts: readonly TypePart[];
}

export interface Subjects {
  readonly tables: readonly number[];
  readonly publications: readonly string[];
  readonly types: readonly number[];
}

const number = (sql: string): string => `CAST(CAST(${sql} AS text) AS bigint)`;
const rowsOf = (select: string): string => `(SELECT coalesce(json_agg(listed), '[]') FROM (${select}) listed)`;

const indexColumns = (condition: string): string => `(
  SELECT array_agg(attname ORDER BY attnum) FROM pg_catalog.pg_index JOIN pg_catalog.pg_attribute
    ON attrelid = indrelid AND attnum = ANY ((CAST(indkey AS smallint[]))[0:indnkeyatts - 1])
  WHERE indrelid = r.oid AND ${condition})`;

const COLUMNS = `
  SELECT attname AS name, attnum AS number, ${number('atttypid')} AS "typeId", atttypmod AS modifier,
    attgenerated AS generated, has_column_privilege(c.oid, attnum, 'SELECT') AS "isReadable", ${number('a.xmin')} AS version,
    (SELECT ${number('oid')} FROM pg_catalog.pg_attrdef WHERE attgenerated <> '' AND adrelid = c.oid AND adnum = attnum) AS expression
  FROM pg_catalog.pg_attribute a WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum`;

/** Attaching a table rewrites the row of each of its columns, and leaves those of the system columns as they were made. */
const IS_BORN_ATTACHED = `EXISTS (
  SELECT FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_attribute system USING (attrelid)
  WHERE attrelid = r.oid AND a.attinhcount > 0 AND system.attnum = -1 AND a.xmin = system.xmin AND a.cmin = system.cmin)`;

const RELATIONS = `
  WITH RECURSIVE tree (id, attached) AS (
    SELECT c.oid, CAST(NULL AS bigint)
    UNION ALL SELECT inhrelid, ${number('i.xmin')} FROM tree JOIN pg_catalog.pg_inherits i ON inhparent = id)
  SELECT ${number('id')} AS id, format('%s.%I', CAST(r.relnamespace AS regnamespace), r.relname) AS name, r.relkind AS kind,
    r.relpersistence = 'p' AS "isLogged", ${number('r.relfilenode')} AS file, attached, r.relreplident = 'f' AS "sendsWholeRows",
    ${IS_BORN_ATTACHED} AS "isBornAttached",
    ${indexColumns("indimmediate AND CASE r.relreplident WHEN 'i' THEN indisreplident WHEN 'd' THEN indisprimary END")} AS identity,
    ${indexColumns('indisprimary')} AS "primaryKey",
    EXISTS (SELECT FROM pg_catalog.pg_index WHERE indrelid = r.oid AND indisprimary AND NOT indimmediate) AS "isKeyDeferrable"
  FROM tree, LATERAL (SELECT * FROM pg_catalog.pg_class WHERE oid = tree.id OFFSET 0) r ORDER BY tree.id <> c.oid, tree.id`;

const hasSchemaListings = (serverVersion: number): boolean => serverVersion >= 150_000;

const listings = (publications: string, serverVersion: number): string => `
  SELECT pubname AS publication, ${number('l.oid')} AS id, ${number('l.xmin')} AS version, ${number('r.oid')} AS relation,
    "isForSchema", details ->> 'prqual' IS NOT NULL AS "hasFilter", nullif(details -> 'prattrs', 'null') AS columns
  FROM pg_catalog.pg_class r, pg_catalog.pg_publication p, LATERAL (
    SELECT oid, xmin, false AS "isForSchema", to_jsonb(e) AS details FROM pg_catalog.pg_publication_rel e
    WHERE prpubid = p.oid AND prrelid = r.oid
    ${hasSchemaListings(serverVersion) ? 'UNION ALL SELECT oid, xmin, true, NULL FROM pg_catalog.pg_publication_namespace WHERE pnpubid = p.oid AND pnnspid = r.relnamespace' : ''}
  ) l
  WHERE r.oid = ANY (c.oid || ARRAY(SELECT CAST(relid AS oid) FROM pg_partition_ancestors(c.oid)))
    AND pubname = ANY (${publications}) ORDER BY l.oid, r.oid`;

export const serverVersionOf = (query: Query): Promise<number> =>
  oneValue(query, "SELECT CAST(current_setting('server_version_num') AS integer) AS value");

/** One moment's catalog. A table or publication that does not exist is left out. */
export function describe(query: Query, subjects: Subjects, serverVersion: number): Promise<Description> {
  const publications = nameArray(subjects.publications);
  const types = oidArray(subjects.types);
  const tables = `
    SELECT ${number('c.oid')} AS id, nspname AS "schemaName", relname AS "tableName", relispartition AS "isPartition",
      row_security_active(c.oid) AS "hidesRows",
      (SELECT max(${number('xmin')}) FROM pg_catalog.pg_depend
        WHERE classid = c.tableoid AND objid = c.oid AND refclassid = n.tableoid) AS placed,
      ${rowsOf(COLUMNS)} AS columns, ${rowsOf(RELATIONS)} AS relations, ${rowsOf(listings(publications, serverVersion))} AS listings
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE c.oid = ANY (${oidArray(subjects.tables)})`;
  const described = `
    SELECT pubname AS name, ${number('oid')} AS id, ${number('xmin')} AS version,
      pubinsert AND pubupdate AND pubdelete AND pubtruncate AS "sendsAllOperations", puballtables AS "isForAllTables",
      pubviaroot AS "isViaRoot", coalesce(to_json(p) ->> 'pubgencols' = 's', false) AS "sendsGenerated",
      pg_has_role(pubowner, 'USAGE') AS "isOwned", obj_description(oid, 'pg_publication') AS comment
    FROM pg_catalog.pg_publication p WHERE pubname = ANY (${publications})`;
  const typeParts = `
    SELECT ${number('enumtypid')} AS "typeId", true AS "isLabel", ${number('oid')} AS id, ${number('xmin')} AS version
    FROM pg_catalog.pg_enum WHERE enumtypid = ANY (${types})
    UNION ALL SELECT ${number('t.oid')}, false, attnum, ${number('a.xmin')}
    FROM pg_catalog.pg_type t JOIN pg_catalog.pg_attribute a ON attrelid = typrelid AND attnum > 0 WHERE t.oid = ANY (${types})
    ORDER BY 3, 1`;
  return oneValue(
    query,
    `SET LOCAL jit = off;
    SELECT json_build_object('serverVersion', ${serverVersion}, 'walLevel', current_setting('wal_level'),
      'tables', ${rowsOf(tables)}, 'publications', ${rowsOf(described)}, 'typeParts', ${rowsOf(typeParts)}) AS value`,
  );
}

/** A cheap look at the catalog rows that decide what the log holds. `tables` includes partitions. */
export async function fingerprint(
  query: Query,
  { tables, publications, types }: Subjects,
  serverVersion: number,
): Promise<{ end: string; versions: string }> {
  const sums = [
    'pg_class WHERE oid = ANY ($1)',
    'pg_inherits WHERE inhparent = ANY ($1)',
    'pg_publication_rel WHERE prrelid = ANY ($1)',
    'pg_publication WHERE pubname = ANY ($2)',
    'pg_enum WHERE enumtypid = ANY ($3)',
    ...(hasSchemaListings(serverVersion) ? ['pg_publication_namespace'] : []),
  ].map((rows) => `(SELECT sum(${number('xmin')}) FROM pg_catalog.${rows})`);
  const text = `SELECT ${FLUSHED_LSN} AS "end", concat(${sums.join(", '/', ")}) AS versions`;
  const [row] = await query<{ end: string; versions: string }>({
    name: 'fingerprint',
    text,
    values: [tables, publications, types],
  });
  return row as { end: string; versions: string };
}
