import pMap from 'p-map';
import type { DatasetSource } from '../contracts/connector.ts';
import type { Logger } from '../contracts/logger.ts';
import { ObjectChanged, type ObjectInfo } from '../contracts/object-store.ts';
import type { ScanRequest } from '../contracts/table.ts';
import type { Schema } from '../contracts/types.ts';
import { CheckedFiles, checkNotEmpty } from './checked-files.ts';
import { filesThatMayMatch, metadataColumns, partitionColumns, withoutClashes } from './file-columns.ts';
import type { CheckedFile, FileContext, FileReader, FileScan } from './file-format.ts';
import { declaredFormat, detectFormat, filesOfFormat } from './format-choice.ts';
import { type FileLocation, listFiles } from './listing.ts';
import { type fileParams, paramsOfOtherFormats } from './params.ts';

/** A dataset's files: their format and schema, which are fixed, and the way to their current versions. */
export interface FileSet {
  readonly schema: Schema;
  readonly format: string;
  readonly reader: FileReader<unknown>;
  readonly estimatedRows: number | undefined;
  /** Lists the files again. */
  list(context: Pick<FileContext, 'signal'>): Promise<readonly ObjectInfo[]>;
  /** A file's partition and metadata columns. */
  constantsOf(object: ObjectInfo): Map<string, string | null>;
  /** Leaves out the files that the filters rule out. */
  prune(objects: readonly ObjectInfo[], request: ScanRequest): ObjectInfo[];
  /** Checks the files against the schema. */
  prepare(objects: readonly ObjectInfo[], request: ScanRequest, context: FileContext): Promise<FileScan<unknown>>;
}

/** Gives the files that came whole their size and version. */
export const received = async (objects: readonly ObjectInfo[], { copies }: FileContext) =>
  copies ? Promise.all(objects.map((object) => copies.receive(object))) : objects;

const totalSize = (objects: readonly ObjectInfo[]): number => objects.reduce((sum, { size }) => sum + size, 0);

async function estimateRows(reader: FileReader<unknown>, objects: readonly ObjectInfo[], context: FileContext) {
  if (!context.copies || !reader.countRows) return undefined;
  const largest = objects.reduce((best, object) => (object.size > best.size ? object : best));
  return Math.round(((await reader.countRows(largest, context)) * totalSize(objects)) / largest.size);
}

/** `model` is where the schema comes from, if not from the files themselves. */
export async function openFileSet(
  { location, model }: { location: FileLocation; model: FileLocation | undefined },
  { name, params, metadata, knownSchema, refreshMode, columnTypes = [] }: DatasetSource<typeof fileParams>,
  log: Logger,
  opening: FileContext,
): Promise<FileSet> {
  const { key, label } = location;
  const declared = declaredFormat(params);
  const listing = await listFiles(location, opening.signal);
  const { isFolder } = listing;
  const format = declared ?? detectFormat(label, listing);
  // A log is empty for a while when it has just been made or truncated.
  const hasBegun = ({ size, body }: ObjectInfo): boolean => refreshMode !== 'append' || size > 0 || body !== undefined;
  const present = await received(filesOfFormat(label, listing, format, params), opening);
  const initial = present.some(hasBegun) ? present.filter(hasBegun) : present;
  const sample = model ? filesOfFormat(model.label, await listFiles(model, opening.signal), format, params) : initial;
  if (!format.isDocument) sample.forEach(checkNotEmpty);
  // Text is chosen for a column whose values a guess from the first rows would refuse or alter.
  const texts = columnTypes.filter(({ type }) => type.kind === 'utf8');
  const known = (knownSchema ?? []).filter(({ name }) => !columnTypes.some((chosen) => chosen.name === name));
  const reader = await (await format.load())(sample, opening, [...known, ...texts]);
  const checked = new CheckedFiles(reader);
  const estimatedRows = await estimateRows(reader, initial, opening);

  for (const warning of reader.warnings ?? []) log.warn(`Dataset ${name}: ${warning}`);
  for (const param of paramsOfOtherFormats(params, format.name)) {
    log.warn(`Dataset ${name}: ${param} has no effect on ${format.name} files.`);
  }
  const partitions = params.hive_partitioning_enabled ? partitionColumns(key, initial) : [];
  if (params.hive_partitioning_enabled && partitions.length === 0) {
    log.warn(`Dataset ${name}: hive_partitioning_enabled is set, but '${label}' has no key=value folders.`);
  }
  const fileColumns = withoutClashes([...partitions, ...metadataColumns(metadata)], reader.schema);
  const constantFields = fileColumns.map(({ name, type }) => ({ name, type }));

  async function checkFile(object: ObjectInfo, context: FileContext): Promise<CheckedFile<unknown>> {
    // The engine reads a local file where it lies, so one that needed a check may have changed during it.
    const mayDiffer = object.localPath !== undefined && !checked.has(object);
    const layout = await checked.layoutOf(object, context);
    if (mayDiffer && (await context.store.head(object.key, context.signal))?.version !== object.version) {
      throw new ObjectChanged(object);
    }
    return { object, layout, constants: fileColumns.map((column) => column.valueOf(object)) };
  }

  return {
    schema: [...reader.schema, ...constantFields],
    format: format.name,
    reader,
    estimatedRows,
    async list({ signal }) {
      const objects = filesOfFormat(label, await listFiles(location, signal, isFolder), format, params);
      checked.keepOnly(objects);
      return objects.filter(hasBegun);
    },
    constantsOf: (object) => new Map(fileColumns.map((column) => [column.name, column.valueOf(object)])),
    prune: (objects, { filters }) => filesThatMayMatch(objects, fileColumns, filters),
    async prepare(objects, request, context) {
      const files = await pMap(objects, (object) => checkFile(object, context), { concurrency: context.concurrency });
      return { files, constantFields, request };
    },
  };
}
