import type { Batch } from './batch.ts';
import type { Derived } from './derived.ts';
import type { Feed } from './feed.ts';
import type { Finder, LookupRequest } from './lookup.ts';
import type { RemoteSelect } from './remote.ts';
import type { Requests } from './requests.ts';
import type { Relation, Scan, ScanRequest } from './scan.ts';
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
}

/** The files of a table, so that a refresh can read only those that it must. */
export interface Parts {
  /** Set for a lakehouse table. Its list is of one moment, and its rows may move from one part to another. */
  readonly isTransactional?: boolean;
  list(signal: AbortSignal): Promise<PartList>;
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

export interface BatchKeeper {
  add(batch: Batch): void;
  /** Only the first call counts. */
  end(isWhole: boolean): void;
}

/** A time in which a table is not written. */
export interface SteadyRows {
  /** The next write waits for this, which must be brief. */
  delayWrites(reading: Promise<unknown>): void;
}

/** The engine opens each file of a loan, which for more takes longer than choosing among them. */
export const MAX_LENT_FILES = 8;
/** Files of this size hold about as many rows as a tiny table. */
export const TINY_LOAN_BYTES = 256 * 1024;

/** All of a table's rows and columns, in files. */
export interface Loan extends Relation {
  readonly bytes: number;
  /**
   * Set if the same object is lent for as long as the files seem unchanged. It takes their bytes into memory, and gives a
   * check of whether they still hold exactly those.
   */
  readonly remember?: (() => Promise<() => Promise<boolean>>) | undefined;
}

/** The rows of a search, which come best first. */
export interface RankedRows {
  /** The columns that never rise from one row to the next. */
  readonly scores: readonly string[];
  readonly mostRows: number;
  /** `fields` are distinct ones of the table's schema. */
  first(fields: Schema, limit: number, signal: AbortSignal): Promise<Batch[]>;
  /** Set for a search by words. The same for other words, if the index alone has them. A field may repeat. */
  forWords?(words: string, fields: Schema, limit: number, signal: AbortSignal): Promise<Batch | undefined>;
}

export interface Table {
  readonly schema: Schema;
  /** The schema can never change, so a refresh does not open the table again to look. */
  readonly schemaIsFixed?: boolean | undefined;
  /** Streams for the refresh modes of the same names. */
  readonly feeds?: { readonly append?: Feed; readonly changes?: Feed } | undefined;
  readonly parts?: Parts | undefined;
  readonly ranked?: RankedRows | undefined;
  readonly derived?: Derived | undefined;
  /** Set when the source takes writes. It is used only under `access: read_write`. */
  readonly writer?: Writer | undefined;
  readonly requests?: Requests | undefined;
  /** Set when one fixed relation always holds the current rows. Queries then read it without a scan. */
  readonly relation?: string | undefined;
  /** For a table without one: its rows now, if they are in a few files on this disk of which a scan would skip little. */
  readonly lend?: ((signal: AbortSignal) => Promise<Loan | undefined>) | undefined;
  /** The number of rows, from an accelerator that gives a new `Table` whenever they change. */
  readonly fixedRows?: number | undefined;
  /** The number of rows that `relation` holds now, if that is known. */
  heldRows?(): number | undefined;
  /** The same object until `relation` is next written, and undefined while it is. */
  steadyRows?(): SteadyRows | undefined;
  /** These fields of exactly the rows of `relation` now, if they are also held as batches. */
  heldBatches?(columns: Schema): readonly Batch[] | undefined;
  /** The same, but only if one scan of `relation` gave them all, so that they are surely in its order. */
  scannedBatches?(columns: Schema): readonly Batch[] | undefined;
  /** Told when the engine has given these fields of so many rows that a filter chose. */
  noteFiltered?(columns: Schema, rows: number): void;
  /** Asked before the engine reads these fields of every row, in case the table wants to hold the result. */
  keeperFor?(columns: Schema): BatchKeeper | undefined;
  /** Set when the rows live in a SQL source, which can then run joins and aggregates over them. */
  readonly remote?: RemoteSelect | undefined;
  /** A rough count, from tables that are costly to read whole. It decides which side of a join sends its keys. */
  readonly estimatedRows?: number | undefined;
  /** Whether these columns were last found whole on the local disk, so that no filter would save a fetch. */
  isCached?(request: ScanRequest): boolean;
  /** Aborting `signal` stops the work at the source. */
  scan(request: ScanRequest, signal: AbortSignal): Promise<Scan>;
  /** The files whose rows are exactly the table's now. Or else why there are none, to follow the table's name. */
  parquetFiles?(signal: AbortSignal): Promise<readonly ParquetFile[] | string>;
  /** Undefined unless an index finds rows by exactly that key. */
  lookup?(request: LookupRequest): Finder | undefined;
  /** What the scan would ask of the source, such as its SQL or byte ranges. It fetches no rows. */
  explain?(request: ScanRequest, signal: AbortSignal): Promise<string>;
  close?(): Promise<void>;
}

export const fullScan = (schema: Schema): ScanRequest => ({ columns: schema.map((field) => field.name), filters: [] });

/** A scan whose batches are at hand. */
export function scanOf(batches: readonly Batch[]): Scan {
  async function* each(): AsyncGenerator<Batch> {
    yield* batches;
  }
  return { kind: 'batches', batches: each() };
}
