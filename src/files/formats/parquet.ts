import { buffer } from 'node:stream/consumers';
import { LRUCache } from 'lru-cache';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import type { Schema } from '../../contracts/types.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { emptyRelation } from '../../sql/relations.ts';
import { blameFile, type FileContext, type FileReader, type FileScan, type OpenReader } from '../file-format.ts';
import { type NativeReader, nativeScan, nullColumn, readerArguments } from '../file-relation.ts';
import { localFile, withFile } from '../local-file.ts';
import { type Footer, footerBytes, readFooter } from '../parquet/footer.ts';
import { FILE } from '../parquet/ids.ts';
import {
  fetchFooter,
  fetchParts,
  type LocalPart,
  type PartsRead,
  RemoteParquet,
  rowCount,
} from '../parquet/remote-parquet.ts';
import { type ParquetField, type Probe, storedFields } from '../parquet/stored-fields.ts';
import type { Copies } from '../remote/copies.ts';
import { type Matched, openTypedFiles } from '../typed-files.ts';
import { widenedSql } from '../widening.ts';

export type ParquetLayout = readonly Matched<ParquetField>[];

export const blame = (object: ObjectInfo) =>
  blameFile(
    object,
    (message) =>
      `it is truncated, damaged or not Parquet (${message.split('\n', 1)[0]}). Write it again, or correct file_format.`,
  );

/** Without `can_have_nan`, a filter skips row groups by bounds that leave NaN out. */
const readParquet = (files: string, splitsInt96: boolean): string =>
  `read_parquet(${files}, can_have_nan = true${splitsInt96 ? ", int96_as = 'struct'" : ''})`;

/** Finds the columns of one dataset's files. */
class Inspector {
  readonly remote = new RemoteParquet(blame);
  /** By the schema in a footer, so that the engine is asked once for files that are alike. */
  readonly #schemas = new LRUCache<string, Schema>({ max: 256 });

  async fieldsOf(object: ObjectInfo, context: FileContext): Promise<ParquetField[]> {
    const footer = await this.#footerOf(object, context);
    const schema = await this.#schemaOf(object, footer, context);
    return storedFields(object, footer, schema, this.#probe(object, schema, context));
  }

  async #footerOf(object: ObjectInfo, { copies, store, signal }: FileContext): Promise<Footer> {
    if (copies) return this.remote.footerOf(object, copies);
    const { bytes, offset } = await footerBytes(object.size, (range) => buffer(store.read(object, range, signal)));
    return readFooter(bytes, offset);
  }

  async #schemaOf(object: ObjectInfo, { metadata }: Footer, context: FileContext): Promise<Schema> {
    const key = metadata.encoded(FILE.schema).toString('latin1');
    const { copies, engine } = context;
    const describe = async (path: string) => (await engine.conform(`read_parquet(${readerArguments([path])})`)).schema;
    const schema =
      this.#schemas.get(key) ??
      (await withFile(copies ? fetchFooter(object, copies) : localFile(object, context), describe));
    this.#schemas.set(key, schema);
    return schema;
  }

  /** Of a remote file, only the first row groups are fetched. */
  #probe(object: ObjectInfo, layout: Schema, context: FileContext): Probe {
    return async (tests) => {
      const { copies, engine, signal } = context;
      const columns = [...tests.keys()];
      const scan = {
        files: [{ object, layout, constants: [] }],
        constantFields: [],
        request: { columns, filters: [], limit: 1 },
      };
      const [read] = copies ? await this.remote.plan(scan, copies, 1) : [];
      if (copies && !read) return { found: new Set(), isWhole: true };
      const opening =
        copies && read ? fetchParts(read, copies).then(([first]) => first as LocalPart) : localFile(object, context);
      const results = [...tests.values()].map((test) => `bool_or(${test})`);
      const [row] = await withFile(opening, (path) =>
        engine.rows(`SELECT [${results}] AS found FROM ${readParquet(readerArguments([path]), true)}`, { signal }),
      );
      const found = row?.found as boolean[];
      return { found: new Set(columns.filter((_, at) => found[at])), isWhole: read?.isWhole ?? true };
    };
  }
}

/** Selects nothing but the requested columns, as a copy of a remote file lacks the others. */
function selecting(schema: Schema, { request }: FileScan<ParquetLayout>): NativeReader<ParquetLayout>['select'] {
  const wanted = new Set(request.columns);
  const requested = schema.filter(({ name }) => wanted.has(name));
  return (fields, files) => {
    const present = new Map(fields.map((field) => [field.name, field]));
    const columns = requested.map((field) => {
      const stored = present.get(field.name);
      if (!stored) return nullColumn(field);
      // The cast turns UUID, ENUM and JSON into text. The engine drops it for every other type.
      const value = { type: stored.type, sql: stored.sql ?? quoteIdentifier(stored.storedName) };
      return `${widenedSql(value, field.type, field.name)} AS ${quoteIdentifier(field.name)}`;
    });
    return { columns, from: readParquet(files, fields[0]?.splitsInt96 ?? false) };
  };
}

function remoteReader(
  schema: Schema,
  parquet: RemoteParquet,
): Pick<FileReader<ParquetLayout>, 'scan' | 'reads' | 'countRows'> {
  const copiesOf = (context: FileContext) => context.copies as Copies;
  const plan = (scan: FileScan<ParquetLayout>, context: FileContext) =>
    parquet.plan(scan, copiesOf(context), context.concurrency);
  return {
    reads: plan,
    countRows: async (object, context) => rowCount((await parquet.footerOf(object, copiesOf(context))).parts),
    async scan(scan, context) {
      const reads = new Map((await plan(scan, context)).map((read) => [read.file, read]));
      if (reads.size === 0) return { sql: emptyRelation([...schema, ...scan.constantFields]) };
      const relation = await nativeScan({ ...scan, files: scan.files.filter((file) => reads.has(file)) }, context, {
        localise: (file) => fetchParts(reads.get(file) as PartsRead, copiesOf(context)),
        select: selecting(schema, scan),
      });
      return { ...relation, isWhole: scan.files.every((file) => reads.get(file)?.isWhole) };
    },
  };
}

export const openParquet: OpenReader<ParquetLayout> = async (objects, opening) => {
  const inspector = new Inspector();
  const files = await openTypedFiles(objects, opening, (object, context) =>
    inspector.fieldsOf(object, context).catch(blame(object)),
  );
  const { schema } = files;
  return {
    ...files,
    scan: (scan, context) =>
      nativeScan(scan, context, {
        localise: ({ object }) => localFile(object, context),
        select: selecting(schema, scan),
      }),
    ...(opening.copies && remoteReader(schema, inspector.remote)),
  };
};
