// Skipped messages, for `runtime.malformed_messages`. They are written before the offsets that pass them are stored,
// so a crash can only make one arrive twice, and the second is ignored.
import { existsSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Database from 'better-sqlite3';
import type { PluginContext } from '../../src/contracts/connector.ts';
import { BINARY, INT32, INT64, type Schema, UTF8 } from '../../src/contracts/types.ts';
import type { Cell } from '../../src/encoding/cells.ts';
import type { Message } from './records.ts';

export const TABLE = 'malformed_messages';
/** For each dataset. */
const MAX_MESSAGES = 10_000;
const MAX_BYTES = 64 * 2 ** 20;

const SCHEMA: Schema = [
  { name: 'dataset', type: UTF8 },
  { name: 'number', type: INT64 },
  { name: 'topic', type: UTF8 },
  { name: 'partition', type: INT32 },
  { name: 'offset', type: INT64 },
  { name: 'timestamp', type: { kind: 'timestamp', unit: 'millisecond', zoned: false } },
  { name: 'error', type: UTF8 },
  { name: 'key', type: BINARY },
  { name: 'value', type: BINARY },
];

const CREATE = `CREATE TABLE IF NOT EXISTS messages (
  dataset TEXT, number INTEGER, topic TEXT, partition INTEGER, offset INTEGER, timestamp INTEGER, error TEXT,
  key BLOB, value BLOB, PRIMARY KEY (dataset, number), UNIQUE (dataset, topic, partition, offset, timestamp))`;
const INSERT = `INSERT OR IGNORE INTO messages
  VALUES (:dataset, (SELECT coalesce(max(number), 0) + 1 FROM messages WHERE dataset = :dataset),
    :topic, :partition, :offset, :timestamp, :error, :key, :value)`;
const EVICT = `DELETE FROM messages WHERE dataset = :dataset AND number <= (
  SELECT max(number) FROM (
    SELECT number, count(*) OVER newest AS place, total(size) OVER newest AS bytes
    FROM (SELECT number, coalesce(length(key), 0) + coalesce(length(value), 0) AS size
      FROM messages WHERE dataset = :dataset)
    WINDOW newest AS (ORDER BY number DESC))
  WHERE place > ${MAX_MESSAGES} OR (place > 1 AND bytes > ${MAX_BYTES}))`;

export interface DeadLetter {
  readonly message: Message;
  readonly error: string;
}

const bytesAt = (bytes: Buffer, start: number, end: number): Buffer | null =>
  start < 0 ? null : bytes.subarray(start, end);

const byEngine = new WeakMap<object, DeadLetters>();

/** One runtime's skipped messages. Those of a copy in memory stay in memory, since a restart reads them again. */
export class DeadLetters {
  readonly #path: string;
  readonly #memory = new Database(':memory:').exec(CREATE);

  private constructor(context: PluginContext) {
    this.#path = join(context.projectDirectory, '.spice', 'data', `${TABLE}.db`);
    context.addRuntimeTable(TABLE, SCHEMA, () => this.#rows());
  }

  static of(context: PluginContext): DeadLetters {
    const letters = byEngine.get(context.engine) ?? new DeadLetters(context);
    byEngine.set(context.engine, letters);
    return letters;
  }

  /** Returns how many of the dataset's oldest messages had to make room. */
  keep(dataset: string, topic: string, letters: readonly DeadLetter[], durable: boolean): number {
    const write = (database: Database.Database): number =>
      database.transaction(() => {
        const insert = database.prepare(INSERT);
        for (const { message, error } of letters) {
          const { partition, offset, timestamp, bytes } = message;
          const key = bytesAt(bytes, message.keyStart, message.keyEnd);
          const value = bytesAt(bytes, message.valueStart, message.valueEnd);
          insert.run({ dataset, topic, partition, offset, timestamp, error, key, value });
        }
        return database.prepare(EVICT).run({ dataset }).changes;
      })();
    return durable ? this.#inFile(write) : write(this.#memory);
  }

  #rows(): Cell[][] {
    const read = (database: Database.Database): Cell[][] =>
      database.prepare('SELECT * FROM messages ORDER BY dataset, number').raw().all() as Cell[][];
    return [...(existsSync(this.#path) ? this.#inFile(read) : []), ...read(this.#memory)];
  }

  #inFile<Result>(use: (database: Database.Database) => Result): Result {
    mkdirSync(dirname(this.#path), { recursive: true });
    const database = new Database(this.#path);
    try {
      return use(database.exec(CREATE));
    } finally {
      database.close();
    }
  }
}
