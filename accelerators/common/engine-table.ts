import { randomUUID } from 'node:crypto';
import type {
  Accelerator,
  Change,
  CopyState,
  Index,
  LoadOptions,
  StoredCopy,
} from '../../src/contracts/accelerator.ts';
import type { Engine, RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { quoteIdentifier, quoteString } from '../../src/sql/quote.ts';
import { columnList, sameValues } from '../../src/sql/relations.ts';
import type { AttachedDatabase } from './attached-database.ts';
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
  readonly close: () => Promise<void>;
  readonly #options: EngineTableOptions;
  readonly #name: string;
  readonly #relation: string;
  #record: CopyRecord | undefined;
  #table: Table | undefined;
  /** Rows that have been deleted, and still take room. */
  #deadRows = 0;

  constructor(options: EngineTableOptions) {
    this.#options = options;
    this.#name = storedName(options.dataset);
    this.#relation = `${options.database.name}.main.${quoteIdentifier(this.#name)}`;
    this.close = options.close;
    this.restored = options.record && this.#serve(options.record);
  }

  replace(rows: TypedRelation, state: CopyState, options: LoadOptions): Promise<StoredCopy> {
    const indexed = indexedColumns(options.indexes ?? [], rows.schema);
    return this.#create(rows, indexed, state, options);
  }

  async apply({ remove, removesNulls, insert }: Change, state: CopyState, run: RunOptions): Promise<StoredCopy> {
    if (!this.#record) throw new SpiceError('internal', `Dataset ${this.#options.dataset} has no copy to change.`);
    throwIfAborted(run.signal);
    await this.#reclaim(this.#record, run);
    const relation = this.#relation;
    const record = { ...this.#record, ...state, refreshedAt: state.refreshedAt.getTime() };
    const statements = [
      remove &&
        `DELETE FROM ${relation} AS t USING ${remove.sql} AS r WHERE ${sameValues('t', 'r', remove.schema, removesNulls)}`,
      insert && `INSERT INTO ${relation} SELECT ${columnList(record.schema)} FROM ${insert.sql}`,
      ...this.#recording(record),
    ].filter((sql) => sql !== undefined);
    const changed = statements.length > 0 ? await this.#options.engine.transaction(statements, run) : [];
    const removed = (remove && changed.shift()) ?? 0;
    const inserted = (insert && changed.shift()) ?? 0;
    this.#deadRows += removed;
    return this.#serve({ ...record, rowCount: record.rowCount - removed + inserted });
  }

  async #create(
    rows: TypedRelation,
    indexed: readonly string[],
    state: CopyState,
    run: RunOptions,
  ): Promise<StoredCopy> {
    const { engine, database, storage } = this.#options;
    const relation = this.#relation;
    await database.makeRoom(relation, run.signal);
    throwIfAborted(run.signal);
    const { definition, position, refreshedAt } = state;
    const record = {
      schema: rows.schema,
      indexed,
      definition,
      position,
      refreshedAt: refreshedAt.getTime(),
      rowCount: 0,
    };
    // Indexes of the old table keep their names until the commit.
    const indexName = (): string => quoteIdentifier(`${this.#name}~${randomUUID()}`);
    await engine.transaction(
      [
        `CREATE OR REPLACE TABLE ${relation} AS SELECT ${columnList(rows.schema)} FROM ${rows.sql}`,
        ...indexed.map((column) => `CREATE INDEX ${indexName()} ON ${relation} (${quoteIdentifier(column)})`),
        ...this.#recording(record),
      ],
      run,
    );
    this.#deadRows = 0;
    if (storage !== 'plain') await database.compact(relation);
    return this.#serve({ ...record, rowCount: await countRows(engine, relation) });
  }

  /** The engine frees deleted rows only now and then, and never in memory. So a table of mostly such rows is copied. */
  async #reclaim(record: CopyRecord, run: RunOptions): Promise<void> {
    if (this.#deadRows < Math.max(record.rowCount, MIN_DEAD_ROWS)) return;
    const state = { ...record, refreshedAt: new Date(record.refreshedAt) };
    await this.#create({ sql: this.#relation, schema: record.schema }, record.indexed, state, run);
  }

  #recording({ rowCount: _, ...record }: CopyRecord): string[] {
    const { database, storage } = this.#options;
    if (storage !== 'file') return [];
    const copies = `${database.name}.spice_ts.copies`;
    const name = quoteString(this.#name);
    return [
      `DELETE FROM ${copies} WHERE name = ${name}`,
      `INSERT INTO ${copies} VALUES (${name}, ${quoteString(JSON.stringify(record))})`,
    ];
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
