/* Threads that print the rows of large results, beside the main one. They start on first use, and end when idle. */
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { Batch } from '../../contracts/batch.ts';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import type { RowStyle } from '../../contracts/format.ts';
import type { Schema } from '../../contracts/types.ts';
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
  readonly #worker = new Worker(createRequire(import.meta.url).resolve('#workers/printer'), {
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: 4 },
  });
  readonly #jobs: { resolve(parts: Uint8Array[]): void; reject(error: Error): void }[] = [];
  readonly #idle = setTimeout(() => this.#jobs.length === 0 && this.#retire(), IDLE_MS).unref();

  constructor() {
    this.#worker.on('message', (parts: Uint8Array[]) => {
      this.#jobs.shift()?.resolve(parts.map(adopt));
      if (this.#jobs.length > 0) return;
      this.#worker.unref();
      this.#idle.refresh();
    });
    this.#worker.on('error', (cause) => {
      this.#retire();
      const error = new SpiceError('internal', `Could not print the result: ${messageOf(cause)}`, { cause });
      for (const { reject } of this.#jobs.splice(0)) reject(error);
    });
  }

  get hasRoom(): boolean {
    return this.#jobs.length < JOBS_EACH;
  }

  print(job: PrintJob): Promise<Uint8Array[]> {
    this.#worker.ref();
    this.#worker.postMessage(job, [job.packed.buffer as ArrayBuffer]);
    return new Promise((resolve, reject) => this.#jobs.push({ resolve, reject }));
  }

  #retire(): void {
    printers.delete(this);
    void this.#worker.terminate();
  }
}

/** Prints rows that follow others. Undefined while every printer has enough to do. */
export function printElsewhere(style: RowStyle, schema: Schema, batch: Batch): Promise<Uint8Array[]> | undefined {
  const printer =
    [...printers].find(({ hasRoom }) => hasRoom) ?? (printers.size < MAX_PRINTERS ? new Printer() : undefined);
  if (printer) printers.add(printer);
  return printer?.print({ style, schema, packed: packBatch(batch, spareBytes) });
}
