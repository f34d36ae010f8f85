// Readers for the types that have children.
import { type Column, isValid } from '../../contracts/batch.ts';
import type { DataType, Schema } from '../../contracts/types.ts';
import { partHolding } from '../../util/bisect.ts';
import { sliceColumn } from '../batch-ops.ts';
import { cellReader } from '../cells.ts';
import { checkSize, gather, NO_ROW } from '../gather.ts';
import { childOf } from '../layout.ts';
import type { Body, ColumnReader } from './body.ts';
import { damaged } from './damage.ts';
import { Version } from './ids.ts';
import { type OffsetWidth, offsetReader, readOffsets } from './read-strings.ts';

export interface FieldReader extends ColumnReader {
  readonly name: string;
}

export const schemaOf = (fields: readonly FieldReader[]): Schema => fields.map(({ name, type }) => ({ name, type }));

/** A writer may keep rows of a child that no parent uses. */
export function readSpan(reader: ColumnReader, body: Body, start: number, end: number): Column {
  const column = reader.read(body);
  if (column.length < end) throw damaged('a column has too few rows');
  return sliceColumn(reader.type, column, start, end - start);
}

export function listReader(item: ColumnReader, width: OffsetWidth): ColumnReader {
  return {
    type: { kind: 'list', item: item.type },
    read(body) {
      const rows = body.rows();
      const { offsets, start, end } = readOffsets(body, rows.length, width);
      return { ...rows, offsets, children: [readSpan(item, body, start, end)] };
    },
  };
}

export function mapReader(entries: ColumnReader): ColumnReader {
  const [key, value, extra] = entries.type.kind === 'struct' ? entries.type.fields : [];
  if (!key || !value || extra) throw damaged('a map does not hold keys and values');
  const list = listReader(entries, 4);
  return {
    type: { kind: 'map', key: key.type, value: value.type },
    read(body) {
      const column = list.read(body);
      const pairs = childOf(column, 0);
      if (pairs.nullCount || childOf(pairs, 0).nullCount) throw damaged('a map has a NULL key');
      return column;
    },
  };
}

export function fixedListReader(item: ColumnReader, size: number): ColumnReader {
  if (size < 0) throw damaged('a list has a negative size');
  return {
    type: { kind: 'fixedList', item: item.type, size },
    read(body) {
      const rows = body.rows();
      return { ...rows, children: [readSpan(item, body, 0, rows.length * size)] };
    },
  };
}

export function listViewReader(item: ColumnReader, width: OffsetWidth): ColumnReader {
  return {
    type: { kind: 'list', item: item.type },
    read(body) {
      const rows = body.rows();
      const startAt = offsetReader(body.values(rows.length * width), width);
      const sizeAt = offsetReader(body.values(rows.length * width), width);
      const items = item.read(body);
      const offsets = new Int32Array(rows.length + 1);
      for (let row = 0; row < rows.length; row++) {
        const size = isValid(rows, row) ? sizeAt(row) : 0;
        if (size !== 0 && (size < 0 || startAt(row) < 0 || startAt(row) + size > items.length)) {
          throw damaged('a list points outside its items');
        }
        offsets[row + 1] = checkSize(((offsets[row] as number) + size) * 4, body.limit) / 4;
      }
      const picked = new Int32Array(offsets[rows.length] as number);
      for (let row = 0, at = 0; row < rows.length; row++) {
        for (let source = startAt(row); at < (offsets[row + 1] as number); at++) picked[at] = source++;
      }
      return { ...rows, offsets, children: [gather(item.type, [items], { rows: picked }, body.limit)] };
    },
  };
}

export function structReader(fields: readonly FieldReader[]): ColumnReader {
  return {
    type: { kind: 'struct', fields: schemaOf(fields) },
    read(body) {
      const rows = body.rows();
      return { ...rows, children: fields.map((field) => readSpan(field, body, 0, rows.length)) };
    },
  };
}

/** Gives a sparse union, numbered by position, whose members are NULL wherever they are not chosen. */
export function unionReader(members: readonly FieldReader[], typeIds: readonly number[], dense: boolean): ColumnReader {
  if (members.length === 0 || members.length > 128 || typeIds.length !== members.length) {
    throw damaged('a union does not match its members');
  }
  return {
    type: { kind: 'union', members: schemaOf(members) },
    read(body) {
      const rows = body.version < Version.v5 ? body.rows() : { length: body.node(), nullCount: 0 };
      const { length } = rows;
      const values = body.values(length).map((typeId) => {
        if (!typeIds.includes(typeId)) throw damaged(`a union has no member ${typeId}`);
        return typeIds.indexOf(typeId);
      });
      const rowAt = dense ? offsetReader(body.values(length * 4), 4) : (row: number) => row;
      const children = members.map((member, position) => {
        const column = member.read(body);
        const picked = new Int32Array(length).map((_, row) => {
          if (values[row] !== position || !isValid(rows, row)) return NO_ROW;
          if (rowAt(row) < 0 || rowAt(row) >= column.length) throw damaged('a union points outside a member');
          return rowAt(row);
        });
        return gather(member.type, [column], { rows: picked }, body.limit);
      });
      return { length, nullCount: 0, values, children };
    },
  };
}

export function runEndReader(ends: ColumnReader, values: ColumnReader): ColumnReader {
  if (ends.type.kind !== 'int') throw damaged('run ends are not integers');
  return {
    type: values.type,
    read(body) {
      const rows = new Int32Array(body.node());
      const endColumn = ends.read(body);
      const endAt = cellReader(ends.type, endColumn);
      let start = 0;
      for (let run = 0; run < endColumn.length; run++) {
        const end = Number(endAt(run));
        if (end <= start) throw damaged('runs are out of order');
        rows.fill(run, start, end);
        start = end;
      }
      if (start < rows.length) throw damaged('runs end before their column does');
      return gather(values.type, [readSpan(values, body, 0, endColumn.length)], { rows }, body.limit);
    },
  };
}

/** A dictionary's values so far. Deltas stay in pieces, so that adding one copies nothing. */
export class Dictionary {
  readonly #values: ColumnReader;
  #pieces: Column[] = [];
  /** The index of each piece's first value, then the total. */
  #starts = [0];

  constructor(values: ColumnReader) {
    this.#values = values;
  }

  load(body: Body, isDelta: boolean): void {
    const piece = readSpan(this.#values, body, 0, body.length);
    if (!isDelta) {
      this.#pieces = [];
      this.#starts = [0];
    }
    this.#pieces.push(piece);
    this.#starts.push((this.#starts.at(-1) as number) + piece.length);
  }

  /** Reads a column of indexes as the values that they stand for. */
  reader(indexes: ColumnReader): ColumnReader {
    const type: DataType = this.#values.type;
    return {
      type,
      read: (body) => {
        const column = indexes.read(body);
        const indexAt = cellReader(indexes.type, column);
        const rows = new Int32Array(column.length).fill(NO_ROW);
        const sources = this.#pieces.length > 1 ? new Int32Array(column.length) : undefined;
        for (let row = 0; row < column.length; row++) {
          const cell = indexAt(row);
          if (cell === null) continue;
          const piece = this.#pieceOf(Number(cell));
          rows[row] = Number(cell) - (this.#starts[piece] as number);
          if (sources) sources[row] = piece;
        }
        return gather(type, this.#pieces, { rows, sources }, body.limit);
      },
    };
  }

  #pieceOf(index: number): number {
    if (index < 0 || index >= (this.#starts.at(-1) as number)) throw damaged(`its dictionary has no value ${index}`);
    return partHolding(this.#starts, index);
  }
}
