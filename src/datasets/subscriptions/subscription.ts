import type { Dataset } from '../../catalog/catalog.ts';
import { onceConnected } from '../../catalog/catalog.ts';
import { type Batch, type BatchStream, batchesOf } from '../../contracts/batch.ts';
import type { Engine } from '../../contracts/engine.ts';
import { SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import { fullScan, type Relation, type Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import { withCleanUp } from '../../query/streams.ts';
import { columnList } from '../../sql/relations.ts';
import { findField } from '../copy/columns.ts';
import { ManagedDataset } from '../managed-dataset.ts';
import { MAX_BACKLOG_BYTES, type Subscriber } from './subscribers.ts';

/** A reader that has stalled keeps old rows from being freed, so it gets this long once the dataset has moved on. */
export const MAX_STALL_MS = 60_000;

export interface Update {
  /** A `snapshot` replaces all earlier rows. */
  readonly kind: 'snapshot' | 'append';
  readonly schema: Schema;
  readonly primaryKey: readonly string[];
  readonly batches: AsyncIterable<Batch> | Iterable<Batch>;
}

/** The reader was dropped, and has missed changes. */
export class FellBehind extends SpiceError {
  constructor(cause: string) {
    super('source', `The subscriber fell behind: ${cause}. Subscribe again to get a new snapshot.`);
  }
}

/** The rows as they are now. A source fixes them before its first batch, so this waits for no more than that. */
async function pin(engine: Engine, table: Table, signal: AbortSignal): Promise<{ rows: Promise<BatchStream> }> {
  const { schema } = table;
  async function open({ sql, release }: Relation): Promise<BatchStream> {
    try {
      return withCleanUp(await engine.stream(`SELECT ${columnList(schema)} FROM ${sql}`, { signal }), () =>
        release?.(),
      );
    } catch (error) {
      release?.();
      throw error;
    }
  }
  const scan = await table.scan(fullScan(schema), signal);
  if (scan.kind === 'relation') return { rows: Promise.resolve(await open(scan)) };
  return new Promise((resolve, reject) => {
    async function* noting(batches: AsyncIterable<Batch>): AsyncGenerator<Batch> {
      for await (const batch of batches) {
        resolve({ rows });
        yield batch;
      }
    }
    // Staged, so that a slow reader keeps no connection to the source busy.
    const rows: Promise<BatchStream> = engine.stage(schema, noting(scan.batches), signal).then(open);
    rows.then(() => resolve({ rows }), reject);
  });
}

/** One reader's view of a dataset: a snapshot, and then each change exactly once. */
export class Subscription implements Subscriber {
  /** Fires when the reader has left or has been dropped. */
  readonly signal: AbortSignal;
  readonly #engine: Engine;
  readonly #dataset: Dataset;
  readonly #dropping = new AbortController();
  #appends: (readonly Batch[])[] = [];
  #backlogBytes = 0;
  #needsSnapshot = true;
  #stall: NodeJS.Timeout | undefined;
  #wake = (): void => {};

  constructor(engine: Engine, dataset: Dataset, readerSignal: AbortSignal) {
    this.#engine = engine;
    this.#dataset = dataset;
    this.signal = AbortSignal.any([readerSignal, this.#dropping.signal]);
  }

  appended(batches: readonly Batch[], bytes: number): void {
    if (this.#needsSnapshot || this.signal.aborted) return;
    this.#appends.push(batches);
    this.#backlogBytes += bytes;
    if (this.#backlogBytes > MAX_BACKLOG_BYTES)
      this.#drop(`over ${MAX_BACKLOG_BYTES / 2 ** 20} MiB of rows wait for it`);
    this.#wake();
  }

  replaced(): void {
    this.#takeAppends();
    this.#needsSnapshot = true;
    this.#wake();
  }

  retired(): void {
    this.#dropping.abort(new SpiceError('not_ready', 'The dataset was changed in the spicepod. Subscribe again.'));
  }

  /** Ends only by throwing. Each update's batches are read before the next is asked for. */
  async *updates(): AsyncGenerator<Update, never> {
    const { signal } = this;
    const managed = this.#dataset instanceof ManagedDataset ? this.#dataset : undefined;
    const onAbort = (): void => this.#wake();
    let snapshot: BatchStream | undefined;
    signal.addEventListener('abort', onAbort);
    managed?.subscribers.add(this);
    try {
      for (let schema: Schema = []; ; ) {
        throwIfAborted(signal);
        if (this.#needsSnapshot) {
          snapshot = await (await this.#snapshot(managed)).rows;
          schema = snapshot.schema;
          yield this.#update('snapshot', schema, batchesOf(snapshot));
        } else if (this.#appends.length > 0) {
          yield this.#update('append', schema, this.#takeAppends());
        } else {
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
          });
        }
      }
    } finally {
      clearInterval(this.#stall);
      snapshot?.close();
      managed?.subscribers.delete(this);
      signal.removeEventListener('abort', onAbort);
    }
  }

  #snapshot(managed: ManagedDataset | undefined): Promise<{ rows: Promise<BatchStream> }> {
    const take = () => {
      this.#needsSnapshot = false;
      return pin(this.#engine, this.#dataset.table(), this.signal);
    };
    return onceConnected(async () => {
      // A first load would hold the dataset for long, and this says that it is not ready.
      this.#dataset.table();
      return managed ? managed.exclusively(this.signal, take) : take();
    });
  }

  #update(kind: Update['kind'], schema: Schema, batches: Update['batches']): Update {
    const keys = this.#dataset instanceof ManagedDataset ? this.#dataset.config.acceleration?.keys : undefined;
    const primaryKey = keys
      ?.find(({ primary }) => primary)
      ?.columns.map((name) => findField(schema, name)?.name ?? name);
    return { kind, schema, primaryKey: primaryKey ?? [], batches: this.#watched(batches) };
  }

  async *#watched(batches: Update['batches']): AsyncGenerator<Batch> {
    for await (const batch of batches) {
      this.#stall = setInterval(() => {
        if (this.#needsSnapshot || this.#appends.length > 0) this.#drop(`it read nothing for ${MAX_STALL_MS / 1000}s`);
      }, MAX_STALL_MS).unref();
      yield batch;
      clearInterval(this.#stall);
    }
  }

  #takeAppends(): Batch[] {
    const batches = this.#appends.flat();
    this.#appends = [];
    this.#backlogBytes = 0;
    return batches;
  }

  #drop(cause: string): void {
    this.#takeAppends();
    this.#dropping.abort(new FellBehind(cause));
  }
}
