// What a database gives to a `SharedStream`. A position is a number that grows along the log.
import type { Batch } from '../../contracts/batch.ts';

export interface Transaction {
  /** At or after the end of the transaction before it, and before its own end. */
  readonly position: bigint;
  /** How many milliseconds ago it was committed. */
  readonly age: number;
  /** The source's own number for it. */
  readonly id?: number;
}

export type TableId = string | number;

export type LogEvent<Change> =
  | { readonly kind: 'begin'; readonly transaction: Transaction }
  /** It may be kept for a while, so it must not hold on to much more memory than `bytes`. */
  | { readonly kind: 'change'; readonly table: TableId; readonly change: Change; readonly bytes: number }
  /** Ends the transaction, if one has begun. Everything that was committed before `position` has been given. */
  | { readonly kind: 'end'; readonly position: bigint };

/** Gives committed transactions in their order. It stops reading its socket while much lies unread. */
export interface LogReader<Change, Table> {
  /** Undefined when nothing more has arrived. Throws once the connection has failed. */
  next(): LogEvent<Change> | undefined;
  /** False if it must be opened again to give this table's changes. */
  covers?(table: Table): boolean;
  /** No table needs the log before this position any more. */
  acknowledge?(position: bigint): void;
  /** Called now and then while something waits for a position that no event has reached. */
  hasten?(position: bigint): void;
}

export interface Inspection<Table> {
  /** The end of the log. */
  readonly end: bigint;
  /** The tables whose copies the log no longer continues. With a `SchemaChanged`, one is opened again at once. */
  readonly broken: ReadonlyMap<Table, Error>;
}

export interface Log<Change, Table> {
  /** Starts a reader in the place of any earlier one. It calls `wake` when events arrive or it fails. */
  open(
    from: bigint,
    tables: readonly Table[],
    wake: () => void,
    signal: AbortSignal,
  ): Promise<LogReader<Change, Table>>;
  /** The last table has left, or reading has failed. Frees the reader and all connections, until the next call. */
  close(): void;
  /** A position that covers every transaction committed by now. */
  end(signal: AbortSignal): Promise<bigint>;
  /**
   * Looks for what changes a table without showing in the log. It is called after the rows of each step and of each
   * load have been read and before they are stored, and every two seconds.
   */
  inspect(tables: readonly Table[], signal: AbortSignal): Promise<Inspection<Table>>;
  /** The source's own text for a position. */
  format(position: bigint): string;
  /** Throws an `invalid_query` for text that is no position. */
  parse(text: string): bigint;
}

/** Where a copy stands in the log. */
export interface Cursor {
  /** The copy holds every transaction that ends by here. */
  readonly position: bigint;
  /** For a snapshot that was not taken at one position: it holds no transaction that ends after this. */
  readonly until?: bigint | undefined;
  /** Whether it holds a transaction between the two. Without this, they are all applied again. */
  readonly holds?: ((transaction: Transaction) => boolean) | undefined;
}

export interface Admission {
  /** Where the stored copy stands, if the log is its sequel. Otherwise the table is loaded. */
  readonly cursor: Cursor | undefined;
  /** The earliest position that a reader can start at. */
  readonly oldest: bigint;
}

export interface Load {
  /** With `changes`, the stored copy is brought up to date from somewhere else. */
  readonly kind: 'snapshot' | 'changes';
  readonly batches: AsyncIterable<Batch>;
  /** Called once the batches have been read. Its position is not before the one that the load was given. */
  cursor(): Cursor;
  /** Called once they are stored. */
  finish?(): Promise<void>;
}

/** One dataset's table, for one call of `Feed.follow`. */
export interface LogTable<Change> {
  /** As the log's events name it. Several datasets may follow one table. */
  readonly id: TableId;
  /** Prepares the source. Unless `mayResume`, the stored copy has failed to go on, and must be replaced. */
  admit(mayResume: boolean, signal: AbortSignal): Promise<Admission>;
  /** All its rows, with at least the transactions that end by `from`. */
  load(from: bigint, signal: AbortSignal): Load;
  /** Rows of `changeSchema`. A failure stops only this table, and after a `SchemaChanged` it is loaded again. */
  decode(changes: readonly Change[], signal: AbortSignal): Batch | Promise<Batch>;
  /** Awaited after the last `decode` of a step. */
  settle?(signal: AbortSignal): Promise<void>;
  /** The text to store with the copy, which `admit` reads. */
  positionAt(position: bigint): string;
}
