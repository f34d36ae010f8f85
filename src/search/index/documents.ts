import { mkdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import Database from 'better-sqlite3';
import type { Batch, Column } from '../../contracts/batch.ts';
import { UTF8 } from '../../contracts/types.ts';
import { cellReader } from '../../encoding/cells.ts';

const FORMAT_VERSION = 1;
const MAPPED_BYTES = 2 ** 30;

/** A row as an index knows it. */
export interface Hit {
  /** Of everything that the index holds of the row. Equal rows share a document. */
  readonly digest: string;
  /** A value that narrows a scan down to the row. */
  readonly seek: string | null;
  /** The number of rows with this digest. */
  readonly uses: number;
  readonly score: number;
  /** The row's key as JSON, and its text. They come only when asked for. */
  readonly key?: string | null;
  readonly body?: string | null;
}

export interface Received {
  readonly id: number;
  readonly isNew: boolean;
  readonly row: number;
  readonly body: string | null;
}

const TABLES = `
  CREATE TABLE documents (
    id INTEGER PRIMARY KEY AUTOINCREMENT, digest TEXT NOT NULL, uses INTEGER NOT NULL, seek TEXT, key TEXT, body TEXT);
  CREATE UNIQUE INDEX by_digest ON documents (digest);
  CREATE INDEX unused ON documents (id) WHERE uses <= 0;
  CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT);
  PRAGMA user_version = ${FORMAT_VERSION};`;

/** An index is derived from the rows, so one that is damaged or of another format is simply made again. */
function openSound(path: string, ownTables: string): Database.Database {
  mkdirSync(dirname(path), { recursive: true });
  let database = new Database(path);
  try {
    const isOurs = database.pragma('user_version', { simple: true }) === FORMAT_VERSION;
    if (isOurs && database.pragma('quick_check', { simple: true }) === 'ok') return database;
  } catch (error) {
    if (!/^SQLITE_(CORRUPT|NOTADB)/.test(Object(error).code)) throw error;
  }
  database.close();
  for (const suffix of ['', '-wal', '-shm']) rmSync(path + suffix, { force: true });
  database = new Database(path);
  database.pragma('journal_mode = WAL');
  return database.exec(`BEGIN; ${TABLES} ${ownTables} COMMIT;`);
}

/**
 * What the two kinds of index share: the documents, in SQLite. A write is an open transaction on one connection, and
 * searches read through another, so they see none of it until it commits.
 */
export abstract class DocumentIndex {
  protected readonly writer: Database.Database;
  protected readonly reader: Database.Database;
  readonly #use: Database.Statement<[number, string], number>;
  readonly #insert: Database.Statement;
  readonly #find: Database.Statement<[number, number], Hit>[];

  constructor(path: string, ownTables = '') {
    this.writer = openSound(path, ownTables);
    this.writer.pragma('synchronous = NORMAL');
    this.writer.pragma('journal_size_limit = 16777216');
    this.reader = new Database(path, { readonly: true });
    this.reader.pragma(`mmap_size = ${MAPPED_BYTES}`);
    this.#use = this.writer
      .prepare<[number, string], number>('UPDATE documents SET uses = uses + ? WHERE digest = ? RETURNING id')
      .pluck();
    this.#insert = this.writer.prepare('INSERT INTO documents (digest, uses, seek, key, body) VALUES (?, 1, ?, ?, ?)');
    this.#find = ['', ', key, body'].map((content) =>
      this.reader.prepare(`SELECT ? AS score, digest, seek, uses${content} FROM documents WHERE id = ?`),
    );
  }

  /** With `replaces`, every document goes that is not added again. */
  begin(replaces: boolean): void {
    this.writer.exec(`BEGIN IMMEDIATE; ${replaces ? 'UPDATE documents SET uses = 0' : ''}`);
  }

  /** The columns are digest, seek, key and body, and then any that the kind of index needs. */
  add(batch: Batch): void {
    const [digest, seek, key, body] = [0, 1, 2, 3].map(
      (at) => cellReader(UTF8, batch.columns[at] as Column) as (row: number) => string,
    );
    const received = Array.from({ length: batch.length }, (_, row): Received => {
      const known = this.#use.get(1, digest?.(row) as string);
      if (known !== undefined) return { id: known, isNew: false, row, body: null };
      const text = body?.(row) ?? null;
      return {
        id: Number(this.#insert.run(digest?.(row), seek?.(row), key?.(row), text).lastInsertRowid),
        isNew: true,
        row,
        body: text,
      };
    });
    this.index(received, batch);
  }

  remove({ length, columns: [digests] }: Batch): void {
    const digest = cellReader(UTF8, digests as Column);
    for (let row = 0; row < length; row++) this.#use.get(-1, digest(row) as string);
  }

  /** Does all of the write but its commit. */
  settle(): void {
    this.dropUnused();
    this.writer.exec('DELETE FROM documents WHERE uses <= 0');
  }

  commit(): void {
    this.writer.exec('COMMIT');
  }

  rollback(): void {
    if (this.writer.inTransaction) this.writer.exec('ROLLBACK');
  }

  /** Work that no search should wait for, after a commit. */
  async tidy(): Promise<void> {}

  async close(): Promise<void> {
    this.reader.close();
    this.writer.close();
  }

  /** The best `count`, best first. After the first `enough` of them come only those that tie with the last. */
  abstract search(query: string | Float32Array, count: number, withContent: boolean, enough?: number): Hit[];

  /** Undefined for a document that is not committed, or has been removed. */
  protected hitOf(id: number, score: number, withContent: boolean): Hit | undefined {
    return this.#find[Number(withContent)]?.get(score, id);
  }

  protected abstract index(documents: readonly Received[], batch: Batch): void;

  protected abstract dropUnused(): void;
}
