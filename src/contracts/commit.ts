/** A database in which the writes of several datasets can be stored in one transaction. */
export interface Store<Transaction = unknown> {
  /** Queries read its tables in place, so they see a transaction as soon as it is stored. */
  readonly isInPlace?: boolean | undefined;
  /** Stores all that `task` writes, or none of it. It is not aborted once `task` has resolved. */
  transaction(task: (transaction: Transaction) => Promise<void>, signal: AbortSignal): Promise<void>;
}

/** What a dataset has to write in its store's transaction. */
export interface StoreWrite<Transaction = unknown> {
  readonly store: Store<Transaction>;
  /** It is called again in a new transaction if another dataset's write has spoilt the first. */
  write(transaction: Transaction): Promise<void>;
}

/** One table's part in a commit. */
export interface TableWrite {
  readonly pending: StoreWrite;
  readonly signal: AbortSignal;
  /** Held while the table moves from one commit to the next. */
  readonly lock: { readonly order: number; lockForWriting(): Promise<() => void> };
  /** Serves the new rows at once. The lock is held until the result resolves. */
  show(commit: number): Promise<void>;
  /** The commit goes on without this table. */
  fail(error: unknown): void;
}

/** For rows that are stored already, or will be later. */
export const NOTHING_TO_STORE: StoreWrite = {
  store: { transaction: (task) => task(undefined) },
  write: async () => {},
};
