import type { Batch } from '../contracts/batch.ts';
import type { ResultOptions, RunOptions } from '../contracts/engine.ts';
import type { Schema } from '../contracts/types.ts';
import { duckdb, type Result } from './bindings.ts';
import { readChunk } from './read-vector.ts';
import type { EngineSession } from './session.ts';
import { allReadable, resultColumns } from './statement.ts';
import { type ResultColumn, readableQuery, schemaOf } from './types.ts';

export interface WholeResult {
  readonly schema: Schema;
  readonly batches: Batch[];
}

export interface Running {
  readonly result: Result;
  readonly columns: readonly ResultColumn[];
}

/** Runs the query, and once more with casts if a column turns out to have no twin in Arrow. */
export async function runReadably(
  sql: string,
  { wideIntegers = false }: ResultOptions,
  run: (sql: string) => Promise<Result>,
): Promise<Running> {
  const result = await run(sql);
  const columns = resultColumns(result, wideIntegers);
  if (allReadable(columns)) return { result, columns };
  duckdb.destroy_result_sync(result);
  return { result: await run(readableQuery(sql, columns)), columns };
}

/** A small result in one call to the engine, where a stream takes three or more. */
export async function wholeResult(
  session: EngineSession,
  sql: string,
  options: RunOptions & ResultOptions,
): Promise<WholeResult> {
  const { literals, signal } = options;
  const { result, columns } = await runReadably(sql, options, (text) =>
    literals ? session.execute(text, literals, signal) : session.query(text, options),
  );
  const batches: Batch[] = [];
  for (let index = 0, count = duckdb.result_chunk_count(result); index < count; index++)
    batches.push(readChunk(duckdb.result_get_chunk(result, index), columns));
  duckdb.destroy_result_sync(result);
  return { schema: schemaOf(columns), batches };
}
