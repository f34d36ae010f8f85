import { type Column, isValid } from '../contracts/batch.ts';
import type { ResultFormat } from '../contracts/format.ts';
import type { DataType, Field, Schema } from '../contracts/types.ts';
import { bySchema } from '../encoding/by-schema.ts';
import { cellReader } from '../encoding/cells.ts';
import { childFields, childOf, offsetsOf, valuesOf } from '../encoding/layout.ts';
import { packBatch, unpackBatch } from '../encoding/packing.ts';
import { textReader } from '../encoding/text.ts';

type Reader = (row: number) => unknown;

function presentReader(type: DataType, column: Column): Reader {
  switch (type.kind) {
    case 'decimal':
    case 'date':
    case 'time':
    case 'timestamp':
    case 'interval':
      return textReader(type, column);
    case 'binary': {
      const read = cellReader(type, column);
      // A copy, so that a caller who changes it does not change the cache.
      return (row) => new Uint8Array(read(row) as Uint8Array);
    }
    case 'struct':
      return objectReader(type.fields, column.children ?? []);
    default:
      return column.children ? nestedReader(type, column) : cellReader(type, column);
  }
}

/** Every key is there before it is set, so a column may be called `__proto__`. */
const blankRow = bySchema(
  (schema): Record<string, unknown> => Object.fromEntries(schema.map(({ name }) => [name, null])),
);

function objectReader(schema: Schema, columns: readonly Column[]): Reader {
  const blank = blankRow(schema);
  const readers = schema.map(({ type }, at) => valueReader(type, columns[at] as Column));
  return (row) => {
    const object = { ...blank };
    for (let at = 0; at < readers.length; at++) object[(schema[at] as Field).name] = (readers[at] as Reader)(row);
    return object;
  };
}

function nestedReader(type: DataType, column: Column): Reader {
  const children = childFields(type).map((field, at) => valueReader(field.type, childOf(column, at)));
  const startOf = (row: number): number =>
    type.kind === 'fixedList' ? row * type.size : (offsetsOf(column)[row] as number);
  const items = (row: number): unknown[] =>
    Array.from({ length: startOf(row + 1) - startOf(row) }, (_, at) => children[0]?.(startOf(row) + at));
  if (type.kind === 'union') return (row) => children[valuesOf(column)[row] as number]?.(row);
  if (type.kind !== 'map') return items;
  return (row) => new Map(items(row).map((entry) => Object.values(entry as object) as [unknown, unknown]));
}

function valueReader(type: DataType, column: Column): Reader {
  const read = presentReader(type, column);
  return column.nullCount === 0 ? read : (row) => (isValid(column, row) ? read(row) : null);
}

/** Batches as they lie in memory, one to a part, for a reader in this process. */
export const packedFormat: ResultFormat = {
  name: 'packed',
  framed: true,
  createEncoder: () => ({ push: (batch) => [packBatch(batch, Buffer.allocUnsafe)], finish: () => [] }),
};

/** Adds the rows in one part of `packedFormat` to `rows`, as plain objects. */
export function addRows(rows: unknown[], schema: Schema, part: Uint8Array): void {
  const { length, columns } = unpackBatch(part);
  const read = objectReader(schema, columns);
  for (let row = 0; row < length; row++) rows.push(read(row));
}
