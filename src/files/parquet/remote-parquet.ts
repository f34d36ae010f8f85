import { buffer } from 'node:stream/consumers';
import { LRUCache } from 'lru-cache';
import pMap from 'p-map';
import type { ByteRange, ObjectInfo } from '../../contracts/object-store.ts';
import type { Schema } from '../../contracts/types.ts';
import { ALL_NULL, type BoundsTest, boundsTest } from '../bounds.ts';
import type { CheckedFile, FileRead, FileScan } from '../file-format.ts';
import type { Copies } from '../remote/copies.ts';
import { between, merged } from '../remote/ranges.ts';
import type { LocalFile } from '../spool.ts';
import {
  type Chunk,
  type Footer,
  footerRange,
  frameOf,
  type Part,
  type RowGroup,
  readFooter,
  shiftOf,
  wholeOf,
} from './footer.ts';
import { TRAILER_BYTES } from './ids.ts';
import { boundsIn } from './statistics.ts';
import { UnpackedCopy } from './unpacked.ts';

/** Most footers fit, and then take one request. */
const TAIL_BYTES = 64 * 1024;
/** A smaller file is fetched whole, in place of its footer. */
const SMALL_FILE = 128 * 1024;
/** Reading through a gap up to this size is faster than another request. */
const LARGEST_GAP = 16 * 1024;
/** In encoded bytes. A decoded footer takes several times that. */
const KEPT_FOOTER_BYTES = 8 * 2 ** 20;

interface PartRead {
  readonly part: Part;
  readonly chunks: readonly Chunk[];
  readonly ranges: readonly ByteRange[];
}

/** What a scan needs of one file. */
export interface PartsRead extends FileRead {
  readonly file: CheckedFile<Schema>;
  readonly footer: Footer;
  readonly parts: readonly PartRead[];
  readonly isWhole: boolean;
  /** The same columns of every row group. */
  whole(): PartRead;
}

async function fetchTail(object: ObjectInfo, copies: Copies): Promise<ByteRange> {
  const { size } = object;
  const file = await copies.fetch(object, [between(size <= SMALL_FILE ? 0 : size - TAIL_BYTES, size)]);
  const trailer = buffer(copies.content(object, between(Math.max(0, size - TRAILER_BYTES), size)));
  return footerRange(await trailer.finally(file.release), size);
}

/** A copy of the file that holds its footer, from which the engine can tell the schema. */
export async function fetchFooter(object: ObjectInfo, copies: Copies): Promise<LocalFile> {
  return copies.fetch(object, [between((await fetchTail(object, copies)).offset, object.size)]);
}

const groupCount = (parts: readonly Part[]): number => parts.reduce((sum, part) => sum + part.groups.length, 0);
export const rowCount = (parts: readonly Part[]): number => parts.reduce((sum, part) => sum + part.rows, 0);

function matchingParts(footer: Footer, fields: Schema, constants: Schema, mayMatch: BoundsTest): Part[] {
  const boundsOf = (group: RowGroup) => (name: string) => {
    const at = fields.findIndex((field) => field.name === name);
    const column = footer.columns[at];
    const field = fields[at];
    // Bounds of one type cannot be compared with a constant of another.
    if (field && 'isWidened' in field && field.isWidened) return undefined;
    if (column && field) return boundsIn(footer, group, column, field.type);
    return constants.some((constant) => constant.name === name) ? undefined : ALL_NULL;
  };
  return footer.parts.filter(({ groups }) => groups.some((group) => mayMatch(boundsOf(group))));
}

function readOf(file: CheckedFile<Schema>, footer: Footer, kept: readonly Part[], names: readonly string[]): PartsRead {
  const wanted = new Set(names);
  const columns = footer.columns.filter((_, at) => wanted.has(file.layout[at]?.name ?? ''));
  const chunksOf = ({ chunks }: RowGroup) =>
    columns.flatMap(({ firstLeaf, leaves }) => chunks.slice(firstLeaf, firstLeaf + leaves));
  const partRead = (part: Part): PartRead => {
    const chunks = part.groups.flatMap(chunksOf);
    return { part, chunks, ranges: merged(chunks, LARGEST_GAP) };
  };
  const whole = (): PartRead => partRead(wholeOf(footer));
  const isWhole = kept.length === footer.parts.length;
  // The engine plans better, and sooner, for one file than for many.
  const parts = isWhole ? [whole()] : kept.map(partRead);
  const extent = `${groupCount(kept)} of ${groupCount(footer.parts)} row groups`;
  return {
    file,
    object: file.object,
    footer,
    parts,
    isWhole,
    whole,
    ranges: parts.flatMap(({ ranges }) => ranges),
    extent,
  };
}

/** Chooses the row groups and columns to fetch, for one dataset. */
export class RemoteParquet {
  readonly #footers = new LRUCache<string, Footer>({ maxSize: KEPT_FOOTER_BYTES });
  readonly #blame: (object: ObjectInfo) => (error: unknown) => never;

  constructor(blame: (object: ObjectInfo) => (error: unknown) => never) {
    this.#blame = blame;
  }

  async footerOf(object: ObjectInfo, copies: Copies): Promise<Footer> {
    const key = JSON.stringify([object.key, object.version]);
    const known = this.#footers.get(key);
    if (known) return known;
    try {
      const range = await fetchTail(object, copies);
      const footer = readFooter(await buffer(copies.content(object, range)), range.offset);
      this.#footers.set(key, footer, { size: range.length });
      return footer;
    } catch (error) {
      return this.#blame(object)(error);
    }
  }

  /** Leaves out the files of which nothing is needed. */
  async plan({ files, constantFields, request }: FileScan<Schema>, copies: Copies, concurrency: number) {
    const { columns, filters, limit } = request;
    const mayMatch = boundsTest(filters);
    // Only without filters is it known how many rows a part will give.
    let wanted = (filters.length === 0 ? limit : undefined) ?? Number.POSITIVE_INFINITY;
    const planFile = async (file: CheckedFile<Schema>): Promise<PartsRead[]> => {
      if (wanted <= 0) return [];
      const footer = await this.footerOf(file.object, copies);
      const kept: Part[] = [];
      for (const part of matchingParts(footer, file.layout, constantFields, mayMatch)) {
        if (wanted > 0) kept.push(part);
        wanted -= part.rows;
      }
      return kept.length > 0 ? [readOf(file, footer, kept, columns)] : [];
    };
    return (await pMap(files, planFile, { concurrency: Number.isFinite(wanted) ? 1 : concurrency })).flat();
  }
}

/** A local file, and where its rows begin in the one that it is a part of. */
export interface LocalPart extends LocalFile {
  readonly firstRow: number;
}

const nameOf = ({ firstRow, rows }: Part): string => `${firstRow}+${rows}`;

/** A local file with the read's columns for every row group, if the cache has one. */
function cachedColumns({ object, footer, whole }: PartsRead, copies: Copies): Promise<LocalFile> | undefined {
  const name = nameOf(wholeOf(footer));
  if (!copies.hasPart(object, name, () => []) && !UnpackedCopy.exists(object, copies)) return undefined;
  const { part, chunks, ranges } = whole();
  const unpacked = UnpackedCopy.of(footer);
  const open = (through: Copies) =>
    through.hasPart(object, name, () => ranges)
      ? through.fetchPart(object, name, () => frameOf(footer, part), ranges)
      : undefined;
  const ready = unpacked.open(object, chunks, copies);
  const packed = ready ? undefined : open(copies);
  if (packed) unpacked.addLater(object, chunks, { open, shift: shiftOf(part) }, copies);
  return ready ?? packed;
}

/** Local Parquet files that hold the chosen row groups, with holes for the other columns. */
export async function fetchParts(read: PartsRead, copies: Copies): Promise<LocalPart[]> {
  const { object, footer, parts } = read;
  const cached = copies.hasWhole(object) ? copies.fetch(object, []) : cachedColumns(read, copies);
  if (cached) return [{ ...(await cached), firstRow: 0 }];
  return pMap(
    parts,
    async ({ part, ranges }) => ({
      ...(await copies.fetchPart(object, nameOf(part), () => frameOf(footer, part), ranges)),
      firstRow: part.firstRow,
    }),
    { concurrency: 16 },
  );
}
