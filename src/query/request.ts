import type { Caller } from '../auth/caller.ts';
import type { Versioned } from '../catalog/catalog.ts';
import type { Batch, BatchStream } from '../contracts/batch.ts';
import type { DataType, Schema } from '../contracts/types.ts';
import type { TraceContext } from '../telemetry/trace-context.ts';

/**
 * A query parameter: text that the engine casts to `type`, or null. Binary is written as hex.
 * Text keeps every digit, which a JavaScript number would not.
 */
export interface Parameter {
  readonly type: DataType;
  readonly text: string | null;
}

/** By placeholder name without its sign: `1` for `$1` or the first `?`, `id` for `:id` or `$id`. */
export type Parameters = ReadonlyMap<string, Parameter>;

export type Protocol = 'http' | 'flight' | 'postgres' | 'library';

/** Where a request comes from. */
export interface Origin {
  readonly caller: Caller;
  readonly protocol: Protocol;
  readonly trace: TraceContext;
}

export interface QueryRequest {
  readonly sql: string;
  readonly parameters?: Parameters | undefined;
  /** The `Cache-Control` header as sent. */
  readonly cacheControl?: string | undefined;
  /** The `Spice-Cache-Key` header as sent. */
  readonly cacheKey?: string | undefined;
  /** It was submitted to run in the background, and so goes to the cluster if there is one. */
  readonly isAsync?: boolean;
}

export type CacheStatus = 'HIT' | 'MISS' | 'BYPASS' | 'STALE';

/** An encoded result. Small ones arrive whole, so that a failure can still be an error status. */
export interface Answer {
  readonly schema: Schema;
  /** Undefined when the cache does not apply. */
  readonly cacheStatus: CacheStatus | undefined;
  /** Set when the rows came from the cache. */
  readonly cachedRows?: number | undefined;
  readonly parts: readonly Uint8Array[];
  /** The remaining parts, made as they are read. Read it to the end, or abort the request's signal. */
  readonly rest?: AsyncIterable<Uint8Array> | undefined;
}

/** A checked query, ready to run any number of times. */
export interface PlannedQuery {
  /** The same for queries that differ only in spelling. It covers the parameters and column names. */
  readonly key: string;
  /** False for volatile functions, system tables and `EXPLAIN`. */
  readonly cacheable: boolean;
  /** Every dataset and view that it reads, at any depth. */
  readonly reads: readonly Versioned[];
  /** Waits for a turn, then runs against the data as it is at that time. */
  open(signal: AbortSignal): Promise<BatchStream>;
}

/** A value that is there at once, or soon. Undefined sends the query the long way. */
export type AtHand<Value> = Value | undefined | Promise<Value | undefined>;

/** Goes on without a promise where none is needed. */
export const withValue = <Value, Next>(value: AtHand<Value>, next: (value: Value) => Next): AtHand<Next> =>
  value instanceof Promise ? value.then((found) => found && next(found)) : value && next(value);

/** A checked lookup by key, or another query that is known to be quick. */
export interface PlannedLookup {
  readonly schema: Schema;
  readonly reads: readonly Versioned[];
  /** Its answer must not be cached. */
  readonly isVolatile?: boolean;
  /** Gives `PlannedQuery.key`, if other spellings may share the answer. */
  readonly planKey?: () => string;
  rows(): AtHand<Batch>;
}

export interface Found {
  readonly rows: Batch;
  readonly answer: Answer;
}
