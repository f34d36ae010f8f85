import type { BatchStream } from '../../contracts/batch.ts';
import { throwIfAborted } from '../../contracts/errors.ts';
import { unlessAborted } from '../../util/unless-aborted.ts';
import { TimeSlice } from '../execute/time-slice.ts';
import type { Reservation } from './budget.ts';
import { Entry } from './entry.ts';
import { buffersFootprint } from './footprint.ts';
import type { PlannedQuery } from './planned-query.ts';
import { buffersOf, restoreBatch, type StoredBatch, storeBatch } from './stored-batch.ts';
import { ReadVersions } from './versions.ts';

export interface RunOptions {
  readonly key: string;
  readonly compressed: boolean;
  readonly reservation: Reservation;
  /** Called once, as soon as the run can take no more clients: with an entry if it got the whole result. */
  onSettled(entry: Entry | undefined): void;
}

/**
 * One execution of a query, for every client that asks for it meanwhile. It collects the result at
 * the engine's pace, so no client holds up another. The first client reads along; the others wait for
 * the end. Once the result proves too large, the first client pulls the rest at its own pace and the
 * others must run the query themselves. The query is cancelled when the last client leaves.
 */
export class SharedRun {
  readonly versions: ReadVersions;
  readonly #options: RunOptions;
  readonly #controller = new AbortController();
  readonly #source: Promise<BatchStream>;
  readonly #outcome: Promise<Entry | undefined>;
  /** The batches that the first client has yet to read. */
  readonly #unread: StoredBatch[] = [];
  #opened: BatchStream | undefined;
  #settled = false;
  #clients = 0;
  #wakeReader: (() => void) | undefined;

  constructor(plan: PlannedQuery, options: RunOptions) {
    const startedAt = performance.now();
    this.versions = new ReadVersions(plan.reads);
    this.#options = options;
    this.#source = plan.open(this.#controller.signal);
    this.#outcome = this.#collect(startedAt);
    // Clients see a failure when they get to it, and there may be none left.
    this.#outcome.catch(() => this.#settle(undefined));
  }

  /** The result from its first batch on. For the client that started the run. */
  async read(signal: AbortSignal): Promise<BatchStream> {
    const leave = this.#join(signal);
    try {
      const source = await unlessAborted(this.#source, signal);
      const next = async () => {
        while (this.#unread.length === 0 && !this.#settled && !signal.aborted) {
          await new Promise<void>((resolve) => {
            this.#wakeReader = resolve;
          });
        }
        throwIfAborted(signal);
        const stored = this.#unread.shift();
        if (stored) return restoreBatch(stored);
        if (await this.#outcome) return undefined;
        this.#options.reservation.release();
        return source.next();
      };
      return { schema: source.schema, next, close: leave };
    } catch (error) {
      leave();
      throw error;
    }
  }

  /** The whole result, or undefined if it is too large to share. */
  async wait(signal: AbortSignal): Promise<Entry | undefined> {
    const leave = this.#join(signal);
    try {
      return await unlessAborted(this.#outcome, signal);
    } finally {
      leave();
    }
  }

  async #collect(startedAt: number): Promise<Entry | undefined> {
    const { key, compressed, reservation } = this.#options;
    const { signal } = this.#controller;
    const source = await this.#source;
    this.#opened = source;
    const batches: StoredBatch[] = [];
    const slice = new TimeSlice();
    let rows = 0;
    try {
      for (;;) {
        throwIfAborted(signal);
        const batch = await source.next();
        // A stream that was closed may look finished.
        throwIfAborted(signal);
        if (!batch) break;
        const stored = await storeBatch(batch, compressed);
        rows += batch.length;
        batches.push(stored);
        this.#unread.push(stored);
        if (!reservation.grow(buffersFootprint(buffersOf(stored)))) return this.#settle(undefined);
        this.#wakeReader?.();
        if (slice.isUsedUp) await slice.pause();
      }
    } catch (error) {
      source.close();
      throw error;
    }
    const result = { schema: source.schema, batches: batches.slice(), rows, versions: this.versions, startedAt };
    return this.#settle(new Entry(key, result));
  }

  #settle(entry: Entry | undefined): Entry | undefined {
    if (!this.#settled) this.#options.onSettled(entry);
    this.#settled = true;
    this.#wakeReader?.();
    return entry;
  }

  #join(signal: AbortSignal): () => void {
    this.#clients++;
    let present = true;
    const leave = (): void => {
      if (!present) return;
      present = false;
      signal.removeEventListener('abort', leave);
      this.#wakeReader?.();
      if (--this.#clients > 0) return;
      // A finished query has nothing to cancel, and an abort costs a stack trace.
      if (!this.#settled || signal.aborted) this.#controller.abort();
      this.#settle(undefined);
      this.#opened?.close();
      this.#options.reservation.release();
    };
    signal.addEventListener('abort', leave);
    return leave;
  }
}
