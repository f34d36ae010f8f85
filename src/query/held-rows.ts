import { pickColumns } from '../formats/batch-ops.ts';
import type { BatchStream } from '../spi/batch.ts';
import type { Table } from '../spi/table.ts';
import { type Schema, sameColumnTypes } from '../spi/types.ts';
import type { Query } from '../sql/ast.ts';
import { plainSelect } from './lookups/plain-select.ts';
import { streamOf } from './streams.ts';

/** The columns of a query that asks for every row of `table` and computes nothing. */
export function wholeColumns(guarded: Query, table: Table): Schema | undefined {
  const select = plainSelect(guarded, table.schema);
  return select?.from.kind === 'source' && !select.where && !guarded.limit ? select.columns : undefined;
}

/** Those columns from the table's own batches, which the engine would only copy and hand back. `result` is its schema. */
export function heldStream(table: Table, columns: Schema, result: Schema): BatchStream | undefined {
  const batches = sameColumnTypes(columns, result) ? table.heldBatches?.() : undefined;
  if (!batches) return undefined;
  const [whole, names] = [streamOf(table.schema, batches), columns.map(({ name }) => name)];
  const next = () => whole.next().then((batch) => batch && pickColumns(table.schema, batch, names));
  return { ...whole, schema: result, next };
}
