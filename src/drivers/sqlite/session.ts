import { createRequire } from 'node:module';
import type Database from 'better-sqlite3';
import type { Batch } from '../../contracts/batch.ts';
import { storedValueReader } from './encode.ts';
import { addFunctions } from './functions.ts';
import { readPlainly } from './plain-read.ts';
import type {
  InsertRequest,
  OpenRequest,
  Operations,
  ReadRequest,
  SelectRequest,
  SqliteValue,
  Statement,
} from './protocol.ts';
import { type Caller, Reader } from './reader.ts';

const VALUES_PER_INSERT = 512;
const CACHED_STATEMENTS = 64;

/** Always one array: libSQL takes a lone blob or NULL for a set of named values. */
type Values = [readonly SqliteValue[]];

/** The worker's side of a connection. */
export class SqliteSession implements Operations {
  #opened: Database.Database | undefined;
  #lock: Database.Database | undefined;
  readonly #statements = new Map<string, Database.Statement<Values>>();
  readonly #reader: Reader;
  #hasFunctions = true;

  constructor(caller: Caller) {
    this.#reader = new Reader(caller, (sql) => this.#prepare(sql));
  }

  open({ driver = 'better-sqlite3', path, lockPath, readOnly = false }: OpenRequest): void {
    const Connection = createRequire(import.meta.url)(driver) as typeof Database;
    if (lockPath !== undefined) {
      this.#lock = new Connection(lockPath, { timeout: 0 });
      this.#lock.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    }
    this.#opened = new Connection(path, { readonly: readOnly });
    this.#hasFunctions = driver !== 'libsql';
    if (!this.#hasFunctions) return;
    addFunctions(this.#opened);
    this.#reader.attachTo(this.#opened);
  }

  query({ sql, params = [] }: Statement): Record<string, unknown>[] {
    const statement = this.#database.prepare<Values, Record<string, unknown>>(sql);
    if (statement.reader) return statement.all(params);
    statement.run(params);
    return [];
  }

  transaction(statements: readonly Statement[]): Record<string, unknown>[][] {
    return this.#atomically(() => statements.map((statement) => this.query(statement)));
  }

  insert({ table, types, batch }: InsertRequest): void {
    const readers = batch.columns.map((column, index) => storedValueReader(types[index] ?? { kind: 'null' }, column));
    const tuple = `(${readers.map(() => '?').join(',')})`;
    let row = 0;
    const insertInGroups = (size: number): void => {
      if (row + size > batch.length) return;
      const statement = this.#prepare(`INSERT INTO ${table} VALUES ${Array(size).fill(tuple).join(',')}`);
      const values = Array<SqliteValue>(size * readers.length).fill(null);
      while (row + size <= batch.length) {
        for (let at = 0; at < values.length; row++) for (const read of readers) values[at++] = read(row);
        statement.run(values);
      }
    };
    this.#atomically(() => {
      insertInGroups(Math.ceil(VALUES_PER_INSERT / readers.length));
      insertInGroups(1);
    });
  }

  read(request: ReadRequest): Batch {
    return this.#hasFunctions ? this.#reader.read(request) : readPlainly((sql) => this.#prepare(sql), request);
  }

  select(request: SelectRequest): Batch {
    return this.#reader.select(request);
  }

  close(): void {
    this.release();
  }

  release(): void {
    this.#statements.clear();
    this.#opened?.close();
    this.#lock?.close();
  }

  get #database(): Database.Database {
    if (!this.#opened) throw new Error('the database is not open');
    return this.#opened;
  }

  #atomically<Result>(work: () => Result): Result {
    const database = this.#database;
    database.exec('BEGIN IMMEDIATE');
    try {
      const result = work();
      database.exec('COMMIT');
      return result;
    } catch (error) {
      // Some failures, such as a full disk, have rolled back already.
      if (database.inTransaction) database.exec('ROLLBACK');
      throw error;
    }
  }

  #prepare(sql: string): Database.Statement<Values> {
    if (this.#statements.size > CACHED_STATEMENTS) this.#statements.clear();
    const statement = this.#statements.get(sql) ?? this.#database.prepare<Values>(sql);
    this.#statements.set(sql, statement);
    return statement;
  }
}
