import type { Batch } from './batch.ts';
import type { Derived } from './derived.ts';
import type { Feed } from './feed.ts';
import type { Finder, LookupRequest } from './lookup.ts';
import type { RemoteSelect } from './remote.ts';
import type { Requests } from './requests.ts';
import type { Scan, ScanRequest } from './scan.ts';
import type { Schema } from './types.ts';
import type { Writer } from './writer.ts';

export type * from './scan.ts';

/** One file of a table. */
export interface Part {
  readonly key: string;
  /** Changes whenever the part's rows do. */
  readonly version: string;
  readonly location: string;
  readonly lastModified: Date | undefined;
  /** The columns that have one value in the whole part, such as its partition's, as text that casts to their types. */
  readonly constants: ReadonlyMap<string, string | null>;
}

export interface PartList {
  readonly parts: readonly Part[];
  /** The table with the rows of these parts alone. It is not closed. */
  only(keys: ReadonlySet<string>): Table;
  /** A part's first few thousand bytes, by which it is known again under another name. */
  readonly head?: ((key: string, signal: AbortSignal) => Promise<Buffer>) | undefined;
  /** Set for CSV and TSV, in which a line that is half written may pass for a row. */
  readonly endsInMidLine?: ((key: string, signal: AbortSignal) => Promise<boolean>) | undefined;
}

/** The files of a table, so that a refresh can read only those that it must. */
export interface Parts {
  /** Set for a lakehouse table. Its list is of one moment, and its rows may move from one part to another. */
  readonly isTransactional?: boolean;
  list(signal: AbortSignal): Promise<PartList>;
  /** The Parquet files whose rows are exactly the table's now. Or else why there are none, to follow the table's name. */
  parquetFiles?(signal: AbortSignal): Promise<readonly ParquetFile[] | string>;
}

/** A file that another engine can read for itself. */
export interface ParquetFile {
  /** A URI, or a path on this machine. */
  readonly location: string;
  /** The file's own name for each of the table's columns that it holds. */
  readonly stored: ReadonlyMap<string, string>;
  /** Any other column has this value, or else is NULL. */
  readonly constants: Part['constants'];
}

/** The rows of a search, which come best first. */
export interface RankedRows {
  /** The columns that never rise from one row to the next. */
  readonly scores: readonly string[];
  readonly mostRows: number;
  /** `fields` are distinct ones of the table's schema. */
  first(fields: Schema, limit: number, signal: AbortSignal): Promise<Batch[]>;
}

/** What the planner knows of a table without reading it. */
export interface Statistics {
  /** A rough count, from tables that are costly to read whole. It decides which side of a join sends its keys. */
  readonly estimatedRows?: number | undefined;
  /** The columns of each of the source's keys and plain indexes. They are ways in, and nothing relies on them. */
  readonly indexes?: ((signal: AbortSignal) => Promise<string[][]>) | undefined;
  /** The exact number of rows that the table's `relation` holds now. */
  rowCount?(): number | undefined;
  /** Whether these columns were last found whole on the local disk, so that no filter would save a fetch. */
  isCached?(request: ScanRequest): boolean;
}

/** Ways to exact rows that need no scan. */
export interface TableIndex {
  /** Undefined unless an index finds rows by exactly that key. */
  lookup?(request: LookupRequest): Finder | undefined;
  /** Set if the rows may be held in memory, with ordered indexes. Its class is in `src/indexes`. */
  readonly memory?: object | undefined;
  readonly ranked?: RankedRows | undefined;
}

export interface OpenTransaction {
  readonly id: string;
  /** Undefined if the source does not say. */
  readonly began: Date | undefined;
}

/** Ways to keep a copy of the table current, other than reading it whole. */
export interface Refreshing {
  /** The schema can never change, so a refresh does not open the table again to look. */
  readonly schemaIsFixed?: boolean | undefined;
  /** Streams for the refresh modes of the same names. */
  readonly feeds?: { readonly append?: Feed; readonly changes?: Feed } | undefined;
  readonly parts?: Parts | undefined;
  readonly derived?: Derived | undefined;
  readonly requests?: Requests | undefined;
  /** The source's transactions that may yet add rows to the table. */
  readonly openTransactions?: ((signal: AbortSignal) => Promise<readonly OpenTransaction[]>) | undefined;
}

/** A schema, a scan, and the abilities that the table has besides. To give one another scan, use `withScan`. */
export interface Table {
  readonly schema: Schema;
  /** Aborting `signal` stops the work at the source. */
  scan(request: ScanRequest, signal: AbortSignal): Promise<Scan>;
  readonly statistics?: Statistics | undefined;
  /** Set when one fixed relation always holds the current rows. Queries then read it without a scan. */
  readonly relation?: string | undefined;
  /** Set when the rows live in a SQL source, which can then run joins and aggregates over them. */
  readonly remote?: RemoteSelect | undefined;
  readonly index?: TableIndex | undefined;
  readonly refresh?: Refreshing | undefined;
  /** Set when the source takes writes. It is used only under `access: read_write`. */
  readonly writer?: Writer | undefined;
  /** What the scan would ask of the source, such as its SQL or byte ranges. It fetches no rows. */
  readonly explain?: ((request: ScanRequest, signal: AbortSignal) => Promise<string>) | undefined;
  readonly close?: (() => Promise<void>) | undefined;
}

/**
 * The table behind another scan. Every ability that reaches rows without a scan is dropped, so that none slips past the
 * new one. `abilities` names those that still hold.
 */
export const withScan = (table: Table, scan: Table['scan'], abilities: Partial<Table> = {}): Table => ({
  schema: table.schema,
  statistics: table.statistics && { estimatedRows: table.statistics.estimatedRows, indexes: table.statistics.indexes },
  ...abilities,
  scan,
});

export const fullScan = (schema: Schema): ScanRequest => ({ columns: schema.map((field) => field.name), filters: [] });

/** A scan whose batches are at hand. */
export function scanOf(batches: readonly Batch[]): Scan {
  async function* each(): AsyncGenerator<Batch> {
    yield* batches;
  }
  return { kind: 'batches', batches: each() };
}
