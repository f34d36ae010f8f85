import type { Caller } from '../auth/caller.ts';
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
  /** The `Spice-After` header as sent: a position in the source's log, which the query's tables must have reached. */
  readonly after?: string | undefined;
  /** Unset for Spice's SQL. Dialects share no plans or results. */
  readonly dialect?: string | undefined;
  /** It was submitted to run in the background, and so goes to the cluster if there is one. */
  readonly isAsync?: boolean;
}

export type CacheStatus = 'HIT' | 'MISS' | 'BYPASS' | 'STALE';

/** An encoded result. Small ones arrive whole, so that a failure can still be an error status. */
export interface Answer {
  readonly schema: Schema;
  /** Undefined when the cache does not apply. */
  readonly cacheStatus: CacheStatus | undefined;
  /** The number of rows, if it is known before the last part. */
  readonly rows?: number | undefined;
  readonly parts: readonly Uint8Array[];
  /** The remaining parts, made as they are read. Read it to the end, or abort the request's signal. */
  readonly rest?: AsyncIterable<Uint8Array> | undefined;
}

/** Whoever waits for an answer. Its signal, which is costly to make, is read only once there is something to wait for. */
export interface Client {
  readonly signal: AbortSignal;
}
