import type { TypedRelation } from './engine.ts';
import type { Scan, ScanRequest } from './scan.ts';
import type { Schema } from './types.ts';

/** What a view's copy was computed from. It is stored with the copy, as JSON. */
export interface Inputs {
  /** The view's columns that its partitions are told apart by. */
  readonly by: readonly string[];
  /** By dataset: one version, or for a digest of each file's name a digest of its version and then its partition values. */
  readonly datasets: Readonly<Record<string, string | Readonly<Record<string, readonly (string | null)[]>>>>;
}

interface Rows {
  readonly schema: Schema;
  scan(request: ScanRequest, signal: AbortSignal): Promise<Scan>;
}

/** What it takes to bring a view's copy up to date. `inputs` is what to record with it. */
export type Update = { readonly inputs: Inputs | undefined } & (
  | { readonly kind: 'nothing' }
  | { readonly kind: 'all'; readonly rows: Rows; readonly reason: string | undefined }
  /** `rows` take the place of those with the values of `stale`. */
  | { readonly kind: 'some'; readonly rows: Rows; readonly stale: TypedRelation; readonly count: number }
);

/** A table that is computed from others, a partition at a time. */
export interface Derived {
  update(known: Inputs | undefined, signal: AbortSignal): Promise<Update>;
}
