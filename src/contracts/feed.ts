import { SpiceError } from './errors.ts';
import type { Scan } from './scan.ts';
import type { Membership } from './step-group.ts';
import { type Schema, UTF8 } from './types.ts';

/**
 * What a row of a `changes` step does. A change of key is a `delete` of the old key, directly followed by a
 * `move` with the new row. A `delete` needs only its key columns, and a `truncate` none. A `cascade` deletes
 * the rows that equal it in the columns that it does not mark as unchanged, as a foreign key's rule does.
 */
export type Operation = 'upsert' | 'delete' | 'move' | 'truncate' | 'cascade';

export const OPERATION = 'spice:operation';
/**
 * NULL, or one character for each of the table's columns: `1` where the source left the value out because it
 * did not change, else `0`.
 */
export const UNCHANGED = 'spice:unchanged';

/** The columns of a `changes` step. */
export const changeSchema = (table: Schema): Schema => [
  ...table,
  { name: OPERATION, type: UTF8 },
  { name: UNCHANGED, type: UTF8 },
];

export interface FeedProgress {
  /** Where a later `follow` resumes so as to give exactly what comes after this step. */
  readonly position: string;
  /** Everything that the source held when `follow` began has been given. The first load ends here. */
  readonly caughtUp: boolean;
}

/**
 * Rows that are stored in one transaction with their position. A step holds whole transactions of the source,
 * and as many as have arrived, so steps grow when storing falls behind.
 */
export type FeedStep = (
  | {
      /** A `snapshot` replaces all rows. Both it and `append` have the table's schema; `changes` has `changeSchema`, in order. */
      readonly kind: 'snapshot' | 'append' | 'changes';
      readonly rows: Scan;
    }
  /** Nothing has changed, but the position has moved or the feed has caught up. */
  | { readonly kind: 'idle' }
) & {
  /**
   * Set by a feed with a `stream`, when the step leaves its table at the same position as the stream's other tables.
   * From then on, a group that gives this table no step says that nothing changed in it. A table that is loading or
   * catching up gets steps without a group, and a query that also reads another table of the stream waits for it.
   */
  readonly group?: Membership | undefined;
  /** Called once the rows have been read. */
  progress(): FeedProgress;
};

export interface FollowOptions {
  /** Values that a change leaves out are read from the table, so a step must not end before queries see its changes. */
  readonly fillsFromSource: boolean;
  /** From the last stored step. Undefined when the copy is empty. */
  readonly position: string | undefined;
  /** The copy outlives the process, so the source should keep what comes after its position. */
  readonly durable: boolean;
  /** The position came with a snapshot, so what the source keeps for it belongs to another runtime. */
  readonly inherited: boolean;
  /** The acceleration's `primary_key`, or empty. */
  readonly primaryKey: readonly string[];
  /** Aborting it ends the iteration and frees the connection. */
  readonly signal: AbortSignal;
}

/** How far a copy is behind its source. */
export interface Lag {
  readonly seconds: number;
  /** Of the source's log. */
  readonly bytes: number;
}

/** An endless stream of a table's new rows or changes. */
export interface Feed {
  /** The same text for all tables whose steps come from one log, and are grouped by its transactions. */
  readonly stream?: string | undefined;
  /** The columns that identify a row in a change, if the source knows them. */
  readonly key?: readonly string[] | undefined;
  /**
   * Rows may share a key inside a transaction. So an update is a `delete` with the whole old row and an `upsert` with
   * the whole new one, and a row is cancelled only by its equal.
   */
  readonly keyIsDeferrable?: boolean | undefined;
  /** The key that a position was stored with, for a source that does not show it at the moment. */
  keyAt?(position: string): readonly string[] | undefined;
  /** Following from no position gives all the table's rows, as a database can and a topic with retention cannot. */
  readonly replayable: boolean;
  /** Some columns are marked as unchanged in every change, and must be read from the table. */
  readonly omitsColumns?: boolean | undefined;
  /**
   * Asking for the next step acknowledges the last: it is stored by then. A feed that cannot resume from the
   * position starts with a `snapshot`, or fails. After a failure the runtime opens the table and follows again.
   */
  follow(options: FollowOptions): AsyncIterable<FeedStep>;
  /**
   * Called while `follow` runs. Resolves once the acknowledged steps hold all that the source had committed at
   * `position`, which is the source's own text, or by now if it is undefined. Other text is an `invalid_query`.
   */
  reach?(position: string | undefined, signal: AbortSignal): Promise<void>;
  /** Undefined while it is not known. */
  lag?(): Lag | undefined;
}

/** Thrown by a feed that meets other columns than its table's. The runtime opens the table again at once. */
export class SchemaChanged extends SpiceError {
  constructor(message: string) {
    super('source', message);
  }
}
