import { LRUCache } from 'lru-cache';
import pMap from 'p-map';
import type { ObjectInfo } from '../contracts/object-store.ts';
import type { Filter } from '../contracts/table.ts';
import { type DataType, type Field, INT64 } from '../contracts/types.ts';
import { fileError } from '../files/file-format.ts';
import { readerArguments } from '../files/file-relation.ts';
import { blame } from '../files/formats/parquet.ts';
import { localFile } from '../files/local-file.ts';
import { footerBytes } from '../files/parquet/footer.ts';
import { FILE } from '../files/parquet/ids.ts';
import { fetchParts, type LocalPart, RemoteParquet } from '../files/parquet/remote-parquet.ts';
import { ThriftStruct } from '../files/parquet/thrift.ts';
import type { Copies } from '../files/remote/copies.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../sql/quote.ts';
import { findStored, mappedSql } from './mapping.ts';
import type { LakeColumn, LakeContext, StoredFile } from './model.ts';
import { columnsInFooter, type StoredColumn } from './stored-columns.ts';

const KNOWN_FILES = 200_000;
const KNOWN_LAYOUTS = 256;
const MAX_OWN_SCANS = 32;
const OWN_SCAN_BYTES = 8 * 2 ** 20;
/** The engine's own columns, which a file's column of the same name would hide. */
const VIRTUAL = /^(file_index|file_row_number)$/i;

export const POSITION = '"spice:position"';

export interface Projection {
  readonly column: LakeColumn;
  readonly as: string;
}

export const ownName = (column: LakeColumn): Projection => ({ column, as: column.name });

/** A column with one value for each file. */
export interface Extra<File> extends Field {
  valueOf(file: File): string | null;
}

export interface FilesRequest<File> {
  readonly wanted: readonly Projection[];
  readonly extras?: readonly Extra<File>[];
  /** Adds each row's place in its file, as `POSITION`. */
  readonly withPositions?: boolean;
  /** Row groups that fail these may be left out, and with a limit the later ones. */
  readonly filters?: readonly Filter[];
  readonly limit?: number | undefined;
}

/** One scan. What it holds is released when the engine has finished. */
export interface ScanContext extends LakeContext {
  hold(held: { release?(): void }): void;
}

type Layout = readonly StoredColumn[];

interface Opened<File> {
  readonly file: File;
  readonly object: ObjectInfo;
  readonly layout: Layout;
}

type Piece<File> = Opened<File> & Pick<LocalPart, 'path' | 'firstRow'>;

const filterColumns = (filter: Filter): string[] =>
  'filters' in filter ? filter.filters.flatMap(filterColumns) : [filter.column];

/** The value for the file that a row is from. */
function perFile(values: readonly (string | null)[], type: DataType): string {
  const literals = values.map((value) => (value === null ? 'NULL' : quoteString(value)));
  if (literals.every((literal) => literal === literals[0])) return `CAST(${literals[0]} AS ${engineTypeName(type)})`;
  return `CAST([${literals.join(', ')}] AS ${engineTypeName(type)}[])[file_index::BIGINT + 1]`;
}

function selectOf<File extends StoredFile>(pieces: readonly Piece<File>[], request: FilesRequest<File>): string {
  const { layout, object } = pieces[0] as Piece<File>;
  const made: string[] = [];
  const constant = (type: DataType, value: (piece: Piece<File>) => string | null): string =>
    made[made.push(perFile(pieces.map(value), type)) - 1] as string;
  const columns: string[] = [];
  try {
    for (const { column, as } of request.wanted) {
      const sql =
        mappedSql(layout, column) ?? constant(column.type, ({ file }) => file.constants.get(column.name) ?? null);
      columns.push(`${sql} AS ${quoteIdentifier(as)}`);
    }
  } catch (error) {
    throw fileError(object, `${(error as Error).message}.`, error);
  }
  for (const extra of request.extras ?? [])
    columns.push(`${constant(extra.type, ({ file }) => extra.valueOf(file))} AS ${quoteIdentifier(extra.name)}`);
  if (request.withPositions) {
    const first = constant(INT64, ({ firstRow }) => String(firstRow));
    columns.push(`file_row_number + ${first} AS ${POSITION}`);
  }
  const hiding = layout.find(({ name }) => VIRTUAL.test(name));
  if (hiding && (request.withPositions || made.some((sql) => sql.endsWith(']'))))
    throw fileError(object, `its column '${hiding.name}' has a name that the reader needs. Rewrite it under another.`);
  // Without `can_have_nan` a filter skips row groups by bounds that leave NaN out.
  const from = `read_parquet(${readerArguments(pieces.map(({ path }) => path))}, can_have_nan = true)`;
  return `SELECT ${columns.join(', ') || 'NULL AS nothing'} FROM ${from}`;
}

/** Looking a value up by file costs each row some nanoseconds, so a few large partitions get a scan each. */
function byPartition<File extends StoredFile>(pieces: Piece<File>[], { wanted }: FilesRequest<File>): Piece<File>[][] {
  const [{ layout, file: first }] = pieces as [Piece<File>];
  const names = wanted.flatMap(({ column }) =>
    first.constants.has(column.name) && !layout.some(({ name }) => name === column.name) ? column.name : [],
  );
  const bytes = [...new Set(pieces.map(({ file }) => file))].reduce((sum, { size }) => sum + size, 0);
  const most = Math.min(MAX_OWN_SCANS, bytes / OWN_SCAN_BYTES);
  const partitions = new Map<string, Piece<File>[]>();
  for (const piece of pieces) {
    const key = JSON.stringify(names.map((name) => piece.file.constants.get(name)));
    if (!partitions.has(key) && partitions.set(key, []).size > most) return [pieces];
    partitions.get(key)?.push(piece);
  }
  return [...partitions.values()];
}

async function localFooter(object: ObjectInfo, { store, signal }: LakeContext): Promise<ThriftStruct> {
  return new ThriftStruct((await footerBytes(object.size, (range) => store.bytes(object, signal, range))).bytes);
}

/** Reads one table's Parquet files: those on this machine in place, and the others through the range cache. */
export class ParquetFiles {
  readonly #remote = new RemoteParquet(blame);
  readonly #layoutOfFile = new LRUCache<string, Layout>({ maxSize: KNOWN_FILES, sizeCalculation: () => 1 });
  /** Files with the same columns share one object, by which they are grouped. */
  readonly #layouts = new LRUCache<string, Layout>({ max: KNOWN_LAYOUTS });

  /** A query for each distinct layout among the files. None if no row can match. */
  async selects<File extends StoredFile>(
    files: readonly File[],
    request: FilesRequest<File>,
    context: ScanContext,
  ): Promise<string[]> {
    const groups = new Map<Layout, Piece<File>[]>();
    for (const piece of await this.#localise(await this.open(files, context), request, context)) {
      if (!groups.has(piece.layout)) groups.set(piece.layout, []);
      groups.get(piece.layout)?.push(piece);
    }
    return [...groups.values()]
      .flatMap((pieces) => byPartition(pieces, request))
      .map((pieces) => selectOf(pieces, request));
  }

  /** Each file with the columns that it holds. */
  async open<File extends StoredFile>(files: readonly File[], context: LakeContext): Promise<Opened<File>[]> {
    const opened: Opened<File>[] = [];
    const unknown: (() => Promise<void>)[] = [];
    for (const [at, file] of files.entries()) {
      const object = context.store.objectAt(file);
      const layout = this.#layoutOfFile.get(`${file.size} ${file.uri}`);
      if (layout) opened[at] = { file, object, layout };
      else {
        unknown.push(async () => {
          opened[at] = { file, object, layout: await this.#readLayout(object, context) };
        });
      }
    }
    await pMap(unknown, (open) => open(), { concurrency: context.concurrency });
    return opened;
  }

  async #readLayout(object: ObjectInfo, context: LakeContext): Promise<Layout> {
    try {
      const metadata = object.localPath
        ? await localFooter(object, context)
        : (await this.#remote.footerOf(object, context.copies as Copies)).metadata;
      const elements = metadata.structs(FILE.schema);
      const key = elements.map(({ bytes }) => bytes.toString('latin1')).join('');
      const layout = this.#layouts.get(key) ?? columnsInFooter(elements);
      this.#layouts.set(key, layout);
      this.#layoutOfFile.set(`${object.size} ${object.key}`, layout);
      return layout;
    } catch (error) {
      return blame(object)(error);
    }
  }

  async #localise<File>(
    files: readonly Opened<File>[],
    { wanted, filters = [], limit }: FilesRequest<File>,
    context: ScanContext,
  ): Promise<Piece<File>[]> {
    const pieces: Piece<File>[] = [];
    const inPlace = { ...context, copies: undefined };
    for (const each of files.filter(({ object }) => object.localPath)) {
      const local = await localFile(each.object, inPlace);
      context.hold(local);
      pieces.push({ ...each, path: local.path, firstRow: 0 });
    }
    // To the planner of ranges, a file's columns have the names that they are wanted under.
    const unnamed: Field = { name: '', type: { kind: 'null' } };
    const fieldsOf = (layout: Layout): Field[] => {
      const found = new Map(
        wanted.toReversed().map(({ column, as }) => [findStored(layout, column), { ...column, name: as }]),
      );
      return layout.map((stored) => found.get(stored) ?? unnamed);
    };
    const remote = files.filter(({ object }) => !object.localPath);
    const byLayout = new Map([...new Set(remote.map(({ layout }) => layout))].map((each) => [each, fieldsOf(each)]));
    const checked = new Map(
      remote.map((each) => [{ object: each.object, layout: byLayout.get(each.layout) ?? [], constants: [] }, each]),
    );
    const scan = {
      files: [...checked.keys()],
      constantFields: filters.flatMap(filterColumns).map((name) => ({ ...unnamed, name })),
      request: { columns: wanted.map(({ as }) => as), filters, limit },
    };
    const copies = context.copies as Copies;
    const { concurrency } = context;
    const fetched = await pMap(
      await this.#remote.plan(scan, copies, concurrency),
      async (read) => (await fetchParts(read, copies)).map((part) => ({ ...checked.get(read.file as never), ...part })),
      { concurrency },
    );
    return pieces.concat(fetched.flat() as Piece<File>[]);
  }
}
