import type { Column } from '../contracts/batch.ts';
import { SpiceError } from '../contracts/errors.ts';
import { bitAt } from '../encoding/layout.ts';
import { availableMemory } from '../util/memory.ts';
import { duckdb, INLINE_STRING_BYTES } from './bindings.ts';

/**
 * Strings this close are fetched in one native call, gap included. A gap shorter than a page lies only
 * in pages that the strings touch, so reading it is safe.
 */
const MAX_GAP_BYTES = 1024;
/** Below this, a loop beats the fixed cost of a native copy. */
const LOOP_COPY_BYTES = 96;
/** Sorting a string by address costs about this many times less than a native call for it. */
const SORT_ADVANTAGE = 16;
/** One native call takes as long as copying this many strings in a loop. */
const STRETCH_ADVANTAGE = 128;
const FEW_STRETCHES = 8;
/** An address's low half and a row number must fit a double together. */
const MAX_SORTED_ROWS = 2 ** 21;

/** The engine's 16-byte string slots as four words a row: length, prefix, and the address's low and high half. */
type Slots = Int32Array;

export function readStrings(
  slots: Slots,
  length: number,
  validity: Uint8Array | undefined,
  claim: (bytes: number) => void,
): Pick<Column, 'offsets' | 'values'> {
  if (validity) emptyNulls(slots, length, validity);
  const offsets = new Int32Array(length + 1);
  const longCount = fillOffsets(slots, offsets);
  const total = offsets[length] as number;
  claim(total);
  // Inline strings are copied whole, so the last may run past the end.
  const values = Buffer.allocUnsafeSlow(total + INLINE_STRING_BYTES);
  if (longCount < length) copyInlineStrings(slots, offsets, values);
  const stretches = longCount === 0 ? [] : stretchesOf(slots, offsets, FEW_STRETCHES + longCount / STRETCH_ADVANTAGE);
  if (stretches) copyStretches(slots, stretches, offsets, values);
  else copyLongStrings(slots, longRowsOf(offsets, longCount), offsets, values);
  return { offsets, values: new Uint8Array(values.buffer, 0, total) };
}

/** The slot behind a NULL may hold anything. */
function emptyNulls(slots: Slots, length: number, validity: Uint8Array): void {
  for (let row = 0; row < length; row++) if (!bitAt(validity, row)) slots[row << 2] = 0;
}

/** Gives the number of strings that lie outside their slots. A loop without branches is twice as fast. */
function fillOffsets(slots: Slots, offsets: Int32Array): number {
  let total = 0;
  let longCount = 0;
  let signs = 0;
  for (let row = 0, length = offsets.length - 1; row < length; row++) {
    const size = slots[row << 2] as number;
    longCount = (longCount + ((INLINE_STRING_BYTES - size) >>> 31)) | 0;
    total = (total + size) | 0;
    signs |= total | size;
    offsets[row + 1] = total;
  }
  if (signs < 0 || total > MAX_TEXT_BYTES) throw tooMuchText();
  return longCount;
}

/**
 * The engine copies a result's long strings one after another, so most lie as Arrow wants them. Gives the first and last
 * row of each such stretch, or undefined once there are more than `limit`.
 */
function stretchesOf(slots: Slots, offsets: Int32Array, limit: number): number[] | undefined {
  const stretches: number[] = [];
  for (let row = 0, length = offsets.length - 1; row < length; row++) {
    if ((slots[row << 2] as number) <= INLINE_STRING_BYTES) continue;
    const last = lastOfStretch(slots, offsets, row);
    const wraps = lowAddress(slots, last) < lowAddress(slots, row);
    if (wraps || stretches.push(row, last) > 2 * limit) return undefined;
    row = last;
  }
  return stretches;
}

/** A string continues the stretch if its address is as far from its offset, in 32 bits. */
function lastOfStretch(slots: Slots, offsets: Int32Array, first: number): number {
  const distance = ((slots[(first << 2) + 2] as number) - (offsets[first] as number)) | 0;
  const high = slots[(first << 2) + 3];
  let last = first;
  for (let row = first + 1, length = offsets.length - 1; row < length; row++) {
    const slot = row << 2;
    const size = slots[slot] as number;
    if (size === 0) continue;
    if (size <= INLINE_STRING_BYTES || slots[slot | 3] !== high) break;
    if ((((slots[slot | 2] as number) - (offsets[row] as number)) | 0) !== distance) break;
    last = row;
  }
  return last;
}

/** The engine holds a repeated value once, and it is copied here for each row. */
const MAX_TEXT_BYTES = Math.min(2 ** 31, availableMemory() / 4);

const tooMuchText = (): SpiceError =>
  new SpiceError(
    'encoding',
    `A column holds over ${MAX_TEXT_BYTES >= 2 ** 31 ? '2 GiB' : `${MAX_TEXT_BYTES >> 20} MiB`} of text in one batch of rows. Select shorter values.`,
  );

function copyInlineStrings(slots: Slots, offsets: Int32Array, values: Uint8Array): void {
  const target = new DataView(values.buffer);
  for (let row = 0, length = offsets.length - 1; row < length; row++) {
    const slot = row << 2;
    const size = slots[slot] as number;
    if (size > INLINE_STRING_BYTES) continue;
    const at = offsets[row] as number;
    target.setInt32(at, slots[slot + 1] as number, true);
    target.setInt32((at + 4) | 0, slots[slot + 2] as number, true);
    if (size > 8) target.setInt32((at + 8) | 0, slots[slot + 3] as number, true);
  }
}

function copyStretches(slots: Slots, stretches: readonly number[], offsets: Int32Array, values: Uint8Array): void {
  for (let at = 0; at < stretches.length; at += 2) {
    const first = stretches[at] as number;
    const start = offsets[first] as number;
    values.set(bytesFrom(slots, first, (offsets[(stretches[at + 1] as number) + 1] as number) - start), start);
  }
}

function longRowsOf(offsets: Int32Array, count: number): Uint32Array {
  const rows = new Uint32Array(count);
  for (let row = 0, found = 0; found < count; row++)
    if ((offsets[row + 1] as number) - (offsets[row] as number) > INLINE_STRING_BYTES) rows[found++] = row;
  return rows;
}

/** The engine's memory from the start of a row's string. */
const bytesFrom = (slots: Slots, row: number, bytes: number): Uint8Array =>
  duckdb.get_data_from_pointer(slots.buffer as ArrayBuffer, slots.byteOffset + row * 16 + 8, bytes);

const lowAddress = (slots: Slots, row: number): number => (slots[(row << 2) + 2] as number) >>> 0;

/** Rows that lie together in memory: those before index `end`, within `bytes` of the first one's address. */
interface Run {
  readonly end: number;
  readonly bytes: number;
}

/** Undefined once there are more than `limit`. */
function runsOf(slots: Slots, rows: Uint32Array, limit: number): Run[] | undefined {
  const runs: Run[] = [];
  for (let end = 0; end < rows.length; ) {
    const first = (rows[end] as number) << 2;
    const base = lowAddress(slots, rows[end] as number);
    let bytes = 0;
    for (; end < rows.length; end++) {
      const slot = (rows[end] as number) << 2;
      const from = lowAddress(slots, rows[end] as number) - base;
      if (slots[slot + 3] !== slots[first + 3] || from < 0 || from > bytes + MAX_GAP_BYTES) break;
      bytes = Math.max(bytes, from + (slots[slot] as number));
    }
    if (runs.push({ end, bytes }) > limit) return undefined;
  }
  return runs;
}

function sortByAddress(slots: Slots, rows: Uint32Array): void {
  if (slots.length / 4 > MAX_SORTED_ROWS) return;
  const keys = new Float64Array(rows.length);
  for (let at = 0; at < rows.length; at++)
    keys[at] = lowAddress(slots, rows[at] as number) * MAX_SORTED_ROWS + (rows[at] as number);
  keys.sort();
  for (let at = 0; at < rows.length; at++) rows[at] = (keys[at] as number) & (MAX_SORTED_ROWS - 1);
}

function copyLongStrings(slots: Slots, rows: Uint32Array, offsets: Int32Array, values: Uint8Array): void {
  const few = 4 + rows.length / SORT_ADVANTAGE;
  // A table fills each block of strings from its end.
  const descends = rows.length > 1 && lowAddress(slots, rows[1] as number) < lowAddress(slots, rows[0] as number);
  let runs = runsOf(slots, descends ? rows.reverse() : rows, few);
  if (!runs) {
    // Dictionaries, joins and sorts hand out strings in any order.
    sortByAddress(slots, rows);
    runs = runsOf(slots, rows, rows.length) as Run[];
  }
  const target = new DataView(values.buffer);
  let at = 0;
  for (const { end, bytes } of runs) {
    const base = lowAddress(slots, rows[at] as number);
    const run = bytesFrom(slots, rows[at] as number, bytes);
    const source = new DataView(run.buffer, run.byteOffset, bytes);
    for (; at < end; at++) {
      const row = rows[at] as number;
      const size = slots[row << 2] as number;
      const from = lowAddress(slots, row) - base;
      if (size > LOOP_COPY_BYTES) values.set(run.subarray(from, from + size), offsets[row]);
      else copyWords(source, from, target, offsets[row] as number, size);
    }
  }
}

/** The last word overlaps the one before it, so no byte past the string is written. */
function copyWords(source: DataView, from: number, target: DataView, to: number, size: number): void {
  const last = size - 4;
  for (let at = 0; at < last; at += 4) target.setInt32(to + at, source.getInt32(from + at, true), true);
  target.setInt32(to + last, source.getInt32(from + last, true), true);
}
