import { setMaxListeners } from 'node:events';
import { messageOf, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { ResultFormat } from '../../contracts/format.ts';
import type { Logger } from '../../contracts/logger.ts';
import type { Schema } from '../../contracts/types.ts';
import { joinExactly, packBatch, standalone } from '../../encoding/packing.ts';
import type { ResultsCacheConfig } from '../../spicepod/config.ts';
import { andThen, type MaybePromise } from '../../util/maybe-promise.ts';
import { answerFrom, answerWith, totalBytes } from '../answer.ts';
import type { Rows } from '../plan/plan.ts';
import type { Answer, CacheStatus, Client, QueryRequest } from '../request.ts';
import { CollectionBudget } from './budget.ts';
import { type Directives, parseDirectives } from './directives.ts';
import { Entry } from './entry.ts';
import { buffersFootprint } from './footprint.ts';
import { planKey, requestKey } from './keys.ts';
import type { PlannedQuery } from './planned-query.ts';
import { SharedRun } from './shared-run.ts';
import { Store } from './store.ts';
import { replay } from './stored-batch.ts';
import { ReadVersions } from './versions.ts';

/** With compression on, larger encodings are not kept: they would take back the memory that it saves. */
const LARGEST_ENCODING_BESIDE_ZSTD = 4096;

/** No entry says which position its rows are of. */
const directivesOf = ({ cacheControl, after }: QueryRequest): Directives =>
  after ? { ...parseDirectives(cacheControl), noCache: true } : parseDirectives(cacheControl);

/** One statement on its way through the cache. It is planned only if no entry answers it. */
export interface Asking extends Client {
  readonly request: QueryRequest;
  readonly format: ResultFormat;
  /** Each scope has entries of its own. */
  readonly scope: string;
  plan(): MaybePromise<PlannedQuery>;
}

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

  /** The columns of the entry that would answer the request. */
  schemaOf(request: QueryRequest, scope: string): Schema | undefined {
    return this.#find(requestKey(request, scope), directivesOf(request))?.result.schema;
  }

  /** Answers from an entry, from a run that is under way, or by running the query. */
  answer(asking: Asking): MaybePromise<Answer> {
    const { request, scope } = asking;
    const directives = directivesOf(request);
    // A client's key is checked even while the cache is off.
    const textKey = this.#config.enabled || request.cacheKey ? requestKey(request, scope) : '';
    const known = this.#find(textKey, directives);
    if (known) return this.#hit(known, textKey, asking);
    return andThen(asking.plan(), (planned) => {
      const fromStream = () => this.#answerFromStream(asking, planned, directives, textKey);
      if (!planned.runIndexed || directives.onlyIfCached) return fromStream();
      const versions = this.#config.enabled && planned.cacheable ? new ReadVersions(planned.reads) : undefined;
      const key = versions ? this.#keyOf(asking, planned, textKey) : textKey;
      const twin = key === textKey ? undefined : this.#find(key, directives);
      if (twin) return this.#hit(twin, textKey, asking);
      return andThen(planned.runIndexed(), (rows) => {
        if (!rows) return fromStream();
        const status = versions && (directives.noCache ? 'BYPASS' : 'MISS');
        const answer = answerWith(rows.schema, rows.batch, asking.format, status);
        if (versions) this.#storeWhole(this.#addRows(key, rows, versions), asking.format, answer.parts);
        return answer;
      });
    });
  }

  #keyOf({ request, scope }: Asking, planned: PlannedQuery, textKey: string): string {
    return this.#config.keyType === 'plan' && !request.cacheKey ? planKey(planned.key, scope) : textKey;
  }

  /** Its text becomes an alias at the first hit, since most Indexed results get none. */
  #addRows(key: string, { schema, batch }: Rows, versions: ReadVersions): Entry {
    const batches = batch.length > 0 ? [packBatch(batch)] : [];
    const entry = new Entry(key, { schema, batches, rows: batch.length, versions, startedAt: performance.now() });
    this.#store.recordMiss(key);
    if (!this.#closing.signal.aborted) this.#store.add(entry);
    return entry;
  }

  async #answerFromStream(
    asking: Asking,
    planned: PlannedQuery,
    directives: Directives,
    textKey: string,
  ): Promise<Answer> {
    const { enabled } = this.#config;
    const { format, signal } = asking;
    throwIfAborted(signal);
    if (!enabled || !planned.cacheable) {
      if (directives.onlyIfCached) throw notCached();
      return answerFrom(await planned.open(signal), format, undefined, signal);
    }

    const key = this.#keyOf(asking, planned, textKey);
    const entry = this.#find(key, directives);
    if (entry) return this.#hit(entry, textKey, asking);
    if (directives.onlyIfCached) throw notCached();
    this.#store.recordMiss(key);

    const running = directives.noCache ? undefined : this.#runFor(key);
    if (running) {
      const shared = await running.wait(signal);
      if (shared) return this.#serve(shared, 'HIT', asking);
      return answerFrom(await planned.open(signal), format, 'MISS', signal);
    }

    let collected: Entry | undefined;
    const run = this.#start(key, textKey, planned, (complete) => {
      collected = complete;
    });
    const answer = await answerFrom(await run.read(signal), format, directives.noCache ? 'BYPASS' : 'MISS', signal);
    // A large result is encoded for keeping only when it is asked for again.
    if (collected && !answer.rest) this.#storeWhole(collected, format, answer.parts);
    return answer;
  }

  /** Drops every entry, and cancels the background revalidations. */
  close(): void {
    this.#closing.abort();
    this.#store.clear();
  }

  #freshFor(entry: Entry, now: number): number {
    return entry.storedAt + this.#config.itemTtl - now;
  }

  #find(key: string, directives: Directives): Entry | undefined {
    if (!this.#config.enabled || directives.noCache) return undefined;
    const now = performance.now();
    const entry = this.#store.find(key, now);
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

  #hit(entry: Entry, textKey: string, asking: Asking): MaybePromise<Answer> {
    this.#store.recordHit(entry);
    this.#store.addAlias(entry, textKey);
    const stale = this.#config.staleWhileRevalidateTtl > 0 && this.#freshFor(entry, performance.now()) <= 0;
    if (stale && !entry.revalidating) void this.#revalidate(entry, textKey, asking);
    return this.#serve(entry, stale ? 'STALE' : 'HIT', asking);
  }

  async #revalidate(entry: Entry, textKey: string, asking: Asking): Promise<void> {
    const { signal } = this.#closing;
    entry.revalidating = true;
    try {
      const planned = await asking.plan();
      throwIfAborted(signal);
      // Under a client's key, this request's SQL need not be the one that filled the entry.
      if (planned.cacheable) await (this.#runFor(entry.key) ?? this.#start(entry.key, textKey, planned)).wait(signal);
    } catch (error) {
      if (!signal.aborted) this.#log.warn(`Could not renew a stale cached result: ${messageOf(error)}`);
    } finally {
      entry.revalidating = false;
    }
  }

  #serve(entry: Entry, cacheStatus: CacheStatus, asking: Asking): MaybePromise<Answer> {
    const { schema, rows } = entry.result;
    const parts = entry.encoded(asking.format.name);
    return parts ? { schema, cacheStatus, rows, parts } : this.#encode(entry, cacheStatus, asking);
  }

  async #encode(entry: Entry, cacheStatus: CacheStatus, { format, signal }: Asking): Promise<Answer> {
    const { schema, batches, rows } = entry.result;
    const answer = { ...(await answerFrom(replay(schema, batches), format, cacheStatus, signal)), rows };
    if (!answer.rest) this.#storeWhole(entry, format, answer.parts);
    if (!answer.rest || this.#config.encoding === 'zstd') return answer;
    return { ...answer, rest: this.#storeStreamed(entry, format, answer.parts, answer.rest, signal) };
  }

  #storeWhole(entry: Entry, format: ResultFormat, parts: readonly Uint8Array[]): void {
    const size = totalBytes(parts);
    if (this.#config.encoding === 'zstd' && size > LARGEST_ENCODING_BESIDE_ZSTD) return;
    const stored = format.framed ? parts.map(standalone) : [joinExactly(parts, size)];
    this.#store.addEncoding(entry, { format: format.name, parts: stored });
  }

  /** Passes `rest` on, and keeps the whole encoding if it fits. Its parts are too large to gain from joining. */
  async *#storeStreamed(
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
