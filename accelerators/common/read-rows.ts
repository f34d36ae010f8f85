import type { Rows } from '../../src/contracts/accelerator.ts';
import { type Batch, batchesOf, type Column } from '../../src/contracts/batch.ts';
import type { Engine, RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { throwIfAborted } from '../../src/contracts/errors.ts';
import { columnList } from '../../src/sql/relations.ts';

const PROGRESS_MILLISECONDS = 1000;

export const byteSize = (columns: readonly Column[] = []): number =>
  columns.reduce((sum, column) => sum + (column.values?.length ?? 0) + byteSize(column.children), 0);

/** The rows in their order, for use outside the engine. No batch is empty. */
export async function* readRows(engine: Engine, rows: Rows, { signal, onProgress }: RunOptions): AsyncGenerator<Batch> {
  if ('batches' in rows) return yield* rows.batches;
  let count = 0;
  const stopReporting = onProgress && reportProgress(engine, rows, () => count, onProgress);
  try {
    const stream = await engine.stream(`SELECT ${columnList(rows.schema)} FROM ${rows.sql}`, { signal });
    for await (const batch of batchesOf(stream)) {
      throwIfAborted(signal);
      count += batch.length;
      if (batch.length > 0) yield batch;
    }
  } finally {
    await stopReporting?.();
  }
}

/** A stream does not know its length, so a load that turns out slow has its rows counted on the side. */
function reportProgress(
  engine: Engine,
  rows: TypedRelation,
  loaded: () => number,
  onProgress: (fraction: number) => void,
): () => Promise<unknown> {
  const finished = new AbortController();
  let counting: Promise<Record<string, unknown>[]> | undefined;
  const timer = setInterval(async () => {
    // The load reads the same rows, and reports whatever is wrong with them.
    counting ??= engine.rows(`SELECT count(*) AS n FROM ${rows.sql}`, { signal: finished.signal }).catch(() => []);
    const total = Number((await counting)[0]?.n);
    if (total > 0 && !finished.signal.aborted) onProgress(Math.min(1, loaded() / total));
  }, PROGRESS_MILLISECONDS);
  return async () => {
    clearInterval(timer);
    finished.abort();
    await counting;
  };
}
