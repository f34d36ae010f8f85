import type { Batch, BatchStream } from '../contracts/batch.ts';
import type { ResultOptions } from '../contracts/engine.ts';
import { abortError, SpiceError } from '../contracts/errors.ts';
import type { Schema } from '../contracts/types.ts';
import { contentBytes } from '../encoding/batch-ops.ts';
import { CHUNK_ROWS, type DataChunk, duckdb, type PreparedStatement, type Result } from './bindings.ts';
import { ChunkBacklog } from './chunk-backlog.ts';
import { readChunk } from './read-vector.ts';
import type { EngineSession, Sessions } from './session.ts';
import { allReadable, preparedColumns, using } from './statement.ts';
import { readableQuery, schemaOf } from './types.ts';
import { type Running, runReadably } from './whole-result.ts';

function startStream(session: EngineSession, sql: string, options: ResultOptions): Promise<Running> {
  const { signal, literals, wideIntegers = false } = options;
  if (literals)
    return runReadably(sql, options, (text) =>
      session.execute(text, literals, signal, duckdb.execute_prepared_streaming),
    );
  const execute = (statement: PreparedStatement): Promise<Result> =>
    session.call(() => duckdb.execute_prepared_streaming(statement), signal);
  return using(session.prepare(sql, signal), async (statement): Promise<Running> => {
    const columns = preparedColumns(statement, wideIntegers);
    if (allReadable(columns)) return { columns, result: await execute(statement) };
    return { columns, result: await using(session.prepare(readableQuery(sql, columns), signal), execute) };
  });
}

export async function openStream(
  pool: Sessions,
  sql: string,
  options: ResultOptions,
  maxBatchBytes: number,
): Promise<BatchStream> {
  const session = await pool.take();
  try {
    return new ResultStream(pool, session, await startStream(session, sql, options), options.signal, maxBatchBytes);
  } catch (error) {
    pool.release(session);
    throw error;
  }
}

/** Owns its connection, which takes no other statement until the result is destroyed. */
class ResultStream implements BatchStream {
  readonly schema: Schema;
  readonly #pool: Sessions;
  readonly #session: EngineSession;
  readonly #running: Running;
  readonly #signal: AbortSignal | undefined;
  readonly #maxBatchBytes: number;
  readonly #onAbort = (): void => this.#abandon(abortError(this.#signal as AbortSignal));
  readonly #backlog = new ChunkBacklog(() => this.#fetch());
  #ended: true | SpiceError | undefined;

  constructor(
    pool: Sessions,
    session: EngineSession,
    running: Running,
    signal: AbortSignal | undefined,
    maxBatchBytes: number,
  ) {
    this.#maxBatchBytes = maxBatchBytes;
    this.schema = schemaOf(running.columns);
    this.#pool = pool;
    this.#session = session;
    this.#running = running;
    this.#signal = signal;
    if (signal?.aborted) this.#onAbort();
    else signal?.addEventListener('abort', this.#onAbort);
  }

  async next(): Promise<Batch | undefined> {
    try {
      const chunk = await this.#backlog.take();
      if (this.#ended === true) return undefined;
      if (this.#ended) throw this.#ended;
      if (!chunk) return this.#finish();
      const batch = readChunk(chunk, this.#running.columns, this.#maxBatchBytes);
      duckdb.data_chunk_reset(chunk);
      // However few rows a chunk has, each of its columns has room for all.
      this.#backlog.chunkBytes = contentBytes(batch.columns) + (CHUNK_ROWS - batch.length) * 16 * batch.columns.length;
      return batch;
    } catch (error) {
      this.#abandon(error instanceof SpiceError ? error : new SpiceError('internal', String(error), { cause: error }));
      throw this.#ended;
    }
  }

  close(): void {
    if (!this.#ended) this.#abandon(new SpiceError('cancelled', 'The query was cancelled.'));
  }

  #fetch(): Promise<DataChunk | null> {
    return this.#session.call(() => duckdb.fetch_chunk(this.#running.result), undefined);
  }

  #finish(): undefined {
    this.#end(true);
    this.#release();
    return undefined;
  }

  #end(outcome: true | SpiceError): void {
    this.#ended = outcome;
    this.#backlog.close();
    this.#signal?.removeEventListener('abort', this.#onAbort);
  }

  #abandon(reason: SpiceError): void {
    if (this.#ended) return;
    this.#end(reason);
    void this.#session.stop().then(() => this.#release());
  }

  #release(): void {
    duckdb.destroy_result_sync(this.#running.result);
    this.#pool.release(this.#session);
  }
}
