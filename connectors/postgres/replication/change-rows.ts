import { SpiceError } from '../../../src/contracts/errors.ts';
import type { Operation } from '../../../src/contracts/feed.ts';
import type { Page, ResultColumn } from '../../../src/drivers/postgres/exchange.ts';
import { TypeId } from '../../../src/drivers/postgres/type-ids.ts';

const [NULL_VALUE, UNCHANGED_VALUE] = Buffer.from('nu');
const ABSENT = -1;
const LEFT_OUT = -2;
const INITIAL_BYTES = 4096;
const SHORT_FIELD = 64;

function field(text: string): Buffer {
  const bytes = Buffer.alloc(4 + text.length);
  bytes.writeInt32BE(text.length);
  bytes.write(text, 4);
  return bytes;
}

const OPERATIONS = {
  upsert: field('upsert'),
  delete: field('delete'),
  move: field('move'),
  truncate: field('truncate'),
};
const NULL_FIELD = Buffer.alloc(4, 0xff);

/** For each column that the server sends: where its length and bytes start, or `ABSENT` or `LEFT_OUT`. */
export type Tuple = Int32Array;

/** Fills `tuple` from pgoutput's TupleData, and returns where that ends. */
export function readTuple(bytes: Buffer, start: number, tuple: Tuple): number {
  let at = start + 2;
  for (let column = 0; column < tuple.length; column++) {
    const kind = bytes[at++];
    if (kind === NULL_VALUE) tuple[column] = ABSENT;
    else if (kind === UNCHANGED_VALUE) tuple[column] = LEFT_OUT;
    else {
      tuple[column] = at;
      at += 4 + bytes.readInt32BE(at);
    }
  }
  return at;
}

/** Takes the values that an update left out from the old row, where that has them. */
export function fillFrom(old: Tuple, row: Tuple): void {
  for (let column = 0; column < row.length; column++) {
    if (row[column] === LEFT_OUT && (old[column] as number) >= 0) row[column] = old[column] as number;
  }
}

export function differIn(bytes: Buffer, columns: readonly number[], a: Tuple, b: Tuple): boolean {
  const valueAt = (at = ABSENT): Buffer => (at < 0 ? NULL_FIELD : bytes.subarray(at, at + 4 + bytes.readInt32BE(at)));
  return columns.some((column) => !valueAt(a[column]).equals(valueAt(b[column])));
}

/** Collects changes as rows of `changeSchema` in COPY's binary layout, so that the decoders of a load serve here too. */
export class ChangeRows {
  readonly #columns: readonly ResultColumn[];
  #bytes = Buffer.allocUnsafe(INITIAL_BYTES);
  #rows: number[] = [];
  #size = 0;

  constructor(typeIds: readonly number[]) {
    this.#columns = [...typeIds, TypeId.text, TypeId.text].map((typeId) => ({
      name: '',
      tableId: 0,
      typeId,
      modifier: -1,
    }));
  }

  /**
   * `places` gives each of our columns its place in the tuple. One with a negative place is left to be fetched.
   * False if any value is.
   */
  add(operation: Exclude<Operation, 'cascade'>, bytes: Buffer, tuple: Tuple, places: readonly number[]): boolean {
    this.#rows.push(this.#size);
    let mask: Buffer | undefined;
    for (let column = 0; column < places.length; column++) {
      const at = tuple[places[column] as number] ?? LEFT_OUT;
      if (at >= 0) {
        this.#copy(bytes, at, 4 + bytes.readInt32BE(at));
        continue;
      }
      this.#copy(NULL_FIELD, 0, 4);
      if (at === ABSENT || operation === 'delete') continue;
      mask ??= field('0'.repeat(places.length));
      mask.write('1', 4 + column);
    }
    this.#copy(OPERATIONS[operation], 0, OPERATIONS[operation].length);
    this.#copy(mask ?? NULL_FIELD, 0, mask?.length ?? 4);
    return mask === undefined;
  }

  addTruncate(): void {
    this.add('truncate', NULL_FIELD, Int32Array.of(ABSENT), Array(this.#columns.length - 2).fill(0));
  }

  take(): Page {
    const bytes = this.#bytes.subarray(0, this.#size);
    const rows = new Int32Array(this.#rows);
    this.#bytes = Buffer.allocUnsafe(Math.max(INITIAL_BYTES, Math.min(2 * this.#size, 2 ** 20)));
    this.#rows = [];
    this.#size = 0;
    return { columns: this.#columns, bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length), rows };
  }

  #copy(from: Buffer, start: number, length: number): void {
    if (this.#size + length > this.#bytes.length) {
      if (this.#size + length >= 2 ** 31)
        throw new SpiceError('source', 'A changed row is larger than the limit of 2 GiB.');
      const larger = Buffer.allocUnsafe(Math.min(2 * (this.#size + length), 2 ** 31 - 1));
      this.#bytes.copy(larger, 0, 0, this.#size);
      this.#bytes = larger;
    }
    const to = this.#bytes;
    if (length > SHORT_FIELD) from.copy(to, this.#size, start, start + length);
    else for (let at = 0, base = this.#size; at < length; at++) to[base + at] = from[start + at] as number;
    this.#size += length;
  }
}
