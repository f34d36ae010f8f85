import Database from 'better-sqlite3';
import { LRUCache } from 'lru-cache';

export const TOKENIZER = "tokenize = 'porter unicode61 remove_diacritics 2'";

const KEPT_CHARACTERS = 2 ** 18;

/** The words of a text as an index holds them. Only a table of its own gets at FTS5's tokenizer. */
export class Stemmer {
  readonly #database = new Database(':memory:').exec(`
    CREATE VIRTUAL TABLE asked USING fts5(body, content = '', columnsize = 0, ${TOKENIZER});
    CREATE VIRTUAL TABLE stems USING fts5vocab(asked, instance);`);
  readonly #clear = this.#database.prepare("INSERT INTO asked (asked) VALUES ('delete-all')");
  readonly #insert = this.#database.prepare('INSERT INTO asked (rowid, body) VALUES (1, ?)');
  readonly #read = this.#database.prepare<[], string>('SELECT term FROM stems').pluck();
  readonly #known = new LRUCache<string, string[]>({
    maxSize: KEPT_CHARACTERS,
    sizeCalculation: (_, text) => text.length + 8,
  });

  stemsOf(text: string): string[] {
    let stems = this.#known.get(text);
    if (!stems) {
      this.#clear.run();
      this.#insert.run(text);
      stems = this.#read.all();
      this.#known.set(text, stems);
    }
    return stems;
  }
}
