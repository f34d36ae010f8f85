import type { Store } from '../../src/contracts/commit.ts';
import { throwIfAborted } from '../../src/contracts/errors.ts';
import type { SqliteConnection } from '../../src/drivers/sqlite/connection.ts';
import type { Statement } from '../../src/drivers/sqlite/protocol.ts';

/** The statements of one transaction, each with whoever wants its rows. */
export type Statements = (Statement & { readonly onRows?: (rows: Record<string, unknown>[]) => void })[];

/** Readers share the connection's thread, so a transaction is gathered first and then run in one call. */
export const sqliteStore = (connection: SqliteConnection): Store<Statements> => ({
  async transaction(task, signal) {
    const statements: Statements = [];
    await task(statements);
    throwIfAborted(signal);
    const results = await connection.call(
      'transaction',
      statements.map(({ sql, params = [] }) => ({ sql, params })),
    );
    for (const [at, rows] of results.entries()) statements[at]?.onRows?.(rows);
  },
});
