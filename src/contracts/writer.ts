import type { TypedRelation } from './engine.ts';
import type { Relation, Scan, ScanRequest } from './scan.ts';
import { type Field, type Schema, UTF8 } from './types.ts';

/** Names one row of a source for the length of one write. */
export const ROW_ID: Field = { name: 'spice:row id', type: UTF8 };

/** A table's rows as a write sees them: its own columns, and then `ROW_ID`. It is read as a `Table`. */
export interface Candidates {
  readonly schema: Schema;
  readonly relation?: string | undefined;
  readonly statistics?: { readonly estimatedRows?: number | undefined } | undefined;
  scan(request: ScanRequest, signal: AbortSignal): Promise<Scan>;
}

/** One statement. The engine picks the rows and computes the values, so it means the same in every source. */
export type Edit =
  /** `rows` has some of the table's columns. The others take their defaults. */
  | { readonly kind: 'insert'; readonly rows: TypedRelation }
  | {
      readonly kind: 'update' | 'delete';
      /** Gives `ROW_ID`, once for each chosen row, and then the columns to set. It is called again after a conflict. */
      choose(candidates: Candidates): Promise<TypedRelation>;
    };

export interface Written {
  readonly count: number;
  /** With `returning`, the whole rows as they were, and as the source has stored them. */
  readonly removed?: TypedRelation | undefined;
  readonly added?: TypedRelation | undefined;
}

export interface WriteOptions {
  /** It no longer fires once `beforeCommit` has resolved. */
  readonly signal: AbortSignal;
  readonly returning: boolean;
  /** Keeps a relation for as long as the runtime needs the result, and then releases it. */
  hold(relation: Relation): void;
  /** Called once, as the last step before the commit. If it throws, nothing is written. */
  beforeCommit(written: Written): Promise<void>;
}

/** Changes a source's table. The runtime makes one write at a time for each dataset. */
export interface Writer {
  /** Stores all of the edit or none, and never overwrites a change that was made after a row was chosen. */
  write(edit: Edit, options: WriteOptions): Promise<Written>;
}
