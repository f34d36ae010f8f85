import { setMaxListeners } from 'node:events';
import { messageOf, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { ResultFormat } from '../../contracts/format.ts';
import type { Logger } from '../../contracts/logger.ts';
import { joinExactly, packBatch, standalone } from '../../encoding/packing.ts';
import type { ResultsCacheConfig } from '../../spicepod/config.ts';
import { answerFrom, answerWith, totalBytes } from '../answer.ts';
import {
  type Answer,
  type AtHand,
  type CacheStatus,
  type Found,
  type PlannedLookup,
  type PlannedQuery,
  type QueryRequest,
  withValue,
} from '../request.ts';
import { CollectionBudget } from './budget.ts';
import { type Directives, parseDirectives } from './directives.ts';
import { Entry } from './entry.ts';
import { buffersFootprint } from './footprint.ts';
import { planKey, requestKey } from './keys.ts';
import { SharedRun } from './shared-run.ts';
import { Store } from './store.ts';
import { replay } from './stored-batch.ts';
import { ReadVersions } from './versions.ts';

/** With compression on, larger encodings are not kept: they would take back the memory that it saves. */
const LARGEST_ENCODING_BESIDE_ZSTD = 4096;

/** Results by query, for every protocol and format. See docs/caching.md. */
export class ResultsCache {
  readonly #config: ResultsCacheConfig;
  readonly #log: Logger;
  readonly #store: Store;
  readonly #budget: CollectionBudget;
  readonly #runs = new Map<string, SharedRun>();
  readonly #closing = new AbortController();

  constructor(config: ResultsCacheConfig, log: Logger) {
    this.#config = config;
    this.#log = log;
    this.#store = new Store(config);
    this.#budget = new CollectionBudget(config.maxSize);
    setMaxListeners(0, this.#closing.signal);
  }

  /** The memory that the entries take. */
  get bytes(): number {
    return this.#store.bytes;
  }

  get count(): number {
    return this.#store.count;
  }

  get evictions(): number {
    return this.#store.evictions;
  }

  /** The answer, if it is held in this format under this request's text. Each `scope` has entries of its own. */
  lookup(request: QueryRequest, format: ResultFormat, scope = ''): Answer | undefined {
    if (!this.#config.enabled) return undefined;
    let entry: Entry | undefined;
    const now = performance.now();
    try {
      entry = this.#find(requestKey(request, scope), parseDirectives(request.cacheControl), now);
    } catch {
      // `answer` reports the malformed header.
      return undefined;
    }
    const parts = entry?.encoded(format.name);
    if (!entry || !parts) return undefined;
    const stale = this.#freshFor(entry, now) <= 0;
    // Starting a revalidation takes a plan, which only `answer` has.
    if (stale && !entry.revalidating) return undefined;
    this.#store.recordHit(entry);
    return { schema: entry.result.schema, cacheStatus: stale ? 'STALE' : 'HIT', cachedRows: entry.result.rows, parts };
  }

  /** Answers from an entry, from a run that is under way, or by running the query. */
  async answer(
    request: QueryRequest,
    plan: () => Promise<PlannedQuery>,
    format: ResultFormat,
    signal: AbortSignal,
    scope = '',
  ): Promise<Answer> {
    const { enabled, keyType } = this.#config;
    const directives = parseDirectives(request.cacheControl);
    const textKey = requestKey(request, scope);
    const known = this.#find(textKey, directives, performance.now());
    if (known) return this.#hit(known, textKey, plan, format, signal);

    const planned = await plan();
    throwIfAborted(signal);
    if (!enabled || !planned.cacheable) {
      if (directives.onlyIfCached) throw notCached();
      return answerFrom(await planned.open(signal), format, undefined, signal);
    }

    const key = keyType === 'plan' && !request.cacheKey ? planKey(planned.key, scope) : textKey;
    const entry = this.#find(key, directives, performance.now());
    if (entry) return this.#hit(entry, textKey, async () => planned, format, signal);
    if (directives.onlyIfCached) throw notCached();
    this.#store.recordMiss(key);

    const running = directives.noCache ? undefined : this.#runFor(key);
    if (running) {
      const shared = await running.wait(signal);
      if (shared) return this.#serve(shared, 'HIT', format, signal);
      return answerFrom(await planned.open(signal), format, 'MISS', signal);
    }

    let collected: Entry | undefined;
    const run = this.#start(key, textKey, planned, (complete) => {
      collected = complete;
    });
    const answer = await answerFrom(await run.read(signal), format, directives.noCache ? 'BYPASS' : 'MISS', signal);
    // A large result is encoded for keeping only when it is asked for again.
    if (collected && !answer.rest) this.#keepWhole(collected, format, answer.parts);
    return answer;
  }

  /** Runs a lookup, and keeps its answer. It leaves to `answer` what an entry may serve. */
  answerLookup(request: QueryRequest, lookup: PlannedLookup, format: ResultFormat, scope: string): AtHand<Found> {
    const { schema, reads } = lookup;
    const directives = parseDirectives(request.cacheControl);
    const textKey = requestKey(request, scope);
    const startedAt = performance.now();
    if (directives.onlyIfCached || this.#find(textKey, directives, startedAt)) return undefined;
    if (!this.#config.enabled || lookup.isVolatile)
      return withValue(lookup.rows(), (rows) => ({ rows, answer: answerWith(schema, rows, format, undefined) }));
    const plan = this.#config.keyType === 'plan' && !request.cacheKey ? lookup.planKey?.() : undefined;
    const key = plan ? planKey(plan, scope) : textKey;
    if (plan && this.#find(key, directives, startedAt)) return undefined;
    const versions = new ReadVersions(reads);
    return withValue(lookup.rows(), (rows) => {
      const answer = answerWith(schema, rows, format, directives.noCache ? 'BYPASS' : 'MISS');
      const batches = rows.length > 0 ? [packBatch(rows)] : [];
      const entry = new Entry(key, { schema, batches, rows: rows.length, versions, startedAt });
      this.#store.recordMiss(key);
      if (!this.#closing.signal.aborted) this.#store.add(entry);
      if (plan) this.#store.addAlias(entry, textKey);
      this.#keepWhole(entry, format, answer.parts);
      return { rows, answer };
    });
  }

  /** Drops every entry, and cancels the background revalidations. */
  close(): void {
    this.#closing.abort();
    this.#store.clear();
  }

  #freshFor(entry: Entry, now: number): number {
    return entry.storedAt + this.#config.itemTtl - now;
  }

  #find(key: string, directives: Directives, now: number): Entry | undefined {
    const entry = directives.noCache ? undefined : this.#store.find(key, now);
    return entry && this.#freshFor(entry, now) >= directives.minFresh ? entry : undefined;
  }

  /** The run under way, unless it began before a change to one of its tables. */
  #runFor(key: string): SharedRun | undefined {
    const run = this.#runs.get(key);
    return run?.versions.current ? run : undefined;
  }

  #start(key: string, textKey: string, plan: PlannedQuery, onComplete?: (entry: Entry) => void): SharedRun {
    const run = new SharedRun(plan, {
      key,
      compressed: this.#config.encoding === 'zstd',
      reservation: this.#budget.reserve(),
      onSettled: (entry) => {
        if (this.#runs.get(key) === run) this.#runs.delete(key);
        if (!entry || this.#closing.signal.aborted) return;
        this.#store.add(entry);
        this.#store.addAlias(entry, textKey);
        onComplete?.(entry);
      },
    });
    this.#runs.set(key, run);
    return run;
  }

  #hit(
    entry: Entry,
    textKey: string,
    plan: () => Promise<PlannedQuery>,
    format: ResultFormat,
    signal: AbortSignal,
  ): Promise<Answer> {
    this.#store.recordHit(entry);
    this.#store.addAlias(entry, textKey);
    const stale = this.#freshFor(entry, performance.now()) <= 0;
    if (stale && !entry.revalidating) void this.#revalidate(entry, textKey, plan);
    return this.#serve(entry, stale ? 'STALE' : 'HIT', format, signal);
  }

  async #revalidate(entry: Entry, textKey: string, plan: () => Promise<PlannedQuery>): Promise<void> {
    const { signal } = this.#closing;
    entry.revalidating = true;
    try {
      const planned = await plan();
      throwIfAborted(signal);
      // Under a client's key, this request's SQL need not be the one that filled the entry.
      if (planned.cacheable) await (this.#runFor(entry.key) ?? this.#start(entry.key, textKey, planned)).wait(signal);
    } catch (error) {
      if (!signal.aborted) this.#log.warn(`Could not renew a stale cached result: ${messageOf(error)}`);
    } finally {
      entry.revalidating = false;
    }
  }

  async #serve(entry: Entry, cacheStatus: CacheStatus, format: ResultFormat, signal: AbortSignal): Promise<Answer> {
    const { schema, batches, rows: cachedRows } = entry.result;
    const parts = entry.encoded(format.name);
    if (parts) return { schema, cacheStatus, cachedRows, parts };
    const answer = { ...(await answerFrom(replay(schema, batches), format, cacheStatus, signal)), cachedRows };
    if (!answer.rest) this.#keepWhole(entry, format, answer.parts);
    if (!answer.rest || this.#config.encoding === 'zstd') return answer;
    return { ...answer, rest: this.#keepStreamed(entry, format, answer.parts, answer.rest, signal) };
  }

  #keepWhole(entry: Entry, format: ResultFormat, parts: readonly Uint8Array[]): void {
    const size = totalBytes(parts);
    if (this.#config.encoding === 'zstd' && size > LARGEST_ENCODING_BESIDE_ZSTD) return;
    const kept = format.framed ? parts.map(standalone) : [joinExactly(parts, size)];
    this.#store.addEncoding(entry, { format: format.name, parts: kept });
  }

  /** Passes `rest` on, and keeps the whole encoding if it fits. Its parts are too large to gain from joining. */
  async *#keepStreamed(
    entry: Entry,
    format: ResultFormat,
    first: readonly Uint8Array[],
    rest: AsyncIterable<Uint8Array>,
    signal: AbortSignal,
  ): AsyncGenerator<Uint8Array> {
    const reservation = this.#budget.reserve();
    signal.addEventListener('abort', reservation.release);
    try {
      let parts = reservation.grow(buffersFootprint(first)) ? first.map(standalone) : undefined;
      for await (const part of rest) {
        if (parts && !reservation.grow(buffersFootprint([part]))) {
          parts = undefined;
          reservation.release();
        }
        parts?.push(standalone(part));
        yield part;
      }
      if (parts) this.#store.addEncoding(entry, { format: format.name, parts });
    } finally {
      signal.removeEventListener('abort', reservation.release);
      reservation.release();
    }
  }
}

const notCached = (): SpiceError =>
  new SpiceError(
    'not_found',
    'The result is not in the cache, and the request has Cache-Control: only-if-cached. Leave that out to run the query.',
  );
