import type { ByteRange } from '../../contracts/object-store.ts';
import { between, endOf, merged } from '../remote/ranges.ts';
import type { Frame } from '../remote/sparse-file.ts';
import { CHUNK, DETAILS, ELEMENT, FILE, GROUP, MAGIC, TRAILER_BYTES } from './ids.ts';
import { type FieldChanges, listField, longField, type ThriftField, ThriftStruct } from './thrift.ts';

/** Smaller row groups are taken together, since a request and a file each would cost more than their bytes. */
const SMALLEST_PART = 256 * 1024;
/** These writers left the dictionary's page header out of a chunk's length. */
const UNDERSTATES_LENGTHS = /^parquet-mr($| version 1\.[0-2]\.)/;
const PAGE_HEADER_BYTES = 100;
const TAIL_BYTES = 16 * 1024;
const LARGEST_FOOTER = 256 * 2 ** 20;

/** The values of one leaf column in one row group. */
export interface Chunk extends ByteRange {
  readonly statistics: Buffer | undefined;
  readonly codec: number;
  readonly values: number;
  readonly unpackedLength: number;
}

export interface RowGroup {
  readonly rows: number;
  readonly chunks: readonly Chunk[];
  readonly encoded: Buffer;
}

/** Neighbouring row groups, which are fetched or skipped together. */
export interface Part {
  readonly groups: readonly RowGroup[];
  readonly firstRow: number;
  readonly rows: number;
  readonly span: ByteRange;
}

/** A top-level column. A nested one has several leaves. */
export interface FooterColumn {
  readonly element: ThriftStruct;
  readonly firstLeaf: number;
  readonly leaves: number;
  /** Those of its leaves. */
  readonly elements: readonly ThriftStruct[];
}

export interface Footer {
  readonly metadata: ThriftStruct;
  readonly createdBy: string;
  readonly columns: readonly FooterColumn[];
  readonly parts: readonly Part[];
}

function columnsOf([root, ...elements]: readonly ThriftStruct[]): FooterColumn[] {
  let at = 0;
  let firstLeaf = 0;
  return Array.from({ length: Math.min(root?.integer(ELEMENT.children) ?? 0, elements.length) }, () => {
    const first = at;
    const found: ThriftStruct[] = [];
    // The schema is a tree, listed depth first.
    for (let unread = 1; unread > 0; unread--) {
      const element = elements[at++];
      if (!element) throw new Error('its schema is incomplete');
      const children = element.integer(ELEMENT.children) ?? 0;
      unread += children;
      if (children === 0) found.push(element);
    }
    const leaves = found.length;
    firstLeaf += leaves;
    return { element: elements[first] as ThriftStruct, firstLeaf: firstLeaf - leaves, leaves, elements: found };
  });
}

/** Some writers give the offset 0 for a page that does not exist. */
function pageOffset(details: ThriftStruct | undefined, field: number): number | undefined {
  const offset = details?.integer(field) ?? 0;
  return offset >= MAGIC.length ? offset : undefined;
}

function chunkOf(chunk: ThriftStruct, dataEnd: number, padding: number): Chunk {
  const details = chunk.struct(CHUNK.details);
  const pages = [DETAILS.dictionaryPage, DETAILS.dataPage].flatMap((field) => pageOffset(details, field) ?? []);
  const offset = Math.min(...pages);
  const length = details?.integer(DETAILS.length) ?? 0;
  if (!(length > 0 && offset + length <= dataEnd)) throw new Error('its footer puts a column outside the file');
  const statistics = details?.struct(DETAILS.statistics)?.bytes;
  const count = (field: number): number => Math.max(0, details?.integer(field) ?? 0);
  return {
    offset,
    length: Math.min(length + padding, dataEnd - offset),
    statistics,
    codec: count(DETAILS.codec),
    values: count(DETAILS.values),
    unpackedLength: count(DETAILS.unpackedLength),
  };
}

function partsOf(groups: readonly RowGroup[]): Part[] {
  const parts: Part[] = [];
  for (const group of groups) {
    const small = (parts.at(-1)?.span.length ?? SMALLEST_PART) < SMALLEST_PART ? parts.pop() : undefined;
    const ranges = [...(small ? [small.span] : []), ...group.chunks];
    const start = ranges.reduce((least, { offset }) => Math.min(least, offset), Number.POSITIVE_INFINITY);
    const end = ranges.reduce((greatest, range) => Math.max(greatest, endOf(range)), 0);
    const last = parts.at(-1);
    parts.push({
      firstRow: last ? last.firstRow + last.rows : 0,
      groups: [...(small?.groups ?? []), group],
      rows: (small?.rows ?? 0) + group.rows,
      span: between(start, end),
    });
  }
  return parts;
}

/** All of a file's row groups as one part. */
export const wholeOf = ({ parts }: Footer): Part => ({
  groups: parts.flatMap(({ groups }) => groups),
  firstRow: 0,
  rows: parts.reduce((sum, { rows }) => sum + rows, 0),
  span: merged(
    parts.map(({ span }) => span),
    Number.POSITIVE_INFINITY,
  )[0] as ByteRange,
});

/** Where a file's footer lies, from the file's last bytes. */
export function footerRange(tail: Buffer, size: number): ByteRange {
  const trailer = tail.subarray(-TRAILER_BYTES);
  const end = size - TRAILER_BYTES;
  if (!trailer.subarray(4).equals(MAGIC)) throw new Error('it does not end with PAR1');
  const length = trailer.readUInt32LE();
  if (length === 0 || length > Math.min(end, LARGEST_FOOTER)) throw new Error('its footer has a false length');
  return between(end - length, end);
}

/** The footer of a file on this machine, and where it begins. */
export async function footerBytes(size: number, read: (range: ByteRange) => Promise<Buffer>) {
  const start = Math.max(0, size - TAIL_BYTES);
  const tail = await read(between(start, size));
  const range = footerRange(tail, size);
  return {
    bytes: range.offset >= start ? tail.subarray(range.offset - start) : await read(range),
    offset: range.offset,
  };
}

/** `dataEnd` is where the footer begins in its file. */
export function readFooter(bytes: Buffer, dataEnd: number): Footer {
  const metadata = new ThriftStruct(bytes);
  const createdBy = metadata.binary(FILE.createdBy)?.toString() ?? '';
  const padding = UNDERSTATES_LENGTHS.test(createdBy) ? PAGE_HEADER_BYTES : 0;
  const columns = columnsOf(metadata.structs(FILE.schema));
  const leaves = columns.reduce((sum, column) => sum + column.leaves, 0);
  const groups = metadata.structs(FILE.rowGroups).flatMap((group) => {
    const rows = group.integer(GROUP.rows) ?? 0;
    if (rows <= 0) return [];
    const chunks = group.structs(GROUP.chunks).map((chunk) => chunkOf(chunk, dataEnd, padding));
    if (chunks.length !== leaves) throw new Error('a row group does not have the columns of the schema');
    return { rows, chunks, encoded: group.bytes };
  });
  return { metadata, createdBy, columns, parts: partsOf(groups) };
}

/** How a chunk's details change in a copy. */
type Placing = (chunk: Chunk, details: ThriftStruct) => FieldChanges;

/** Indexes and Bloom filters lie outside the part, so they are left out. */
function movedChunk(chunk: ThriftStruct, place: (details: ThriftStruct) => FieldChanges): ThriftField {
  const details = chunk.struct(CHUNK.details);
  return chunk.with({
    [CHUNK.offset]: longField(0),
    [CHUNK.offsetIndex]: undefined,
    [CHUNK.offsetIndexLength]: undefined,
    [CHUNK.columnIndex]: undefined,
    [CHUNK.columnIndexLength]: undefined,
    [CHUNK.details]: details?.with({
      ...place(details),
      [DETAILS.indexPage]: undefined,
      [DETAILS.bloomFilter]: undefined,
      [DETAILS.bloomFilterLength]: undefined,
    }),
  });
}

/**
 * Makes a part a Parquet file of its own, so that the engine cannot stray into row groups that were not fetched.
 * A filter on `file_row_number` would not hold it back: its top-N plans scan a file again without their filters.
 */
export const frameOf = (footer: Footer, part: Part): Frame =>
  frameWith(footer, part, (_, details) => {
    const [data, dictionary] = [DETAILS.dataPage, DETAILS.dictionaryPage].map((field) => {
      const offset = pageOffset(details, field);
      return offset === undefined ? undefined : longField(offset + shiftOf(part));
    });
    return { [DETAILS.dataPage]: data ?? dictionary, [DETAILS.dictionaryPage]: dictionary };
  });

/** From a place in a file to that in the copy of a part. */
export const shiftOf = ({ span }: Part): number => MAGIC.length - span.offset;

export function frameWith({ metadata }: Footer, { groups, rows, span }: Part, place: Placing): Frame {
  const movedGroups = groups.map(({ encoded, chunks }) => {
    const group = new ThriftStruct(encoded);
    const moved = group
      .structs(GROUP.chunks)
      .map((chunk, at) => movedChunk(chunk, (details) => place(chunks[at] as Chunk, details)));
    return group.with({
      [GROUP.chunks]: listField(moved),
      [GROUP.offset]: undefined,
      [GROUP.length]: undefined,
      [GROUP.ordinal]: undefined,
    });
  });
  const { bytes } = metadata.with({
    [FILE.rows]: longField(rows),
    [FILE.rowGroups]: listField(movedGroups),
    [FILE.keyValues]: undefined,
  });
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  return { span, header: MAGIC, trailer: Buffer.concat([bytes, length, MAGIC]) };
}
