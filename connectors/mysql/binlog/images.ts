// Where each value lies in a row image. The log gives a column's type and size, but not its name or meaning.
import { SpiceError } from '../../../src/contracts/errors.ts';
import { Cursor } from './cursor.ts';
import { hasBit, type RowsEvent, type TableMap } from './events.ts';
import { decimalBytes } from './print.ts';

export const Type = {
  tiny: 1,
  short: 2,
  long: 3,
  float: 4,
  double: 5,
  longLong: 8,
  int24: 9,
  date: 10,
  year: 13,
  varchar: 15,
  bit: 16,
  timestamp: 17,
  datetime: 18,
  time: 19,
  compressedBlob: 140,
  compressedVarchar: 141,
  vector: 242,
  json: 245,
  decimal: 246,
  enum: 247,
  set: 248,
  blob: 252,
  string: 254,
  geometry: 255,
} as const;

/** How one column is stored. */
export interface Storage {
  readonly type: number;
  /** The bytes of the length before each value, or 0 if all have `width` bytes. */
  readonly prefix: number;
  readonly width: number;
  readonly precision?: number;
  /** The digits of a decimal's or a second's fraction. */
  readonly scale?: number;
}

const WIDTHS = new Map<number, number>([
  [Type.tiny, 1],
  [Type.short, 2],
  [Type.int24, 3],
  [Type.long, 4],
  [Type.longLong, 8],
  [Type.date, 3],
  [Type.year, 1],
]);

function storageOf(type: number, metadata: Cursor): Storage | undefined {
  const width = WIDTHS.get(type);
  if (width) return { type, prefix: 0, width };
  switch (type) {
    case Type.float:
    case Type.double:
      return { type, prefix: 0, width: metadata.uint(1) };
    case Type.time:
    case Type.timestamp:
    case Type.datetime: {
      const scale = metadata.uint(1);
      const whole = type === Type.time ? 3 : type === Type.timestamp ? 4 : 5;
      return { type, prefix: 0, width: whole + Math.ceil(scale / 2), scale };
    }
    case Type.decimal: {
      const precision = metadata.uint(1);
      const scale = metadata.uint(1);
      return { type, prefix: 0, width: decimalBytes(precision - scale) + decimalBytes(scale), precision, scale };
    }
    case Type.bit:
      return { type, prefix: 0, width: Math.sign(metadata.uint(1)) + metadata.uint(1) };
    case Type.varchar:
    case Type.compressedVarchar:
      return { type, prefix: metadata.uint(2) > 255 ? 2 : 1, width: 0 };
    case Type.blob:
    case Type.compressedBlob:
    case Type.json:
    case Type.geometry:
    case Type.vector:
      return { type, prefix: metadata.uint(1), width: 0 };
    case Type.string: {
      // The first byte is the real type, with two bits of it inverted to hold the top of the length.
      const first = metadata.uint(1);
      const size = metadata.uint(1) + ((~first & 0x30) << 4);
      const real = first | 0x30;
      return { type: real, prefix: real !== Type.string ? 0 : size > 255 ? 2 : 1, width: size };
    }
    default:
      return undefined;
  }
}

export function storagesOf({ types, metadata, database, table }: TableMap): Storage[] {
  const cursor = new Cursor(metadata);
  return Array.from(types, (type, at) => {
    const storage = storageOf(type, cursor);
    if (storage) return storage;
    const problem = `Column ${at + 1} of ${database}.${table} has an old storage format (type ${type}) in the binary log.`;
    throw new SpiceError('source', `${problem} Rebuild the table with ALTER TABLE ... FORCE.`);
  });
}

/** The start and end of each column's value, in turn. A start is -1 for NULL. */
export type Image = Int32Array;

/** Each row of an event that is whole. The images are overwritten for the next row. */
export function* imagesOf(
  { kind, images: bytes }: RowsEvent,
  storages: readonly Storage[],
): Generator<{ before: Image | undefined; after: Image | undefined }> {
  const blank = (): Image => new Int32Array(storages.length * 2);
  const row = { before: kind === 'insert' ? undefined : blank(), after: kind === 'delete' ? undefined : blank() };
  let at = 0;

  function read(image: Image): void {
    const nulls = at;
    at += Math.ceil(storages.length / 8);
    for (let column = 0; column < storages.length; column++) {
      const { prefix, width } = storages[column] as Storage;
      const isNull = hasBit(bytes, nulls, column);
      image[column * 2] = isNull ? -1 : at + prefix;
      if (!isNull) at += prefix > 0 ? prefix + bytes.readUIntLE(at, prefix) : width;
      image[column * 2 + 1] = at;
    }
  }

  while (at < bytes.length) {
    if (row.before) read(row.before);
    if (row.after) read(row.after);
    if (at > bytes.length) throw new Error('A row in the binary log is cut short.');
    yield row;
  }
}

/** Whether two images of one event have the same bytes in these columns. */
export const agree = (bytes: Buffer, a: Image, b: Image, columns: readonly number[]): boolean =>
  columns.every((column) => {
    const first = a[column * 2] as number;
    const second = b[column * 2] as number;
    if (first < 0 || second < 0) return first === second;
    return bytes.compare(bytes, first, a[column * 2 + 1], second, b[column * 2 + 1]) === 0;
  });
