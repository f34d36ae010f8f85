import { setImmediate } from 'node:timers/promises';
import type { Batch, Batches, Column } from '../contracts/batch.ts';
import type { EngineTableName } from '../contracts/engine.ts';
import { SpiceError, throwIfAborted } from '../contracts/errors.ts';
import type { Relation } from '../contracts/table.ts';
import { BOOLEAN, type Schema } from '../contracts/types.ts';
import { sliceBatch } from '../encoding/batch-ops.ts';
import { columnDefinitions } from '../sql/quote.ts';
import { type Appender, CHUNK_ROWS, type DataChunk, duckdb } from './bindings.ts';
import { engineError } from './errors.ts';
import type { EngineSession, SessionPool } from './session.ts';
import { writeVector } from './write-vector.ts';

export const SCRATCH_CATALOG = 'spice_scratch';

/** The appender works on the main thread, so it is flushed in portions that keep the event loop turning. */
const CHUNKS_PER_FLUSH = 8;

/** A table needs a column, even when only its number of rows counts. */
const PLACEHOLDER: Schema = [{ name: 'spice_row', type: BOOLEAN }];

let staged = 0;

/** A name for a new scratch table, and the way to drop it. */
export function scratchTable(pool: SessionPool): { name: string; sql: string; release(): void } {
  const name = `staged_${++staged}`;
  const sql = `${SCRATCH_CATALOG}.main.${name}`;
  const release = (): void =>
    void pool.use((session) => session.query(`DROP TABLE IF EXISTS ${sql}`)).catch(() => undefined);
  return { name, sql, release };
}

export async function stage(
  pool: SessionPool,
  schema: Schema,
  batches: Batches,
  signal: AbortSignal,
): Promise<Relation> {
  const { name, sql, release } = scratchTable(pool);
  try {
    await pool.use(async (session) => {
      await session.query(`CREATE TABLE ${sql} (${columnDefinitions(schema.length > 0 ? schema : PLACEHOLDER)})`, {
        signal,
      });
      await fill(session, name, schema, batches, signal);
    });
  } catch (error) {
    release();
    throw error;
  }
  return { sql, release };
}

async function fill(
  session: EngineSession,
  table: string,
  schema: Schema,
  batches: Batches,
  signal: AbortSignal,
): Promise<void> {
  let hasBegun = false;
  try {
    await appendRows(session, { database: SCRATCH_CATALOG, table }, schema, batches, signal, async () => {
      // Committing each portion would copy its rows a second time.
      if (!hasBegun) await session.begin();
      hasBegun = true;
    });
    await session.commit();
  } finally {
    await session.rollBack();
  }
}

/** `beforePortion` is called before each flush but the last. */
export async function appendRows(
  session: EngineSession,
  { database, table }: EngineTableName,
  schema: Schema,
  batches: Batches,
  signal?: AbortSignal,
  beforePortion?: () => Promise<void>,
): Promise<void> {
  const appender = duckdb.appender_create_ext(session.connection, database, 'main', table);
  const types = Array.from({ length: duckdb.appender_column_count(appender) }, (_, at) =>
    duckdb.appender_column_type(appender, at),
  );
  const chunk = duckdb.create_data_chunk(types);
  let unflushed = 0;
  try {
    for await (const batch of batches) {
      for (let start = 0; start < batch.length; start += CHUNK_ROWS) {
        throwIfAborted(signal);
        append(appender, chunk, schema, sliceBatch(schema, batch, start, CHUNK_ROWS));
        if (++unflushed < CHUNKS_PER_FLUSH) continue;
        unflushed = 0;
        await beforePortion?.();
        flush(appender);
        await setImmediate();
      }
    }
    throwIfAborted(signal);
    flush(appender);
  } finally {
    duckdb.appender_clear(appender);
    duckdb.appender_close_sync(appender);
  }
}

function flush(appender: Appender): void {
  try {
    duckdb.appender_flush_sync(appender);
  } catch (error) {
    throw engineError(error);
  }
}

function append(appender: Appender, chunk: DataChunk, schema: Schema, batch: Batch): void {
  duckdb.data_chunk_reset(chunk);
  duckdb.data_chunk_set_size(chunk, batch.length);
  if (schema.length === 0)
    writeVector(
      duckdb.data_chunk_get_vector(chunk, 0),
      { kind: 'null' },
      { length: batch.length, nullCount: batch.length },
    );
  for (const [at, { name, type }] of schema.entries()) {
    try {
      writeVector(duckdb.data_chunk_get_vector(chunk, at), type, batch.columns[at] as Column);
    } catch (error) {
      throw error instanceof SpiceError ? new SpiceError(error.kind, `Column "${name}": ${error.message}`) : error;
    }
  }
  try {
    duckdb.append_data_chunk(appender, chunk);
  } catch (error) {
    throw engineError(error);
  }
}
