import { batchesOf, type Column, isValid } from '../contracts/batch.ts';
import type { DataType } from '../contracts/types.ts';
import { readIpc } from '../encoding/arrow/reader.ts';
import { cellReader } from '../encoding/cells.ts';
import { childFields, childOf, offsetsOf, valuesOf } from '../encoding/layout.ts';
import { textReader } from '../encoding/text.ts';

type Reader = (row: number) => unknown;

function presentReader(type: DataType, column: Column): Reader {
  const children = childFields(type).map((field, at) => valueReader(field.type, childOf(column, at)));
  const startOf = (row: number): number =>
    type.kind === 'fixedList' ? row * type.size : (offsetsOf(column)[row] as number);
  const items = (row: number): unknown[] =>
    Array.from({ length: startOf(row + 1) - startOf(row) }, (_, at) => children[0]?.(startOf(row) + at));
  switch (type.kind) {
    case 'list':
    case 'fixedList':
      return items;
    case 'map':
      return (row) => new Map(items(row).map((entry) => Object.values(entry as object) as [unknown, unknown]));
    case 'struct':
      return (row) => Object.fromEntries(type.fields.map(({ name }, at) => [name, children[at]?.(row)]));
    case 'union':
      return (row) => children[valuesOf(column)[row] as number]?.(row);
    case 'decimal':
    case 'date':
    case 'time':
    case 'timestamp':
    case 'interval':
      return textReader(type, column);
    default:
      return cellReader(type, column);
  }
}

function valueReader(type: DataType, column: Column): Reader {
  const read = presentReader(type, column);
  return column.nullCount === 0 ? read : (row) => (isValid(column, row) ? read(row) : null);
}

/** The rows of an Arrow stream as plain objects. */
export async function rowObjects(stream: AsyncIterable<Uint8Array>): Promise<unknown[]> {
  const result = await readIpc(stream);
  const rows: unknown[] = [];
  for await (const { length, columns } of batchesOf(result)) {
    const read = presentReader({ kind: 'struct', fields: result.schema }, { length, nullCount: 0, children: columns });
    for (let row = 0; row < length; row++) rows.push(read(row));
  }
  return rows;
}
