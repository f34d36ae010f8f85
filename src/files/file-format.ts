import pMap, { pMapSkip } from 'p-map';
import type { Engine } from '../contracts/engine.ts';
import { SpiceError } from '../contracts/errors.ts';
import { type ByteRange, type ObjectInfo, type ObjectStore, StoreError } from '../contracts/object-store.ts';
import type { Relation, ScanRequest } from '../contracts/table.ts';
import type { Schema } from '../contracts/types.ts';
import type { FileParams } from './params.ts';
import type { Copies } from './remote/copies.ts';

/** What one opening, or one scan, works with. */
export interface ReadContext {
  readonly store: ObjectStore;
  /** Set when the store is remote. Its bytes are then read through these. */
  readonly copies: Copies | undefined;
  readonly engine: Engine;
  readonly signal: AbortSignal;
  /** How many files to work on at a time. */
  readonly concurrency: number;
}

export interface FileContext extends ReadContext {
  readonly params: FileParams;
}

export interface CheckedFile<Layout> {
  readonly object: ObjectInfo;
  readonly layout: Layout;
  /** The file's value, as text, for each partition and metadata column. */
  readonly constants: readonly (string | null)[];
}

export interface FileScan<Layout> {
  readonly files: readonly CheckedFile<Layout>[];
  /** The partition and metadata columns, which follow the files' own. */
  readonly constantFields: Schema;
  readonly request: ScanRequest;
}

export interface FileRelation extends Relation {
  /** From a format that reads parts of remote files: no file or row group was left out. */
  readonly isWhole?: boolean;
}

/** What a scan needs of one remote file. */
export interface FileRead {
  readonly object: ObjectInfo;
  readonly ranges: readonly ByteRange[];
  /** Such as `2 of 9 row groups`. */
  readonly extent?: string;
}

/**
 * Reads one dataset's files. The engine's readers convert leniently, so each version of a file is
 * checked against the schema once; scans then read it unguarded, at full speed. A `Layout` is what
 * that check learned about how to read the file, such as its column order.
 */
export interface FileReader<Layout> {
  /** The columns that the files themselves hold. */
  readonly schema: Schema;
  /** The files that inference has already checked in full. */
  readonly checked: ReadonlyMap<ObjectInfo, Layout>;
  readonly warnings?: readonly string[];
  /** By default a file of no bytes is an error. */
  readonly takesEmptyFiles?: boolean;
  /** The columns of `schema` that a file holds, where a format can tell. The others are NULL in its rows. */
  namesIn?(layout: Layout): readonly string[];
  /** Throws unless the whole file can be read as `schema` without loss. */
  check(object: ObjectInfo, context: FileContext): Promise<Layout>;
  scan(scan: FileScan<Layout>, context: FileContext): Promise<FileRelation>;
  /** From a format that reads parts of remote files, and whose check reads no rows: what `scan` would fetch. */
  reads?(scan: FileScan<Layout>, context: FileContext): Promise<FileRead[]>;
  /** From a format that can tell without reading them: the number of rows in a remote file. */
  countRows?(object: ObjectInfo, context: FileContext): Promise<number>;
}

/** Infers the schema from `objects`, of which there is at least one. A guess keeps to `known` where it can. */
export type OpenReader<Layout = unknown> = (
  objects: readonly ObjectInfo[],
  context: FileContext,
  known?: Schema,
  /** The files are remote, or are opened again for each small addition, so only a sample should be read. */
  isCostly?: boolean,
) => Promise<FileReader<Layout>>;

export const nameOf = (object: ObjectInfo): string => object.localPath ?? object.location;

export const fileError = (object: ObjectInfo, problem: string, cause?: unknown): SpiceError =>
  new StoreError(nameOf(object), problem, cause);

/** A file without even column names. It is skipped in a folder that has others. */
export class EmptyFile extends StoreError {
  constructor(object: ObjectInfo) {
    super(nameOf(object), 'the file is empty. Write it again, or remove it.');
  }
}

/** What `read` gives for each file that is not empty. Throws if all are. */
export async function readFilled<Result>(
  objects: readonly ObjectInfo[],
  { concurrency }: ReadContext,
  read: (object: ObjectInfo) => Promise<Result>,
): Promise<Result[]> {
  const skipEmpty = (error: unknown) => (error instanceof EmptyFile ? pMapSkip : Promise.reject(error));
  const results = await pMap(objects, (object) => read(object).catch(skipEmpty), { concurrency });
  if (objects[0] && results.length === 0) throw new EmptyFile(objects[0]);
  return results as Result[];
}

/** For `catch`: words a reader's complaint about a file's content, and lets other failures pass. */
export const blameFile =
  (object: ObjectInfo, explain: (message: string) => string) =>
  (error: unknown): never => {
    if (error instanceof StoreError) throw error;
    if (error instanceof SpiceError && ['cancelled', 'timeout', 'out_of_memory'].includes(error.kind)) throw error;
    throw fileError(object, explain(error instanceof Error ? error.message : String(error)), error);
  };
