import type { Batch } from '../contracts/batch.ts';
import type { Engine } from '../contracts/engine.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { Table } from '../contracts/table.ts';
import type { Schema } from '../contracts/types.ts';
import type { Removal } from './removed-rows.ts';
import { type PreparedChange, RowStore } from './row-store.ts';
import { isIndexable } from './scalar.ts';
import { inSlices } from './work.ts';

type Batches = AsyncIterable<Batch> | Iterable<Batch>;

/** A table of no more rows is held in memory even without an index, since reading all of it is quick. */
export const FEW_ROWS = 10_000;

/** An index is cut short at a column that it cannot hold. One that another starts with still gives the table's order. */
function keysOf(schema: Schema, indexes: readonly (readonly string[])[]): number[][] {
  const keys = indexes.map((columns) => {
    const places = columns.map((name) => schema.findIndex((field) => field.name === name && isIndexable(field.type)));
    return places.includes(-1) ? places.slice(0, places.indexOf(-1)) : places;
  });
  return [...new Map(keys.filter((key) => key.length > 0).map((key) => [key.join(), key])).values()];
}

export const canIndex = (schema: Schema, indexes: readonly (readonly string[])[]): boolean =>
  keysOf(schema, indexes).length > 0;

/** A store, whose memory counts towards the engine's limit. */
export class MemoryCopy {
  readonly store: RowStore;
  readonly #engine: Engine;
  #reserved = 0;

  constructor(engine: Engine, schema: Schema, indexes: readonly (readonly string[])[]) {
    this.#engine = engine;
    this.store = new RowStore(schema, keysOf(schema, indexes));
  }

  /** Fills an empty one. */
  async load(batches: Batches, rowCount: number, signal?: AbortSignal): Promise<void> {
    await inSlices(this.store.reserve(rowCount), signal);
    (await this.prepare(undefined, batches, signal)).show();
  }

  /** After a failure it must be released. */
  async prepare(removal: Removal | undefined, added: Batches, signal?: AbortSignal): Promise<PreparedChange> {
    const slices = { start: performance.now() };
    for await (const batch of added) {
      await inSlices(this.store.append(batch), signal, slices);
      await this.#account();
    }
    const prepared = await inSlices(this.store.prepare(removal), signal);
    await this.#account();
    return prepared;
  }

  async release(): Promise<void> {
    const reserved = this.#reserved;
    this.#reserved = 0;
    this.store.release();
    await this.#engine.reserveMemory(-reserved);
  }

  async #account(): Promise<void> {
    const more = this.store.byteLength - this.#reserved;
    if (more <= 0) return;
    if (!(await this.#engine.reserveMemory(more)))
      throw new SpiceError(
        'out_of_memory',
        'They do not fit in half of the memory limit. Raise runtime.query.memory_limit.',
      );
    this.#reserved += more;
  }
}

/** What a table offers as `index.memory`. */
export class MemoryRows {
  /** Exactly the table's rows now. It is absent while they are being loaded, and if they are not to be held. */
  store: RowStore | undefined;
  /** Settles once rows that are to be held have been loaded. */
  loading: Promise<unknown> | undefined;
  /** Why they could not be held. */
  problem: string | undefined;
}

export const memoryOf = (table: Table): MemoryRows | undefined => table.index?.memory as MemoryRows | undefined;
