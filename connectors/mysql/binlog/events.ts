// The events of the binary log that matter to a copy, as MySQL and MariaDB write them.
import { inflateSync } from 'node:zlib';
import { Decompress } from 'fzstd';
import { Cursor } from './cursor.ts';

export const HEADER_BYTES = 19;

export const Code = {
  query: 2,
  rotate: 4,
  format: 15,
  xid: 16,
  loadQuery: 18,
  tableMap: 19,
  incident: 26,
  heartbeat: 27,
  gtid: 33,
  anonymousGtid: 34,
  xaPrepare: 38,
  partialUpdate: 39,
  payload: 40,
  taggedGtid: 42,
  mariaGtid: 162,
  compressedQuery: 165,
} as const;

export interface Event {
  readonly code: number;
  /** Seconds since 1970. */
  readonly time: number;
  readonly serverId: number;
  /** The low 32 bits of the offset after it. It is 0 for an event that the server made up for this connection. */
  readonly end: number;
  readonly body: Buffer;
}

export const readEvent = (bytes: Buffer, checksumBytes: number): Event => ({
  code: bytes[4] as number,
  time: bytes.readUInt32LE(0),
  serverId: bytes.readUInt32LE(5),
  end: bytes.readUInt32LE(13),
  body: bytes.subarray(HEADER_BYTES, bytes.length - checksumBytes),
});

/** MariaDB's compressed data: a byte that says how long the length is, the length, and zlib. */
export function inflated(bytes: Buffer, inflate = inflateSync): Buffer {
  return inflate(bytes.subarray(1 + ((bytes[0] as number) & 7)));
}

export interface Statement {
  /** The session's default database. */
  readonly database: string;
  readonly sql: string;
}

export function readStatement({ code, body }: Event): Statement {
  const cursor = new Cursor(body, 8);
  const nameLength = cursor.uint(1);
  const statusLength = cursor.skip(2).uint(2);
  cursor.skip(statusLength + (code === Code.loadQuery ? 13 : 0));
  const database = cursor.take(nameLength).toString();
  const text = cursor.skip(1).rest();
  return { database, sql: (code === Code.compressedQuery ? inflated(text) : text).toString() };
}

export interface TableMap {
  readonly id: number;
  readonly database: string;
  readonly table: string;
  /** A byte for each column. */
  readonly types: Buffer;
  /** Up to two bytes for each column, by its type. */
  readonly metadata: Buffer;
}

export function readTableMap({ body }: Event): TableMap {
  // It outlives the chunk that it came in.
  const cursor = new Cursor(Buffer.from(body));
  const id = cursor.uint(6);
  const database = cursor.take(cursor.skip(2).uint(1)).toString();
  const table = cursor.take(cursor.skip(1).uint(1)).toString();
  const types = cursor.take(cursor.skip(1).packed());
  return { id, database, table, types, metadata: cursor.take(cursor.packed()) };
}

export interface RowsEvent {
  readonly map: TableMap;
  readonly kind: 'insert' | 'update' | 'delete';
  /** The session had turned foreign keys off, so nothing cascaded. */
  readonly skipsForeignKeys: boolean;
  /** False if columns were left out, or JSON was logged as a difference. */
  readonly isWhole: boolean;
  /** For each row a bitmap of NULLs and the other values. An update has the old row and then the new. */
  readonly images: Buffer;
}

const KINDS = ['insert', 'update', 'delete'] as const;
const NO_FOREIGN_KEY_CHECKS = 2;

/** By code. The second version has a field of extra data. */
const ROW_FORMATS = new Map([
  ...[23, 30, 166, 169].flatMap((first) =>
    KINDS.map(
      (kind, at) => [first + at, { kind, hasExtra: first === 30 || first === 169, isCompressed: first > 160 }] as const,
    ),
  ),
  [Code.partialUpdate, { kind: 'update', hasExtra: true, isCompressed: false }] as const,
]);

export const isRowsEvent = ({ code }: Event): boolean => ROW_FORMATS.has(code);

export const tableIdOf = ({ body }: Event): number => body.readUIntLE(0, 6);

export const hasBit = (bytes: Buffer, start: number, bit: number): boolean =>
  (((bytes[start + (bit >> 3)] as number) >> (bit & 7)) & 1) === 1;

export function readRows({ code, body }: Event, map: TableMap): RowsEvent {
  const { kind, hasExtra, isCompressed } = ROW_FORMATS.get(code) as NonNullable<ReturnType<typeof ROW_FORMATS.get>>;
  const cursor = new Cursor(body, 6);
  const flags = cursor.uint(2);
  if (hasExtra) cursor.skip(cursor.uint(2) - 2);
  const width = cursor.packed();
  let isWhole = code !== Code.partialUpdate;
  for (let image = kind === 'update' ? 2 : 1; image > 0; image--) {
    for (let column = 0; column < width; column++) isWhole &&= hasBit(body, cursor.at, column);
    cursor.skip(Math.ceil(width / 8));
  }
  const images = isCompressed ? inflated(cursor.rest()) : Buffer.from(cursor.rest());
  return { map, kind, skipsForeignKeys: (flags & NO_FOREIGN_KEY_CHECKS) !== 0, isWhole, images };
}

/** An XA transaction's name, as the server prints it in `XA COMMIT`. Undefined if it committed in one phase. */
export function readPreparedName({ body }: Event): string | undefined {
  const cursor = new Cursor(body);
  if (cursor.uint(1) === 1) return undefined;
  const format = cursor.uint(4);
  const lengths = [cursor.uint(4), cursor.uint(4)];
  return [...lengths.map((length) => `x'${cursor.take(length).toString('hex')}'`), format].join();
}

const COMPRESSION_FIELD = 2;
const ZSTD = 0;
const INPUT_BYTES = 2 ** 14;

/** The events of a compressed transaction, which is expanded only as they are taken. */
export function* eventsInPayload({ body }: Event): Generator<Event> {
  const cursor = new Cursor(body);
  let compression = ZSTD;
  for (let field = cursor.packed(); field !== 0; field = cursor.packed()) {
    const value = new Cursor(cursor.take(cursor.packed()));
    if (field === COMPRESSION_FIELD) compression = value.packed();
  }
  let pieces: Uint8Array[] = [];
  let length = 0;
  let needed = HEADER_BYTES;
  const add = (piece: Uint8Array): void => {
    pieces.push(piece);
    length += piece.length;
  };
  const decompressor = compression === ZSTD ? new Decompress(add) : { push: add };
  while (cursor.at < body.length) {
    decompressor.push(cursor.take(INPUT_BYTES));
    if (length < needed) continue;
    let bytes = Buffer.concat(pieces);
    for (;;) {
      needed = bytes.length < HEADER_BYTES ? HEADER_BYTES : bytes.readUInt32LE(9);
      if (bytes.length < needed) break;
      yield readEvent(bytes.subarray(0, needed), 0);
      bytes = bytes.subarray(needed);
    }
    pieces = [bytes];
    length = bytes.length;
  }
  if (length > 0) throw new Error('A compressed transaction is cut short.');
}
