/* The columns of a result. They are cut from shared slabs, since a buffer of its own costs more than a small run. */

import type { Column } from '../../../contracts/batch.ts';
import type { DataType } from '../../../contracts/types.ts';
import { copyBytes, gather } from '../../../encoding/gather.ts';
import { bitmapBytes, setBit, valueWidth } from '../../../encoding/layout.ts';
import type { Exact, Scalar } from '../../../indexes/scalar.ts';
import type { StoredColumn } from '../../../indexes/stored-column.ts';
import { spend } from './limits.ts';

const SLAB_BYTES = 32 * 1024;
const WORD = 2 ** 32;
/** So many bytes of a result count as one row of the budget. */
const BYTES_IN_A_ROW = 256;

let slab = new ArrayBuffer(0);
let words = new Int32Array(slab);
let view = new DataView(slab);
let used = 0;

/** Gives the place of so many zeroed bytes in the slab, which it may replace. */
function claim(size: number): number {
  if (size >= BYTES_IN_A_ROW) spend((size / BYTES_IN_A_ROW) | 0);
  const padded = (size + 7) & ~7;
  if (used + padded > slab.byteLength) {
    slab = new ArrayBuffer(Math.max(SLAB_BYTES, padded));
    words = new Int32Array(slab);
    view = new DataView(slab);
    used = 0;
  }
  used += padded;
  return used - padded;
}

function newBytes(size: number): Uint8Array {
  const start = claim(size);
  return new Uint8Array(slab, start, size);
}

function newOffsets(length: number): Int32Array {
  const start = claim(4 * (length + 1));
  return new Int32Array(slab, start, length + 1);
}

function columnOf(
  length: number,
  nullCount: number,
  validity?: Uint8Array,
  values?: Uint8Array,
  offsets?: Int32Array,
): Column {
  return { length, nullCount, validity, offsets, values, children: undefined };
}

function takenText({ offsets: starts, bytes }: StoredColumn, rows: readonly number[], offsets: Int32Array): Uint8Array {
  let size = 0;
  for (let at = 0; at < rows.length; at++) {
    const row = rows[at] as number;
    if (row >= 0) size += (starts[row + 1] as number) - (starts[row] as number);
    offsets[at + 1] = size;
  }
  const values = newBytes(size);
  for (let at = 0; at < rows.length; at++) {
    const start = offsets[at] as number;
    const row = rows[at] as number;
    if (row >= 0) copyBytes(bytes, starts[row] as number, (offsets[at + 1] as number) - start, values, start);
  }
  return values;
}

function takenWords({ words: source, width }: StoredColumn, rows: readonly number[]): Uint8Array {
  const start = claim(rows.length * width);
  const target = words;
  const each = width >> 2;
  for (let at = 0, to = start >> 2; at < rows.length; at++, to += each) {
    const from = (rows[at] as number) * each;
    for (let word = 0; from >= 0 && word < each; word++) target[to + word] = source[from + word] as number;
  }
  return new Uint8Array(slab, start, rows.length * width);
}

/** These rows of a stored column, where -1 is NULL. */
export function takenColumn(stored: StoredColumn, rows: readonly number[]): Column {
  const { length } = rows;
  if (stored.reader === 'boolean')
    return computedColumn(
      stored.type,
      rows.map((row) => stored.boolean(row)),
    );
  if (stored.reader !== 'text' && stored.width < 4) {
    const column = gather(stored.type, [stored.view()], { rows: Int32Array.from(rows) });
    spend(length);
    return column;
  }
  let nullCount = 0;
  for (let at = 0; at < length; at++) if (stored.isNull(rows[at] as number)) nullCount++;
  const validity = nullCount > 0 ? newBytes(bitmapBytes(length)) : undefined;
  for (let at = 0; validity && at < length; at++) if (!stored.isNull(rows[at] as number)) setBit(validity, at);
  if (stored.reader !== 'text') return columnOf(length, nullCount, validity, takenWords(stored, rows));
  const offsets = newOffsets(length);
  return columnOf(length, nullCount, validity, takenText(stored, rows, offsets), offsets);
}

function writeExact(at: number, width: number, value: Exact): void {
  if (typeof value === 'bigint') {
    view.setBigInt64(at, value, true);
    if (width === 16) view.setBigInt64(at + 8, value >> 64n, true);
  } else if (width < 4) {
    if (width === 1) view.setInt8(at, value);
    else view.setInt16(at, value, true);
  } else {
    words[at >> 2] = value;
    if (width > 4) words[(at >> 2) + 1] = Math.floor(value / WORD);
    if (width > 8 && value < 0) words.fill(-1, (at >> 2) + 2, (at >> 2) + 4);
  }
}

function writtenText(texts: readonly (string | null)[], offsets: Int32Array): Uint8Array {
  let size = 0;
  for (let at = 0; at < texts.length; at++) {
    size += texts[at]?.length ?? 0;
    offsets[at + 1] = size;
  }
  const values = newBytes(size);
  let to = 0;
  for (const text of texts)
    for (let at = 0; text !== null && at < text.length; at++) values[to++] = text.charCodeAt(at);
  return values;
}

/** A column of values that fit the type. */
export function computedColumn(type: DataType, cells: readonly Scalar[]): Column {
  const { length } = cells;
  let nullCount = 0;
  for (let at = 0; at < length; at++) if (cells[at] === null) nullCount++;
  if (type.kind === 'null') return columnOf(length, nullCount);
  const validity = nullCount > 0 ? newBytes(bitmapBytes(length)) : undefined;
  for (let at = 0; validity && at < length; at++) if (cells[at] !== null) setBit(validity, at);
  if (type.kind === 'utf8' || type.kind === 'binary') {
    const offsets = newOffsets(length);
    return columnOf(length, nullCount, validity, writtenText(cells as (string | null)[], offsets), offsets);
  }
  const width = valueWidth(type);
  const size = type.kind === 'boolean' ? bitmapBytes(length) : length * width;
  const start = claim(size);
  const values = new Uint8Array(slab, start, size);
  for (let at = 0; at < length; at++) {
    const cell = cells[at] as Exact | boolean | null;
    if (cell === true) setBit(values, at);
    else if (cell === null || cell === false) continue;
    else if (type.kind !== 'float') writeExact(start + at * width, width, cell);
    else if (width === 8) view.setFloat64(start + at * width, cell as number, true);
    else view.setFloat32(start + at * width, cell as number, true);
  }
  return columnOf(length, nullCount, validity, values);
}
