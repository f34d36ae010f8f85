import type { DatasetSource } from '../contracts/connector.ts';
import type { Logger } from '../contracts/logger.ts';
import type { ObjectInfo } from '../contracts/object-store.ts';
import type { ScanRequest } from '../contracts/table.ts';
import type { Schema } from '../contracts/types.ts';
import { emptyRelation } from '../sql/relations.ts';
import { checkUnchanged } from './attempts.ts';
import { CheckedFiles } from './checked-files.ts';
import { filesThatMayMatch, metadataColumns, partitionColumns, withoutClashes } from './file-columns.ts';
import {
  type CheckedFile,
  EmptyFile,
  type FileContext,
  type FileReader,
  type FileRelation,
  type FileScan,
  fileError,
  nameOf,
  readFilled,
} from './file-format.ts';
import { declaredFormat, detectFormat, filesLeftOut, filesOfFormat } from './format-choice.ts';
import { type FileLocation, type Listing, listFiles } from './listing.ts';
import { type fileParams, paramsOfOtherFormats } from './params.ts';
import { filledSql, fillsOf, requestWith } from './partition-fill.ts';
import { namesOf, restartAdvice } from './schema-check.ts';
import { findNamed } from './widening.ts';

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
  /** Checks the files, and gives their rows. */
  scan(objects: readonly ObjectInfo[], request: ScanRequest, context: FileContext): Promise<FileRelation>;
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
  const announced = new Set<string>();
  function filesIn(listed: Listing): readonly ObjectInfo[] {
    const objects = filesOfFormat(label, listed, format, params);
    const [first, ...others] = filesLeftOut(listed, objects, format, params).filter((each) => !announced.has(each.key));
    if (!first) return objects;
    for (const object of [first, ...others]) announced.add(object.key);
    const names = `'${nameOf(first)}'${others.length > 0 ? ` and ${others.length} more` : ''}`;
    log.warn(
      `Dataset ${name}: left out ${names}, by name. To read a file as ${format.name}, end its name with .${format.name} and do not start it with _, or set file_extension.`,
    );
    return objects;
  }
  const present = await received(filesIn(listing), opening);
  const initial = present.some(hasBegun) ? present.filter(hasBegun) : present;
  const offered = model ? filesOfFormat(model.label, await listFiles(model, opening.signal), format, params) : initial;
  const sample = format.isDocument ? offered : offered.filter(({ size }) => size > 0);
  if (sample.length === 0) throw new EmptyFile(offered[0] as ObjectInfo);
  const partitions = params.hive_partitioning_enabled ? partitionColumns(key, initial) : [];
  const offeredColumns = [...partitions, ...metadataColumns(metadata)];
  // Text is chosen for a column whose values a guess from the first rows would refuse or alter.
  const texts = columnTypes.filter(({ type }) => type.kind === 'utf8');
  const known = (knownSchema ?? []).filter(({ name }) => !findNamed([...columnTypes, ...offeredColumns], name));
  const isCostly = opening.copies !== undefined || refreshMode === 'append';
  const reader = await (await format.load())(sample, opening, [...known, ...texts], isCostly).catch((error) =>
    Promise.reject(error).finally(() => checkUnchanged(sample, opening.store, opening.signal)),
  );
  const checked = new CheckedFiles(reader);
  const estimatedRows = await estimateRows(reader, initial, opening);

  for (const warning of reader.warnings ?? []) log.warn(`Dataset ${name}: ${warning}`);
  for (const param of paramsOfOtherFormats(params, format.name)) {
    log.warn(`Dataset ${name}: ${param} has no effect on ${format.name} files.`);
  }
  if (params.hive_partitioning_enabled && partitions.length === 0) {
    log.warn(`Dataset ${name}: hive_partitioning_enabled is set, but '${label}' has no key=value folders.`);
  }
  const fileColumns = withoutClashes(offeredColumns, reader.schema);
  const fills = fillsOf(partitions, reader.schema);
  const constantFields = fileColumns.map(({ name, type }) => ({ name, type }));
  const schema = [...reader.schema, ...constantFields];
  let listedCount = initial.length;

  async function checkFile(object: ObjectInfo, context: FileContext): Promise<CheckedFile<unknown>> {
    const isNew = !checked.has(object);
    const layout = await checked.layoutOf(object, context);
    // A change during the check is found here, when starting over costs least.
    if (isNew && (!isFolder || refreshMode === 'append')) await checkUnchanged([object], context.store, context.signal);
    const names = isFolder && fills.length === 0 ? undefined : reader.namesIn?.(layout);
    // In a folder, the other files have the column.
    const missing = !isFolder && !model && names && namesOf(reader.schema).find((column) => !names.includes(column));
    if (missing) throw fileError(object, `the column '${missing}' is missing. ${restartAdvice(context)}`);
    const keys = fills.map((fill) => (names?.includes(fill.column.name) ? null : fill.valueOf(object)));
    return { object, layout, constants: [...fileColumns.map((column) => column.valueOf(object)), ...keys] };
  }

  const prepare: FileSet['prepare'] = async (objects, request, context) => ({
    files: await readFilled(objects, context, (object) => checkFile(object, context)).catch((error) =>
      // The partitions that a filter has chosen may hold nothing else.
      error instanceof EmptyFile && objects.length < listedCount ? [] : Promise.reject(error),
    ),
    constantFields: [...constantFields, ...fills.map(({ name, type }) => ({ name, type }))],
    request,
  });

  async function scan(objects: readonly ObjectInfo[], request: ScanRequest, context: FileContext) {
    const prepared = await prepare(objects, request, context);
    if (prepared.files.length === 0) return { sql: emptyRelation(schema) };
    const needed = fills.filter(
      ({ column }, at) =>
        request.columns.includes(column.name) &&
        prepared.files.some(({ constants }) => constants[fileColumns.length + at] !== null),
    );
    if (needed.length === 0) return reader.scan(prepared, context);
    const relation = await reader.scan({ ...prepared, request: requestWith(needed, request) }, context);
    return { ...relation, sql: filledSql(needed, relation.sql) };
  }

  return {
    schema,
    format: format.name,
    reader,
    estimatedRows,
    async list({ signal }) {
      const objects = filesIn(await listFiles(location, signal, isFolder));
      listedCount = objects.length;
      checked.keepOnly(objects);
      return objects.filter(hasBegun);
    },
    constantsOf: (object) => new Map(fileColumns.map((column) => [column.name, column.valueOf(object)])),
    prune: (objects, { filters }) => filesThatMayMatch(objects, fileColumns, filters),
    prepare,
    scan,
  };
}
