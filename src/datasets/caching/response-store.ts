import { type Batch, batchesOf, type Column } from '../../contracts/batch.ts';
import type { Engine } from '../../contracts/engine.ts';
import type { RequestKey, Requests } from '../../contracts/requests.ts';
import { type Filter, scanOf } from '../../contracts/table.ts';
import { type Field, type Schema, UTF8 } from '../../contracts/types.ts';
import { batchFromRows, type Cell, cellReader } from '../../encoding/cells.ts';
import { engineWhere } from '../../sql/print/engine-filter.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList } from '../../sql/relations.ts';
import type { LocalCopy, Stamp } from '../copy/local-copy.ts';
import { type HeldRows, Workspace } from '../copy/workspace.ts';

export interface StoredResponse {
  readonly key: RequestKey;
  /** Unix milliseconds. */
  readonly fetchedAt: number;
  readonly rows: readonly (readonly Cell[])[];
}

export const idOf = (key: RequestKey): string => JSON.stringify(key);

export function cellsOf(schema: Schema, batch: Batch): Cell[][] {
  const readers = schema.map(({ type }, at) => cellReader(type, batch.columns[at] as Column));
  return Array.from({ length: batch.length }, (_, row) => readers.map((read) => read(row)));
}

/** An API's answers in an accelerator. One with no rows is kept as a row without content. */
export class ResponseStore {
  readonly #engine: Engine;
  readonly #copy: LocalCopy;
  readonly #schema: Schema;
  readonly #keyFields: Schema;
  readonly #keyPlaces: readonly number[];
  readonly #content: number;
  readonly #time: number;

  constructor(engine: Engine, copy: LocalCopy, schema: Schema, { keyColumns, contentColumn, timeColumn }: Requests) {
    const placeOf = (column: string): number => schema.findIndex(({ name }) => name === column);
    this.#engine = engine;
    this.#copy = copy;
    this.#schema = schema;
    this.#keyPlaces = keyColumns.map(placeOf);
    this.#keyFields = this.#keyPlaces.map((at) => schema[at] as Field);
    this.#content = placeOf(contentColumn);
    this.#time = placeOf(timeColumn);
  }

  /** The stored answers to these requests, by `idOf`. */
  async find(keys: readonly RequestKey[], signal: AbortSignal): Promise<Map<string, StoredResponse>> {
    const found = new Map<string, StoredResponse & { rows: Cell[][] }>();
    const filters = this.#keyFields.map(({ name: column }, at): Filter => {
      const texts = new Set(keys.map((key) => key[at] as string));
      return { kind: 'in', column, values: [...texts].map((text) => ({ type: UTF8, text })) };
    });
    const work = new Workspace(this.#engine, signal);
    try {
      const stored = await work.scan(this.#copy.stored.table, this.#schema, filters);
      const sql = `SELECT ${columnList(this.#schema)} FROM ${stored.sql}${engineWhere(filters)}`;
      for await (const batch of batchesOf(await this.#engine.stream(sql, { signal }))) {
        for (const row of cellsOf(this.#schema, batch)) {
          const key = this.#keyPlaces.map((at) => row[at] as string);
          const response = found.get(idOf(key)) ?? { key, fetchedAt: Number(row[this.#time]) / 1000, rows: [] };
          if (row[this.#content] !== null) response.rows.push(row);
          found.set(idOf(key), response);
        }
      }
    } finally {
      work.release();
    }
    return found;
  }

  /** Stores an answer in place of the earlier one. */
  put({ key, fetchedAt, rows }: StoredResponse, signal: AbortSignal): Promise<void> {
    const marker = this.#schema.map(
      (_, at): Cell => (at === this.#time ? BigInt(fetchedAt) * 1000n : (key[this.#keyPlaces.indexOf(at)] ?? null)),
    );
    const batch = batchFromRows(this.#schema, rows.length > 0 ? rows : [marker]);
    return this.#copy.exclusively(signal, async (work) => {
      const insert = await work.receive(scanOf([batch]), this.#schema);
      const remove = {
        sql: `(SELECT ${columnList(this.#keyFields)} FROM ${insert.sql} LIMIT 1)`,
        schema: this.#keyFields,
      };
      await this.#copy.edit(work, { remove, insert }, this.#stamp());
    });
  }

  keysBefore(time: number, signal: AbortSignal): Promise<RequestKey[]> {
    return this.#copy.exclusively(signal, async (work) => {
      const rows = await work.rows(`FROM ${(await this.#before(work, time)).sql}`);
      return rows.map((row) => Object.values(row) as string[]);
    });
  }

  removeBefore(time: number, signal: AbortSignal): Promise<void> {
    return this.#copy.exclusively(signal, async (work) => {
      const remove = await this.#before(work, time);
      if (remove.rowCount > 0) await this.#copy.edit(work, { remove }, this.#stamp());
    });
  }

  async #before(work: Workspace, time: number): Promise<HeldRows> {
    const column = this.#schema[this.#time] as Field;
    const stored = await work.scan(this.#copy.stored.table, [...this.#keyFields, column]);
    const where = `epoch_ms(${quoteIdentifier(column.name)}) <= ${Math.floor(time)}`;
    return work.select(
      `SELECT DISTINCT ${columnList(this.#keyFields)} FROM ${stored.sql} WHERE ${where}`,
      this.#keyFields,
    );
  }

  #stamp(): Stamp {
    return { definition: this.#copy.stored.definition, refreshedAt: new Date(), position: {} };
  }
}
