import type { Column } from '../contracts/batch.ts';
import type { DataType, Field, Schema } from '../contracts/types.ts';
import { type Cell, cellReader } from '../encoding/cells.ts';
import { childFields } from '../encoding/layout.ts';
import type { WholeResult } from './whole-result.ts';

const plainObject = (fields: Schema, cells: readonly Cell[]): Record<string, unknown> =>
  Object.fromEntries(fields.map(({ name, type }, at) => [name, plainValue(type, cells[at] as Cell)]));

function plainValue(type: DataType, cell: Cell): unknown {
  if (!Array.isArray(cell)) return cell;
  if (type.kind === 'struct') return plainObject(type.fields, cell);
  if (type.kind === 'union') return plainValue((type.members[cell[0]] as Field).type, cell[1]);
  const item = (childFields(type)[0] as Field).type;
  return cell.map((value) => plainValue(item, value));
}

/** Values other than nested ones are as `Cell` describes. */
export function plainRows({ schema, batches }: WholeResult): Record<string, unknown>[] {
  const rows: Record<string, unknown>[] = [];
  for (const batch of batches) {
    const readers = schema.map(({ type }, at) => cellReader(type, batch.columns[at] as Column));
    for (let row = 0; row < batch.length; row++)
      rows.push(
        plainObject(
          schema,
          readers.map((read) => read(row)),
        ),
      );
  }
  return rows;
}
