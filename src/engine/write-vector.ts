import { isUtf8 } from 'node:buffer';
import { type Column, isValid } from '../contracts/batch.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { DataType } from '../contracts/types.ts';
import {
  bitAt,
  bitmapBytes,
  bufferOf,
  childFields,
  childOf,
  offsetsOf,
  setBit,
  valuesOf,
  valueWidth,
  viewOf,
} from '../encoding/layout.ts';
import { decimalWidth, duckdb, INLINE_STRING_BYTES, type Vector } from './bindings.ts';

/**
 * Copies a column into an empty vector. The engine expects whatever lies under a NULL parent to be
 * NULL too, so `present` marks the rows whose parents are valid.
 */
export function writeVector(vector: Vector, type: DataType, column: Column, present?: Uint8Array): void {
  const { length } = column;
  if (length === 0) return;
  const validity = type.kind === 'union' ? unionValidity(column, present) : bothValid(column, present);
  writeValidity(vector, validity, length);
  switch (type.kind) {
    case 'null':
      return;
    case 'boolean':
      copyIn(vector, unpacked(valuesOf(column), length));
      return;
    case 'decimal':
      copyIn(vector, narrowDecimals(column, decimalWidth(type.precision)));
      return;
    case 'interval':
      copyIn(vector, microsecondIntervals(column, validity));
      return;
    case 'utf8':
    case 'binary':
      writeStrings(vector, column, validity, type.kind === 'utf8');
      return;
    case 'list':
    case 'map':
      writeList(vector, childFields(type)[0]?.type as DataType, column);
      return;
    case 'fixedList': {
      const items = validity && bitmap(length * type.size, (at) => bitAt(validity, Math.floor(at / type.size)));
      writeVector(duckdb.array_vector_get_child(vector), type.item, childOf(column, 0), items);
      return;
    }
    case 'struct':
      for (const [at, field] of type.fields.entries()) {
        writeVector(duckdb.struct_vector_get_child(vector, at), field.type, childOf(column, at), validity);
      }
      return;
    case 'union':
      writeUnion(vector, type, column, validity as Uint8Array);
      return;
    default:
      copyIn(vector, valuesOf(column).subarray(0, length * valueWidth(type)));
      return;
  }
}

function copyIn(vector: Vector, data: ArrayBufferView): void {
  duckdb.copy_data_to_vector(vector, 0, data.buffer as ArrayBuffer, data.byteOffset, data.byteLength);
}

const unpacked = (bits: Uint8Array, length: number): Uint8Array =>
  new Uint8Array(length).map((_, row) => Number(bitAt(bits, row)));

function bitmap(length: number, isSet: (row: number) => boolean): Uint8Array {
  const bits = new Uint8Array(bitmapBytes(length));
  for (let row = 0; row < length; row++) if (isSet(row)) setBit(bits, row);
  return bits;
}

function bothValid(column: Column, present: Uint8Array | undefined): Uint8Array | undefined {
  const own = column.nullCount === 0 ? undefined : (column.validity ?? new Uint8Array(bitmapBytes(column.length)));
  return own && present ? present.map((byte, at) => byte & (own[at] as number)) : (own ?? present);
}

const unionValidity = (column: Column, present: Uint8Array | undefined): Uint8Array =>
  bitmap(
    column.length,
    (row) => (!present || bitAt(present, row)) && isValid(childOf(column, valuesOf(column)[row] as number), row),
  );

function writeValidity(vector: Vector, validity: Uint8Array | undefined, length: number): void {
  if (!validity) return;
  duckdb.vector_ensure_validity_writable(vector);
  duckdb.copy_data_to_vector_validity(
    vector,
    0,
    validity.buffer as ArrayBuffer,
    validity.byteOffset,
    bitmapBytes(length),
  );
}

function narrowDecimals(column: Column, width: number): ArrayBufferView {
  if (width === 16) return valuesOf(column).subarray(0, column.length * 16);
  const source = viewOf(column, Int16Array);
  const parts = width / 2;
  const narrow = new Int16Array(column.length * parts);
  for (let row = 0, to = 0; row < column.length; row++)
    for (let at = 0; at < parts; at++) narrow[to++] = source[row * 8 + at] as number;
  return narrow;
}

function microsecondIntervals(column: Column, validity: Uint8Array | undefined): BigInt64Array {
  const times = viewOf(column, BigInt64Array).slice(0, column.length * 2);
  for (let at = 1; at < times.length; at += 2) {
    const nanoseconds = times[at] as bigint;
    if (nanoseconds % 1000n !== 0n && (!validity || bitAt(validity, at >> 1))) {
      throw new SpiceError(
        'source',
        'An interval is finer than the microsecond that the engine can hold. Round it at the source.',
      );
    }
    times[at] = nanoseconds / 1000n;
  }
  return times;
}

function writeList(vector: Vector, item: DataType, column: Column): void {
  const offsets = offsetsOf(column);
  const entries = new Uint32Array(column.length * 4);
  for (let row = 0; row < column.length; row++) {
    entries[row * 4] = offsets[row] as number;
    entries[row * 4 + 2] = (offsets[row + 1] as number) - (offsets[row] as number);
  }
  copyIn(vector, entries);
  const items = childOf(column, 0);
  duckdb.list_vector_reserve(vector, items.length);
  duckdb.list_vector_set_size(vector, items.length);
  writeVector(duckdb.list_vector_get_child(vector), item, items);
}

function writeUnion(vector: Vector, type: DataType & { kind: 'union' }, column: Column, validity: Uint8Array): void {
  const tags = valuesOf(column).subarray(0, column.length);
  const tagVector = duckdb.struct_vector_get_child(vector, 0);
  copyIn(tagVector, tags);
  writeValidity(tagVector, validity, column.length);
  for (const [at, member] of type.members.entries()) {
    const chosen = bitmap(column.length, (row) => tags[row] === at && bitAt(validity, row));
    writeVector(duckdb.struct_vector_get_child(vector, at + 1), member.type, childOf(column, at), chosen);
  }
}

function isWholeText(bytes: Uint8Array, offsets: Int32Array): boolean {
  for (let row = 0; row < offsets.length; row++)
    if (((bytes[offsets[row] as number] ?? 0) & 0xc0) === 0x80) return false;
  return isUtf8(bytes);
}

/** Up to four bytes, padded with zeros. */
function wordAt(view: DataView, start: number, size: number): number {
  if (size >= 4) return view.getInt32(start, true);
  let word = 0;
  for (let at = 0; at < size; at++) word |= view.getUint8(start + at) << (at * 8);
  return word;
}

/** One native call copies all the bytes into the vector's heap, and each long string then points into that copy. */
function writeStrings(vector: Vector, column: Column, validity: Uint8Array | undefined, isText: boolean): void {
  const offsets = offsetsOf(column);
  const bytes = valuesOf(column).subarray(0, offsets[column.length]);
  if (isText && !isWholeText(bytes, offsets)) {
    writeCheckedStrings(vector, column, validity);
    return;
  }
  duckdb.vector_assign_string_element_len(vector, 0, bytes);
  const heap = bufferOf(duckdb.vector_get_data(vector, 16));
  const low = heap.readUInt32LE(8);
  const high = heap.readUInt32LE(12);
  const slots = new Uint32Array(column.length * 4);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let row = 0; row < column.length; row++) {
    const start = offsets[row] as number;
    const size = (offsets[row + 1] as number) - start;
    slots[row * 4] = size;
    if (size <= INLINE_STRING_BYTES) {
      for (let at = 0; at < size; at += 4) slots[row * 4 + 1 + (at >> 2)] = wordAt(view, start + at, size - at);
      continue;
    }
    slots[row * 4 + 1] = view.getInt32(start, true);
    slots[row * 4 + 2] = low + start;
    slots[row * 4 + 3] = low + start > 0xffffffff ? high + 1 : high;
  }
  copyIn(vector, slots);
}

/** The bytes behind a NULL may be anything, so only a valid row's can be at fault. */
function writeCheckedStrings(vector: Vector, column: Column, validity: Uint8Array | undefined): void {
  const offsets = offsetsOf(column);
  for (let row = 0; row < column.length; row++) {
    if (validity && !bitAt(validity, row)) continue;
    const text = valuesOf(column).subarray(offsets[row], offsets[row + 1]);
    if (!isUtf8(text))
      throw new SpiceError('source', 'A text value is not valid UTF-8. Fix it at the source, or read it as binary.');
    duckdb.vector_assign_string_element_len(vector, row, text);
  }
}
