import type { Batch } from '../../contracts/batch.ts';
import type { ResultEncoder } from '../../contracts/format.ts';
import type { Schema } from '../../contracts/types.ts';
import { printLaterRows } from './later-rows.ts';
import { printElsewhere } from './printers.ts';

/** A smaller result is done before a thread could start. */
const ROWS_PRINTED_HERE = 100_000;
/** Handing over a smaller batch costs more than printing it. */
const MIN_SHARED_ROWS = 512;
const MAX_QUEUED = 10;

interface Printing {
  parts?: Uint8Array[];
  readonly done?: Promise<Uint8Array[]>;
}

/** Shares a large result's batches with other threads, and gives their bytes in order. */
export class PrintQueue {
  readonly #encoder: ResultEncoder;
  readonly #schema: Schema;
  readonly #queue: Printing[] = [];
  #rows = 0;

  constructor(encoder: ResultEncoder, schema: Schema) {
    this.#encoder = encoder;
    this.#schema = schema;
  }

  push(batch: Batch): void {
    const { laterRows } = this.#encoder;
    const isShared = laterRows && this.#rows >= ROWS_PRINTED_HERE && batch.length >= MIN_SHARED_ROWS;
    this.#rows += batch.length;
    if (!isShared) {
      this.#queue.push({ parts: this.#encoder.push(batch) });
      return;
    }
    laterRows.count?.(batch.length);
    const done = printElsewhere(laterRows.style, this.#schema, batch);
    const printing: Printing = done ? { done } : { parts: printLaterRows(laterRows.style, this.#schema, batch) };
    // A failure shows when its turn comes, if the reader is still there.
    done?.then((parts) => Object.assign(printing, { parts })).catch(() => undefined);
    this.#queue.push(printing);
  }

  finish(): void {
    this.#queue.push({ parts: this.#encoder.finish() });
  }

  /** The next batch's bytes if they are ready, or must be waited for now. */
  take(isEnding: boolean): Uint8Array[] | Promise<Uint8Array[]> | undefined {
    const [first] = this.#queue;
    if (!first?.parts && !isEnding && this.#queue.length < MAX_QUEUED) return undefined;
    this.#queue.shift();
    return first?.parts ?? first?.done;
  }
}
