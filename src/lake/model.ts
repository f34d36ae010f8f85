/* What a table format resolves a snapshot to. The rest of reading is the same for all of them. */

import { SpiceError } from '../contracts/errors.ts';
import type { Field, Schema } from '../contracts/types.ts';
import type { Writer } from '../contracts/writer.ts';
import type { Cell } from '../encoding/cells.ts';
import type { Bounds } from '../files/bounds.ts';
import type { ReadContext } from '../files/file-format.ts';
import type { Warehouse } from './warehouse.ts';

export interface LakeContext extends ReadContext {
  readonly store: Warehouse;
}

/** A column or a member of one, and how it is found in a data file. */
export interface LakeColumn extends Field {
  /** Finds it in a file that has field ids. */
  readonly id?: number | undefined;
  /** Find it in any other. Undefined if such a file cannot be read. */
  readonly storedNames: readonly string[] | undefined;
  /** A struct's members, a list's item, or a map's key and value. */
  readonly children: readonly LakeColumn[];
  /** Stored as 16 bytes, and served as text. */
  readonly isUuid?: boolean;
}

/** A Parquet file that never changes. */
export interface StoredFile {
  readonly uri: string;
  readonly size: number;
  /** Values for the columns that the file lacks, as text that casts to their types. */
  readonly constants: ReadonlyMap<string, string | null>;
}

/** The places of deleted rows in one file. */
export interface DeletionVector {
  readonly kind: 'vector';
  readonly id: string;
  positions(context: LakeContext): Promise<Uint32Array>;
}

/** Names rows by their file's `name` and their place, in files whose `sequence` is no higher. */
export interface PositionDeletes extends StoredFile {
  readonly kind: 'positions';
  readonly id: string;
  readonly sequence: bigint;
  readonly columns: readonly [name: LakeColumn, position: LakeColumn];
}

/** Names rows by some of their values, in files whose `sequence` is lower. */
export interface EqualityDeletes extends StoredFile {
  readonly kind: 'equality';
  readonly id: string;
  readonly sequence: bigint;
  /** The partition that it is limited to. */
  readonly scope: string | undefined;
  readonly columns: readonly LakeColumn[];
}

export type Deletes = DeletionVector | PositionDeletes | EqualityDeletes;

/** Rows that replace or delete those with the same key. */
export type LogBlock =
  | { readonly kind: 'parquet'; readonly bytes: Buffer }
  | { readonly kind: 'rows'; readonly schema: Schema; readonly rows: readonly (readonly Cell[])[] }
  /** Each row is a key, and then its ordering values. Without those it deletes whatever came before. */
  | { readonly kind: 'deletes'; readonly rows: readonly (readonly Cell[])[] };

export interface Log {
  /** Changes whenever its blocks do. */
  readonly id: string;
  /** Without a base file, the data file's `uri` only names the group. */
  readonly hasBase: boolean;
  blocks(context: LakeContext): Promise<LogBlock[]>;
}

export interface DataFile extends StoredFile {
  readonly rows?: number | undefined;
  readonly lastModified?: Date | undefined;
  boundsOf(column: LakeColumn): Bounds | undefined;
  readonly deletes: readonly Deletes[];
  /** These three are what delete files know it by. */
  readonly name?: string;
  readonly sequence?: bigint;
  readonly scope?: string;
  readonly log?: Log | undefined;
}

export interface MergeRule {
  readonly key: LakeColumn;
  /** The row with the greatest values here wins, and between equals the later one. */
  readonly ordering: readonly LakeColumn[];
  /** A row in a log that is true here is a delete. */
  readonly deleted: LakeColumn | undefined;
}

export interface Snapshot {
  /** Such as `version 12`. */
  readonly label: string;
  readonly columns: readonly LakeColumn[];
  readonly files: readonly DataFile[];
  readonly merge?: MergeRule | undefined;
  /** Only the rows whose text here is greater belong to it. */
  readonly after?: { readonly column: LakeColumn; readonly text: string } | undefined;
}

export interface TableFormat {
  /** The table as it is now. It is the same object for as long as the table has not changed. */
  snapshot(context: LakeContext): Promise<Snapshot>;
  /** `lend` gives a write its context. */
  writer?(lend: Lend, schema: Schema): Writer;
}

export type Lend = <Result>(signal: AbortSignal, work: (context: LakeContext) => Promise<Result>) => Promise<Result>;

export const NO_CONSTANTS: StoredFile['constants'] = new Map();

/** A column that every file knows by its own name. */
export function namedColumn({ name, type }: Field): LakeColumn {
  return { name, type, storedNames: [name], children: membersOf(type).map(namedColumn) };
}

export function membersOf(type: Field['type']): Schema {
  if (type.kind === 'list') return [{ name: 'element', type: type.item }];
  if (type.kind !== 'map') return type.kind === 'struct' ? type.fields : [];
  return [
    { name: 'key', type: type.key },
    { name: 'value', type: type.value },
  ];
}

export const fieldsOf = (columns: readonly Field[]): Schema => columns.map(({ name, type }) => ({ name, type }));

/** A table is refused rather than read without a feature that it needs. */
export const lacking = (table: string, feature: string, fix = 'Read it through an engine that has it.'): SpiceError =>
  new SpiceError('source', `The table at '${table}' uses ${feature}, which is not supported. ${fix}`);
