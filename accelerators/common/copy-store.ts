import type { Change, Index, LoadOptions, PendingWrite } from '../../src/contracts/accelerator.ts';
import type { Batch } from '../../src/contracts/batch.ts';
import type { RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Finder, LookupRequest } from '../../src/contracts/lookup.ts';
import type { ScanRequest, Table } from '../../src/contracts/table.ts';
import type { Field, Schema } from '../../src/contracts/types.ts';
import type { VersionTags } from './version-tags.ts';

/*
 * A copy in a SQL database is a table whose rows are numbered as they arrive. A change marks the rows that it
 * removes with its version, and deletes none. So any recent version can be read without an open transaction:
 * it is the rows up to its `lastRow` that no version up to its own has removed.
 */

export interface StoredState {
  readonly definition: string;
  readonly refreshedAt: number;
  readonly position: string;
}

/** One version of a copy. Storing its record is what commits it. */
export interface VersionRecord extends StoredState {
  readonly table: string;
  readonly schema: Schema;
  readonly indexes: readonly Index[];
  /** The number of changes since the table was loaded. */
  readonly version: number;
  readonly lastRow: number;
  readonly rowCount: number;
}

/** A version that is not stored yet. `record` gives it once it is. */
export type PendingVersion<Stored, Transaction = unknown> = Omit<PendingWrite<Transaction>, 'show'> & {
  record(): Stored;
};

/** One dataset's tables in a SQL database. */
export interface CopyStore<Stored extends VersionRecord> {
  readonly persistent: boolean;
  readonly tags: VersionTags;
  /** Throws if the tables can no longer be trusted to hold the versions. */
  checkReadable?(): void;
  /** Loads a new table, and makes it the dataset's current one. */
  create(rows: TypedRelation, state: StoredState, options: LoadOptions): Promise<PendingVersion<Stored>>;
  /** Makes the version after `record`. */
  edit(record: Stored, change: Change, state: StoredState, options: RunOptions): Promise<PendingVersion<Stored>>;
  scan(record: Stored, request: ScanRequest, signal: AbortSignal): AsyncIterable<Batch>;
  lookup?(record: Stored, request: LookupRequest, isGone: () => boolean): Finder | undefined;
  /** The version as a table of a SQL source, if statements can run on it. Each must hold `tag`. */
  sqlTable(record: Stored, tag: string): Table | undefined;
  /** Deletes the rows that only versions before `record` hold. */
  purge(record: Stored): Promise<void>;
  drop(table: string): Promise<void>;
  close(): Promise<void>;
}

/** Columns are named by position, so that none hides one of ours or differs from another only in case. */
export const columnName = (position: number): string => `c${position}`;

export function storedColumn(schema: Schema, name: string): Field & { readonly sql: string } {
  const position = schema.findIndex((field) => field.name === name);
  const field = schema[position];
  if (!field) throw new SpiceError('internal', `The accelerated copy has no column '${name}'.`);
  return { ...field, sql: columnName(position) };
}

/** Over the life of the table. */
export const removedRows = ({ lastRow, rowCount }: VersionRecord): number => lastRow - rowCount;

/** The condition for a version's rows. `row` is the SQL for a row's number. */
export function inVersion(record: VersionRecord, row: string): string {
  const arrived = `${row} <= ${record.lastRow}`;
  return removedRows(record) > 0 ? `${arrived} AND (removed IS NULL OR removed > ${record.version})` : arrived;
}

/** Statistics are gathered whenever the number of rows passes a power of two. */
export const needsStatistics = (before: number, after: number): boolean =>
  Math.floor(Math.log2(after + 1)) > Math.floor(Math.log2(before + 1));

export function refuseWideSchema(schema: Schema, most: number, database: string): void {
  if (schema.length <= most) return;
  throw new SpiceError(
    'configuration',
    `${database} holds at most ${most} columns, and this dataset has ${schema.length}. Select fewer with refresh_sql, or use the duckdb engine.`,
  );
}
