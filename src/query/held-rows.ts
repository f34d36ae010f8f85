import type { BatchStream } from '../contracts/batch.ts';
import type { Engine } from '../contracts/engine.ts';
import type { Table } from '../contracts/table.ts';
import { type Schema, sameColumnTypes } from '../contracts/types.ts';
import type { Query } from '../sql/ast.ts';
import type { CompiledQuery } from './compile.ts';
import { ChosenRows, gainsFromHolding, hasNoGaps, rowIdQuery } from './held-filter.ts';
import { plainSelect } from './lookups/plain-select.ts';
import { observed, streamOf, withCleanUp } from './streams.ts';

/** One run of a query, all of whose tables are in the engine. */
export interface EngineRun {
  readonly engine: Engine;
  resultSchema(): Promise<Schema>;
  /** The query as it is. */
  open(): Promise<BatchStream>;
  /** Another query of the same table. */
  openOther(query: Query): Promise<BatchStream>;
}

function exportOf(guarded: Query, table: Table) {
  const select = plainSelect(guarded, table.schema);
  return select?.from.kind === 'source' && !guarded.limit ? select : undefined;
}

/** Whether the query asks for every row of `table` and computes nothing. */
export function isWholeExport(guarded: Query, table: Table): boolean {
  const select = exportOf(guarded, table);
  return select !== undefined && !select.where;
}

/** A query for plain columns comes from the table's own batches if it has them, and any other from the engine. */
export async function heldStream(compiled: CompiledQuery, table: Table, run: EngineRun): Promise<BatchStream> {
  const select = table.heldBatches && compiled.mentions.length === 1 ? exportOf(compiled.guarded, table) : undefined;
  if (!select) return run.open();
  const { columns, where } = select;
  if (!where) return wholeStream(table, columns, run);
  if (!gainsFromHolding(columns)) return run.open();
  // The query as it is meets the same failure and reports it, or has a condition that needs its own columns.
  const chosen = await chosenStream(compiled.query, table, columns, run).catch(() => undefined);
  if (chosen) return chosen;
  let rows = 0;
  return observed(await run.open(), (batch) => {
    if (batch) rows += batch.length;
    else table.noteFiltered?.(columns, rows);
  });
}

async function wholeStream(table: Table, columns: Schema, run: EngineRun): Promise<BatchStream> {
  const result = await run.resultSchema();
  if (!sameColumnTypes(columns, result)) return run.open();
  const batches = table.heldBatches?.(columns);
  if (batches) return streamOf(result, batches);
  const keeper = table.keeperFor?.(columns);
  if (!keeper) return run.open();
  const stream = await run.open().catch((error) => {
    keeper.end(false);
    throw error;
  });
  const keeping = observed(stream, (batch) => (batch ? keeper.add(batch) : keeper.end(true)));
  return withCleanUp(keeping, () => keeper.end(false));
}

async function chosenStream(query: Query, table: Table, columns: Schema, run: EngineRun) {
  const [steady, numbering] = [table.steadyRows?.(), rowIdQuery(query, table)];
  const held = steady && numbering && table.scannedBatches?.(columns);
  if (!held || !(await hasNoGaps(run.engine, table, steady))) return undefined;
  const result = await run.resultSchema();
  if (!sameColumnTypes(columns, result)) return undefined;
  const rowIds = await run.openOther(numbering);
  // A query keeps the rows that it started with, so only a write before this moment matters.
  if (table.steadyRows?.() === steady) return new ChosenRows(result, held, rowIds);
  rowIds.close();
  return undefined;
}
