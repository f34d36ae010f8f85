import { rm } from 'node:fs/promises';
import type { Engine, TypedRelation } from '../../contracts/engine.ts';
import type { Schema } from '../../contracts/types.ts';
import { quoteString } from '../../sql/quote.ts';
import { columnList } from '../../sql/relations.ts';

/* A snapshot's rows are one table in a DuckDB file. That holds every type exactly, and any engine can load it. */

let attachments = 0;

async function attached<Result>(
  engine: Engine,
  path: string,
  options: string,
  use: (database: string) => Promise<Result>,
): Promise<Result> {
  const name = `snapshot_${++attachments}`;
  await engine.run(`ATTACH ${quoteString(path)} AS ${name} (TYPE duckdb, ${options})`);
  try {
    return await use(name);
  } finally {
    await engine.run(`DETACH ${name}`);
  }
}

export function writeDataFile(engine: Engine, path: string, rows: TypedRelation, signal: AbortSignal): Promise<void> {
  return attached(engine, path, "STORAGE_VERSION 'v1.5.0'", async (database) => {
    await engine.run(`CREATE TABLE ${database}.main.snapshot AS SELECT ${columnList(rows.schema)} FROM ${rows.sql}`, {
      signal,
    });
    // Until a checkpoint, rows may lie in the log beside the file.
    await engine.run(`CHECKPOINT ${database}`, { signal });
  });
}

export const readDataFile = (
  engine: Engine,
  path: string,
  schema: Schema,
  use: (rows: TypedRelation) => Promise<void>,
): Promise<void> =>
  attached(engine, path, 'READ_ONLY', (database) => use({ sql: `${database}.main.snapshot`, schema }));

export async function withScratchFile<Result>(engine: Engine, use: (path: string) => Promise<Result>): Promise<Result> {
  const path = engine.scratchPath('.snapshot');
  try {
    return await use(path);
  } finally {
    await Promise.all([path, `${path}.wal`].map((file) => rm(file, { force: true })));
  }
}
