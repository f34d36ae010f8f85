/* Threads that print the rows of large results, beside the main one. They start on first use, and end when idle. */
import { availableParallelism } from 'node:os';
import type { Batch } from '../../contracts/batch.ts';
import type { RowStyle } from '../../contracts/format.ts';
import type { Schema } from '../../contracts/types.ts';
import { Thread, transferring } from '../../util/thread.ts';
import { packBatch } from '../packing.ts';
import { adopt, spareBytes } from '../spare-pages.ts';

/** The main thread, which reads and sends every row, cannot feed more. */
const MAX_PRINTERS = Math.min(availableParallelism() - 1, 2);
const JOBS_EACH = 4;
const IDLE_MS = 10_000;

export interface PrintJob {
  readonly style: RowStyle;
  readonly schema: Schema;
  /** Mostly on a page that has been sent, which comes back with later rows on it. */
  readonly packed: Uint8Array;
}

const printers = new Set<Printer>();

class Printer {
  readonly #thread = new Thread<{ print(job: PrintJob): Uint8Array[] }>('printer', {
    resourceLimits: { maxYoungGenerationSizeMb: 4 },
  });
  readonly #idle = setTimeout(() => this.#jobs === 0 && this.#retire(), IDLE_MS).unref();
  #jobs = 0;

  get hasRoom(): boolean {
    return this.#jobs < JOBS_EACH;
  }

  async print(job: PrintJob): Promise<Uint8Array[]> {
    this.#jobs++;
    this.#thread.worker.ref();
    try {
      return (await this.#thread.call('print', transferring(job, [job.packed.buffer as ArrayBuffer]))).map(adopt);
    } finally {
      if (!this.#thread.isAlive) this.#retire();
      if (--this.#jobs === 0) {
        this.#thread.worker.unref();
        this.#idle.refresh();
      }
    }
  }

  #retire(): void {
    printers.delete(this);
    void this.#thread.close();
  }
}

/** Prints rows that follow others. Undefined while every printer has enough to do. */
export function printElsewhere(style: RowStyle, schema: Schema, batch: Batch): Promise<Uint8Array[]> | undefined {
  const printer =
    [...printers].find(({ hasRoom }) => hasRoom) ?? (printers.size < MAX_PRINTERS ? new Printer() : undefined);
  if (printer) printers.add(printer);
  return printer?.print({ style, schema, packed: packBatch(batch, spareBytes) });
}
