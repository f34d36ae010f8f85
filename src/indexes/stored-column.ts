import { type Column, isValid } from '../contracts/batch.ts';
import type { DataType } from '../contracts/types.ts';
import { checkSize, LARGEST_BUFFER } from '../encoding/gather.ts';
import {
  bitAt,
  bitmapBytes,
  bytesOf,
  childFields,
  childOf,
  offsetsOf,
  smallIntegerClass,
  valuesOf,
  valueWidth,
} from '../encoding/layout.ts';
import { compareScalars, type Exact, exact, PREFIX_BYTES, prefixOf, type Scalar } from './scalar.ts';
import { textAt } from './short-texts.ts';
import { enlarged, type Work } from './work.ts';

const READERS = ['int32', 'int64', 'int128', 'text', 'boolean', 'uint64', 'element'] as const;

/** The method of `StoredColumn` that reads a type's values. */
export type Reader = (typeof READERS)[number];

export function readerOf(type: DataType): Reader | undefined {
  switch (type.kind) {
    case 'int':
      if (type.bits === 64) return type.signed ? 'int64' : 'uint64';
      return type.bits === 32 && type.signed ? 'int32' : 'element';
    case 'float':
      return 'element';
    case 'date':
      return 'int32';
    case 'time':
    case 'timestamp':
      return 'int64';
    case 'decimal':
      return type.precision > 38 ? undefined : 'int128';
    case 'utf8':
    case 'binary':
      return 'text';
    case 'boolean':
      return 'boolean';
    default:
      return undefined;
  }
}

export const CANONICAL_UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

const NO_BYTES = Buffer.from(new ArrayBuffer(0));
const WORD = 2 ** 32;
/** A 64-bit integer whose high word is nearer to zero than this fits a double. */
const HIGH_WORD_LIMIT = 2 ** 21;

function writeBit(bits: Uint8Array, index: number, isSet: boolean): void {
  const mask = 1 << (index & 7);
  const byte = bits[index >> 3] as number;
  bits[index >> 3] = isSet ? byte | mask : byte & ~mask;
}

/**
 * All the rows of one column, in Arrow's layout, in buffers with room to grow. Rows are only ever written past those
 * that readers know of, and a buffer is only replaced by one that starts with the same bytes. So a write needs no lock,
 * and one that is given up needs no undoing.
 *
 * Every reader gives null for NULL, and for row -1, which stands for the missing side of an outer join.
 */
export class StoredColumn {
  readonly type: DataType;
  /** The bytes that a row has in `bytes`, or 0 if they vary. */
  readonly width: number;
  readonly children: readonly StoredColumn[];
  readonly reader: Reader | undefined;
  /** Absent until the first NULL. */
  validity: Uint8Array | undefined = undefined;
  offsets: Int32Array = new Int32Array(2);
  bytes: Buffer = NO_BYTES;
  /** The same memory as `bytes`. */
  words: Int32Array = new Int32Array(0);
  /** Every value so far is a UUID as the engine prints it, so comparing the texts compares the UUIDs. */
  holdsUuids: boolean;
  #elements: ArrayLike<number> = this.words;

  constructor(type: DataType) {
    this.type = type;
    this.width = valueWidth(type);
    this.children = childFields(type).map((field) => new StoredColumn(field.type));
    this.reader = readerOf(type);
    this.holdsUuids = type.kind === 'utf8';
  }

  /** Makes room for so many rows, if they have a fixed width. */
  *reserve(rows: number): Work {
    yield* this.#reserveBytes(rows * this.width);
  }

  /** Writes the rows of `column` from row `first` on. */
  *append(column: Column, first: number): Work {
    const { type } = this;
    const { length } = column;
    if (column.nullCount > 0 || this.validity) yield* this.#appendValidity(column, first);
    let start = first * (type.kind === 'fixedList' ? type.size : this.width || 1);
    let size = length * this.width;
    if (this.reader === 'text' || type.kind === 'list' || type.kind === 'map') {
      yield* this.#appendOffsets(column, first);
      start = this.offsets[first] as number;
      size = this.reader === 'text' ? (this.offsets[first + length] as number) - start : 0;
    }
    if (type.kind === 'boolean') {
      yield* this.#reserveBytes(bitmapBytes(first + length));
      for (let row = 0; row < length; row++) writeBit(this.bytes, first + row, bitAt(valuesOf(column), row));
    } else if (size > 0) {
      yield* this.#reserveBytes(start + size);
      this.bytes.set(valuesOf(column).subarray(0, size), start);
    }
    for (let row = first; this.holdsUuids && row < first + length; row++)
      this.holdsUuids = this.isNull(row) || CANONICAL_UUID.test(this.text(row) as string);
    for (const [at, child] of this.children.entries()) yield* child.append(childOf(column, at), start);
  }

  /** A column to slice or gather from. It has no length, and its count of NULLs says only whether there may be any. */
  view(): Column {
    const hasOffsets = this.reader === 'text' || this.type.kind === 'list' || this.type.kind === 'map';
    return {
      length: Number.POSITIVE_INFINITY,
      nullCount: this.validity ? 1 : 0,
      validity: this.validity,
      offsets: hasOffsets ? this.offsets : undefined,
      values: this.width > 0 || this.reader ? bytesOf(this.bytes) : undefined,
      children: this.children.length > 0 ? this.children.map((child) => child.view()) : undefined,
    };
  }

  get byteLength(): number {
    const own = this.bytes.length + this.offsets.byteLength + (this.validity?.length ?? 0);
    return this.children.reduce((sum, child) => sum + child.byteLength, own);
  }

  release(): void {
    this.validity = undefined;
    this.offsets = new Int32Array(2);
    this.bytes = NO_BYTES;
    this.words = new Int32Array(0);
    this.#elements = this.words;
    for (const child of this.children) child.release();
  }

  isNull(row: number): boolean {
    const { validity } = this;
    return row < 0 || (validity !== undefined && ((validity[row >> 3] as number) & (1 << (row & 7))) === 0);
  }

  int32(row: number): number | null {
    return this.isNull(row) ? null : (this.words[row] as number);
  }

  int64(row: number): Exact | null {
    if (this.isNull(row)) return null;
    const low = this.words[2 * row] as number;
    const high = this.words[2 * row + 1] as number;
    if (high === low >> 31) return low;
    return high >= -HIGH_WORD_LIMIT && high < HIGH_WORD_LIMIT ? high * WORD + (low >>> 0) : this.#wide(row);
  }

  int128(row: number): Exact | null {
    if (this.isNull(row)) return null;
    const { words } = this;
    const low = words[4 * row] as number;
    const high = words[4 * row + 1] as number;
    if (words[4 * row + 2] !== high >> 31 || words[4 * row + 3] !== high >> 31) return this.#wide(row);
    if (high === low >> 31) return low;
    return high >= -HIGH_WORD_LIMIT && high < HIGH_WORD_LIMIT ? high * WORD + (low >>> 0) : this.#wide(row);
  }

  uint64(row: number): Exact | null {
    return this.isNull(row) ? null : exact(this.bytes.readBigUInt64LE(8 * row));
  }

  /** A float, or an integer of the rarer widths. */
  element(row: number): number | null {
    return this.isNull(row) ? null : (this.#elements[row] as number);
  }

  boolean(row: number): boolean | null {
    return this.isNull(row) ? null : bitAt(this.bytes, row);
  }

  text(row: number): string | null {
    return this.isNull(row) ? null : textAt(this.bytes, this.offsets[row] as number, this.offsets[row + 1] as number);
  }

  value(row: number): Scalar {
    const { reader } = this;
    if (reader === 'int64') return this.int64(row);
    return reader === 'int32' ? this.int32(row) : this[reader as Reader](row);
  }

  /** `prefixOf` the row's value. */
  prefix(row: number): number {
    if (this.reader !== 'text' || this.isNull(row)) return prefixOf(this.value(row));
    const start = this.offsets[row] as number;
    const end = this.offsets[row + 1] as number;
    let prefix = 0;
    for (let at = start; at < start + PREFIX_BYTES; at++)
      prefix = prefix * 256 + (at < end ? (this.bytes[at] as number) : 0);
    return prefix;
  }

  /** `compareScalars` of the row's value and this one. */
  compare(row: number, value: Scalar): number {
    if (typeof value !== 'string') {
      const own = this.value(row);
      return typeof own === 'number' && typeof value === 'number' ? own - value : compareScalars(own, value);
    }
    if (this.isNull(row)) return 1;
    const start = this.offsets[row] as number;
    const length = (this.offsets[row + 1] as number) - start;
    for (let at = 0, shared = Math.min(length, value.length); at < shared; at++) {
      const difference = (this.bytes[start + at] as number) - value.charCodeAt(at);
      if (difference !== 0) return difference;
    }
    return length - value.length;
  }

  compareRows(a: number, b: number): number {
    if (this.reader !== 'text') return this.compare(a, this.value(b));
    if (this.isNull(a) || this.isNull(b)) return Number(this.isNull(a)) - Number(this.isNull(b));
    const { bytes, offsets } = this;
    const endA = offsets[a + 1] as number;
    const endB = offsets[b + 1] as number;
    let atA = offsets[a] as number;
    let atB = offsets[b] as number;
    for (; atA < endA && atB < endB; atA++, atB++)
      if (bytes[atA] !== bytes[atB]) return (bytes[atA] as number) - (bytes[atB] as number);
    return endA - atA - (endB - atB);
  }

  #wide(row: number): bigint {
    const { bytes, width } = this;
    const top = bytes.readBigInt64LE((row + 1) * width - 8);
    return width === 8 ? top : (top << 64n) | bytes.readBigUInt64LE(row * width);
  }

  *#reserveBytes(needed: number): Work {
    if (needed <= this.bytes.length) return;
    this.bytes = yield* enlarged(this.bytes, checkSize(needed, LARGEST_BUFFER));
    const { type } = this;
    const { buffer, length } = this.bytes;
    this.words = new Int32Array(buffer);
    if (type.kind === 'float') this.#elements = type.bits === 32 ? new Float32Array(buffer) : new Float64Array(buffer);
    if (type.kind === 'int' && type.bits !== 64)
      this.#elements = new (smallIntegerClass(type.bits, type.signed))(buffer, 0, length / this.width);
  }

  *#appendValidity(column: Column, first: number): Work {
    const needed = bitmapBytes(first + column.length);
    let validity = this.validity ?? new Uint8Array(needed).fill(255);
    if (needed > validity.length) validity = bytesOf(yield* enlarged(validity, needed));
    for (let row = 0; row < column.length; row++) writeBit(validity, first + row, isValid(column, row));
    this.validity = validity;
  }

  *#appendOffsets(column: Column, first: number): Work {
    const needed = first + column.length + 1;
    if (needed > this.offsets.length)
      this.offsets = new Int32Array((yield* enlarged(bytesOf(this.offsets), 4 * needed)).buffer);
    const given = offsetsOf(column);
    const base = this.offsets[first] as number;
    checkSize(base + (given[column.length] as number), LARGEST_BUFFER);
    for (let row = 1; row <= column.length; row++) this.offsets[first + row] = base + (given[row] as number);
  }
}
