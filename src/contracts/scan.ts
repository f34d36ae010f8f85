import type { Batch } from './batch.ts';
import type { DataType } from './types.ts';

/**
 * A constant of the filtered column's own type, as exact text: `-12.50`, `true`, `2024-01-31`,
 * `2024-01-31 01:02:03.000004` (UTC when the column is zoned). Never NULL, NaN or infinite.
 */
export interface Literal {
  readonly type: DataType;
  readonly text: string;
}

export type Comparison = '=' | '<>' | '<' | '<=' | '>' | '>=';

/** A condition with the engine's meaning: text compares by its UTF-8 bytes, and NaN sorts last. */
export type Filter =
  | { readonly kind: 'compare'; readonly column: string; readonly operator: Comparison; readonly value: Literal }
  | { readonly kind: 'in'; readonly column: string; readonly values: readonly Literal[] }
  | { readonly kind: 'isNull' | 'isNotNull'; readonly column: string }
  | { readonly kind: 'and' | 'or'; readonly filters: readonly Filter[] };

export interface ScanRequest {
  /** The columns to return, in this order. May be empty: then only the number of rows counts. */
  readonly columns: readonly string[];
  /** All must hold. The engine applies them again, so a table may return too many rows, never too few. */
  readonly filters: readonly Filter[];
  /** Rows enough for the query. A table may stop there only if it applied every filter exactly. */
  readonly limit?: number | undefined;
}

/** Rows that the engine reads in place. */
export interface Relation {
  /** What follows FROM, without an alias: a table name, a table function or a bracketed query. */
  readonly sql: string;
  /** Frees what the relation reads. Called once, when the engine has finished with it. */
  release?(): void;
}

/**
 * A scan's answer. It holds at least the requested columns, under the schema's names and with exactly
 * its types; batches hold just those, in the requested order. A failure throws: a stream never ends short.
 */
export type Scan = (
  | ({ readonly kind: 'relation' } & Relation)
  | { readonly kind: 'batches'; readonly batches: AsyncIterable<Batch> }
) & {
  /** The bytes fetched from the source so far. */
  bytesRead?(): number;
};
