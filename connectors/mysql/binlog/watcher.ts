import type { LogTable } from '../../../src/drivers/replication/log.ts';
import type { RowsEvent } from './events.ts';
import type { Name } from './statements.ts';

export type Change =
  | { readonly kind: 'rows'; readonly event: RowsEvent }
  | { readonly kind: 'truncate' }
  /** A table that it watches has been added to, which may or may not matter. */
  | { readonly kind: 'verify' }
  | { readonly kind: 'reload'; readonly cause: string };

/** A followed table, as the log sees it. It watches itself, and the tables that cascade into it. */
export interface Watcher extends LogTable<Change> {
  /** By `Server.nameKey`. */
  readonly watchedNames: readonly string[];
  is(name: Name): boolean;
  dependsOn(database: string): boolean;
  /** For the rows of a table that it watches. Undefined if they leave its own as they are. */
  changeFor(event: RowsEvent): Change | undefined;
}
