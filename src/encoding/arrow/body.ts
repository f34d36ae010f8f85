import type { Column } from '../../contracts/batch.ts';
import type { DataType } from '../../contracts/types.ts';
import { checkSize } from '../gather.ts';
import { bitmapBytes, countNulls } from '../layout.ts';
import { damaged } from './damage.ts';
import { decompress } from './decompress.ts';
import { dataViewOf, type FlatTable, int64At } from './flat-table.ts';

export type Rows = Pick<Column, 'length' | 'nullCount' | 'validity'>;
type Pair = readonly [number, number];

const NOT_COMPRESSED = -1;
const pairAt = (view: DataView, at: number): Pair => [int64At(view, at), int64At(view, at + 8)];

/** One record batch's field nodes and buffers, handed out in order and checked against its body. */
export class Body {
  readonly length: number;
  readonly version: number;
  /** The most bytes that decompressing, or expanding one column, may take. */
  readonly limit: number;
  readonly #bytes: Uint8Array;
  readonly #nodes: Pair[];
  readonly #buffers: Pair[];
  readonly #variadicCounts: number[];
  readonly #codec: number | undefined;
  #decompressed = 0;

  constructor(header: FlatTable, bytes: Uint8Array, version: number, limit: number) {
    this.version = version;
    this.limit = limit;
    this.length = this.#rowCount(header.long(0));
    this.#bytes = bytes;
    this.#nodes = header.structs(1, 16, pairAt).reverse();
    this.#buffers = header.structs(2, 16, pairAt).reverse();
    this.#codec = header.table(3)?.byte(0);
    this.#variadicCounts = header.structs(4, 8, int64At).reverse();
  }

  /** The length of the next column, for the types that have no validity buffer. */
  node(): number {
    return this.#rowCount(this.#next(this.#nodes)[0]);
  }

  /** The next column's length and validity. */
  rows(): Rows {
    const [count, declaredNulls] = this.#next(this.#nodes);
    const length = this.#rowCount(count);
    const bits = this.buffer();
    if (declaredNulls === 0 || (declaredNulls < 0 && bits.length === 0)) return { length, nullCount: 0 };
    const validity = atLeast(bits, bitmapBytes(length));
    const nullCount = countNulls(validity, length);
    return { length, nullCount, validity: nullCount ? validity : undefined };
  }

  buffer(): Uint8Array {
    const [offset, length] = this.#next(this.#buffers);
    if (length === 0) return new Uint8Array(0);
    if (offset < 0 || length < 0 || offset + length > this.#bytes.length)
      throw damaged('a buffer lies outside its batch');
    const bytes = new Uint8Array(this.#bytes.buffer, this.#bytes.byteOffset + offset, length);
    if (this.#codec === undefined) return bytes;
    const fullLength = int64At(dataViewOf(bytes), 0);
    if (fullLength === NOT_COMPRESSED) return bytes.subarray(8);
    if (fullLength === 0) return new Uint8Array(0);
    this.#decompressed = checkSize(this.#decompressed + fullLength, this.limit);
    return decompress(this.#codec, bytes.subarray(8), fullLength);
  }

  /** Exactly `length` bytes of the next buffer, aligned for any typed view. */
  values(length: number): Uint8Array {
    return aligned(atLeast(this.buffer(), length));
  }

  /** The data buffers of a column of views. */
  variadicBuffers(): Uint8Array[] {
    const count = this.#next(this.#variadicCounts);
    if (count < 0 || count > this.#buffers.length) throw damaged('a batch lacks some of its buffers');
    return Array.from({ length: count }, () => this.buffer());
  }

  expectEnd(): void {
    if (this.#nodes.length || this.#buffers.length) throw damaged('a batch has more columns than its schema');
  }

  #next<Item>(items: Item[]): Item {
    const item = items.pop();
    if (item === undefined) throw damaged('a batch has fewer columns than its schema');
    return item;
  }

  /** Null and run-end columns take no bytes a row, so the body does not bound their length. */
  #rowCount(count: number): number {
    if (count < 0) throw damaged('a length is negative');
    return checkSize(count * 4, this.limit) / 4;
  }
}

export const aligned = (bytes: Uint8Array): Uint8Array => (bytes.byteOffset % 8 ? new Uint8Array(bytes) : bytes);

export function atLeast(bytes: Uint8Array, length: number): Uint8Array {
  if (bytes.length < length) throw damaged('a buffer is too short for its rows');
  return bytes.subarray(0, length);
}

/** Reads one column of a foreign type from a batch, as a column of `type`. */
export interface ColumnReader {
  readonly type: DataType;
  read(body: Body): Column;
}
