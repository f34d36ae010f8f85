import type { Rows } from '../../contracts/accelerator.ts';
import { type Batch, batchesOf } from '../../contracts/batch.ts';
import type { Engine } from '../../contracts/engine.ts';
import { batchBytes } from '../../encoding/batch-ops.ts';
import { columnList } from '../../sql/relations.ts';

/** The most that one append, or all those that wait for one reader, may hold in memory. */
export const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;

export interface Subscriber {
  /** Rows were added, and nothing else changed. */
  appended(batches: readonly Batch[], bytes: number): void;
  /** Anything may have changed. */
  replaced(): void;
  /** The dataset has left the spicepod, or has a successor. */
  retired(): void;
}

/** Those who follow a dataset's changes. None of them can make a write wait. */
export class Subscribers extends Set<Subscriber> {
  replaced(): void {
    for (const subscriber of this) subscriber.replaced();
  }

  /** `growth` is by how many rows the dataset grew. When `rows` are more, they took the place of others. */
  async inserted(engine: Engine, rows: Rows, growth: number): Promise<void> {
    if (this.size === 0) return;
    const read = await readAll(engine, rows).catch(() => undefined);
    if (read?.count !== growth) return this.replaced();
    for (const subscriber of this) subscriber.appended(read.batches, read.bytes);
  }
}

/** Undefined when the rows are too large to keep. */
async function readAll(engine: Engine, rows: Rows) {
  const read = { batches: [] as Batch[], bytes: 0, count: 0 };
  const batches =
    'batches' in rows
      ? rows.batches
      : batchesOf(await engine.stream(`SELECT ${columnList(rows.schema)} FROM ${rows.sql}`));
  for await (const batch of batches) {
    read.batches.push(batch);
    read.count += batch.length;
    read.bytes += batchBytes(batch);
    if (read.bytes > MAX_BACKLOG_BYTES / 2) return undefined;
  }
  return read;
}
