import { LRUCache } from 'lru-cache';
import type { CacheConfig } from '../spicepod/config.ts';
import type { Metrics } from '../telemetry/metrics.ts';

/** What an entry takes beside its key and value. */
const ENTRY_BYTES = 200;

/** The cache of search results, or of embeddings. */
export class TimedCache<Value extends object> {
  readonly #entries: LRUCache<string, Value> | undefined;
  #requests = 0;
  #hits = 0;
  #evictions = 0;

  constructor(
    name: string,
    { enabled, maxSize, itemTtl }: CacheConfig,
    metrics: Metrics,
    bytesOf: (value: Value) => number,
  ) {
    if (enabled && maxSize > 0 && itemTtl > 0) {
      this.#entries = new LRUCache({
        maxSize,
        ttl: Math.ceil(itemTtl),
        sizeCalculation: (value, key) => bytesOf(value) + 2 * key.length + ENTRY_BYTES,
        dispose: (_value, _key, reason) => {
          if (reason === 'evict') this.#evictions++;
        },
      });
    }
    metrics.read('counter', `${name}_requests`, 'Lookups in the cache.', () => this.#requests);
    metrics.read('counter', `${name}_hits`, 'Those that found an entry.', () => this.#hits);
    metrics.read('counter', `${name}_misses`, 'Those that did not.', () => this.#requests - this.#hits);
    metrics.read('gauge', `${name}_hit_ratio`, 'The share that did.', () => this.#hits / (this.#requests || 1));
    metrics.read('counter', `${name}_evictions`, 'Entries that gave way to others.', () => this.#evictions);
    metrics.read('gauge', `${name}_items_count`, 'Entries in the cache.', () => this.#entries?.size ?? 0);
    metrics.read('gauge', `${name}_size_bytes`, 'The memory that they take.', () => this.#entries?.calculatedSize ?? 0);
    metrics.read('gauge', `${name}_max_size_bytes`, 'The most that they may take.', () => maxSize);
  }

  get isEnabled(): boolean {
    return this.#entries !== undefined;
  }

  get(key: string, isCurrent: (value: Value) => boolean = () => true): Value | undefined {
    if (!this.#entries) return undefined;
    const value = this.#entries.get(key);
    this.#requests++;
    if (!value || !isCurrent(value)) return undefined;
    this.#hits++;
    return value;
  }

  set(key: string, value: Value): void {
    this.#entries?.set(key, value);
  }
}
