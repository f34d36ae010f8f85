import type { Store as CommitStore } from '../../src/contracts/commit.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { SqliteConnection, SqliteError } from '../../src/drivers/sqlite/connection.ts';
import type { Driver } from '../../src/drivers/sqlite/protocol.ts';
import { declaredType } from '../../src/drivers/sqlite/stored-form.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { columnName, type PendingVersion, refuseWideSchema, type VersionRecord } from '../common/copy-store.ts';
import { DamagedFile, type DatabaseFile, FORMAT_VERSION } from '../common/database-file.ts';
import { type Statements, sqliteStore } from '../common/sqlite-store.ts';
import { storedName } from '../common/table-name.ts';
import { VersionTags } from '../common/version-tags.ts';
import { removedIndex } from './indexes.ts';
import type { Loaded } from './load.ts';

/** "SpTs" in ASCII. */
const APPLICATION_ID = 0x53705473;
/** One less than SQLite's limit, for `removed`. */
const MAX_COLUMNS = 1999;
const MAX_BUSY_TIMEOUT = 2 ** 31 - 1;
const SAMPLED_STATISTICS = 'PRAGMA analysis_limit = 1000';

/** Rowids number the rows. */
export interface CopyRecord extends VersionRecord, Loaded {}

/** The quoted name of the temporary table that holds the values of a table's last removal. */
export const keysTable = (table: string): string => quoteIdentifier(`keys_${table}`);

/**
 * A database of copies. `spice_ts_copies` lists every table that the runtime made, and no other is ever
 * dropped. A table without a record is still loading or has been replaced.
 */
export class Store {
  readonly connection: SqliteConnection;
  readonly transactions: CommitStore<Statements>;
  readonly driver: Driver;
  readonly persistent: boolean;
  readonly tags = new VersionTags();
  #busyTimeout = 0;
  #lastNumber = 0;

  private constructor(connection: SqliteConnection, driver: Driver, persistent: boolean) {
    this.driver = driver;
    this.persistent = persistent;
    this.connection = connection;
    this.transactions = sqliteStore(connection);
  }

  static async inMemory(driver: Driver): Promise<Store> {
    const store = new Store(await SqliteConnection.open({ driver, path: ':memory:' }), driver, false);
    await store.#stamp();
    await store.#query(SAMPLED_STATISTICS);
    return store;
  }

  static async inFile(driver: Driver, file: DatabaseFile): Promise<Store> {
    let store: Store | undefined;
    try {
      // Locking the database itself would shut out programs that only want to look at it.
      store = new Store(
        await SqliteConnection.open({ driver, path: file.path, lockPath: `${file.path}.lock` }),
        driver,
        true,
      );
      await store.#adopt(file);
      return store;
    } catch (error) {
      await store?.close();
      if (!(error instanceof SqliteError)) throw error;
      if (/^SQLITE_(CORRUPT|NOTADB)/.test(error.code)) throw new DamagedFile(error.message);
      if (error.code.startsWith('SQLITE_BUSY')) throw file.locked();
      throw new SpiceError('source', `Cannot open the acceleration file ${file.path}. ${error.message}`);
    }
  }

  async waitForLocks(milliseconds: number): Promise<void> {
    this.#busyTimeout = Math.min(Math.max(this.#busyTimeout, Math.ceil(milliseconds)), MAX_BUSY_TIMEOUT);
    await this.#query(`PRAGMA busy_timeout = ${this.#busyTimeout}`);
  }

  async currentCopy(dataset: string): Promise<CopyRecord | undefined> {
    const sql = 'SELECT record FROM spice_ts_copies WHERE dataset = ? AND record IS NOT NULL';
    const [row] = await this.#query(sql, storedName(dataset));
    return row && (JSON.parse(String(row.record)) as CopyRecord);
  }

  /** Makes an empty table to load, and returns its name. */
  async createTable(dataset: string, schema: Schema): Promise<string> {
    refuseWideSchema(schema, MAX_COLUMNS, 'SQLite');
    const table = `copy_${++this.#lastNumber}_${storedName(dataset)}`;
    const columns = schema.map((field, index) => `${columnName(index)} ${declaredType(field.type)}`);
    await this.connection.call('transaction', [
      { sql: `CREATE TABLE ${quoteIdentifier(table)} (removed INTEGER, ${columns.join(', ')})` },
      { sql: `CREATE INDEX ${removedIndex(table)} ON ${quoteIdentifier(table)} (removed) WHERE removed IS NOT NULL` },
      { sql: 'INSERT INTO spice_ts_copies (name, dataset) VALUES (?, ?)', params: [table, storedName(dataset)] },
    ]);
    return table;
  }

  /**
   * Gives the table its record and takes any other table's away, in one transaction with `removal`. The rows
   * that this marks are taken off the record's count.
   */
  publish(dataset: string, record: CopyRecord, removal?: string): PendingVersion<CopyRecord, Statements> {
    const removed = removal ? 'changes()' : '0';
    const counted = `json_set(?, '$.rowCount', ${record.rowCount} - ${removed})`;
    let { rowCount } = record;
    const statements: Statements = [
      ...(removal ? [{ sql: removal }] : []),
      {
        sql: `UPDATE spice_ts_copies SET record = iif(name = ?, ${counted}, NULL) WHERE dataset = ?`,
        params: [record.table, JSON.stringify(record), storedName(dataset)],
      },
      {
        sql: "SELECT record ->> 'rowCount' AS n FROM spice_ts_copies WHERE name = ?",
        params: [record.table],
        onRows([stored]) {
          rowCount = Number(stored?.n);
        },
      },
    ];
    return {
      store: this.transactions,
      write: async (transaction) => void transaction.push(...statements),
      record: () => ({ ...record, rowCount }),
    };
  }

  async dropTable(table: string): Promise<void> {
    await this.connection.call('transaction', [
      { sql: `DROP TABLE IF EXISTS temp.${keysTable(table)}` },
      { sql: `DROP TABLE IF EXISTS ${quoteIdentifier(table)}` },
      { sql: 'DELETE FROM spice_ts_copies WHERE name = ?', params: [table] },
    ]);
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  #query(sql: string, ...params: string[]): Promise<Record<string, unknown>[]> {
    return this.connection.call('query', { sql, params });
  }

  async #stamp(): Promise<void> {
    await this.connection.call('transaction', [
      { sql: `PRAGMA application_id = ${APPLICATION_ID}` },
      { sql: `PRAGMA user_version = ${FORMAT_VERSION}` },
      { sql: 'CREATE TABLE spice_ts_copies (name TEXT PRIMARY KEY, dataset TEXT NOT NULL, record TEXT)' },
    ]);
  }

  /** Writes nothing until the file is known to be new or ours. */
  async #adopt(file: DatabaseFile): Promise<void> {
    const [found] = await this.#query(
      `SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) AS objects
       FROM pragma_application_id, pragma_user_version`,
    );
    if (found?.application_id === APPLICATION_ID) {
      file.checkVersion(Number(found.user_version));
      if (file.worthVerifying) await this.#verify();
    } else if (found?.objects === 0 && found.application_id === 0) {
      await this.#stamp();
    } else {
      throw file.notOurs();
    }
    const log = ['journal_mode = WAL', 'synchronous = NORMAL', `journal_size_limit = ${16 * 2 ** 20}`];
    for (const setting of [...log, 'temp_store = FILE']) await this.#query(`PRAGMA ${setting}`);
    await this.#query(SAMPLED_STATISTICS);
    for (const { name } of await this.#query('SELECT name FROM spice_ts_copies WHERE record IS NULL')) {
      await this.dropTable(String(name));
    }
    const [last] = await this.#query(
      "SELECT max(CAST(substr(name, 6) AS INTEGER)) AS number FROM sqlite_schema WHERE name LIKE 'copy%'",
    );
    this.#lastNumber = Number(last?.number);
  }

  async #verify(): Promise<void> {
    const [check] = await this.#query('PRAGMA quick_check(1)');
    if (check?.quick_check !== 'ok') throw new DamagedFile(String(check?.quick_check).replace(/\s+/g, ' '));
  }
}
