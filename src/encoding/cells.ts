import { type Batch, type Column, isValid } from '../contracts/batch.ts';
import { SpiceError } from '../contracts/errors.ts';
import { arrowTypeName, type DataType, type Field, type Schema } from '../contracts/types.ts';
import {
  bitAt,
  bitmapBytes,
  bufferOf,
  bytesOf,
  childFields,
  childOf,
  offsetsOf,
  setBit,
  smallIntegerClass,
  valuesOf,
  valueWidth,
  viewOf,
} from './layout.ts';

export interface Interval {
  readonly months: number;
  readonly days: number;
  readonly nanoseconds: bigint;
}

/**
 * One value, without loss.
 *
 * - number: integers up to 32 bits, floats, a date as days
 * - bigint: 64-bit integers, unscaled decimals, times and timestamps in their unit
 * - array: a list's items, a struct's fields by position, a map's `[key, value]` pairs, a union's `[typeId, value]`
 *
 * As in Arrow, a union is NULL when its chosen member is.
 */
export type Cell = null | boolean | number | bigint | string | Uint8Array | Interval | readonly Cell[];

export type CellReader = (row: number) => Cell;

/** Binary cells are views of the column's own bytes. */
export function cellReader(type: DataType, column: Column): CellReader {
  const read = valueReader(type, column);
  return column.nullCount === 0 ? read : (row) => (isValid(column, row) ? read(row) : null);
}

const childReaders = (type: DataType, column: Column): CellReader[] =>
  childFields(type).map((field, index) => cellReader(field.type, childOf(column, index)));

function elementReader(elements: ArrayLike<number | bigint>): CellReader {
  return (row) => elements[row] as Cell;
}

function readRange(read: CellReader, start: number, end: number): Cell[] {
  const cells: Cell[] = [];
  for (let row = start; row < end; row++) cells.push(read(row));
  return cells;
}

function valueReader(type: DataType, column: Column): CellReader {
  const values = valuesOf(column);
  const offsets = offsetsOf(column);
  switch (type.kind) {
    case 'null':
      return () => null;
    case 'boolean':
      return (row) => bitAt(values, row);
    case 'int':
      if (type.bits !== 64) return elementReader(viewOf(column, smallIntegerClass(type.bits, type.signed)));
      return elementReader(type.signed ? viewOf(column, BigInt64Array) : viewOf(column, BigUint64Array));
    case 'float':
      return elementReader(type.bits === 32 ? viewOf(column, Float32Array) : viewOf(column, Float64Array));
    case 'date':
      return elementReader(viewOf(column, Int32Array));
    case 'time':
    case 'timestamp':
      return elementReader(viewOf(column, BigInt64Array));
    case 'decimal':
      return decimalReader(column, valueWidth(type) / 8);
    case 'utf8': {
      const text = bufferOf(values);
      return (row) => text.toString('utf8', offsets[row], offsets[row + 1]);
    }
    case 'binary':
      return (row) => values.subarray(offsets[row], offsets[row + 1]);
    case 'interval': {
      const narrow = viewOf(column, Int32Array);
      const wide = viewOf(column, BigInt64Array);
      return (row) => ({ months: narrow[row * 4], days: narrow[row * 4 + 1], nanoseconds: wide[row * 2 + 1] }) as Cell;
    }
    case 'list':
    case 'map': {
      const item = childReaders(type, column)[0] as CellReader;
      return (row) => readRange(item, offsets[row] as number, offsets[row + 1] as number);
    }
    case 'fixedList': {
      const item = cellReader(type.item, childOf(column, 0));
      return (row) => readRange(item, row * type.size, (row + 1) * type.size);
    }
    case 'struct': {
      const fields = childReaders(type, column);
      return (row) => fields.map((field) => field(row));
    }
    case 'union': {
      const members = childReaders(type, column);
      return (row) => {
        const typeId = values[row] as number;
        const value = (members[typeId] as CellReader)(row);
        return value === null ? null : [typeId, value];
      };
    }
  }
}

function decimalReader(column: Column, wordsPerRow: number): CellReader {
  const words = viewOf(column, BigInt64Array);
  return (row) => {
    const first = row * wordsPerRow;
    let value = words[first + wordsPerRow - 1] as bigint;
    for (let at = first + wordsPerRow - 2; at >= first; at--) {
      value = (value << 64n) | BigInt.asUintN(64, words[at] as bigint);
    }
    return value;
  };
}

/** Integer types take a number or a bigint. One that the type cannot hold is an error, never wrapped round. */
export function columnFromCells(type: DataType, cells: readonly Cell[]): Column {
  const { length } = cells;
  if (type.kind === 'null') return { length, nullCount: length };
  if (type.kind === 'union') return unionColumn(type.members, cells as readonly (UnionCell | null)[]);
  const validity = new Uint8Array(bitmapBytes(length));
  let nullCount = 0;
  for (let row = 0; row < length; row++) {
    if (cells[row] === null) nullCount++;
    else setBit(validity, row);
  }
  const { offsets, values, children } = contentOf(type, cells);
  return { length, nullCount, validity: nullCount ? validity : undefined, offsets, values, children };
}

export function batchFromRows(schema: Schema, rows: readonly (readonly Cell[])[]): Batch {
  return { length: rows.length, columns: schema.map((field, index) => namedColumn(field, cellsAt(rows, index))) };
}

function namedColumn({ name, type }: Field, cells: readonly Cell[]): Column {
  try {
    return columnFromCells(type, cells);
  } catch (error) {
    throw error instanceof SpiceError ? new SpiceError(error.kind, `Column "${name}": ${error.message}`) : error;
  }
}

type Items = readonly Cell[] | null;
type UnionCell = readonly [typeId: number, value: Cell];
type Content = Pick<Column, 'offsets' | 'values' | 'children'>;

const cellsAt = (rows: readonly Items[], index: number): Cell[] => rows.map((row) => row?.[index] ?? null);

const misfit = (cell: Cell, type: DataType): SpiceError =>
  new SpiceError('source', `The value ${String(cell).slice(0, 80)} does not fit the type ${arrowTypeName(type)}.`);

function contentOf(type: Exclude<DataType, { kind: 'null' | 'union' }>, cells: readonly Cell[]): Content {
  switch (type.kind) {
    case 'boolean': {
      const values = new Uint8Array(bitmapBytes(cells.length));
      for (let row = 0; row < cells.length; row++) if (cells[row]) setBit(values, row);
      return { values };
    }
    case 'int':
      return type.bits === 64 ? wideIntegers(type, type.signed, cells) : integers(type, type.bits, type.signed, cells);
    case 'date':
      return integers(type, 32, true, cells);
    case 'time':
    case 'timestamp':
      return wideIntegers(type, true, cells);
    case 'float': {
      const floats = type.bits === 32 ? new Float32Array(cells.length) : new Float64Array(cells.length);
      for (let row = 0; row < cells.length; row++) floats[row] = Number(cells[row]);
      return { values: bytesOf(floats) };
    }
    case 'decimal':
      return decimals(type, cells);
    case 'utf8':
      return texts(cells as readonly (string | null)[]);
    case 'binary': {
      const blobs = cells as readonly (Uint8Array | null)[];
      const offsets = offsetsByLength(blobs);
      const values = new Uint8Array(offsets[cells.length] as number);
      for (const [row, blob] of blobs.entries()) if (blob) values.set(blob, offsets[row]);
      return { offsets, values };
    }
    case 'interval':
      return intervals(cells as readonly (Interval | null)[]);
    case 'list':
    case 'map': {
      const lists = cells as readonly Items[];
      const items: Cell[] = [];
      for (const list of lists) if (list) for (const item of list) items.push(item);
      return {
        offsets: offsetsByLength(lists),
        children: childFields(type).map((field) => columnFromCells(field.type, items)),
      };
    }
    case 'fixedList': {
      const items: Cell[] = [];
      for (const list of cells as readonly Items[]) {
        if (list && list.length !== type.size) throw misfit(list, type);
        for (let index = 0; index < type.size; index++) items.push(list?.[index] ?? null);
      }
      return { children: [columnFromCells(type.item, items)] };
    }
    case 'struct':
      return { children: type.fields.map((field, at) => columnFromCells(field.type, cellsAt(cells as Items[], at))) };
  }
}

function integers(type: DataType, bits: 8 | 16 | 32, signed: boolean, cells: readonly Cell[]): Content {
  const elements = new (smallIntegerClass(bits, signed))(new ArrayBuffer((cells.length * bits) / 8), 0, cells.length);
  for (let row = 0; row < cells.length; row++) {
    const value = Number(cells[row]);
    elements[row] = value;
    if (elements[row] !== value) throw misfit(cells[row] as Cell, type);
  }
  return { values: bytesOf(elements) };
}

function bigintOf(cell: Cell, type: DataType): bigint {
  if (typeof cell === 'bigint') return cell;
  if (cell === null) return 0n;
  if (Number.isSafeInteger(cell)) return BigInt(cell as number);
  throw misfit(cell, type);
}

function wideIntegers(type: DataType, signed: boolean, cells: readonly Cell[]): Content {
  const elements = signed ? new BigInt64Array(cells.length) : new BigUint64Array(cells.length);
  const [least, most] = signed ? [-(2n ** 63n), 2n ** 63n - 1n] : [0n, 2n ** 64n - 1n];
  for (let row = 0; row < cells.length; row++) {
    const value = bigintOf(cells[row] as Cell, type);
    if (value < least || value > most) throw misfit(value, type);
    elements[row] = value;
  }
  return { values: bytesOf(elements) };
}

function decimals(type: DataType & { kind: 'decimal' }, cells: readonly Cell[]): Content {
  const wordsPerRow = valueWidth(type) / 8;
  const words = new BigInt64Array(cells.length * wordsPerRow);
  const above = 10n ** BigInt(type.precision);
  const below = -above;
  for (let row = 0; row < cells.length; row++) {
    let value = bigintOf(cells[row] as Cell, type);
    if (value <= below || value >= above) throw misfit(`${value}e-${type.scale}`, type);
    for (let word = 0; word < wordsPerRow; word++, value >>= 64n) words[row * wordsPerRow + word] = value;
  }
  return { values: bytesOf(words) };
}

function offsetsByLength(cells: readonly ({ readonly length: number } | null)[]): Int32Array {
  const offsets = new Int32Array(cells.length + 1);
  for (let row = 0, end = 0; row < cells.length; row++) {
    end += cells[row]?.length ?? 0;
    offsets[row + 1] = end;
  }
  return offsets;
}

function texts(cells: readonly (string | null)[]): Content {
  const offsets = offsetsByLength(cells);
  // ASCII, the usual case, takes one native call: its offsets are the strings' lengths.
  const joined = Buffer.from(cells.join(''));
  if (joined.length === offsets[cells.length]) return { offsets, values: bytesOf(joined) };
  const values = Buffer.alloc(cells.reduce((sum, cell) => sum + (cell ? Buffer.byteLength(cell) : 0), 0));
  for (let row = 0, end = 0; row < cells.length; row++) {
    end += values.write(cells[row] ?? '', end);
    offsets[row + 1] = end;
  }
  return { offsets, values: bytesOf(values) };
}

function intervals(cells: readonly (Interval | null)[]): Content {
  const wide = new BigInt64Array(cells.length * 2);
  const narrow = new Int32Array(wide.buffer);
  for (const [row, cell] of cells.entries()) {
    if (!cell) continue;
    narrow[row * 4] = cell.months;
    narrow[row * 4 + 1] = cell.days;
    wide[row * 2 + 1] = cell.nanoseconds;
    if (
      narrow[row * 4] !== cell.months ||
      narrow[row * 4 + 1] !== cell.days ||
      wide[row * 2 + 1] !== cell.nanoseconds
    ) {
      throw misfit(`${cell.months} months ${cell.days} days ${cell.nanoseconds} ns`, { kind: 'interval' });
    }
  }
  return { values: bytesOf(wide) };
}

function unionColumn(members: Schema, cells: readonly (UnionCell | null)[]): Column {
  const memberCells = (typeId: number): Cell[] => cells.map((cell) => (cell?.[0] === typeId ? cell[1] : null));
  return {
    length: cells.length,
    nullCount: 0,
    values: Uint8Array.from(cells, (cell) => cell?.[0] ?? 0),
    children: members.map((member, typeId) => columnFromCells(member.type, memberCells(typeId))),
  };
}
