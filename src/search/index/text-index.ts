import type Database from 'better-sqlite3';
import { DocumentIndex, type Hit, hitColumns, type Received } from './documents.ts';
import { matchOf } from './match.ts';

const WORDS = `CREATE VIRTUAL TABLE words USING fts5(
  body, content = 'documents', content_rowid = 'id', tokenize = 'porter unicode61 remove_diacritics 2');`;

/** BM25 over stemmed words, by SQLite's FTS5. */
export class TextIndex extends DocumentIndex {
  readonly #insert: Database.Statement;
  readonly #searches: Database.Statement<[string, number], Hit>[];

  constructor(path: string) {
    super(path, WORDS);
    this.#insert = this.writer.prepare('INSERT INTO words (rowid, body) VALUES (?, ?)');
    const best = 'SELECT rowid AS id, -bm25(words) AS score FROM words WHERE words MATCH ? ORDER BY 2 DESC, 1 LIMIT ?';
    this.#searches = [false, true].map((withContent) =>
      this.reader.prepare(
        `SELECT score, ${hitColumns(withContent)} FROM (${best}) CROSS JOIN documents USING (id) ORDER BY score DESC, id`,
      ),
    );
  }

  search(query: string, count: number, withContent: boolean): Hit[] {
    const match = matchOf(query);
    return (match && this.#searches[Number(withContent)]?.all(match, count)) || [];
  }

  protected index(documents: readonly Received[]): void {
    // Inside a transaction, each other statement would make FTS5 write out what it has gathered.
    for (const { id, isNew, body } of documents) if (isNew) this.#insert.run(id, body);
  }

  protected dropUnused(): void {
    this.writer.exec("INSERT INTO words (words, rowid, body) SELECT 'delete', id, body FROM documents WHERE uses <= 0");
  }
}
