import type Database from 'better-sqlite3';
import { Bm25, type Scored } from './bm25.ts';
import { DocumentIndex, type Hit, type Received } from './documents.ts';
import { Stemmer, TOKENIZER } from './stemmer.ts';
import { termsOf } from './terms.ts';

const WORDS = `CREATE VIRTUAL TABLE words USING fts5(body, content = 'documents', content_rowid = 'id', ${TOKENIZER});`;

/** A stem that is cut inside a character does not come back from JavaScript as it was. */
const isOneWord = (stems: readonly string[]): boolean => stems.length === 1 && !stems[0]?.includes('\ufffd');

/** BM25 over stemmed words, in SQLite's FTS5. */
export class TextIndex extends DocumentIndex {
  readonly #insert: Database.Statement;
  readonly #match: Database.Statement<[string, number], Scored>;
  readonly #bm25: Bm25;
  readonly #stemmer = new Stemmer();

  constructor(path: string) {
    super(path, WORDS);
    this.#insert = this.writer.prepare('INSERT INTO words (rowid, body) VALUES (?, ?)');
    this.#match = this.reader.prepare(
      'SELECT rowid AS id, -bm25(words) AS score FROM words WHERE words MATCH ? ORDER BY 2 DESC, 1 LIMIT ?',
    );
    this.#bm25 = new Bm25(this.reader);
  }

  search(query: string, count: number, withContent: boolean, enough = count): Hit[] {
    const best = this.#best(termsOf(query), count);
    const least = best[enough - 1]?.score ?? -Infinity;
    return best.flatMap(({ id, score }) => (score >= least && this.hitOf(id, score, withContent)) || []);
  }

  override commit(): void {
    super.commit();
    this.#bm25.catchUp();
  }

  protected index(documents: readonly Received[]): void {
    // Inside a transaction, each other statement would make FTS5 write out what it has gathered.
    for (const { id, isNew, body } of documents) if (isNew) this.#insert.run(id, body);
  }

  protected dropUnused(): void {
    this.writer.exec("INSERT INTO words (words, rowid, body) SELECT 'delete', id, body FROM documents WHERE uses <= 0");
  }

  /** Phrases are left to FTS5, and so is a word whose occurrences overflow a string. */
  #best(terms: readonly string[], count: number): Scored[] {
    const stems = terms.map((term) => this.#stemmer.stemsOf(term));
    try {
      if (stems.every(isOneWord)) return this.#bm25.best(stems.flat(), count);
    } catch (error) {
      if (Object(error).code !== 'SQLITE_TOOBIG') throw error;
    }
    return this.#match.all(terms.map((term) => `"${term}"`).join(' OR '), count);
  }
}
