import type { Column } from '../spi/batch.ts';
import { SpiceError } from '../spi/errors.ts';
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
const MAX_TEXT_BYTES = 0x7fffffff - INLINE_STRING_BYTES;
/** An address's low half and a row number must fit a double together. */
const MAX_SORTED_ROWS = 2 ** 21;

/** The engine's 16-byte string slots as four words a row: length, prefix, and the address's low and high half. */
type Slots = Uint32Array;

export function readStrings(
  slots: Slots,
  length: number,
  validity: Uint8Array | undefined,
): Pick<Column, 'offsets' | 'values'> {
  const offsets = new Int32Array(length + 1);
  const longCount = fillOffsets(slots, offsets, validity);
  const total = offsets[length] as number;
  if (total < 0) {
    throw new SpiceError('encoding', 'A column holds over 2 GiB of text in one batch of rows. Select shorter values.');
  }
  // Inline strings are copied whole, so the last may run past the end.
  const values = new Uint8Array(total + INLINE_STRING_BYTES);
  if (longCount < length) copyInlineStrings(slots, offsets, values);
  if (longCount > 0 && !copyStretches(slots, offsets, values, 8 + longCount / STRETCH_ADVANTAGE))
    copyLongStrings(slots, longRowsOf(offsets, longCount), offsets, values);
  return { offsets, values: values.subarray(0, total) };
}

/** Gives the number of strings that lie outside their slots. The last offset is negative if the text does not fit. */
function fillOffsets(slots: Slots, offsets: Int32Array, validity: Uint8Array | undefined): number {
  const length = offsets.length - 1;
  let total = 0;
  let longCount = 0;
  for (let row = 0; row < length; row++) {
    if (validity === undefined || (validity[row >> 3] as number) & (1 << (row & 7))) {
      const size = slots[row << 2] as number;
      total += size;
      if (size > INLINE_STRING_BYTES) longCount++;
    }
    offsets[row + 1] = total;
  }
  if (total > MAX_TEXT_BYTES) offsets[length] = -1;
  return longCount;
}

function copyInlineStrings(slots: Slots, offsets: Int32Array, values: Uint8Array): void {
  const target = new DataView(values.buffer);
  for (let row = 0, at = 0, length = offsets.length - 1; row < length; row++) {
    const end = offsets[row + 1] as number;
    if (end - at <= INLINE_STRING_BYTES) {
      target.setUint32(at, slots[(row << 2) + 1] as number, true);
      target.setUint32(at + 4, slots[(row << 2) + 2] as number, true);
      target.setUint32(at + 8, slots[(row << 2) + 3] as number, true);
    }
    at = end;
  }
}

/**
 * The engine copies a result's strings one after another, so most lie as Arrow wants them, in a few stretches. False,
 * with nothing copied, if there are more than `limit`.
 */
function copyStretches(slots: Slots, offsets: Int32Array, values: Uint8Array, limit: number): boolean {
  const bounds: number[] = [];
  for (let row = 0, length = offsets.length - 1; row < length; ) {
    const first = row++;
    const start = offsets[first] as number;
    if ((offsets[row] as number) - start <= INLINE_STRING_BYTES) continue;
    const [low, high] = [slots[(first << 2) + 2] as number, slots[(first << 2) + 3] as number];
    for (; row < length; row++) {
      const at = offsets[row] as number;
      const size = (offsets[row + 1] as number) - at;
      if (size === 0) continue;
      if (size <= INLINE_STRING_BYTES || slots[(row << 2) + 2] !== low + at - start || slots[(row << 2) + 3] !== high)
        break;
    }
    if (bounds.push(first, row) > 2 * limit) return false;
  }
  for (let at = 0; at < bounds.length; at += 2) {
    const first = bounds[at] as number;
    const start = offsets[first] as number;
    values.set(bytesFrom(slots, first, (offsets[bounds[at + 1] as number] as number) - start), start);
  }
  return true;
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

const lowAddress = (slots: Slots, row: number): number => slots[(row << 2) + 2] as number;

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
    const base = slots[first + 2] as number;
    let bytes = 0;
    for (; end < rows.length; end++) {
      const slot = (rows[end] as number) << 2;
      const from = (slots[slot + 2] as number) - base;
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
    keys[at] = (slots[((rows[at] as number) << 2) + 2] as number) * MAX_SORTED_ROWS + (rows[at] as number);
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
    const first = (rows[at] as number) << 2;
    const base = slots[first + 2] as number;
    const run = bytesFrom(slots, rows[at] as number, bytes);
    const source = new DataView(run.buffer, run.byteOffset, bytes);
    for (; at < end; at++) {
      const row = rows[at] as number;
      const size = slots[row << 2] as number;
      const from = (slots[(row << 2) + 2] as number) - base;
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
