import type { Batch, Column } from '../contracts/batch.ts';
import { SpiceError } from '../contracts/errors.ts';
import { bitAt, bitmapBytes, bytesOf, countNulls, setBit, valueWidth } from '../encoding/layout.ts';
import { type DataChunk, decimalWidth, duckdb, type Vector } from './bindings.ts';
import { readStrings } from './read-strings.ts';
import type { ColumnType, ResultColumn } from './types.ts';

/** The rows of a vector to read: the first `length`, or those listed in `picks`, all below `extent`. */
interface Rows {
  readonly length: number;
  readonly extent: number;
  readonly picks?: Uint32Array;
  /** Counts bytes that are about to be copied, and throws if the batch has no room for them. */
  claim(bytes: number): void;
}

type Content = Pick<Column, 'offsets' | 'values' | 'children'>;

const tooLarge = (maxBytes: number): SpiceError =>
  new SpiceError(
    'out_of_memory',
    `One batch of the result's rows takes over ${Math.round(maxBytes / 2 ** 20)} MiB. Select shorter values, or raise runtime.query.memory_limit.`,
  );

/**
 * Copies a chunk into Arrow's layout. The batch shares no memory with the engine. A value that the engine holds once is
 * copied for each row, so texts and lists may take only `maxBytes`.
 */
export function readChunk(
  chunk: DataChunk,
  columns: readonly ResultColumn[],
  maxBytes = Number.POSITIVE_INFINITY,
): Batch {
  const length = duckdb.data_chunk_get_size(chunk);
  let claimed = 0;
  const claim = (bytes: number): void => {
    claimed += bytes;
    if (claimed > maxBytes) throw tooLarge(maxBytes);
  };
  const rows = { length, extent: length, claim };
  return {
    length,
    columns: columns.map(({ type }, at) => readVector(duckdb.data_chunk_get_vector(chunk, at), type, rows)),
  };
}

function readVector(vector: Vector, type: ColumnType, rows: Rows): Column {
  const { length } = rows;
  if (type.arrow.kind === 'null') return { length, nullCount: length };
  const bits = readValidity(vector, rows);
  const nullCount = bits ? countNulls(bits, length) : 0;
  const validity = nullCount ? bits : undefined;
  const { offsets, values, children } = readContent(vector, type, rows, validity);
  if (type.arrow.kind === 'union') return { length, nullCount: 0, validity: undefined, offsets, values, children };
  return { length, nullCount, validity, offsets, values, children };
}

function readValidity(vector: Vector, { length, extent, picks }: Rows): Uint8Array | undefined {
  const source = extent > 0 && duckdb.vector_get_validity(vector, bitmapBytes(extent));
  if (!source) return undefined;
  if (!picks) return bytesOf(source);
  const bits = new Uint8Array(bitmapBytes(length));
  for (let row = 0; row < length; row++) if (bitAt(source, picks[row] as number)) setBit(bits, row);
  return bits;
}

/** A copy of the rows' slots, side by side. */
function slotsOf(vector: Vector, width: number, { length, extent, picks }: Rows): Uint8Array {
  if (length === 0) return new Uint8Array(0);
  const source = duckdb.vector_get_data(vector, extent * width);
  if (!picks) return bytesOf(source);
  const slots = new Uint8Array(length * width);
  for (let row = 0, to = 0; row < length; row++) {
    for (let from = (picks[row] as number) * width, end = from + width; from < end; from++)
      slots[to++] = source[from] as number;
  }
  return slots;
}

const signedWords = (bytes: Uint8Array): Int32Array =>
  new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
const unsignedWords = (bytes: Uint8Array): Uint32Array =>
  new Uint32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);

function readContent(vector: Vector, type: ColumnType, rows: Rows, validity: Uint8Array | undefined): Content {
  const { arrow, children, wide } = type;
  if (wide) {
    const words = signedWords(slotsOf(vector, 16, rows));
    return {
      values:
        arrow.kind === 'int' ? narrowed(words, wide === 'signed', validity) : extended(words, 4, 8, wide === 'signed'),
    };
  }
  switch (arrow.kind) {
    case 'boolean':
      return { values: packed(slotsOf(vector, 1, rows)) };
    case 'decimal':
      return { values: decimals(slotsOf(vector, decimalWidth(arrow.precision), rows), decimalWidth(arrow.precision)) };
    case 'utf8':
    case 'binary':
      return readStrings(signedWords(slotsOf(vector, 16, rows)), rows.length, validity, rows.claim);
    case 'interval':
      return { values: intervals(slotsOf(vector, 16, rows), validity) };
    case 'list':
    case 'map':
      return readList(vector, children[0] as ColumnType, rows, validity);
    case 'fixedList':
      return {
        children: [
          readVector(duckdb.array_vector_get_child(vector), children[0] as ColumnType, itemRows(rows, arrow.size)),
        ],
      };
    case 'struct':
      return {
        children: children.map((child, at) => readVector(duckdb.struct_vector_get_child(vector, at), child, rows)),
      };
    case 'union': {
      const tags = slotsOf(duckdb.struct_vector_get_child(vector, 0), 1, rows);
      return {
        values: Uint8Array.from(tags, (tag, row) => (!validity || bitAt(validity, row) ? tag : 0)),
        children: children.map((child, at) => readVector(duckdb.struct_vector_get_child(vector, at + 1), child, rows)),
      };
    }
    default:
      return { values: slotsOf(vector, valueWidth(arrow), rows) };
  }
}

function packed(flags: Uint8Array): Uint8Array {
  const bits = new Uint8Array(bitmapBytes(flags.length));
  for (let row = 0; row < flags.length; row++) if (flags[row]) setBit(bits, row);
  return bits;
}

function decimals(slots: Uint8Array, width: number): Uint8Array {
  if (width === 16) return slots;
  if (width > 2) return extended(signedWords(slots), width / 4, 4, true);
  return extended(new Int32Array(new Int16Array(slots.buffer, slots.byteOffset, slots.length >> 1)), 1, 4, true);
}

/** Widens integers of `from` words to `to` words. */
function extended(words: Int32Array, from: number, to: number, signed: boolean): Uint8Array {
  const wider = new Int32Array((words.length / from) * to);
  for (let source = 0, target = 0; source < words.length; source += from, target += to) {
    for (let at = 0; at < from; at++) wider[target + at] = words[source + at] as number;
    if (signed && (words[source + from - 1] as number) < 0) for (let at = from; at < to; at++) wider[target + at] = -1;
  }
  return bytesOf(wider);
}

function narrowed(words: Int32Array, signed: boolean, validity: Uint8Array | undefined): Uint8Array {
  const narrow = new Int32Array(words.length / 2);
  for (let row = 0; row < words.length / 4; row++) {
    if (validity && !bitAt(validity, row)) continue;
    const high = words[row * 4 + 1] as number;
    if (words[row * 4 + 2] !== high >> 31 || words[row * 4 + 3] !== high >> 31 || (!signed && high < 0)) {
      throw new SpiceError(
        'invalid_query',
        'Arithmetic overflow: a result does not fit Int64. Cast the input to DECIMAL(38, 0) or DOUBLE.',
      );
    }
    narrow[row * 2] = words[row * 4] as number;
    narrow[row * 2 + 1] = high;
  }
  return bytesOf(narrow);
}

/** Turns microseconds into nanoseconds, in place. */
function intervals(values: Uint8Array, validity: Uint8Array | undefined): Uint8Array {
  const times = new BigInt64Array(values.buffer, values.byteOffset, values.length >> 3);
  for (let at = 1; at < times.length; at += 2) {
    const nanoseconds = !validity || bitAt(validity, at >> 1) ? (times[at] as bigint) * 1000n : 0n;
    times[at] = nanoseconds;
    if (times[at] !== nanoseconds) {
      throw new SpiceError(
        'encoding',
        "An interval's hours exceed the 292 years that Arrow can hold. Express it in days.",
      );
    }
  }
  return values;
}

/** The engine's lists may overlap, skip items or lie in any order. Arrow's follow one another. */
function readList(vector: Vector, item: ColumnType, rows: Rows, validity: Uint8Array | undefined): Content {
  const entries = unsignedWords(slotsOf(vector, 16, rows));
  const offsets = new Int32Array(rows.length + 1);
  let length = 0;
  let extent = 0;
  let inOrder = true;
  for (let row = 0; row < rows.length; row++) {
    const size = !validity || bitAt(validity, row) ? (entries[row * 4 + 2] as number) : 0;
    if (size > 0) {
      inOrder &&= entries[row * 4] === length;
      extent = Math.max(extent, (entries[row * 4] as number) + size);
    }
    length += size;
    offsets[row + 1] = length;
  }
  const { claim } = rows;
  const items = duckdb.list_vector_get_child(vector);
  if (inOrder) return { offsets, children: [readVector(items, item, { length, extent, claim })] };
  // Each item takes a pick, and a slot of up to 16 bytes.
  claim(length * 20);
  const picks = new Uint32Array(length);
  for (let row = 0, at = 0; row < rows.length; row++) {
    for (let from = entries[row * 4] as number; at < (offsets[row + 1] as number); at++) picks[at] = from++;
  }
  return { offsets, children: [readVector(items, item, { length, extent, picks, claim })] };
}

function itemRows({ length, extent, picks, claim }: Rows, size: number): Rows {
  const items = { length: length * size, extent: extent * size, claim };
  if (!picks) return items;
  return {
    ...items,
    picks: new Uint32Array(items.length).map((_, at) => (picks[Math.floor(at / size)] as number) * size + (at % size)),
  };
}
