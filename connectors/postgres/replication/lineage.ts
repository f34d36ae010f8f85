/*
 * Postgres logs no DDL, so a copy stores digests of the catalog that it was made under. The log is that copy's sequel
 * only while they hold. They are built from row versions where a change could be made and undone between two looks.
 */
import type { DescribedColumn, DescribedPublication, DescribedTable, TypePart } from './description.ts';
import type { Identity } from './identity.ts';
import { listingsIn } from './publication.ts';
import { digest } from './statements.ts';

export interface Lineage {
  /** The server, the table's followed columns and key, and how it is published. */
  readonly definition: string;
  /** `ALTER COLUMN ... USING` changes both of these. `VACUUM FULL` changes only the first, and `SET DEFAULT` the second. */
  readonly file: number;
  readonly columns: string;
  /** Their number, and their digest. More of either may come without harm. */
  readonly labels: readonly [number, string];
  readonly partitions: readonly [number, string];
}

export interface Facts {
  /** The cluster's identifier and timeline. */
  readonly server: readonly string[];
  readonly table: DescribedTable;
  readonly identity: Identity;
  readonly columns: readonly DescribedColumn[];
  readonly publication: DescribedPublication;
  /** Of the columns' types, oldest first. */
  readonly typeParts: readonly TypePart[];
}

const labelsOf = ({ typeParts }: Facts): TypePart[] => typeParts.filter(({ isLabel }) => isLabel);

/** Truncating, attaching or dropping a partition sends nothing. */
const partitionsOf = ({ table }: Facts): unknown[] =>
  table.relations.slice(1).map(({ id, file, attached }) => [id, file, attached]);

const summary = (items: readonly unknown[]): [number, string] => [items.length, digest(items)];

export function lineageOf(facts: Facts): Lineage {
  const { server, table, identity, columns, publication, typeParts } = facts;
  const { file } = table.relations[0];
  const listings = listingsIn(table, publication.name);
  // Unless it is named, a table leaves the publication while it is unlogged or in another schema.
  const isNamed = listings.some(({ relation, isForSchema }) => relation === table.id && !isForSchema);
  return {
    definition: digest([
      server,
      table.id,
      identity,
      columns.map(({ name, number, typeId, modifier, expression }) => [name, number, typeId, modifier, expression]),
      typeParts.filter(({ isLabel }) => !isLabel),
      [publication.id, publication.version, listings.map(({ id, version }) => [id, version])],
      isNamed ? null : [file, table.placed],
    ]),
    file,
    columns: digest(columns.map(({ version }) => version)),
    labels: summary(labelsOf(facts)),
    partitions: summary(partitionsOf(facts)),
  };
}

/**
 * Undefined if the log does not continue a copy of the earlier lineage. Otherwise the tables that have been attached
 * since, which must still be empty: rows that came with one are not in the log.
 */
export function attachedSince(earlier: Lineage, facts: Facts): number[] | undefined {
  const now = lineageOf(facts);
  const startsWith = (items: readonly unknown[], [count, first]: readonly [number, string]): boolean =>
    digest(items.slice(0, count)) === first;
  const continues =
    now.definition === earlier.definition &&
    (now.file === earlier.file || now.columns === earlier.columns) &&
    startsWith(labelsOf(facts), earlier.labels) &&
    startsWith(partitionsOf(facts), earlier.partitions);
  const added = facts.table.relations.slice(1 + earlier.partitions[0]);
  // A table's first file is named for the table. One with another may have been truncated.
  if (!continues || added.some(({ id, file }) => file !== id && file !== 0)) return undefined;
  return added.filter(({ isBornAttached }) => !isBornAttached).map(({ id }) => id);
}
