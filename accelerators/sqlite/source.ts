import type { Batch } from '../../src/contracts/batch.ts';
import type { RemoteQuery, SqlSource } from '../../src/contracts/remote.ts';
import type { Literal, Table } from '../../src/contracts/table.ts';
import { type DataType, sameType } from '../../src/contracts/types.ts';
import type { SqliteConnection } from '../../src/drivers/sqlite/connection.ts';
import { storedLiteral, storedValueSql } from '../../src/drivers/sqlite/literals.ts';
import { declined, isDeclined, selectBatches, watched } from '../../src/drivers/sqlite/select.ts';
import { isWideDecimal } from '../../src/drivers/sqlite/stored-form.ts';
import { SqliteDialect } from '../../src/sql/dialects/sqlite.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { type RemoteColumn, remoteTable } from '../../src/sql/remote/table.ts';
import { columnName, inVersion } from '../common/copy-store.ts';
import type { CopyRecord, Store } from './store.ts';

const dialect = new SqliteDialect({ joins: true });
const sources = new WeakMap<Store, SqlSource>();

/**
 * A statement runs whole, between two writes, before its first row is passed on. So it can always be
 * declined: when it is too large or slow for a shared thread, or its version has gone. The engine then
 * does the work over paged scans.
 */
async function* rowsOf(connection: SqliteConnection, query: RemoteQuery, signal: AbortSignal): AsyncGenerator<Batch> {
  try {
    yield* selectBatches(connection, query, { streamed: false }, signal);
  } catch (error) {
    throw isDeclined(error) ? declined(error) : error;
  }
}

function sourceOf(store: Store): SqlSource {
  const source = sources.get(store) ?? {
    label: 'sqlite',
    dialect,
    run: async (query, signal) => ({
      kind: 'batches',
      batches: store.tags.reading(query.sql, signal, () => rowsOf(store.connection, query, signal)),
    }),
  };
  sources.set(store, source);
  return source;
}

/** The dialect cannot compute on wide decimals, but a key can still be looked up. */
function wideDecimal(sql: string, type: DataType): Pick<RemoteColumn, 'opaque' | 'matches'> {
  const matches = (values: readonly Literal[]): string | undefined => {
    const stored = values.map((value) => (sameType(value.type, type) ? storedLiteral(value) : undefined));
    if (!stored.every((value) => value !== undefined)) return undefined;
    return `(${sql} IN (${stored.map((value) => storedValueSql(type, value)).join(', ')}))`;
  };
  return { opaque: true, matches };
}

/** What lets the planner send queries over a version to SQLite. */
export function remoteCopy(store: Store, record: CopyRecord, tag: string): Table {
  const { table, schema, rowCount } = record;
  return remoteTable({
    source: sourceOf(store),
    // The plus keeps SQLite from preferring the range of rowids to an index.
    name: watched(`${quoteIdentifier(table)} ${tag}`, rowCount, [inVersion(record, '+rowid')]),
    columns: (alias) =>
      schema.map(({ name, type }, index) => {
        const sql = `${alias}.${columnName(index)}`;
        return { name, type, sql, ...(isWideDecimal(type) && wideDecimal(sql, type)) };
      }),
  });
}
