import type { Caller } from '../auth/caller.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { Table } from '../contracts/table.ts';
import { displayName, nameKey, type TableName } from '../contracts/table-name.ts';
import type { Edit } from '../contracts/writer.ts';
import type { SearchConfig } from '../spicepod/config.ts';
import type { Query, Source } from '../sql/ast.ts';
import { didYouMean } from '../util/suggest.ts';
import { Commits } from './commits.ts';
import type { Replica } from './replica.ts';

/** Anything whose change makes a cached answer wrong. The number rises after each change. */
export interface Versioned {
  readonly version: number;
}

/** A dataset that counts as ready, but is still making its first connection. A query waits for that. */
export class StillConnecting extends SpiceError {
  readonly settled: Promise<unknown>;

  constructor(message: string, settled: Promise<unknown>) {
    super('not_ready', message);
    this.settled = settled;
  }
}

/** Tries again after each wait for a dataset that is still connecting. */
export function onceConnected<Result>(task: () => Promise<Result>): Promise<Result> {
  return task().catch((error) =>
    error instanceof StillConnecting ? error.settled.then(() => onceConnected(task)) : Promise.reject(error),
  );
}

/** Whom a name is resolved for: a client, or the runtime itself, as when it refreshes a view. */
export type Reader = Caller | 'runtime';

export interface Writable {
  source(): Promise<Table>;
  /** Resolves with the number of rows, once queries see the edit. */
  write(edit: Edit, signal: AbortSignal): Promise<number>;
}

export interface Dataset extends Versioned {
  readonly kind: 'dataset';
  readonly name: TableName;
  /** Set for an accelerated view, which is listed as a view and read as a table. */
  readonly viewSql?: string | undefined;
  /** The table that answers queries now. Throws `not_ready` while there is none. */
  table(): Table;
  /** Set under `on_zero_results: use_source`: the table to ask when the acceleration finds nothing. */
  readonly fallback?: (() => Promise<Table>) | undefined;
  /** Its rows change without a new version, so no answer that reads it is cached. */
  readonly volatile?: boolean;
  /** Its rows stay the same for as long as its version does. */
  readonly showsChanges?: boolean;
  /** A catalog's table that no query has needed yet. It is listed without its columns. */
  readonly isUnopened?: boolean;
  /** Set if it has search indexes. */
  readonly search?: SearchConfig | undefined;
  /** Reading it waits for a model. */
  readonly callsModels?: boolean;
  /** For messages, where its name is made up. */
  readonly title?: string;
  readonly primaryKey?: readonly string[] | undefined;
  /** The copy that answers queries now, if one does. */
  readonly replica?: Replica | undefined;
  /** Why its last load failed, if it did. */
  readonly failure?: { readonly message: string } | undefined;
  /** Resolves once it holds what its source had committed at a position, or by now. */
  reach?(position: string | undefined, signal: AbortSignal): Promise<void>;
  /** Set under `access: read_write`. */
  readonly writable?: Writable | undefined;
  /** Set if callers see different rows. It gives the dataset as this one sees it. */
  seenBy?(caller: Caller): Dataset;
}

export interface View {
  readonly kind: 'view';
  readonly name: TableName;
  readonly sql: string;
  /** As parsed. The guard expands it at each use. */
  readonly query: Query;
}

export type CatalogEntry = Dataset | View;

export const viewSqlOf = (entry: CatalogEntry): string | undefined =>
  entry.kind === 'view' ? entry.sql : entry.viewSql;

/** The columns that are added for one that has `embeddings`. */
export const embeddingName = (column: string): string => `${column}_embedding`;
export const offsetName = (column: string): string => `${column}_offset`;

export const INFORMATION_SCHEMA = 'information_schema';
export const PG_CATALOG = 'pg_catalog';

/** The tables that describe the others are left out of listings. */
export const isListed = ({ name }: CatalogEntry): boolean =>
  name.schema !== INFORMATION_SCHEMA && name.schema !== PG_CATALOG;

/** One mention of a dataset in a query. */
export interface DatasetMention extends Source {
  readonly dataset: Dataset;
}

/** Every name that SQL can reach. */
export class Catalog implements Versioned {
  /** Rises when a view is changed or removed, which any cached answer may have read. */
  version = 0;
  /** Rises whenever a name changes its meaning, which ends every plan. */
  generation = 0;
  readonly commits = new Commits();
  readonly #entries = new Map<string, CatalogEntry>();
  readonly #excuses = new Map<string, () => SpiceError | undefined>();

  add(entry: CatalogEntry): void {
    this.#entries.set(nameKey(entry.name), entry);
    this.generation++;
  }

  /** Does nothing if another entry has taken its name since. */
  remove(entry: CatalogEntry): void {
    if (!this.holds(entry)) return;
    this.#entries.delete(nameKey(entry.name));
    this.generation++;
  }

  /** False once the entry has been removed or replaced. */
  holds(entry: CatalogEntry): boolean {
    return this.get(entry.name) === entry;
  }

  get(name: TableName): CatalogEntry | undefined {
    return this.#entries.get(nameKey(name));
  }

  /** Announces a catalog whose tables come later. Until then `excuse` says why one is missing. */
  expect(catalog: string, excuse: () => SpiceError | undefined): void {
    this.#excuses.set(catalog.toLowerCase(), excuse);
  }

  entries(): CatalogEntry[] {
    return [...this.#entries.values()];
  }

  /** Every name that a client sends is resolved here. Throws the error that the client should see. */
  find(name: TableName, reader: Reader): CatalogEntry {
    const entry = this.get(name);
    if (entry) return (reader !== 'runtime' && entry.kind === 'dataset' && entry.seenBy?.(reader)) || entry;
    const excuse = this.#excuses.get(name.catalog.toLowerCase())?.();
    if (excuse) throw excuse;
    const wanted = displayName(name);
    const known = this.entries()
      .filter(isListed)
      .map((candidate) => displayName(candidate.name));
    const hint = didYouMean(wanted, known) || ' SHOW TABLES lists the tables.';
    throw new SpiceError('invalid_query', `Table '${wanted}' not found.${hint}`);
  }
}
