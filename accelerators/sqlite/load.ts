import type { Rows } from '../../src/contracts/accelerator.ts';
import type { Engine, RunOptions } from '../../src/contracts/engine.ts';
import type { SqliteConnection } from '../../src/drivers/sqlite/connection.ts';
import { byteSize, readRows } from '../common/read-rows.ts';

/** Enough to keep the worker busy, and few enough that a reader's call never queues for long. */
const INSERTS_IN_FLIGHT = 4;
const PAGE_BYTES = 2 ** 20;
const MAX_PAGE_ROWS = 16_384;
/** A few wide rows say little about their neighbours. */
const MIN_SAMPLE_ROWS = 64;

/** What has been put into a table. */
export interface Loaded {
  readonly lastRow: number;
  readonly bytes: number;
  /** The bytes a row in the batch with the widest rows. */
  readonly widest: number;
}

export const NOTHING: Loaded = { lastRow: 0, bytes: 0, widest: 0 };

/** How many rows one read may take, given how wide they are. */
export const pageRows = ({ lastRow, bytes, widest }: Loaded): number =>
  Math.min(MAX_PAGE_ROWS, Math.ceil(PAGE_BYTES / Math.max(widest, bytes / (lastRow || 1))));

/**
 * Adds rows to a table, in their order. Each batch commits alone, so reads run in between. `into` is the
 * quoted table, with its columns.
 */
export async function loadRows(
  { engine, connection }: { engine: Engine; connection: SqliteConnection },
  into: string,
  rows: Rows,
  { lastRow, bytes, widest }: Loaded,
  options: RunOptions,
): Promise<Loaded> {
  const types = rows.schema.map((field) => field.type);
  const inserts: Promise<void>[] = [];
  for await (const batch of readRows(engine, rows, options)) {
    inserts.push(connection.call('insert', { table: into, types, batch }));
    const size = byteSize(batch.columns);
    lastRow += batch.length;
    bytes += size;
    if (batch.length >= MIN_SAMPLE_ROWS) widest = Math.max(widest, Math.ceil(size / batch.length));
    if (inserts.length >= INSERTS_IN_FLIGHT) await inserts.shift();
  }
  await Promise.all(inserts);
  return { lastRow, bytes, widest };
}
