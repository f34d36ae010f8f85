import type {
  Accelerator,
  Change,
  CopyState,
  LoadOptions,
  PendingWrite,
  Rows,
  StoredCopy,
} from '../../src/contracts/accelerator.ts';
import { type Batch, batchesOf } from '../../src/contracts/batch.ts';
import type { PluginContext } from '../../src/contracts/connector.ts';
import type { RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { messageOf } from '../../src/contracts/errors.ts';
import { type Finder, isKeyType, isSameKey, type KeyValue, type LookupRequest } from '../../src/contracts/lookup.ts';
import type { Table } from '../../src/contracts/table.ts';
import { type Schema, sameType } from '../../src/contracts/types.ts';
import { pickColumns } from '../../src/encoding/batch-ops.ts';
import { columnList } from '../../src/sql/relations.ts';
import { HashIndex } from './hash-index.ts';

/** A larger change would hold up the event loop, so the index is built anew instead. */
const MAX_EDITED_ROWS = 50_000;

type Edit = (index: HashIndex) => void;

/** Adds lookups by key to a copy in the engine. While the index is being built, the engine answers them. */
export class IndexedCopy implements Accelerator {
  readonly restored = undefined;
  readonly #name: string;
  readonly #copy: Accelerator;
  readonly #context: PluginContext;
  #keys: readonly (readonly string[])[] = [];
  #served: { readonly inner: Table; readonly table: Table } | undefined;
  #index: HashIndex | undefined;
  #building: { readonly stop: AbortController; readonly ended: Promise<void> } | undefined;

  constructor(name: string, copy: Accelerator, context: PluginContext) {
    this.#name = name;
    this.#copy = copy;
    this.#context = context;
  }

  async replace(rows: TypedRelation, state: CopyState, options: LoadOptions): Promise<PendingWrite> {
    const pending = await this.#copy.replace(rows, state, options);
    const isFirst = !this.#served;
    const canIndex = (name: string): boolean =>
      rows.schema.some((field) => field.name === name && isKeyType(field.type));
    const keys = (options.indexes ?? []).map(({ columns }) => columns).filter((columns) => columns.every(canIndex));
    if (isFirst && keys.length === 0) {
      const fix = "Set 'primary_key' or 'indexes' to integer or text columns.";
      this.#context.log.warn(`Dataset ${this.#name}: hash_index has nothing to index. ${fix}`);
    }
    const show = (): StoredCopy => {
      const copy = pending.show();
      this.#keys = keys;
      this.#rebuild(copy);
      return this.#serve(copy);
    };
    return { ...pending, show, tidy: async () => void (await Promise.all([pending.tidy?.(), this.#building?.ended])) };
  }

  async apply(change: Change, state: CopyState, options: RunOptions): Promise<PendingWrite> {
    await this.#building?.ended;
    const index = this.#index;
    // Read beforehand, so that the index changes as soon as the rows have.
    const edit = index && (await this.#editFor(index.schema, change, options));
    const pending = await this.#copy.apply(change, state, options);
    const show = (): StoredCopy => {
      const copy = pending.show();
      if (index) edit?.(index);
      if (index && (!edit || index.isWorn)) this.#rebuild(copy, edit && index);
      return this.#serve(copy);
    };
    return { ...pending, show };
  }

  async close(): Promise<void> {
    this.#building?.stop.abort();
    await this.#building?.ended;
    this.#index = undefined;
    await this.#copy.close();
  }

  #serve(copy: StoredCopy): StoredCopy {
    const inner = copy.table;
    if (this.#served?.inner !== inner) {
      const batches = (columns: Schema) =>
        this.#index?.schema === inner.schema ? this.#index.batches(columns) : undefined;
      const table: Table = {
        ...inner,
        index: { lookup: (request) => this.#finder(inner.schema, request), batches },
      };
      this.#served = { inner, table };
    }
    return { ...copy, table: this.#served.table };
  }

  #finder(schema: Schema, { key, columns }: LookupRequest): Finder | undefined {
    const keys = this.#keys;
    const at = keys.findIndex((indexed) => isSameKey(indexed, key));
    const order = keys[at]?.map((column) => key.indexOf(column));
    const positions = positionsOf(schema, columns);
    const isCurrent = (): boolean => this.#index?.schema === schema && isSameOrder(this.#keys[at], keys[at]);
    return (
      order &&
      ((values) =>
        isCurrent()
          ? this.#index?.find(
              at,
              order.map((from) => values[from] as KeyValue),
              positions,
            )
          : undefined)
    );
  }

  /** `meanwhile` is an index that is still right. */
  #rebuild({ table, rowCount }: StoredCopy, meanwhile?: HashIndex): void {
    this.#building?.stop.abort();
    this.#index = meanwhile;
    if (this.#keys.length === 0) return;
    const { schema, relation } = table;
    const stop = new AbortController();
    const build = async (): Promise<void> => {
      const index = new HashIndex(
        schema,
        this.#keys.map((key) => positionsOf(schema, key)),
        rowCount,
      );
      const rows = await this.#context.engine.stream(`FROM ${relation}`, { signal: stop.signal, wideIntegers: true });
      for await (const batch of batchesOf(rows)) index.add(batch);
      if (!stop.signal.aborted) this.#index = index;
    };
    const ended = build().catch((error) => {
      if (stop.signal.aborted) return;
      this.#index = undefined;
      this.#context.log.warn(`Dataset ${this.#name} has no hash index until it is next loaded: ${messageOf(error)}`);
    });
    this.#building = { stop, ended };
  }

  /** Undefined for a change that is large, or that removes rows by other columns than a key's. */
  async #editFor(schema: Schema, { remove, removesNulls, insert }: Change, run: RunOptions): Promise<Edit | undefined> {
    const names = remove?.schema.map(({ name }) => name) ?? [];
    const at = this.#keys.findIndex((key) => isSameKey(key, names));
    const key = this.#keys[at]?.flatMap((name) => schema.filter((field) => field.name === name)) ?? [];
    const typesAgree = key.every(({ name, type }) =>
      remove?.schema.some((field) => field.name === name && sameType(field.type, type)),
    );
    if (remove && (at < 0 || removesNulls || !typesAgree)) return undefined;
    const [removed, inserted] = await Promise.all([this.#read(remove, key, run), this.#read(insert, schema, run)]);
    if (!removed || !inserted) return undefined;
    return (index) => {
      for (const keys of removed) index.remove(at, keys);
      for (const batch of inserted) index.add(batch);
    };
  }

  async #read(rows: Rows | undefined, columns: Schema, { signal }: RunOptions): Promise<Batch[] | undefined> {
    const batches: Batch[] = [];
    if (!rows) return batches;
    const names = columns.map(({ name }) => name);
    if ('batches' in rows) return rows.batches.map((batch) => pickColumns(rows.schema, batch, names));
    let count = 0;
    const stream = await this.#context.engine.stream(`SELECT ${columnList(columns)} FROM ${rows.sql}`, {
      signal,
      wideIntegers: true,
    });
    for await (const batch of batchesOf(stream)) {
      count += batch.length;
      if (count > MAX_EDITED_ROWS) return undefined;
      batches.push(batch);
    }
    return batches;
  }
}

const positionsOf = (schema: Schema, names: readonly string[]): number[] =>
  names.map((name) => schema.findIndex((field) => field.name === name));

const isSameOrder = (a: readonly string[] | undefined, b: readonly string[] | undefined): boolean =>
  a === b || (a?.length === b?.length && a?.every((name, at) => name === b?.[at]) === true);
