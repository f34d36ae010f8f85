import type { Batch, BatchStream } from '../spi/batch.ts';
import type { Table } from '../spi/table.ts';
import { type Schema, sameColumnTypes } from '../spi/types.ts';
import type { Query } from '../sql/ast.ts';
import { plainSelect } from './lookups/plain-select.ts';
import { streamOf, withCleanUp } from './streams.ts';

/** The columns of a query that asks for every row of `table` and computes nothing. */
export function wholeColumns(guarded: Query, table: Table): Schema | undefined {
  const select = plainSelect(guarded, table.schema);
  return select?.from.kind === 'source' && !select.where && !guarded.limit ? select.columns : undefined;
}

/** Those columns from the table's own batches if it has them, and else from the engine. `result` is the query's schema. */
export async function wholeStream(
  table: Table,
  columns: Schema,
  result: Schema,
  fromEngine: () => Promise<BatchStream>,
): Promise<BatchStream> {
  if (!sameColumnTypes(columns, result)) return fromEngine();
  const batches = table.heldBatches?.(columns);
  if (batches) return streamOf(result, batches);
  const keeper = table.keeperFor?.(columns);
  if (!keeper) return fromEngine();
  const stream = await fromEngine().catch((error) => {
    keeper.end(false);
    throw error;
  });
  async function next(): Promise<Batch | undefined> {
    const batch = await stream.next();
    if (batch) keeper?.add(batch);
    else keeper?.end(true);
    return batch;
  }
  return withCleanUp({ schema: stream.schema, next, close: () => stream.close() }, () => keeper.end(false));
}
