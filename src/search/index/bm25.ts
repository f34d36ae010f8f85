/* FTS5's BM25, computed from its lists of words. Its own function asks SQL for each row's length, which triples the time. */
import type Database from 'better-sqlite3';

const K1 = 1.2;
const B = 0.75;
/** What FTS5 gives a word that over half of the documents hold. */
const LEAST_WEIGHT = 1e-6;
const COMMA = 0x2c;
const ZERO = 0x30;

export interface Scored {
  readonly id: number;
  readonly score: number;
}

/** The numbers of a record in SQLite's variable-length form. */
function numbersIn(record: Uint8Array | undefined): number[] {
  const numbers: number[] = [];
  let value = 0;
  for (const byte of record ?? []) {
    value = value * 128 + (byte & 127);
    if (byte > 127) continue;
    numbers.push(value);
    value = 0;
  }
  return numbers;
}

const bestFirst = (a: Scored, b: Scored): number => b.score - a.score || a.id - b.id;

/** Scores the documents of the FTS5 table `words`, whose ids only grow. */
export class Bm25 {
  readonly #occurrences: Database.Statement<[string], string | null>;
  readonly #totals: Database.Statement<[], Uint8Array>;
  readonly #sizesAfter: Database.Statement<[number], [id: number, size: Uint8Array]>;
  /** Ascending, and some may have been removed. A document's place is the same in each of these lists. */
  #ids: number[] = [];
  #lengths: number[] = [];
  /** All zero between searches. */
  #scores = new Float64Array();
  #documents = 0;
  #meanLength = 0;

  constructor(reader: Database.Database) {
    reader.exec('CREATE VIRTUAL TABLE temp.occurrences USING fts5vocab(main, words, instance)');
    this.#occurrences = reader
      .prepare<[string], string | null>('SELECT group_concat(doc) FROM occurrences WHERE term = ?')
      .pluck();
    this.#totals = reader.prepare<[], Uint8Array>('SELECT block FROM words_data WHERE id = 1').pluck();
    this.#sizesAfter = reader
      .prepare<[number], [number, Uint8Array]>('SELECT id, sz FROM words_docsize WHERE id > ? ORDER BY id')
      .raw();
    this.catchUp();
  }

  /** To be called after each commit. */
  catchUp(): void {
    const [documents = 0, words = 0] = numbersIn(this.#totals.get());
    this.#meanLength = words / documents;
    this.#documents = documents;
    if (this.#ids.length > 2 * documents) {
      this.#ids = [];
      this.#lengths = [];
    }
    for (const [id, size] of this.#sizesAfter.iterate(this.#ids.at(-1) ?? 0)) {
      this.#ids.push(id);
      this.#lengths.push(numbersIn(size)[0] ?? 0);
    }
    if (this.#scores.length < this.#ids.length) this.#scores = new Float64Array(Math.ceil(1.25 * this.#ids.length));
  }

  /** The best `count` documents that hold any of the stems. */
  best(stems: readonly string[], count: number): Scored[] {
    const scores = this.#scores;
    const touched = [] as number[];
    try {
      for (const stem of stems) this.#add(stem, touched);
      let kept = [] as Scored[];
      let least = 0;
      for (const place of touched) {
        const score = scores[place] as number;
        if (score < least || kept.push({ id: this.#ids[place] as number, score }) <= 2 * count) continue;
        kept = kept.sort(bestFirst).slice(0, count);
        least = kept.at(-1)?.score ?? 0;
      }
      return kept.sort(bestFirst).slice(0, count);
    } finally {
      for (const place of touched) scores[place] = 0;
    }
  }

  #add(stem: string, touched: number[]): void {
    const [places, frequencies] = this.#holdersOf(stem);
    const rarity = Math.log((this.#documents - places.length + 0.5) / (places.length + 0.5));
    const weight = rarity > 0 ? rarity : LEAST_WEIGHT;
    const scores = this.#scores;
    for (let at = 0; at < places.length; at++) {
      const place = places[at] as number;
      const frequency = frequencies[at] as number;
      const damping = K1 * (1 - B + (B * (this.#lengths[place] as number)) / this.#meanLength);
      if (scores[place] === 0) touched.push(place);
      scores[place] = (scores[place] as number) + weight * ((frequency * (K1 + 1)) / (frequency + damping));
    }
  }

  /** The list names a document once for each time that it holds the stem, in order. */
  #holdersOf(stem: string): [places: number[], frequencies: number[]] {
    const list = this.#occurrences.get(stem) ?? '';
    const places = [] as number[];
    const frequencies = [] as number[];
    for (let at = 0, last = 0, place = 0; at < list.length; at++) {
      let id = 0;
      for (; at < list.length && list.charCodeAt(at) !== COMMA; at++) id = id * 10 + list.charCodeAt(at) - ZERO;
      if (id === last) (frequencies[frequencies.length - 1] as number)++;
      else {
        place = this.#placeOf(id, place);
        places.push(place);
        frequencies.push(1);
      }
      last = id;
    }
    return [places, frequencies];
  }

  /** Ids are distinct, so one lies no further on than its distance from an earlier one, and exactly there if none is missing. */
  #placeOf(id: number, from: number): number {
    const ids = this.#ids;
    let low = from;
    let high = Math.min(ids.length - 1, from + id - (ids[from] as number));
    if (ids[high] === id) return high;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((ids[middle] as number) < id) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
