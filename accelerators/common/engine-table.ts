import { randomUUID } from 'node:crypto';
import type {
  Accelerator,
  Change,
  CopyState,
  Index,
  LoadOptions,
  PendingWrite,
  StoredCopy,
} from '../../src/contracts/accelerator.ts';
import { NOTHING_TO_STORE } from '../../src/contracts/commit.ts';
import type { Engine, EngineTransaction, RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { quoteIdentifier, quoteString } from '../../src/sql/quote.ts';
import { columnList, sameValues } from '../../src/sql/relations.ts';
import { relationOver } from '../../src/sql/small-relation.ts';
import type { AttachedDatabase } from './attached-database.ts';
import { Backlog, isKeyed } from './backlog.ts';
import { storedName } from './table-name.ts';

/** Committed together with the rows. */
export interface CopyRecord {
  readonly schema: Schema;
  /** The columns that have an index. */
  readonly indexed: readonly string[];
  readonly definition: string;
  readonly refreshedAt: number;
  readonly position: string;
  /** Not stored: it is counted on opening. */
  readonly rowCount: number;
}

export interface EngineTableOptions {
  readonly engine: Engine;
  readonly database: AttachedDatabase;
  readonly dataset: string;
  readonly storage: 'plain' | 'compressed' | 'file';
  /** What an earlier run left. */
  readonly record?: CopyRecord | undefined;
  readonly close: () => Promise<void>;
}

/** Fewer deleted rows than this are not worth reclaiming. */
const MIN_DEAD_ROWS = 100_000;
const UNINDEXABLE = new Set(['list', 'fixedList', 'struct', 'map', 'union', 'interval']);

/** The engine looks rows up only in indexes of one column, so each index covers its first. */
function indexedColumns(indexes: readonly Index[], schema: Schema): string[] {
  const leading = new Set(indexes.filter(({ declared }) => declared).map(({ columns }) => columns[0]));
  return schema.filter(({ name, type }) => leading.has(name) && !UNINDEXABLE.has(type.kind)).map(({ name }) => name);
}

/**
 * A dataset as one table that the engine reads in place. A query keeps the catalog and the rows that it
 * started with, so a transaction is all that an atomic write takes.
 */
class EngineTable implements Accelerator {
  readonly restored: StoredCopy | undefined;
  readonly #options: EngineTableOptions;
  readonly #name: string;
  readonly #relation: string;
  readonly #backlog: Backlog;
  #record: CopyRecord | undefined;
  #table: Table | undefined;
  /** Rows that have been deleted, and still take room. */
  #deadRows = 0;

  constructor(options: EngineTableOptions) {
    this.#options = options;
    this.#name = storedName(options.dataset);
    this.#relation = `${options.database.name}.main.${quoteIdentifier(this.#name)}`;
    this.#backlog = new Backlog(options.engine, this.#relation, (change) => this.#catchUp(change));
    this.restored = options.record && this.#serve(options.record);
  }

  async replace(rows: TypedRelation, state: CopyState, options: LoadOptions): Promise<PendingWrite<EngineTransaction>> {
    await this.#backlog.beforeReplacing();
    return this.#create(rows, indexedColumns(options.indexes ?? [], rows.schema), state, options);
  }

  async apply(change: Change, state: CopyState, run: RunOptions): Promise<PendingWrite<EngineTransaction>> {
    const record = this.#recordWith(state);
    await this.#backlog.flush();
    const edit = await this.#edit(change, record, run);
    return { ...edit, show: () => this.#serve({ ...record, rowCount: record.rowCount + edit.show() }) };
  }

  async applyLazily(change: Change, state: CopyState, growth: number, run: RunOptions): Promise<PendingWrite> {
    if (this.#options.storage === 'file' || !isKeyed(change)) return this.apply(change, state, run);
    const record = this.#recordWith(state);
    await this.#backlog.makeRoom(change);
    const show = (): StoredCopy => {
      this.#backlog.add(record.schema, change);
      return this.#serve({ ...record, rowCount: record.rowCount + growth });
    };
    return { ...NOTHING_TO_STORE, show };
  }

  async close(): Promise<void> {
    this.#backlog.clear();
    // One may be under way.
    await this.#backlog.flush();
    await this.#options.close();
  }

  #recordWith(state: CopyState): CopyRecord {
    if (!this.#record) throw new SpiceError('internal', `Dataset ${this.#options.dataset} has no copy to change.`);
    return { ...this.#record, ...state, refreshedAt: state.refreshedAt.getTime() };
  }

  async #catchUp(change: Change): Promise<void> {
    const edit = await this.#edit(change, this.#record as CopyRecord, { isCatchingUp: true });
    await this.#options.database.transaction(edit.write).finally(edit.tidy);
    edit.show();
  }

  /** Its `show` gives the number of rows that the table has grown by. */
  async #edit(
    change: Change,
    record: CopyRecord,
    run: RunOptions,
  ): Promise<Omit<PendingWrite<EngineTransaction>, 'show'> & { show(): number }> {
    throwIfAborted(run.signal);
    await this.#reclaim(this.#record as CopyRecord, run);
    const { engine, database } = this.#options;
    const relation = this.#relation;
    const { insert, removesNulls } = change;
    const remove = change.remove && (await relationOver(engine, change.remove, run));
    const release = async (): Promise<void> => remove?.release?.();
    let removed = 0;
    let inserted = 0;
    return {
      store: database,
      write: async (transaction) => {
        throwIfAborted(run.signal);
        if (remove) {
          const same = sameValues('t', 'r', remove.schema, removesNulls);
          removed = await transaction.run(`DELETE FROM ${relation} AS t USING ${remove.sql} AS r WHERE ${same}`, run);
        }
        if (insert && 'batches' in insert) {
          await transaction.append({ database: database.name, table: this.#name }, record.schema, insert.batches);
          inserted = insert.rowCount;
        } else if (insert) {
          const rows = `SELECT ${columnList(record.schema)} FROM ${insert.sql}`;
          inserted = await transaction.run(`INSERT INTO ${relation} ${rows}`, run);
        }
        await this.#note(transaction, record);
      },
      show: () => {
        this.#deadRows += removed;
        return inserted - removed;
      },
      tidy: release,
      discard: release,
    };
  }

  async #create(
    rows: TypedRelation,
    indexed: readonly string[],
    { definition, position, refreshedAt }: CopyState,
    run: RunOptions,
  ): Promise<PendingWrite<EngineTransaction>> {
    const { database, storage } = this.#options;
    const relation = this.#relation;
    await database.makeRoom(relation, run.signal);
    const record = {
      schema: rows.schema,
      indexed,
      definition,
      position,
      refreshedAt: refreshedAt.getTime(),
      rowCount: 0,
    };
    return {
      store: database,
      write: async (transaction) => {
        const select = `SELECT ${columnList(rows.schema)} FROM ${rows.sql}`;
        record.rowCount = await transaction.run(`CREATE OR REPLACE TABLE ${relation} AS ${select}`, run);
        for (const column of indexed) {
          // Indexes of the old table keep their names until the commit.
          const name = quoteIdentifier(`${this.#name}~${randomUUID()}`);
          await transaction.run(`CREATE INDEX ${name} ON ${relation} (${quoteIdentifier(column)})`, run);
        }
        await this.#note(transaction, record);
      },
      show: () => {
        this.#deadRows = 0;
        this.#backlog.clear();
        return this.#serve(record);
      },
      tidy: async () => (storage === 'plain' ? undefined : database.compact(relation)),
    };
  }

  /**
   * The engine frees deleted rows only now and then, and never in memory. So a table of mostly such rows is copied.
   * The rows stay the same, so this is no commit.
   */
  async #reclaim(record: CopyRecord, run: RunOptions): Promise<void> {
    if (this.#deadRows < Math.max(record.rowCount, MIN_DEAD_ROWS)) return;
    const state = { ...record, refreshedAt: new Date(record.refreshedAt) };
    const copying = await this.#create({ sql: this.#relation, schema: record.schema }, record.indexed, state, run);
    await this.#options.database.transaction(copying.write);
    this.#deadRows = 0;
    await copying.tidy?.();
  }

  async #note(transaction: EngineTransaction, { rowCount: _, ...record }: CopyRecord): Promise<void> {
    const { database, storage } = this.#options;
    if (storage !== 'file') return;
    const copies = `${database.name}.spice_ts.copies`;
    const name = quoteString(this.#name);
    const text = quoteString(JSON.stringify(record));
    if ((await transaction.run(`UPDATE ${copies} SET record = ${text} WHERE name = ${name}`)) === 0)
      await transaction.run(`INSERT INTO ${copies} VALUES (${name}, ${text})`);
  }

  #serve(record: CopyRecord): StoredCopy {
    const { schema, definition, refreshedAt, position, rowCount } = record;
    const relation = this.#relation;
    if (this.#table?.schema !== schema)
      this.#table = {
        schema,
        relation,
        statistics: { rowCount: () => this.#record?.rowCount },
        scan: async () => ({ kind: 'relation', sql: relation }),
      };
    this.#record = record;
    return { table: this.#table, definition, refreshedAt: new Date(refreshedAt), position, rowCount };
  }
}

async function countRows(engine: Engine, relation: string): Promise<number> {
  const [counted] = await engine.rows(`SELECT count(*) AS n FROM ${relation}`);
  return Number(counted?.n);
}

export async function openEngineTable(options: EngineTableOptions): Promise<Accelerator> {
  const { engine, database, dataset, record } = options;
  if (!record) return new EngineTable(options);
  const rowCount = await countRows(engine, `${database.name}.main.${quoteIdentifier(storedName(dataset))}`);
  return new EngineTable({ ...options, record: { ...record, rowCount } });
}
