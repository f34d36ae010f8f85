import pMap from 'p-map';
import type { Batch } from '../../contracts/batch.ts';
import { kindOf, messageOf, throwIfAborted } from '../../contracts/errors.ts';
import type { RequestKey, Requests } from '../../contracts/requests.ts';
import { type Scan, type ScanRequest, scanOf } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import { pickColumns } from '../../encoding/batch-ops.ts';
import { batchFromRows } from '../../encoding/cells.ts';
import type { CachingConfig } from '../../spicepod/config.ts';
import { unlessAborted } from '../../util/unless-aborted.ts';
import { cellsOf, idOf, type ResponseStore, type StoredResponse } from './response-store.ts';

const REQUESTS_AT_ONCE = 8;

interface Setting {
  readonly schema: Schema;
  readonly requests: Requests;
  readonly store: ResponseStore;
  readonly config: CachingConfig;
  /** Fires when the runtime stops. A request outlives the query that began it, since others may be waiting for it. */
  readonly shutdown: AbortSignal;
  warn(message: string): void;
  /** A stored answer has been replaced. */
  onReplaced(): void;
}

/** Decides, for each request of a scan, between the stored answer and the source. */
export class ResponseCache {
  readonly #setting: Setting;
  readonly #running = new Map<string, Promise<StoredResponse>>();
  /** For each lookup under way, the answers that have arrived since it began. It may not see those. */
  readonly #lookups = new Set<Map<string, StoredResponse>>();

  constructor(setting: Setting) {
    this.#setting = setting;
  }

  async scan(request: ScanRequest, signal: AbortSignal): Promise<Scan> {
    const { schema, requests, store } = this.#setting;
    const keys = requests.keysOf(request);
    const arrived = new Map<string, StoredResponse>();
    this.#lookups.add(arrived);
    const stored = await store.find(keys, signal).finally(() => this.#lookups.delete(arrived));
    const rowsOf = async (key: RequestKey): Promise<Batch> => {
      const { rows } = await this.#answer(key, arrived.get(idOf(key)) ?? stored.get(idOf(key)), signal);
      return pickColumns(schema, batchFromRows(schema, rows), request.columns);
    };
    return scanOf(await pMap(keys, rowsOf, { concurrency: REQUESTS_AT_ONCE }));
  }

  /** Asks again for every stored answer that is older than `age`. */
  async revalidate(age: number): Promise<void> {
    const { store, shutdown } = this.#setting;
    const keys = await store.keysBefore(Date.now() - age, shutdown);
    await pMap(keys, (key) => this.#fetchInBackground(key), { concurrency: REQUESTS_AT_ONCE });
  }

  /** Drops the answers that can never be served again. */
  async sweep(): Promise<void> {
    const { store, config, shutdown } = this.#setting;
    if (!config.staleIfError) await store.removeBefore(Date.now() - config.ttl - config.staleWhileRevalidate, shutdown);
  }

  async settled(): Promise<void> {
    await Promise.allSettled(this.#running.values());
  }

  async #answer(key: RequestKey, stored: StoredResponse | undefined, signal: AbortSignal): Promise<StoredResponse> {
    const { config, warn } = this.#setting;
    const age = stored ? Date.now() - stored.fetchedAt : Number.POSITIVE_INFINITY;
    if (stored && age < config.ttl + config.staleWhileRevalidate) {
      if (age >= config.ttl) void this.#fetchInBackground(key);
      return stored;
    }
    throwIfAborted(signal);
    try {
      return await unlessAborted(this.#fetch(key, stored !== undefined), signal);
    } catch (error) {
      if (!stored || !config.staleIfError || kindOf(error) !== 'source') throw error;
      warn(`an expired answer is served. ${messageOf(error)}`);
      return stored;
    }
  }

  async #fetchInBackground(key: RequestKey): Promise<void> {
    const { shutdown, warn } = this.#setting;
    if (this.#running.has(idOf(key))) return;
    await this.#fetch(key, true).catch(
      (error) => shutdown.aborted || warn(`an answer could not be renewed. ${messageOf(error)}`),
    );
  }

  #fetch(key: RequestKey, replaces: boolean): Promise<StoredResponse> {
    const id = idOf(key);
    const running = this.#running.get(id) ?? this.#send(key, replaces).finally(() => this.#running.delete(id));
    this.#running.set(id, running);
    return running;
  }

  async #send(key: RequestKey, replaces: boolean): Promise<StoredResponse> {
    const { schema, requests, store, shutdown, warn, onReplaced } = this.#setting;
    const response = { key, rows: cellsOf(schema, await requests.send(key, shutdown)), fetchedAt: Date.now() };
    // The answer is good even if it cannot be kept.
    await store
      .put(response, shutdown)
      .catch((error) => shutdown.aborted || warn(`an answer could not be stored. ${messageOf(error)}`));
    for (const lookup of this.#lookups) lookup.set(idOf(key), response);
    if (replaces) onReplaced();
    return response;
  }
}
