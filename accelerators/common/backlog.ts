/*
 * Changes that are shown already, and that a table in the engine has yet to take. Each of the engine's statements costs
 * milliseconds however few rows it has, so many small changes are stored as one: when the engine next reads the table, or
 * when enough have gathered. Only a copy that dies with the process can wait like this.
 */
import type { BatchRows, Change } from '../../src/contracts/accelerator.ts';
import type { Engine } from '../../src/contracts/engine.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { contentBytes } from '../../src/encoding/batch-ops.ts';
import { isPlainKey, keyReader, type Place, rowsAt } from '../../src/encoding/row-keys.ts';
import { sameSchema } from '../../src/sql/relations.ts';

/** Past either, the changes are stored in the background. */
const DUE_ROWS = 2048;
const DUE_BYTES = 2 ** 20;
/** With this many times as much, the next change waits for that. */
const MOST_DUE = 4;

/** Tables that change alike fall due together, and would hold up queries if they did not take turns. */
const inBackground = new WeakMap<Engine, Promise<void>>();

/** It removes rows by a plain key. */
export type KeyedChange = Change<BatchRows> & { readonly remove: BatchRows };

export const isKeyed = (change: Change): change is KeyedChange =>
  change.remove !== undefined &&
  'batches' in change.remove &&
  isPlainKey(change.remove.schema) &&
  !change.removesNulls &&
  (!change.insert || 'batches' in change.insert);

/** Every key that one of the changes removes, and the rows that no later one removes again. */
function merged(schema: Schema, changes: readonly KeyedChange[]): Change<BatchRows> {
  const key = (changes[0] as KeyedChange).remove.schema;
  const keyBatches = changes.flatMap(({ remove }) => remove.batches);
  const rowBatches = changes.flatMap(({ insert }) => insert?.batches ?? []);
  const keys = new Map<unknown, Place>();
  const rows: Place[] = [];
  let keyBatch = keyBatches.length;
  let rowBatch = rowBatches.length;
  for (const { remove, insert } of changes.toReversed()) {
    for (const batch of insert?.batches.toReversed() ?? []) {
      const keyAt = keyReader(schema, key, batch);
      rowBatch--;
      for (let row = batch.length - 1; row >= 0; row--) if (!keys.has(keyAt(row))) rows.push({ batch: rowBatch, row });
    }
    for (const batch of remove.batches.toReversed()) {
      const keyAt = keyReader(key, key, batch);
      keyBatch--;
      for (let row = 0; row < batch.length; row++) keys.set(keyAt(row), { batch: keyBatch, row });
    }
  }
  return {
    remove: { schema: key, batches: [rowsAt(key, keyBatches, [...keys.values()])], rowCount: keys.size },
    insert:
      rows.length > 0
        ? { schema, batches: [rowsAt(schema, rowBatches, rows.reverse())], rowCount: rows.length }
        : undefined,
  };
}

const weightOf = ({ remove, insert }: KeyedChange): number => {
  const bytes = [...remove.batches, ...(insert?.batches ?? [])].map(({ columns }) => contentBytes(columns));
  return Math.max(remove.rowCount / DUE_ROWS, bytes.reduce((sum, each) => sum + each) / DUE_BYTES);
};

export class Backlog {
  readonly #engine: Engine;
  readonly #relation: string;
  readonly #store: (change: Change<BatchRows>) => Promise<void>;
  #schema: Schema = [];
  #changes: KeyedChange[] = [];
  /** One is as much as is due. */
  #weight = 0;
  #storing: Promise<void> = Promise.resolve();
  #unregister: (() => void) | undefined;
  #abandoned: { readonly error: unknown } | undefined;

  constructor(engine: Engine, relation: string, store: (change: Change<BatchRows>) => Promise<void>) {
    this.#engine = engine;
    this.#relation = relation;
    this.#store = store;
  }

  /** Resolves once it can take the change. */
  async makeRoom({ remove }: KeyedChange): Promise<void> {
    const key = this.#changes[0]?.remove.schema;
    if (this.#weight > MOST_DUE || (key && !sameSchema(key, remove.schema))) await this.flush();
  }

  add(schema: Schema, change: KeyedChange): void {
    const wasDue = this.#weight >= 1;
    this.#schema = schema;
    this.#changes.push(change);
    this.#weight += weightOf(change);
    this.#unregister ??= this.#engine.beforeReading(this.#relation, () => this.flush());
    // After a failure the changes stay, so the next reader or write tries again and gets the error.
    if (wasDue || this.#weight < 1) return;
    const store = (): Promise<void> => this.flush().catch(() => undefined);
    inBackground.set(this.#engine, inBackground.get(this.#engine)?.then(store) ?? store());
  }

  /** Stores every change that has been added by now. */
  flush(): Promise<void> {
    const last = this.#changes.at(-1);
    const store = async (): Promise<void> => {
      if (!last || !this.#changes.includes(last)) return;
      if (this.#abandoned) throw this.#abandoned.error;
      const changes = [...this.#changes];
      await this.#store(merged(this.#schema, changes));
      this.#keep(this.#changes.slice(changes.length));
    };
    this.#storing = this.#storing.then(store, store);
    return this.#storing;
  }

  /** Changes that cannot be stored do not stop new rows, and must never land on them. Until then, readers get the error. */
  async beforeReplacing(): Promise<void> {
    await this.flush().catch((error) => {
      this.#abandoned = { error };
    });
  }

  /** The table has been replaced, or has gone. */
  clear(): void {
    this.#abandoned = undefined;
    this.#keep([]);
  }

  #keep(changes: KeyedChange[]): void {
    this.#changes = changes;
    this.#weight = changes.reduce((sum, change) => sum + weightOf(change), 0);
    if (changes.length > 0) return;
    this.#unregister?.();
    this.#unregister = undefined;
  }
}
