import type { Batch } from '../contracts/batch.ts';
import type { ResultOptions, RunOptions } from '../contracts/engine.ts';
import type { Schema } from '../contracts/types.ts';
import { duckdb, type Result } from './bindings.ts';
import { readChunk } from './read-vector.ts';
import type { Session } from './session.ts';
import { allReadable, resultColumns } from './statement.ts';
import { readableQuery, schemaOf } from './types.ts';

export interface WholeResult {
  readonly schema: Schema;
  readonly batches: Batch[];
}

/** A small result in one call to the engine, where a stream takes four. `running` gives the same rows as `sql`. */
export async function wholeResult(
  session: Session,
  sql: string,
  options: RunOptions & ResultOptions,
  running: Promise<Result> = session.query(sql, options),
): Promise<WholeResult> {
  let result = await running;
  const columns = resultColumns(result, options.wideIntegers ?? false);
  if (!allReadable(columns)) result = await session.query(readableQuery(sql, columns), options);
  const batches: Batch[] = [];
  for (let index = 0, count = duckdb.result_chunk_count(result); index < count; index++)
    batches.push(readChunk(duckdb.result_get_chunk(result, index), columns));
  duckdb.destroy_result_sync(result);
  return { schema: schemaOf(columns), batches };
}
