import { join } from 'node:path';
import type { TypedRelation } from '../../src/contracts/engine.ts';
import type { Filter } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { type Bounds, boundsOfValue, boundsTest } from '../../src/files/bounds.ts';
import { readerArguments } from '../../src/files/file-relation.ts';
import { emptyRelation, sameValues } from '../../src/sql/relations.ts';
import { readColumns } from './stored-form.ts';

export interface StoredFile {
  readonly name: string;
  readonly rows: number;
  readonly bytes: number;
  readonly sha256: string;
}

/** The least and greatest value as text, where they are known, and the number of NULLs. */
export type ColumnStatistics = readonly [min: string | null, max: string | null, nulls: number];

export interface DataFile extends StoredFile {
  /** The id of its first row. The others follow on, and no id is used twice. */
  readonly firstRow: number;
  /** By column. Null for a type without statistics. */
  readonly statistics: readonly (ColumnStatistics | null)[];
}

/** A dataset at one moment. Neither it nor its files ever change. */
export interface Version {
  readonly schema: Schema;
  /** In the order of their ids. */
  readonly files: readonly DataFile[];
  /** Each holds ids of deleted rows, in a column `id`. */
  readonly deletionLists: readonly StoredFile[];
  /** How many rows are deleted in each data file that has any. */
  readonly deleted: Readonly<Record<string, number>>;
  readonly nextRow: number;
}

export const liveRows = ({ deleted }: Version, { name, rows }: DataFile): number => rows - (deleted[name] ?? 0);

export const filesOf = ({ files, deletionLists }: Version): StoredFile[] => [...files, ...deletionLists];

export const parquetOf = (folder: string, files: readonly Pick<StoredFile, 'name'>[]): string =>
  `read_parquet(${readerArguments(files.map(({ name }) => join(folder, name)))})`;

/** The files whose statistics do not rule them out. */
export function filesFor({ schema, files }: Version, filters: readonly Filter[]): readonly DataFile[] {
  const test = boundsTest(filters);
  return files.filter(({ rows, statistics }) =>
    test((column): Bounds | undefined => {
      const at = schema.findIndex(({ name }) => name === column);
      const field = schema[at];
      const known = statistics[at];
      if (!field || !known) return undefined;
      const min = boundsOfValue(field.type, known[0]).min;
      const max = boundsOfValue(field.type, known[1]).max;
      return { min, max, mayHaveNulls: known[2] > 0, mayHaveValues: known[2] < rows };
    }),
  );
}

const idOf = (files: readonly DataFile[], file: string, row: string): string =>
  `[${files.map(({ firstRow }) => firstRow).join(', ')}][${file}::BIGINT + 1] + ${row}`;

export const ROW_ID = '"spice:id"';

/** The live rows of some files. */
export function relationOf(
  folder: string,
  version: Version,
  files: readonly DataFile[],
  { withIds = false } = {},
): string {
  if (files.length === 0) return emptyRelation(version.schema);
  const select = (chosen: readonly DataFile[], hasDeletions: boolean): string => {
    const id = idOf(chosen, 'file_index', 'file_row_number');
    const where = hasDeletions
      ? ` WHERE ${id} NOT IN (SELECT id FROM ${parquetOf(folder, version.deletionLists)})`
      : '';
    const columns = readColumns(version.schema) + (withIds ? `, ${id} AS ${ROW_ID}` : '');
    return `SELECT ${columns} FROM ${parquetOf(folder, chosen)}${where}`;
  };
  const groups = [false, true].flatMap((hasDeletions) => {
    const chosen = files.filter(({ name }) => name in version.deleted === hasDeletions);
    return chosen.length > 0 ? [select(chosen, hasDeletions)] : [];
  });
  return `(${groups.join(' UNION ALL ')})`;
}

/** A query for the `id` of each live row that equals one of `wanted`. Only the matches meet the deletion lists. */
export function matchingIds(
  folder: string,
  version: Version,
  files: readonly DataFile[],
  wanted: TypedRelation,
  nullsMatch: boolean | undefined,
): string {
  const places = 'file_index AS "spice:file", file_row_number AS "spice:place"';
  const rows = `(SELECT ${readColumns(version.schema)}, ${places} FROM ${parquetOf(folder, files)})`;
  const matches = `SELECT ${idOf(files, '"spice:file"', '"spice:place"')} AS id
    FROM ${rows} AS t SEMI JOIN ${wanted.sql} AS r ON ${sameValues('t', 'r', wanted.schema, nullsMatch)}`;
  if (version.deletionLists.length === 0) return matches;
  const deleted = parquetOf(folder, version.deletionLists);
  // The engine takes the matches for many. `IS TRUE` keeps it from building its hash table on the lists.
  const dead = `SELECT id FROM ${deleted} WHERE (id IN (FROM matches)) IS TRUE`;
  return `WITH matches AS MATERIALIZED (${matches}) SELECT id FROM matches WHERE id NOT IN (${dead})`;
}
