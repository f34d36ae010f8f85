import type { ObjectInfo } from '../../contracts/object-store.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import { engineTypeName, quoteIdentifier } from '../../sql/quote.ts';
import { emptyRelation } from '../../sql/relations.ts';
import { blameFile, type FileContext, type FileReader, type FileScan, type OpenReader } from '../file-format.ts';
import { type NativeReader, nativeScan, nullColumn, readerArguments } from '../file-relation.ts';
import { localFile, withFile } from '../local-file.ts';
import { fetchFooter, fetchParts, type PartsRead, RemoteParquet, rowCount } from '../parquet/remote-parquet.ts';
import type { Copies } from '../remote/copies.ts';
import { namesOf, openTypedFiles } from '../schema-check.ts';

export const blame = (object: ObjectInfo) =>
  blameFile(
    object,
    (message) =>
      `it is truncated, damaged or not Parquet (${message.split('\n', 1)[0]}). Write it again, or correct file_format.`,
  );

function readSchema(object: ObjectInfo, context: FileContext): Promise<Schema> {
  const { copies, engine } = context;
  const opening = copies ? fetchFooter(object, copies).catch(blame(object)) : localFile(object, context);
  return withFile(opening, async (path) => {
    const reading = `read_parquet(${readerArguments([path])})`;
    return (await engine.conform(reading).catch(blame(object))).schema;
  });
}

// The cast turns UUID, ENUM and JSON into text. The engine drops it for every other type.
const typed = ({ name, type }: Field): string =>
  `CAST(${quoteIdentifier(name)} AS ${engineTypeName(type)}) AS ${quoteIdentifier(name)}`;

/** Selects nothing but the requested columns, as a copy of a remote file lacks the others. */
function selecting(schema: Schema, { request }: FileScan<Schema>): NativeReader<Schema>['select'] {
  const wanted = new Set(request.columns);
  const requested = schema.filter(({ name }) => wanted.has(name));
  return (fields, files) => {
    const present = new Set(namesOf(fields));
    const columns = requested.map((field) => (present.has(field.name) ? typed(field) : nullColumn(field)));
    // Otherwise a filter skips row groups by bounds that leave NaN out.
    return { columns, from: `read_parquet(${files}, can_have_nan = true)` };
  };
}

function remoteReader(schema: Schema): Pick<FileReader<Schema>, 'scan' | 'reads' | 'countRows'> {
  const parquet = new RemoteParquet(blame);
  const copiesOf = (context: FileContext) => context.copies as Copies;
  const plan = (scan: FileScan<Schema>, context: FileContext) =>
    parquet.plan(scan, copiesOf(context), context.concurrency);
  return {
    reads: plan,
    countRows: async (object, context) => rowCount((await parquet.footerOf(object, copiesOf(context))).parts),
    async scan(scan, context) {
      const reads = new Map((await plan(scan, context)).map((read) => [read.file, read]));
      if (reads.size === 0) return { sql: emptyRelation([...schema, ...scan.constantFields]) };
      const relation = await nativeScan({ ...scan, files: [...reads.keys()] }, context, {
        localise: (file) => fetchParts(reads.get(file) as PartsRead, copiesOf(context)),
        select: selecting(schema, scan),
      });
      return { ...relation, isWhole: scan.files.every((file) => reads.get(file)?.isWhole) };
    },
  };
}

/** A file's layout is its own schema. */
export const openParquet: OpenReader<Schema> = async (objects, opening) => {
  const files = await openTypedFiles(objects, opening, readSchema);
  const { schema } = files;
  return {
    ...files,
    scan: (scan, context) =>
      nativeScan(scan, context, {
        localise: ({ object }) => localFile(object, context),
        select: selecting(schema, scan),
      }),
    ...(opening.copies && remoteReader(schema)),
  };
};
