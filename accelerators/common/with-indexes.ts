/*
 * Gives any accelerator's copy a twin in memory, with ordered indexes. Each write is prepared in both, and shown in both
 * at once. The twin is only a way in: where it cannot follow a write, it is dropped and loaded again from the copy, and
 * the engine answers in the meantime.
 */

import type {
  AccelerationTarget,
  Accelerator,
  AcceleratorEngine,
  Change,
  CopyState,
  LoadOptions,
  PendingWrite,
  Rows,
  StoredCopy,
} from '../../src/contracts/accelerator.ts';
import type { Batch } from '../../src/contracts/batch.ts';
import type { PluginContext } from '../../src/contracts/connector.ts';
import type { RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { messageOf, throwIfAborted } from '../../src/contracts/errors.ts';
import { fullScan, type Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { canIndex, FEW_ROWS, MemoryCopy, MemoryRows } from '../../src/indexes/memory-copy.ts';
import { canRemoveBy } from '../../src/indexes/removed-rows.ts';
import type { PreparedChange } from '../../src/indexes/row-store.ts';
import { columnList } from '../../src/sql/relations.ts';
import { readRows } from './read-rows.ts';

class IndexedCopies implements Accelerator {
  readonly hasMemoryIndexes = true;
  readonly restored: StoredCopy | undefined;
  readonly durable: boolean | undefined;
  readonly #name: string;
  readonly #isAskedFor: boolean;
  readonly #inner: Accelerator;
  readonly #context: PluginContext;
  readonly #closing = new AbortController();
  #indexes: readonly (readonly string[])[] = [];
  /** It is for the copies that have one schema. */
  #rows = new MemoryRows();
  #twin: MemoryCopy | undefined;
  #copy: StoredCopy | undefined;
  #served: { readonly inner: Table; readonly table: Table } | undefined;
  #tidying: Promise<unknown> | undefined;

  constructor({ name, params }: AccelerationTarget, inner: Accelerator, context: PluginContext) {
    this.#name = name;
    this.#isAskedFor = params.hash_index !== undefined;
    this.#inner = inner;
    this.#context = context;
    this.restored = inner.restored;
    this.durable = inner.durable;
  }

  async adopt(restored: StoredCopy, { memoryIndexes = [] }: LoadOptions): Promise<StoredCopy> {
    // After an edit of the spicepod, the copy is one that this has served.
    if (restored.table === this.#served?.table) return restored;
    this.#indexes = memoryIndexes;
    await this.#restore(restored);
    return this.#serve(restored);
  }

  async replace(given: TypedRelation, state: CopyState, options: LoadOptions): Promise<PendingWrite> {
    const { memoryIndexes = [], signal } = options;
    const { schema } = given;
    await this.#tidying;
    const isIndexed = canIndex(schema, memoryIndexes);
    if (!isIndexed && this.#isAskedFor && !this.#served)
      this.#context.log.warn(`Dataset ${this.#name}: hash_index has nothing to index. Set 'primary_key' or 'indexes'.`);
    // A second read of a source could give other rows.
    const held =
      isIndexed && given.rowCount === undefined
        ? await this.#context.engine.materialise(`SELECT ${columnList(schema)} FROM ${given.sql}`, options)
        : undefined;
    const rows = held ? { sql: held.sql, rowCount: held.rowCount, schema } : given;
    const next = new MemoryRows();
    let twin: MemoryCopy | undefined;
    const giveUp = async (): Promise<void> => {
      held?.release?.();
      await twin?.release();
    };
    try {
      if (isIndexed)
        twin = await this.#load(next, schema, memoryIndexes, this.#read(rows, { signal }), rows.rowCount ?? 0, signal);
      throwIfAborted(signal);
      const pending = await this.#inner.replace(rows, state, options);
      return this.#following(pending, giveUp, () => {
        held?.release?.();
        this.#show(undefined);
        this.#indexes = memoryIndexes;
        this.#rows = next;
        this.#served = undefined;
        this.#show(twin);
      });
    } catch (error) {
      await giveUp();
      throw error;
    }
  }

  async apply(change: Change, state: CopyState, options: RunOptions): Promise<PendingWrite> {
    await this.#tidying;
    const twin = this.#twin;
    let failure: { readonly error: unknown } | undefined;
    const prepared = await (twin && this.#prepare(twin, change, options))?.catch((error) => {
      failure = { error };
      // A twin whose change was cut short cannot take another.
      this.#show(undefined);
      return undefined;
    });
    const discard = async (): Promise<void> => {
      prepared?.discard();
      // The change itself was at fault, since the copy has refused it too.
      if (failure && this.#copy) this.#reload(this.#copy);
    };
    const inner = this.#inner;
    const lazily = prepared && inner.applyLazily?.(change, state, prepared.growth, options);
    const pending = await (lazily ?? inner.apply(change, state, options)).catch(async (error) => {
      await discard();
      throw error;
    });
    return this.#following(pending, discard, () => {
      if (failure) this.#fail(this.#rows, failure.error);
      if (prepared) prepared.show();
      else this.#show(undefined);
    });
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#tidying;
    this.#show(undefined);
    await this.#inner.close();
  }

  #following(pending: PendingWrite, discard: () => Promise<void>, show: () => void): PendingWrite {
    let copy: StoredCopy;
    return {
      ...pending,
      show: () => {
        copy = pending.show();
        show();
        const count = this.#twin?.store.rowCount;
        if (count !== copy.rowCount || !this.#isWanted(copy)) this.#show(undefined);
        this.#reload(copy);
        return this.#serve(copy);
      },
      tidy: async () => void (await Promise.all([pending.tidy?.(), this.#tidying])),
      discard: async () => void (await Promise.all([pending.discard?.(), discard()])),
    };
  }

  #reload(copy: StoredCopy): void {
    const restoring = this.#restore(copy);
    this.#tidying = restoring;
    if (!this.#twin) this.#rows.loading = restoring;
  }

  /** Undefined for a removal by columns that the store cannot compare. */
  async #prepare(
    twin: MemoryCopy,
    { remove, removesNulls = false, insert }: Change,
    run: RunOptions,
  ): Promise<PreparedChange | undefined> {
    if (remove && !canRemoveBy(twin.store, remove.schema)) return undefined;
    const batches: Batch[] = [];
    if (remove) for await (const batch of this.#read(remove, run)) batches.push(batch);
    const removal = remove && { schema: remove.schema, batches, matchesNulls: removesNulls };
    return twin.prepare(removal, insert ? this.#read(insert, run) : []);
  }

  #isWanted({ table, rowCount }: StoredCopy): boolean {
    return rowCount <= FEW_ROWS || canIndex(table.schema, this.#indexes);
  }

  /** Loads the twin if there should be one and is none, or if most of its rows are removed ones. It never rejects. */
  async #restore(copy: StoredCopy): Promise<void> {
    const old = this.#twin?.store;
    if (old ? !old.isWorn : this.#rows.problem !== undefined || !this.#isWanted(copy)) return;
    const { signal } = this.#closing;
    const batches = old?.batches() ?? this.#scan(copy.table, signal);
    this.#show(await this.#load(this.#rows, copy.table.schema, this.#indexes, batches, copy.rowCount, signal));
  }

  async #load(
    rows: MemoryRows,
    schema: Schema,
    indexes: readonly (readonly string[])[],
    batches: AsyncIterable<Batch> | Iterable<Batch>,
    rowCount: number,
    signal: AbortSignal | undefined,
  ): Promise<MemoryCopy | undefined> {
    const twin = new MemoryCopy(this.#context.engine, schema, indexes);
    try {
      await twin.load(batches, rowCount, signal);
      return twin;
    } catch (error) {
      await twin.release();
      return signal?.aborted ? undefined : this.#fail(rows, error);
    }
  }

  #fail(rows: MemoryRows, error: unknown): undefined {
    rows.problem = messageOf(error);
    const effect = 'has no indexes in memory until it is next loaded, so the engine answers all its queries';
    this.#context.log.warn(`Dataset ${this.#name} ${effect}. ${rows.problem}`);
  }

  #show(twin: MemoryCopy | undefined): void {
    void this.#twin?.release();
    this.#twin = twin;
    this.#rows.store = twin?.store;
  }

  #serve(copy: StoredCopy): StoredCopy {
    this.#copy = copy;
    const inner = copy.table;
    if (this.#served?.inner !== inner)
      this.#served = { inner, table: { ...inner, index: { ...inner.index, memory: this.#rows } } };
    return { ...copy, table: this.#served.table };
  }

  #read(rows: Rows, options: RunOptions): AsyncGenerator<Batch> {
    return readRows(this.#context.engine, rows, options);
  }

  async *#scan(table: Table, signal: AbortSignal): AsyncGenerator<Batch> {
    const scan = await table.scan(fullScan(table.schema), signal);
    if (scan.kind === 'batches') return yield* scan.batches;
    try {
      yield* this.#read({ sql: scan.sql, schema: table.schema }, { signal });
    } finally {
      scan.release?.();
    }
  }
}

/** The engine with the parameter `hash_index`, which is Spice's name for indexes in memory. */
export function withIndexes(engine: AcceleratorEngine, byDefault: 'enabled' | 'disabled'): AcceleratorEngine {
  const description = `Also holds the rows in memory, with ordered indexes, so that small queries need no engine. By default ${byDefault}.`;
  return {
    ...engine,
    params: { ...engine.params, hash_index: { description, type: ['enabled', 'disabled'] } },
    async open(target, context) {
      const inner = await engine.open(target, context);
      return (target.params.hash_index ?? byDefault) === 'enabled' ? new IndexedCopies(target, inner, context) : inner;
    },
  };
}
