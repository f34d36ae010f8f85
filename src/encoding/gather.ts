import { type Column, isValid } from '../contracts/batch.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { DataType } from '../contracts/types.ts';
import { bitAt, bitmapBytes, childFields, childOf, offsetsOf, setBit, valuesOf, valueWidth } from './layout.ts';

/** In `Picks.rows`, a row that comes out NULL. */
export const NO_ROW = -1;

/** The rows to take, in order. */
export interface Picks {
  readonly rows: Int32Array;
  /** The source of each row, where there are several. */
  readonly sources?: Int32Array | undefined;
}

/** The most bytes or items that 32-bit offsets reach. */
export const LARGEST_BUFFER = 2 ** 31 - 1;

export function checkSize(size: number, limit: number): number {
  if (size <= limit) return size;
  throw new SpiceError('source', `One batch expands to more than ${limit} bytes. Write smaller batches.`);
}

/** Short runs are cheaper to copy in a loop than through a new view. */
export function copyBytes(from: Uint8Array, start: number, length: number, to: Uint8Array, at: number): void {
  if (length > 64) to.set(from.subarray(start, start + length), at);
  else for (let index = 0; index < length; index++) to[at + index] = from[start + index] as number;
}

/** A new column of rows picked from columns of one type. No buffer of it may pass `limit` bytes. */
export function gather(type: DataType, columns: readonly Column[], picks: Picks, limit = LARGEST_BUFFER): Column {
  const { length } = picks.rows;
  if (type.kind === 'null') return { length, nullCount: length };
  const sourceAt = (index: number): Column => columns[picks.sources?.[index] ?? 0] as Column;
  const validity = new Uint8Array(bitmapBytes(length));
  let nullCount = 0;
  const rows = picks.rows.map((row, index) => {
    const valid = row !== NO_ROW && isValid(sourceAt(index), row);
    if (valid) setBit(validity, index);
    else nullCount++;
    return valid ? row : NO_ROW;
  });
  const eachRow = (visit: (source: Column, row: number, index: number) => void): void => {
    for (let index = 0; index < length; index++) {
      if (rows[index] !== NO_ROW) visit(sourceAt(index), rows[index] as number, index);
    }
  };
  const startOf = (source: Column, row: number): number =>
    type.kind === 'fixedList' ? row * type.size : (offsetsOf(source)[row] as number);

  const spans = (bytesEach: number): Int32Array => {
    const ends = new Int32Array(length + 1);
    for (let index = 0, end = 0; index < length; index++) {
      const row = rows[index] as number;
      if (type.kind === 'fixedList') end += type.size;
      else if (row !== NO_ROW) end += startOf(sourceAt(index), row + 1) - startOf(sourceAt(index), row);
      ends[index + 1] = checkSize(end * bytesEach, limit) / bytesEach;
    }
    return ends;
  };
  const children = (childPicks: Picks): Column[] =>
    childFields(type).map((field, at) => {
      const sources = columns.map((column) => childOf(column, at));
      return gather(field.type, sources, childPicks, limit);
    });

  const column = { length, nullCount, validity: nullCount ? validity : undefined };
  switch (type.kind) {
    case 'boolean': {
      const values = new Uint8Array(bitmapBytes(length));
      eachRow((source, row, index) => bitAt(valuesOf(source), row) && setBit(values, index));
      return { ...column, values };
    }
    case 'utf8':
    case 'binary': {
      const offsets = spans(1);
      const values = new Uint8Array(offsets[length] as number);
      eachRow((source, row, index) => {
        const at = offsets[index] as number;
        copyBytes(valuesOf(source), startOf(source, row), (offsets[index + 1] as number) - at, values, at);
      });
      return { ...column, offsets, values };
    }
    case 'list':
    case 'map':
    case 'fixedList': {
      const offsets = spans(4);
      const items = new Int32Array(offsets[length] as number).fill(NO_ROW);
      const sources = picks.sources && new Int32Array(items.length);
      eachRow((source, row, index) => {
        const from = offsets[index] as number;
        const to = offsets[index + 1] as number;
        for (let at = from, item = startOf(source, row); at < to; at++) items[at] = item++;
        sources?.fill(picks.sources?.[index] ?? 0, from, to);
      });
      return {
        ...column,
        offsets: type.kind === 'fixedList' ? undefined : offsets,
        children: children({ rows: items, sources }),
      };
    }
    case 'struct':
      return { ...column, children: children({ rows, sources: picks.sources }) };
    default: {
      const width = valueWidth(type);
      const values = new Uint8Array(checkSize(length * width, limit));
      eachRow((source, row, index) => copyBytes(valuesOf(source), row * width, width, values, index * width));
      if (type.kind !== 'union') return { ...column, values };
      return { length, nullCount: 0, values, children: children({ rows, sources: picks.sources }) };
    }
  }
}
