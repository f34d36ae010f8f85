import type { Batch } from './batch.ts';
import type { ScanRequest } from './scan.ts';

/** The values of the key columns that make one request. */
export type RequestKey = readonly string[];

/** A source that answers requests rather than holding rows, which `refresh_mode: caching` needs. */
export interface Requests {
  /** Text columns that say which request gave a row. */
  readonly keyColumns: readonly string[];
  /** A column that is never NULL in a real row. */
  readonly contentColumn: string;
  /** A timestamp in microseconds: when the answer arrived. */
  readonly timeColumn: string;
  /** The requests that a scan's filters ask for. Throws if one of them is not allowed. */
  keysOf(request: ScanRequest): RequestKey[];
  /** One request's rows, with all the table's columns. */
  send(key: RequestKey, signal: AbortSignal): Promise<Batch>;
}
