import { type Batch, type Column, isValid } from '../../src/contracts/batch.ts';
import { type KeyValue, MAX_FOUND_ROWS } from '../../src/contracts/lookup.ts';
import type { DataType, Field, Schema } from '../../src/contracts/types.ts';
import { pickColumns, sliceColumn } from '../../src/encoding/batch-ops.ts';
import { gather } from '../../src/encoding/gather.ts';
import { offsetsOf, valuesOf, valueWidth } from '../../src/encoding/layout.ts';
import { firstReached } from '../../src/util/bisect.ts';

const NONE = -1;
const MIN_SLOTS = 1024;
/** A longer chain holds a key with many rows, which is the engine's work. */
const MAX_STEPS = 4 * MAX_FOUND_ROWS;
const SPARE_BATCHES = 1024;

/** The bytes of one part of a key, which are equal exactly when the values are. */
interface Bytes {
  bytes: Uint8Array;
  start: number;
  end: number;
}

interface Held {
  readonly batch: Batch;
  /** The number of its first row. */
  readonly first: number;
  /** For each key, the row that follows each of these rows in its chain. */
  readonly next: readonly Int32Array[];
  readonly removed: Uint8Array;
}

const emptyBytes = (): Bytes => ({ bytes: new Uint8Array(), start: 0, end: 0 });

/** False for NULL, which equals nothing. */
function point(part: Bytes, column: Column, width: number, row: number): boolean {
  part.bytes = valuesOf(column);
  part.start = width ? row * width : (offsetsOf(column)[row] as number);
  part.end = width ? part.start + width : (offsetsOf(column)[row + 1] as number);
  return isValid(column, row);
}

function sameBytes(a: Bytes, b: Bytes): boolean {
  if (a.end - a.start !== b.end - b.start) return false;
  for (let left = a.start, right = b.start; left < a.end; left++, right++)
    if (a.bytes[left] !== b.bytes[right]) return false;
  return true;
}

/** Undefined for a number that the type cannot hold. */
function bytesOf(type: DataType, value: KeyValue): Bytes | undefined {
  if (typeof value === 'string') {
    const bytes = Buffer.from(value);
    return { bytes, start: 0, end: bytes.length };
  }
  if (type.kind !== 'int' || (type.signed ? BigInt.asIntN : BigInt.asUintN)(type.bits, value) !== value)
    return undefined;
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigInt64LE(value);
  return { bytes, start: 0, end: type.bits / 8 };
}

/** Record batches with a chained hash table for each key. A key takes 8 to 12 bytes a row. */
export class HashIndex {
  readonly schema: Schema;
  /** Positions in the schema. */
  readonly #keys: readonly (readonly number[])[];
  readonly #widths: readonly number[];
  readonly #heads: readonly Int32Array[];
  readonly #held: Held[] = [];
  /** So that no data can be made to collide in advance. */
  readonly #seed = (Math.random() * 2 ** 32) | 0;
  readonly #stored = emptyBytes();
  #rows = 0;
  #removedRows = 0;

  constructor(schema: Schema, keys: readonly (readonly number[])[], expectedRows: number) {
    const slots = 2 ** Math.ceil(Math.log2(Math.max(MIN_SLOTS, expectedRows)));
    this.schema = schema;
    this.#keys = keys;
    this.#widths = schema.map(({ type }) => valueWidth(type));
    // A slot holds a row's number plus one, so that fresh memory is empty without being written to.
    this.#heads = keys.map(() => new Int32Array(slots));
  }

  /** Changes have left it with long chains, mostly removed rows, or many tiny batches. */
  get isWorn(): boolean {
    const live = this.#rows - this.#removedRows;
    return (
      live > 2 * (this.#heads[0]?.length ?? 0) ||
      this.#removedRows > Math.max(live, MIN_SLOTS) ||
      this.#held.length > SPARE_BATCHES + live / 128
    );
  }

  /** The rows as they are now, unless some have been removed from their batches. */
  batches(columns: Schema): Batch[] | undefined {
    const names = columns.map(({ name }) => name);
    return this.#removedRows === 0 ? this.#held.map(({ batch }) => pickColumns(this.schema, batch, names)) : undefined;
  }

  add(batch: Batch): void {
    const first = this.#rows;
    const next = this.#keys.map((key, index) => {
      const [heads, links] = [this.#heads[index] as Int32Array, new Int32Array(batch.length)];
      this.#eachKey(
        key,
        key.map((at) => batch.columns[at] as Column),
        batch.length,
        (parts, row) => {
          const slot = this.#hash(parts) & (heads.length - 1);
          links[row] = (heads[slot] as number) - 1;
          heads[slot] = first + row + 1;
        },
      );
      return links;
    });
    this.#held.push({ batch, first, next, removed: new Uint8Array(batch.length) });
    this.#rows += batch.length;
  }

  /** Removes the rows whose key equals a row of `keys`, which has that key's columns. */
  remove(index: number, keys: Batch): void {
    this.#eachKey(this.#keys[index] as number[], keys.columns, keys.length, (parts) =>
      this.#walk(index, parts, Number.POSITIVE_INFINITY, ({ removed }, row) => {
        removed[row] = 1;
        this.#removedRows++;
      }),
    );
  }

  /** `values` follow the key's order. Undefined if there are too many rows. */
  find(index: number, values: readonly KeyValue[], columns: readonly number[]): Batch | undefined {
    const typeAt = (at: number): DataType => (this.schema[at] as Field).type;
    const parts = (this.#keys[index] as number[]).map((at, part) => bytesOf(typeAt(at), values[part] as KeyValue));
    const [batches, rows]: [Batch[], number[]] = [[], []];
    const collect = ({ batch }: Held, row: number): void => {
      batches.push(batch);
      rows.push(row);
    };
    const isWhole = !parts.every((part) => part !== undefined) || this.#walk(index, parts, MAX_STEPS, collect);
    const { length } = rows;
    if (!isWhole || length > MAX_FOUND_ROWS) return undefined;
    const sourcesOf = (at: number): Column[] => batches.map((batch) => batch.columns[at] as Column);
    if (length === 1) {
      const sliced = (at: number) => sliceColumn(typeAt(at), batches[0]?.columns[at] as Column, rows[0] as number, 1);
      return { length, columns: columns.map(sliced) };
    }
    // A chain starts at its newest row.
    const picks = { rows: Int32Array.from(rows).reverse(), sources: Int32Array.from(rows.keys()).reverse() };
    return { length, columns: columns.map((at) => gather(typeAt(at), sourcesOf(at), picks)) };
  }

  #eachKey(
    key: readonly number[],
    columns: readonly Column[],
    rows: number,
    visit: (parts: Bytes[], row: number) => void,
  ): void {
    const [parts, widths] = [key.map(emptyBytes), key.map((at) => this.#widths[at] as number)];
    for (let row = 0; row < rows; row++) {
      let at = 0;
      while (at < parts.length && point(parts[at] as Bytes, columns[at] as Column, widths[at] as number, row)) at++;
      if (at === parts.length) visit(parts, row);
    }
  }

  /** Visits the live rows with a key, and unlinks the removed ones that it passes. False if it ran out of steps. */
  #walk(index: number, parts: readonly Bytes[], steps: number, visit: (held: Held, row: number) => void): boolean {
    const [key, heads] = [this.#keys[index] as number[], this.#heads[index] as Int32Array];
    const slot = this.#hash(parts) & (heads.length - 1);
    let [previousLinks, previousRow]: [Int32Array | undefined, number] = [undefined, 0];
    for (let number = (heads[slot] as number) - 1; number !== NONE; ) {
      if (steps-- === 0) return false;
      const held = this.#holderOf(number);
      const [row, links] = [number - held.first, held.next[index] as Int32Array];
      const matches = (at: number, part: number): boolean =>
        point(this.#stored, held.batch.columns[at] as Column, this.#widths[at] as number, row) &&
        sameBytes(this.#stored, parts[part] as Bytes);
      if (!held.removed[row] && key.every(matches)) visit(held, row);
      number = links[row] as number;
      if (!held.removed[row]) [previousLinks, previousRow] = [links, row];
      else if (previousLinks) previousLinks[previousRow] = number;
      else heads[slot] = number + 1;
    }
    return true;
  }

  #holderOf(number: number): Held {
    const held = this.#held;
    return held[firstReached(1, held.length, (at) => (held[at] as Held).first > number) - 1] as Held;
  }

  /** FNV-1a, then mixed so that the low bits depend on all. */
  #hash(parts: readonly Bytes[]): number {
    let hash = this.#seed;
    for (const { bytes, start, end } of parts) {
      for (let at = start; at < end; at++) hash = Math.imul(hash ^ (bytes[at] as number), 0x01000193);
      hash = Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d);
    }
    return hash ^ (hash >>> 16);
  }
}
