import type { DatasetSource } from '../../../src/contracts/connector.ts';
import { SpiceError } from '../../../src/contracts/errors.ts';
import { SchemaChanged } from '../../../src/contracts/feed.ts';
import type { PostgresSource } from '../../../src/drivers/postgres/source.ts';
import type { RemoteColumn } from '../../../src/sql/remote/table.ts';
import type { postgresParams } from '../params.ts';
import type { DescribedColumn, DescribedTable, Description } from './description.ts';
import { cannotFollow, harmOfPublishing, type Identity, identityOf } from './identity.ts';
import type { Facts } from './lineage.ts';
import { gapIn, isOurs } from './publication.ts';
import { digest } from './statements.ts';

/** A table as it was when its dataset was opened. */
export interface OpenedTable {
  readonly source: PostgresSource;
  readonly dataset: DatasetSource<typeof postgresParams>;
  /** Quoted. */
  readonly name: string;
  /** The dataset's, under the alias `t`. */
  readonly columns: readonly RemoteColumn[];
  /** For each of those, the table's column if replication sends its values. */
  readonly sent: readonly (DescribedColumn | undefined)[];
  /** The types of the columns, and of their parts. */
  readonly types: readonly number[];
  readonly table: DescribedTable;
  readonly identity: Identity;
  readonly serverVersion: number;
}

const followedColumns = ({ columns }: OpenedTable, table: DescribedTable): DescribedColumn[] =>
  table.columns.filter((column) => column.isReadable && columns.some(({ name }) => name === column.name));

/** What the dataset would open differently under. A column that it does not follow counts only if it wants new ones. */
function shapeOf(opened: OpenedTable, table: DescribedTable): string {
  const columns = opened.dataset.wantsNewColumns
    ? table.columns.filter(({ isReadable }) => isReadable)
    : followedColumns(opened, table);
  const described = columns.map(({ name, typeId, modifier, generated }) => [name, typeId, modifier, generated]);
  return digest([table.schemaName, table.tableName, described, identityOf(table)]);
}

/** The table in a later description, unless it must be opened again. */
export function tableIn(opened: OpenedTable, { tables }: Description): DescribedTable | SchemaChanged {
  const table = tables.find(({ id }) => id === opened.table.id);
  if (table && shapeOf(opened, table) === shapeOf(opened, opened.table)) return table;
  return new SchemaChanged(`The table ${opened.name} has been altered.`);
}

/** What a copy's lineage is made of, or why the table cannot be followed through this publication. */
export function factsOf(
  opened: OpenedTable,
  description: Description,
  name: string,
  server: readonly string[],
): Facts | Error {
  const table = tableIn(opened, description);
  if (table instanceof Error) return table;
  const publication = description.publications.find((each) => each.name === name);
  if (!publication) return new SpiceError('source', `The publication ${name} has been dropped.`);
  const harm = isOurs(publication) && harmOfPublishing(table, opened.serverVersion, publication.sendsGenerated);
  if (harm) return cannotFollow(table, harm);
  const columns = followedColumns(opened, table);
  const sent = columns.filter((column) => opened.sent.some((each) => each?.name === column.name));
  const typeParts = description.typeParts.filter(({ typeId }) => opened.types.includes(typeId));
  const gap = gapIn(publication, table, sent, description.publications);
  return gap ?? { server, table, identity: opened.identity, columns, publication, typeParts };
}
