import { messageOf, SpiceError } from '../../../src/contracts/errors.ts';
import { codeOf, StatementError } from '../../../src/drivers/postgres/errors.ts';
import { quoteIdentifier } from '../../../src/sql/quote.ts';
import type { DescribedColumn, DescribedPublication, DescribedTable, Listing } from './description.ts';
import { cannotFollow, isPartitioned } from './identity.ts';
import { literal, type Query } from './statements.ts';

/** Marks a publication as one that a runtime made, and may change or drop. The slot's name follows. */
export const MARK = 'Made by spice-ts for the slot ';
/** Behind a migration, waiting for a lock would hold up the other tables' turns. */
const BRIEFLY = "SET LOCAL lock_timeout = '3s';";
const LOCK_NOT_AVAILABLE = '55P03';

export const isOurs = ({ isOwned, comment }: DescribedPublication): boolean =>
  isOwned && comment?.startsWith(MARK) === true;

export const listingsIn = (table: DescribedTable, publication: string): Listing[] =>
  table.listings.filter((listing) => listing.publication === publication);

export const covers = (publication: DescribedPublication, table: DescribedTable): boolean =>
  publication.isForAllTables || listingsIn(table, publication.name).length > 0;

function creation(name: string, table: DescribedTable, serverVersion: number): string {
  const generated = serverVersion >= 180_000 ? ', publish_generated_columns = stored' : '';
  return `CREATE PUBLICATION ${quoteIdentifier(name)} FOR TABLE ${table.relations[0].name} WITH (publish_via_partition_root = true${generated})`;
}

const addition = (name: string, table: DescribedTable): string =>
  `ALTER PUBLICATION ${quoteIdentifier(name)} ADD TABLE ${table.relations[0].name}`;

interface Publishing {
  readonly name: string;
  readonly exists: boolean;
  readonly slot: string;
  readonly table: DescribedTable;
  readonly serverVersion: number;
}

/** Adds a table to a publication, which is made if need be. */
export async function publish(query: Query, { name, exists, slot, table, serverVersion }: Publishing): Promise<void> {
  const create = creation(name, table, serverVersion);
  const mark = `COMMENT ON PUBLICATION ${quoteIdentifier(name)} IS ${literal(MARK + slot)}`;
  try {
    await query(`${BRIEFLY} ${exists ? addition(name, table) : `${create}; ${mark}`}`);
  } catch (error) {
    if (!(error instanceof StatementError)) throw error;
    // Another replica has just done the same.
    if (['42710', '23505'].includes(codeOf(error))) return;
    const own = exists ? creation(`${table.tableName}_changes`, table, serverVersion) : create;
    const fix =
      codeOf(error) === LOCK_NOT_AVAILABLE
        ? 'Another session holds a lock on the table.'
        : `Set pg_publication to one that has the table. Its owner can make one with: ${own}`;
    const action = exists ? `take ${table.relations[0].name}` : 'be created';
    throw new SpiceError('source', `The publication ${name} cannot ${action}. ${messageOf(error)} ${fix}`);
  }
}

/** Takes tables out of a publication, if a runtime made it. */
export async function unpublish(query: Query, name: string, tables: readonly number[]): Promise<void> {
  const listed = await query<{ name: string }>(`
    SELECT CAST(CAST(prrelid AS regclass) AS text) AS name
    FROM pg_catalog.pg_publication p JOIN pg_catalog.pg_publication_rel ON prpubid = p.oid
    WHERE pubname = ${literal(name)} AND prrelid IN (${tables.join(', ')}) AND pg_has_role(pubowner, 'USAGE')
      AND starts_with(obj_description(p.oid, 'pg_publication'), ${literal(MARK)})`);
  const names = listed.map((table) => `ONLY ${table.name}`).join(', ');
  if (names) await query(`${BRIEFLY} ALTER PUBLICATION ${quoteIdentifier(name)} DROP TABLE ${names}`);
}

export async function dropPublication(query: Query, name: string): Promise<void> {
  await query(`${BRIEFLY} DROP PUBLICATION IF EXISTS ${quoteIdentifier(name)}`);
}

/** Says why a publication does not send every change to these columns of a table, under the table's own name. */
export function gapIn(
  publication: DescribedPublication,
  table: DescribedTable,
  columns: readonly DescribedColumn[],
  streamed: readonly DescribedPublication[],
): SpiceError | undefined {
  const { name } = publication;
  const alter = `ALTER PUBLICATION ${quoteIdentifier(name)}`;
  const gap = (problem: string, fix: string): SpiceError =>
    cannotFollow(table, `the publication ${name} does not send every change to it, since ${problem}. ${fix}`);
  if (!covers(publication, table)) return gap('it does not have the table', `Run: ${addition(name, table)}`);
  if (!publication.sendsAllOperations)
    return gap('it leaves operations out', `Run: ${alter} SET (publish = 'insert, update, delete, truncate')`);
  if (isPartitioned(table) && !publication.isViaRoot)
    return gap("it sends them under the partitions' names", `Run: ${alter} SET (publish_via_partition_root = true)`);
  const listings = listingsIn(table, name);
  const other = 'Remove that, or name another in pg_publication.';
  if (listings.some(({ hasFilter }) => hasFilter)) return gap('it has a row filter', other);
  const missing = columns.find(({ number }) =>
    listings.some((each) => each.columns?.map(Number).includes(number) === false),
  );
  if (missing) return gap(`its list of columns lacks "${missing.name}"`, other);
  const rival = streamed.find(
    (each) =>
      each.isViaRoot &&
      table.isPartition &&
      (each.isForAllTables || listingsIn(table, each.name).some(({ relation }) => relation !== table.id)),
  );
  const fix =
    'Follow the parent with a refresh_sql, or give this dataset a pg_replication_slot and a pg_publication of its own.';
  return rival && gap(`${rival.name} sends a partition's changes under its parent's name`, fix);
}
