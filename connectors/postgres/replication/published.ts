import { createHash } from 'node:crypto';
import { SpiceError } from '../../../src/contracts/errors.ts';
import type { PostgresSource } from '../../../src/drivers/postgres/source.ts';
import { quoteIdentifier } from '../../../src/sql/quote.ts';

export interface PublishedColumn {
  readonly name: string;
  readonly typeId: number;
  readonly modifier: number;
  /** Replication does not send it. */
  readonly generated: boolean;
}

/** What replication needs to know of a table. */
export interface PublishedTable {
  readonly id: number;
  readonly columns: readonly PublishedColumn[];
  /** The columns that identify a row in a change. Null if the table has none. */
  readonly key: readonly string[] | null;
  readonly sendsWholeRows: boolean;
  readonly kind: string;
  readonly hasHeirs: boolean;
  readonly hidesRows: boolean;
  readonly walLevel: string;
  readonly version: number;
}

/** Hex, so that neither quotes nor the server's settings for backslashes matter. */
export const textLiteral = (text: string): string =>
  `convert_from(decode('${Buffer.from(text).toString('hex')}', 'hex'), 'UTF8')`;

export const digest = (value: unknown): string =>
  createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 12);

/** The one row of a query, or undefined. */
export async function jsonRow<Row>(source: PostgresSource, sql: string, signal: AbortSignal): Promise<Row | undefined> {
  const [[json] = []] = await source.texts(`SELECT CAST(to_json(r) AS text) FROM (${sql}) r`, signal);
  return json === undefined ? undefined : (JSON.parse(json) as Row);
}

/** `name` is quoted. */
export function describePublished(
  source: PostgresSource,
  name: string,
  signal: AbortSignal,
): Promise<PublishedTable | undefined> {
  return jsonRow(
    source,
    `SELECT CAST(c.oid AS bigint) AS id, c.relkind AS kind, c.relreplident = 'f' AS "sendsWholeRows",
      c.relkind = 'r' AND EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE inhparent = c.oid) AS "hasHeirs",
      row_security_active(c.oid) AS "hidesRows",
      current_setting('wal_level') AS "walLevel", CAST(current_setting('server_version_num') AS integer) AS version,
      ARRAY(
        SELECT json_build_object('name', attname, 'typeId', CAST(atttypid AS bigint), 'modifier', atttypmod,
          'generated', coalesce(to_json(a) ->> 'attgenerated', '') <> '')
        FROM pg_catalog.pg_attribute a WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum
      ) AS columns,
      (
        SELECT array_agg(attname ORDER BY attnum) FROM pg_catalog.pg_index i JOIN pg_catalog.pg_attribute a
          ON attrelid = indrelid AND attnum = ANY ((CAST(indkey AS smallint[]))[0:indnkeyatts - 1])
        WHERE indrelid = c.oid AND indimmediate
          AND CASE c.relreplident WHEN 'i' THEN indisreplident WHEN 'n' THEN false ELSE indisprimary END
      ) AS key
    FROM pg_catalog.pg_class c WHERE c.oid = to_regclass(${textLiteral(name)})`,
    signal,
  );
}

export const signatureOf = (table: PublishedTable | undefined): string =>
  digest([table?.id, table?.columns, table?.key]);

export function checkReplicable(table: PublishedTable, name: string): void {
  const refuse = (problem: string): never => {
    throw new SpiceError('source', `Cannot follow the changes of ${name}: ${problem}`);
  };
  if (table.version < 140_000) refuse('that needs Postgres 14 or later. Upgrade, or use the debezium connector.');
  if (table.walLevel !== 'logical')
    refuse(`wal_level is '${table.walLevel}'. Set it to logical, and restart Postgres.`);
  if (!'rp'.includes(table.kind) || table.hasHeirs)
    refuse('it is a view, or a table that others inherit. Use another refresh_mode.');
  if (table.hidesRows)
    refuse(
      'row-level security hides rows from this user, and replication would send them all. Use another refresh_mode.',
    );
  // Publishing such a table would make Postgres refuse the application's own updates.
  if (!table.key && !(table.sendsWholeRows && table.kind === 'r')) {
    refuse(
      `it has no replica identity. Add a primary key, or run ALTER TABLE ${name} REPLICA IDENTITY FULL and set primary_key.`,
    );
  }
}

interface Publication {
  /** Changes if the publication is made again, or the table is taken out and put back. */
  readonly id: string;
  readonly complete: boolean;
}

/** Creates the publication if there is none, and returns its identity. */
export async function ensurePublication(
  source: PostgresSource,
  { publication, name, table }: { publication: string; name: string; table: PublishedTable },
  signal: AbortSignal,
): Promise<string> {
  const find = (): Promise<Publication | undefined> =>
    jsonRow(
      source,
      `SELECT concat(p.oid, '/', r.oid) AS id,
        pubinsert AND pubupdate AND pubdelete AND pubtruncate
          AND to_json(r) ->> 'prqual' IS NULL AND to_json(r) ->> 'prattrs' IS NULL
          AND EXISTS (
            SELECT FROM pg_catalog.pg_publication_tables t
            WHERE t.pubname = p.pubname AND to_regclass(format('%I.%I', schemaname, tablename)) = ${table.id}
          ) AS complete
      FROM pg_catalog.pg_publication p LEFT JOIN pg_catalog.pg_publication_rel r ON prpubid = p.oid AND prrelid = ${table.id}
      WHERE pubname = ${textLiteral(publication)}`,
      signal,
    );
  const create = `CREATE PUBLICATION ${quoteIdentifier(publication)} FOR TABLE ${name} WITH (publish_via_partition_root = true)`;
  let failure = '';
  const found =
    (await find()) ??
    // Another replica may have just created it.
    (await source.texts(create, signal).then(find, (error: Error) => {
      failure = ` ${error.message}`;
      return find();
    }));
  if (found?.complete) return found.id;
  const problem = found
    ? `The publication ${publication} does not send every change to every row and column of ${name}. Name another in pg_publication, made as by:`
    : `The publication ${publication} cannot be created.${failure} Have the table's owner run:`;
  throw new SpiceError('source', `${problem} ${create}`);
}
