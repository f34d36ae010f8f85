import { randomBytes } from 'node:crypto';
import type { Store } from '../../src/contracts/commit.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { SqliteConnection, SqliteError } from '../../src/drivers/sqlite/connection.ts';
import { DamagedFile, type DatabaseFile, FORMAT_VERSION } from '../common/database-file.ts';
import { type Statements, sqliteStore } from '../common/sqlite-store.ts';
import { storedName } from '../common/table-name.ts';
import { type DataFile, filesOf, type StoredFile, type Version } from './version.ts';

/** "SpCy" in ASCII. */
const APPLICATION_ID = 0x53704379;

/** A version, and the state that was committed with it. */
export interface Commit extends Version {
  readonly definition: string;
  readonly refreshedAt: number;
  readonly position: string;
}

/** The SQLite database that says which files make up each dataset. A commit here is what makes a write happen. */
export class Catalog {
  readonly transactions: Store<Statements>;
  readonly #connection: SqliteConnection;

  private constructor(connection: SqliteConnection) {
    this.#connection = connection;
    this.transactions = sqliteStore(connection);
  }

  static async open(file: DatabaseFile): Promise<Catalog> {
    let catalog: Catalog | undefined;
    try {
      catalog = new Catalog(await SqliteConnection.open({ path: file.path, lockPath: `${file.path}.lock` }));
      await catalog.#adopt(file);
      return catalog;
    } catch (error) {
      await catalog?.close();
      if (!(error instanceof SqliteError)) throw error;
      if (/^SQLITE_(CORRUPT|NOTADB)/.test(error.code)) throw new DamagedFile(error.message);
      throw error.code.startsWith('SQLITE_BUSY')
        ? file.locked()
        : new SpiceError('source', `Cannot open the catalog ${file.path}. ${error.message}`);
    }
  }

  /** The name of the dataset's folder. It is new to each catalog, so that none ever touches the files of another. */
  async folderOf(dataset: string): Promise<string> {
    const name = `${dataset.replace(/[^\w-]/g, '_').slice(0, 64)}-${randomBytes(4).toString('hex')}`;
    await this.#query('INSERT OR IGNORE INTO datasets (name, folder) VALUES (?, ?)', storedName(dataset), name);
    return String((await this.#query('SELECT folder FROM datasets WHERE name = ?', storedName(dataset)))[0]?.folder);
  }

  async read(dataset: string): Promise<Commit | undefined> {
    const [row] = await this.#query(
      'SELECT record FROM datasets WHERE name = ? AND record IS NOT NULL',
      storedName(dataset),
    );
    if (!row) return undefined;
    const listed = await this.#query('SELECT record FROM files WHERE dataset = ? ORDER BY rowid', storedName(dataset));
    const all = listed.map(({ record }) => JSON.parse(String(record)) as StoredFile | DataFile);
    const files = all.filter((file) => 'firstRow' in file);
    return { ...JSON.parse(String(row.record)), files, deletionLists: all.filter((file) => !('firstRow' in file)) };
  }

  /** The statements that make `after` the dataset's version. */
  committing(dataset: string, before: Version | undefined, after: Commit): Statements {
    const name = storedName(dataset);
    const old = new Set(before && filesOf(before));
    const current = new Set(filesOf(after));
    const { files: _, deletionLists: __, ...record } = after;
    return [
      ...[...old]
        .filter((file) => !current.has(file))
        .map((file) => ({ sql: 'DELETE FROM files WHERE dataset = ? AND name = ?', params: [name, file.name] })),
      ...[...current]
        .filter((file) => !old.has(file))
        .map((file) => ({
          sql: 'INSERT INTO files VALUES (?, ?, ?)',
          params: [name, file.name, JSON.stringify(file)],
        })),
      { sql: 'UPDATE datasets SET record = ? WHERE name = ?', params: [JSON.stringify(record), name] },
    ];
  }

  /** Forgets the dataset and its folder. */
  async forget(dataset: string): Promise<void> {
    const params = [storedName(dataset)];
    await this.#connection.call('transaction', [
      { sql: 'DELETE FROM files WHERE dataset = ?', params },
      { sql: 'DELETE FROM datasets WHERE name = ?', params },
    ]);
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  #query(sql: string, ...params: string[]): Promise<Record<string, unknown>[]> {
    return this.#connection.call('query', { sql, params });
  }

  async #adopt(file: DatabaseFile): Promise<void> {
    const [found] = await this.#query(
      'SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) AS objects FROM pragma_application_id, pragma_user_version',
    );
    if (found?.application_id === APPLICATION_ID) {
      file.checkVersion(Number(found.user_version));
      const [check] = await this.#query('PRAGMA quick_check(1)');
      if (check?.quick_check !== 'ok') throw new DamagedFile(String(check?.quick_check).replace(/\s+/g, ' '));
    } else if (found?.objects === 0 && found.application_id === 0) {
      await this.#connection.call('transaction', [
        { sql: `PRAGMA application_id = ${APPLICATION_ID}` },
        { sql: `PRAGMA user_version = ${FORMAT_VERSION}` },
        { sql: 'CREATE TABLE datasets (name TEXT PRIMARY KEY, folder TEXT NOT NULL, record TEXT)' },
        { sql: 'CREATE TABLE files (dataset TEXT, name TEXT, record TEXT NOT NULL, PRIMARY KEY (dataset, name))' },
      ]);
    } else {
      throw file.notOurs();
    }
    await this.#query('PRAGMA journal_mode = WAL');
    // Files are deleted after a commit, so the commit must not be lost.
    await this.#query('PRAGMA synchronous = FULL');
  }
}
