import { isUtf8 } from 'node:buffer';
import type Database from 'better-sqlite3';
import type { Batch } from '../../contracts/batch.ts';
import { messageOf } from '../../contracts/errors.ts';
import type { DataType } from '../../contracts/types.ts';
import { decodeColumn, exactExpression } from './decode.ts';
import { CONTROL, failure, type ReadRequest, ROWS_PER_TICK, type SelectRequest, type SqliteValue } from './protocol.ts';

/** Below SQLite's limit on a function's arguments. */
const COLUMNS_PER_CALL = 100;
const VALUE_BYTES = 8;
const PART_BYTES = 2 ** 19;
const PARTS_AHEAD = 2;
/** Whether the database's encoding is UTF-8, which a cast to BLOB shows. */
const IS_UTF8 = "CAST('a' AS BLOB) = x'61'";

// The bounds of a select that shares its thread.
const MAX_RESULT_BYTES = 4 * 2 ** 20;
/** How long it may keep other calls waiting. */
const TURN_MILLISECONDS = 50;
/** With more visits for each row of its largest table, it is scanning a table once for each row of another. */
const MAX_VISITS_PER_ROW = 8;
const FREE_VISITS = 2_000_000;

/** The main thread, as the worker sees it. */
export interface Caller {
  /** Whether it has sent another call. */
  isWaiting(): boolean;
  send(part: Batch): void;
}

interface Running extends SelectRequest {
  readonly started: number;
  visits: number;
  largestTable: number;
}

/** Turns rows into batches. Receiving values as a function's arguments is over three times faster than as rows. */
export class Reader {
  readonly #caller: Caller;
  readonly #prepare: (sql: string) => Database.Statement<[readonly SqliteValue[]]>;
  /** The values received so far, by column. */
  #collected: SqliteValue[][] = [];
  #bytes = 0;
  #running: Running | undefined;

  constructor(caller: Caller, prepare: (sql: string) => Database.Statement<[readonly SqliteValue[]]>) {
    this.#caller = caller;
    this.#prepare = prepare;
  }

  attachTo(database: Database.Database): void {
    const options = { varargs: true, directOnly: true };
    database.function('collect', options, (first: number, ...values: SqliteValue[]) => this.#collect(first, values));
    database.function('spice_tick', options, (tableRows = 0) => this.#tick(Number(tableRows)));
    database.function('check_text', options, (...texts: (Uint8Array | null)[]) => {
      if (texts.every((bytes) => bytes === null || isUtf8(bytes))) return null;
      throw failure('MISFIT', 'a TEXT value is not UTF-8. Read its column through a view that casts it to BLOB.');
    });
  }

  read({ columns, from, limit = Number.POSITIVE_INFINITY }: ReadRequest): Batch {
    const types = columns.map(({ type }) => type);
    try {
      const length = Math.min(limit, this.#run(columns, from.sql, from.params));
      for (const values of this.#collected) values.length = length;
      return this.#batch(types, length);
    } finally {
      this.#collected = [];
    }
  }

  select(request: SelectRequest): Batch {
    const { sql, types } = request;
    this.#running = { ...request, started: performance.now(), visits: 0, largestTable: 0 };
    try {
      this.#stopIfCancelled(request);
      const columns = types.map((type, at) => ({ sql: `c${at}`, type }));
      // With a LIMIT the query is not merged into the one that collects, so it keeps its order.
      const count = this.#run(columns, `(SELECT * FROM (${sql}) LIMIT -1)`);
      return this.#batch(types, this.#collected[0]?.length ?? count);
    } finally {
      this.#running = undefined;
      this.#collected = [];
    }
  }

  /** Returns the number of rows. */
  #run(columns: ReadRequest['columns'], from: string, params: readonly SqliteValue[] = []): number {
    const outputs = ['count(*)'];
    for (let first = 0; first < columns.length; first += COLUMNS_PER_CALL) {
      const group = columns.slice(first, first + COLUMNS_PER_CALL);
      const call = `collect(${first}, ${group.map(({ sql, type }) => exactExpression(type, sql)).join(', ')})`;
      // Only a streamed select reads text that other programs wrote.
      const texts = this.#running?.streamed ? group.filter(({ type }) => type.kind === 'utf8') : [];
      const bytes = texts.map(({ sql }) => `CAST(${sql} AS BLOB)`).join(', ');
      outputs.push(`count(${bytes ? `iif(${call} AND ${IS_UTF8}, check_text(${bytes}), NULL)` : call})`);
    }
    this.#collected = columns.map(() => []);
    this.#bytes = 0;
    const statement = this.#prepare(`SELECT ${outputs.join(', ')} FROM ${from}`);
    return Number(statement.pluck().get(params));
  }

  /** Gives 1 if a text holds U+FFFD, which is also what the driver makes of bytes that are not UTF-8. */
  #collect(first: number, values: readonly SqliteValue[]): 1 | null {
    // The row before is whole, and has passed its checks.
    if (first === 0 && this.#bytes > PART_BYTES && this.#running) this.#makeRoom(this.#running);
    let suspect = false;
    for (let index = 0; index < values.length; index++) {
      const value = values[index] as SqliteValue;
      this.#collected[first + index]?.push(value);
      if (typeof value === 'string') suspect ||= value.includes('\ufffd');
      this.#bytes += VALUE_BYTES + (typeof value === 'string' || value instanceof Uint8Array ? value.length : 0);
    }
    return suspect ? 1 : null;
  }

  #makeRoom(running: Running): void {
    const { streamed, types, control } = running;
    if (!streamed) {
      if (this.#bytes > MAX_RESULT_BYTES) throw failure('DECLINED', 'the result is large, so it is read in pages');
      return;
    }
    const part = this.#batch(types, this.#collected[0]?.length ?? 0);
    this.#collected = types.map(() => []);
    this.#bytes = 0;
    Atomics.add(control, CONTROL.unreadParts, 1);
    this.#caller.send(part);
    while (Atomics.wait(control, CONTROL.unreadParts, PARTS_AHEAD) === 'ok');
    this.#stopIfCancelled(running);
  }

  /** The driver cannot interrupt a statement, so the statement asks now and then whether to go on. */
  #tick(tableRows: number): 1 {
    const running = this.#running;
    if (!running) return 1;
    this.#stopIfCancelled(running);
    if (running.streamed) return 1;
    running.visits += ROWS_PER_TICK;
    running.largestTable = Math.max(running.largestTable, tableRows);
    if (running.visits > FREE_VISITS + MAX_VISITS_PER_ROW * running.largestTable) {
      throw failure('DECLINED', 'its plan reads the same rows many times');
    }
    if (this.#caller.isWaiting() && performance.now() - running.started > TURN_MILLISECONDS) {
      throw failure('DECLINED', 'it was keeping other queries waiting');
    }
    return 1;
  }

  #stopIfCancelled({ control }: SelectRequest): void {
    if (Atomics.load(control, CONTROL.cancelled)) throw failure('CANCELLED', 'the statement was cancelled');
  }

  #batch(types: readonly DataType[], length: number): Batch {
    try {
      return { length, columns: types.map((type, index) => decodeColumn(type, this.#collected[index] ?? [])) };
    } catch (error) {
      throw failure('DECLINED', messageOf(error));
    }
  }
}
