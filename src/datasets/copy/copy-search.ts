import type { Change, StoredCopy } from '../../contracts/accelerator.ts';
import type { TypedRelation } from '../../contracts/engine.ts';
import type { Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { HeldRows, Workspace } from './workspace.ts';

/** The columns that the runtime has computed and added, each with a digest of what decided its values. */
export type Embedded = Readonly<Record<string, string>>;

/** Rows whose embeddings need not be computed again. */
export interface Donor {
  readonly table: Table;
  readonly embedded: Embedded;
}

/** All the rows that the copy will hold, or an edit of those in `table`. */
export type Write = { readonly rows: TypedRelation } | { readonly change: Change; readonly table: Table };

/** What a searched dataset does around each write of its copy. */
export interface CopySearch {
  /** Stands for the settings of its embeddings. Empty if it has none. */
  readonly embeddingId: string;
  embed(
    work: Workspace,
    rows: TypedRelation,
    donors: readonly Donor[],
  ): Promise<{ rows: HeldRows; embedded: Embedded }>;
  /** Calls `store`, and has the indexes show the write from the same moment as the rows do. */
  write(work: Workspace, write: Write, store: () => Promise<StoredCopy>): Promise<StoredCopy>;
  close(): Promise<void>;
}

/** The columns that came from the source. The very same array if all did. */
export const withoutEmbedded = (schema: Schema, embedded: Embedded = {}): Schema =>
  schema.some(({ name }) => Object.hasOwn(embedded, name))
    ? schema.filter(({ name }) => !Object.hasOwn(embedded, name))
    : schema;
