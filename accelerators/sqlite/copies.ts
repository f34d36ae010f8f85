import type { Change, LoadOptions, Rows } from '../../src/contracts/accelerator.ts';
import type { Batch } from '../../src/contracts/batch.ts';
import type { Engine, RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { throwIfAborted } from '../../src/contracts/errors.ts';
import type { Finder, LookupRequest } from '../../src/contracts/lookup.ts';
import type { ScanRequest, Table } from '../../src/contracts/table.ts';
import { declaredType } from '../../src/drivers/sqlite/stored-form.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { clustered } from '../../src/sql/relations.ts';
import type { Lease } from '../../src/util/shared.ts';
import {
  type CopyStore,
  columnName,
  needsStatistics,
  type PendingVersion,
  type StoredState,
  storedColumn,
} from '../common/copy-store.ts';
import type { VersionTags } from '../common/version-tags.ts';
import { indexStatements, removalStatement, removedIndex } from './indexes.ts';
import { type Loaded, loadRows, NOTHING } from './load.ts';
import { finderFor } from './lookups.ts';
import { scanCopy } from './scan.ts';
import { remoteCopy } from './source.ts';
import { type CopyRecord, keysTable, type Store } from './store.ts';

/** Few enough that a reader's call never queues for long. */
const PURGED_AT_ONCE = 10_000;
const MAX_UNSORTED_ROWS = 2048;

const analysis = ({ table, indexes }: CopyRecord): string[] =>
  indexes.length > 0 ? [`ANALYZE ${quoteIdentifier(table)}`] : [];

/** Rows that arrive in an index's order touch few of its pages, and each commit writes every page that it touched. */
function sortedBy(columns: readonly string[], rows: Rows): Rows {
  const fields = columns.flatMap((column) => rows.schema.filter(({ name }) => name === column));
  return 'batches' in rows ? rows : clustered(rows, fields);
}

/** One dataset's tables in a database that others share. */
export class SqliteCopies implements CopyStore<CopyRecord> {
  readonly persistent: boolean;
  readonly tags: VersionTags;
  readonly close: () => Promise<void>;
  readonly #dataset: string;
  readonly #store: Store;
  readonly #engine: Engine;
  /** The version that the last change made, unless that failed. */
  #written: CopyRecord | undefined;
  /** The statement that made the temporary table of keys. */
  #keysDefinition: string | undefined;

  constructor(dataset: string, { resource: store, release }: Lease<Store>, engine: Engine) {
    this.#dataset = dataset;
    this.#store = store;
    this.#engine = engine;
    this.persistent = store.persistent;
    this.tags = store.tags;
    this.close = release;
  }

  async create(rows: TypedRelation, state: StoredState, options: LoadOptions): Promise<PendingVersion<CopyRecord>> {
    const { schema } = rows;
    const table = await this.#store.createTable(this.#dataset, schema);
    // If this fails too, the table is dropped when the file is next opened.
    const discard = (): Promise<void> => this.drop(table).catch(() => {});
    try {
      const loaded = await this.#insert(table, rows, NOTHING, options);
      const { indexes = [] } = options;
      const record = { table, schema, indexes, version: 0, ...state, ...loaded, rowCount: loaded.lastRow };
      for (const sql of [...indexStatements(record), ...analysis(record)]) {
        throwIfAborted(options.signal);
        await this.#run(sql);
      }
      throwIfAborted(options.signal);
      return { ...this.#store.publish(this.#dataset, record), discard };
    } catch (error) {
      await discard();
      throw error;
    }
  }

  /** New rows lie beyond the current version's last, where nothing sees them until the record is stored. */
  async edit(
    record: CopyRecord,
    change: Change,
    state: StoredState,
    options: RunOptions,
  ): Promise<PendingVersion<CopyRecord>> {
    const { table, schema, version, lastRow, rowCount } = record;
    const isTidy = this.#written === record;
    this.#written = undefined;
    // What a change that failed has left.
    if (!isTidy) await this.#run(`DELETE FROM ${quoteIdentifier(table)} WHERE rowid > ${lastRow}`);
    const removal = await this.#prepareRemoval(record, change, options);
    const insert = change.insert && { ...change.insert, schema };
    const isBulkUpdate = removal && (insert?.rowCount ?? 0) > MAX_UNSORTED_ROWS;
    const columns = (isBulkUpdate && record.indexes[0]?.columns) || [];
    const loaded = insert ? await this.#insert(table, sortedBy(columns, insert), record, options) : record;
    throwIfAborted(options.signal);
    const added = loaded.lastRow - lastRow;
    const next = { ...record, ...loaded, ...state, version: version + 1, rowCount: rowCount + added };
    if (needsStatistics(lastRow, next.lastRow)) for (const sql of analysis(next)) await this.#run(sql);
    const pending = this.#store.publish(this.#dataset, next, removal);
    const stored = (): CopyRecord => {
      this.#written = pending.record();
      return this.#written;
    };
    return { ...pending, record: stored };
  }

  scan(record: CopyRecord, request: ScanRequest, signal: AbortSignal): AsyncIterable<Batch> {
    return scanCopy(this.#store.connection, record, request, signal);
  }

  lookup(record: CopyRecord, request: LookupRequest, isGone: () => boolean): Finder | undefined {
    return finderFor(this.#store.connection, record, request, isGone);
  }

  sqlTable(record: CopyRecord, tag: string): Table | undefined {
    // libSQL's driver lacks user functions, without which a statement can be neither guarded nor stopped.
    return this.#store.driver === 'libsql' ? undefined : remoteCopy(this.#store, record, tag);
  }

  /** The last row stays, since SQLite would give its number to the next. */
  async purge({ table, version, lastRow }: CopyRecord): Promise<void> {
    const name = quoteIdentifier(table);
    const sql = `DELETE FROM ${name} WHERE rowid IN (SELECT rowid FROM ${name} INDEXED BY ${removedIndex(table)}
      WHERE removed <= ${version} AND rowid < ${lastRow} LIMIT ${PURGED_AT_ONCE})`;
    for (let count = PURGED_AT_ONCE; count === PURGED_AT_ONCE; ) {
      const [, [deleted] = []] = await this.#store.connection.call('transaction', [
        { sql },
        { sql: 'SELECT changes() AS n' },
      ]);
      count = Number(deleted?.n);
    }
  }

  drop(table: string): Promise<void> {
    return this.#store.dropTable(table);
  }

  #insert(table: string, rows: Rows, before: Loaded, options: RunOptions): Promise<Loaded> {
    const into = `${quoteIdentifier(table)} (${rows.schema.map((_, at) => columnName(at)).join(', ')})`;
    return loadRows({ engine: this.#engine, connection: this.#store.connection }, into, rows, before, options);
  }

  /** Copies the values to remove into a temporary table, and gives the statement that removes their rows. */
  async #prepareRemoval(record: CopyRecord, change: Change, { signal }: RunOptions): Promise<string | undefined> {
    const { remove, removesNulls = false } = change;
    if (!remove) return undefined;
    const { connection } = this.#store;
    const name = keysTable(record.table);
    const columns = remove.schema.map((field) => storedColumn(record.schema, field.name));
    const definitions = columns.map(({ sql, type }) => `${sql} ${declaredType(type)}`);
    const unique = `UNIQUE (${columns.map(({ sql }) => sql).join(', ')}) ON CONFLICT IGNORE`;
    const keys = `temp.${name}`;
    const definition = `CREATE TEMP TABLE ${name} (${[...definitions, unique].join(', ')})`;
    // A change of schema has the connection prepare all its statements again.
    const clearing =
      definition === this.#keysDefinition ? [`DELETE FROM ${keys}`] : [`DROP TABLE IF EXISTS ${keys}`, definition];
    await connection.call(
      'transaction',
      clearing.map((sql) => ({ sql })),
    );
    this.#keysDefinition = definition;
    const names = columns.map((column) => column.name);
    const { lastRow } = await loadRows({ engine: this.#engine, connection }, keys, sortedBy(names, remove), NOTHING, {
      signal,
    });
    return lastRow > 0 ? removalStatement(record, keys, names, removesNulls) : undefined;
  }

  /** In a transaction, since libSQL would leave a lone statement that found the file busy running. */
  #run(sql: string): Promise<unknown> {
    return this.#store.connection.call('transaction', [{ sql }]);
  }
}
