import type { StoredCopy } from '../../contracts/accelerator.ts';
import type { TypedRelation } from '../../contracts/engine.ts';
import type { Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { ReadWriteLock } from '../../util/read-write-lock.ts';
import type { HeldRows, Workspace } from './workspace.ts';

/** The columns that the runtime has computed and added, each with a digest of what decided its values. */
export type Embedded = Readonly<Record<string, string>>;

/** Rows whose embeddings need not be computed again. */
export interface EmbeddedRows {
  readonly table: Table;
  readonly embedded: Embedded;
}

/** All the rows that the copy will hold, or the whole rows that an edit takes out and puts in. */
export type Write =
  | { readonly rows: TypedRelation }
  | { readonly removed: TypedRelation | undefined; readonly added: TypedRelation | undefined };

/** What the indexes have been given of a write that is not committed yet. None of its methods fails. */
export interface StagedWrite {
  /** Called as the rows are shown. Searches wait for it. */
  show(copy: StoredCopy): Promise<void>;
  tidy?(): Promise<void>;
  discard?(): Promise<void>;
}

/** What a searched dataset does around each write of its copy. */
export interface CopySearch {
  /** Stands for the settings of its embeddings. Empty if it has none. */
  readonly embeddingId: string;
  /** Searches read under it, so that the indexes show each write from the same moment as the rows do. */
  readonly lock: ReadWriteLock;
  embed(
    work: Workspace,
    rows: TypedRelation,
    reusable: readonly EmbeddedRows[],
  ): Promise<{ rows: HeldRows; embedded: Embedded }>;
  stage(work: Workspace, write: Write): Promise<StagedWrite>;
  close(): Promise<void>;
}

/** The columns that came from the source. The very same array if all did. */
export const withoutEmbedded = (schema: Schema, embedded: Embedded = {}): Schema =>
  schema.some(({ name }) => Object.hasOwn(embedded, name))
    ? schema.filter(({ name }) => !Object.hasOwn(embedded, name))
    : schema;
