import type { Change, LoadOptions } from '../../src/contracts/accelerator.ts';
import type { Batch } from '../../src/contracts/batch.ts';
import type { Engine, RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { RemoteSelect } from '../../src/contracts/remote.ts';
import type { Literal, ScanRequest, Table } from '../../src/contracts/table.ts';
import { type PostgresTerm, postgresString } from '../../src/sql/dialects/postgres.ts';
import { narrowSelect, printSelect } from '../../src/sql/remote/select.ts';
import { type RemoteColumn, remoteTable } from '../../src/sql/remote/table.ts';
import type { Lease } from '../../src/util/shared.ts';
import {
  type CopyStore,
  columnName,
  inVersion,
  needsStatistics,
  type PendingVersion,
  refuseWideSchema,
  type StoredState,
  storedColumn,
} from '../common/copy-store.ts';
import { readRows } from '../common/read-rows.ts';
import type { VersionTags } from '../common/version-tags.ts';
import type { CatalogEntry, CopyRecord } from './catalog.ts';
import type { Server } from './server.ts';
import { escaped, isJson, postgresType } from './stored-types.ts';
import { inTransaction, type Transaction } from './transaction.ts';
import { insertRows, removeRows } from './write-rows.ts';

/** Two less than Postgres's limit, for `number` and `removed`. */
const MAX_COLUMNS = 1598;
const MAX_INDEX_COLUMNS = 32;

function columnsOf(record: CopyRecord, alias: string): (RemoteColumn & PostgresTerm)[] {
  return record.schema.map(({ name, type }, at) => {
    const sql = `${alias}.${columnName(at)}`;
    if (!record.escaped.includes(name)) return { name, type, sql, bytewise: true, opaque: isJson(type) };
    // Nothing is computed on escaped text, but a key can still be looked up.
    const matches = (values: readonly Literal[]): string =>
      `(${sql} IN (${values.map(({ text }) => postgresString(escaped(text))).join(', ')}))`;
    return { name, type, sql, opaque: true, matches };
  });
}

/** One dataset's tables in a Postgres database. */
export class PostgresCopies implements CopyStore<CopyRecord> {
  readonly persistent = true;
  readonly tags: VersionTags;
  readonly #entry: CatalogEntry;
  readonly #lease: Lease<Server>;
  readonly #server: Server;
  readonly #engine: Engine;
  #lost = false;

  constructor(entry: CatalogEntry, lease: Lease<Server>, engine: Engine) {
    this.#entry = entry;
    this.#lease = lease;
    this.#server = lease.resource;
    this.#engine = engine;
    this.tags = lease.resource.tags;
  }

  /** Takes the dataset's lock, clears away what a crash left, and returns the current copy's record. */
  async open(): Promise<CopyRecord | undefined> {
    await this.#server.locks.take(this.#entry, () => {
      this.#lost = true;
    });
    const { tables, record } = await this.#write((transaction) => this.#entry.claim(transaction));
    // One that is being read stays listed for the next time.
    for (const table of tables) if (table !== record?.table) await this.drop(table).catch(() => {});
    return record;
  }

  checkReadable(): void {
    if (this.#lost) throw this.#entry.lost();
  }

  async create(rows: TypedRelation, state: StoredState, options: LoadOptions): Promise<PendingVersion<CopyRecord>> {
    const { schema } = rows;
    refuseWideSchema(schema, MAX_COLUMNS, 'Postgres');
    const { indexes = [] } = options;
    const name = this.#entry.newTableName();
    const table = this.#entry.qualified(name);
    const empty = { table: name, schema, indexes, ...state, version: 0, lastRow: 0, rowCount: 0, escaped: [] };
    const columns = schema.map(({ type }, at) => {
      const stored = postgresType(type).name;
      return `${columnName(at)} ${stored}${stored === 'text' ? ' COLLATE "C"' : ''}`;
    });
    const indexed = indexes.map((index) =>
      index.columns.slice(0, MAX_INDEX_COLUMNS).map((column) => storedColumn(schema, column).sql),
    );
    return this.#pending(async (transaction) => {
      await transaction.query(`CREATE TABLE ${table} (number bigint, removed bigint, ${columns.join(', ')})`);
      const batches = readRows(this.#engine, rows, options);
      const record = await insertRows(transaction, table, empty, batches, { freeze: true });
      await transaction.query(
        [
          // The key also lets a publication FOR ALL TABLES include the table without refusing its updates.
          `ALTER TABLE ${table} ADD PRIMARY KEY (number)`,
          `CREATE INDEX ON ${table} (removed) WHERE removed IS NOT NULL`,
          ...indexed.map((list) => `CREATE INDEX ON ${table} (${list.join(', ')})`),
          `ANALYZE ${table}`,
        ].join(';'),
      );
      return record;
    });
  }

  async edit(
    record: CopyRecord,
    change: Change,
    state: StoredState,
    { signal }: RunOptions,
  ): Promise<PendingVersion<CopyRecord>> {
    const { remove, removesNulls: nullsMatch = false, insert } = change;
    const table = this.#entry.qualified(record.table);
    return this.#pending(async (transaction) => {
      await this.#returnTo(record, transaction);
      let next = { ...record, ...state, version: record.version + 1 };
      if (remove) {
        const batches = readRows(this.#engine, remove, { signal });
        next.rowCount -= await removeRows(transaction, table, record, { schema: remove.schema, batches, nullsMatch });
      }
      if (insert) {
        const batches = readRows(this.#engine, { ...insert, schema: record.schema }, { signal });
        next = await insertRows(transaction, table, next, batches, { freeze: false });
      }
      if (needsStatistics(record.lastRow, next.lastRow)) await transaction.query(`ANALYZE ${table}`);
      return next;
    });
  }

  scan(record: CopyRecord, request: ScanRequest, signal: AbortSignal): AsyncIterable<Batch> {
    const select = this.sqlTable(record, '').remote as RemoteSelect;
    const orderBy = request.columns.length > 0 ? ['t.number'] : [];
    const sql = printSelect(narrowSelect({ ...select, orderBy }, record.schema, request));
    const schema = request.columns.map((name) => storedColumn(record.schema, name));
    return this.#server.read({ sql, schema, purpose: 'stage' }, signal);
  }

  sqlTable(record: CopyRecord, tag: string): Table {
    return remoteTable({
      source: this.#server.source,
      name: `(SELECT * FROM ${this.#entry.qualified(record.table)} ${tag} WHERE ${inVersion(record, 'number')})`,
      columns: (alias) => columnsOf(record, alias),
    });
  }

  purge({ table, version }: CopyRecord): Promise<void> {
    return this.#write(async (transaction) => {
      await this.#entry.guard(transaction);
      await transaction.query(`DELETE FROM ${this.#entry.qualified(table)} WHERE removed <= ${version}`);
    });
  }

  drop(table: string): Promise<void> {
    return this.#write((transaction) => this.#entry.drop(transaction, table));
  }

  async close(): Promise<void> {
    await this.#server.locks.release(this.#entry);
    await this.#lease.release();
  }

  /** A change whose connection broke during its commit counts as failed, though it may have been stored. */
  async #returnTo({ table, version, lastRow }: CopyRecord, transaction: Transaction): Promise<void> {
    const stored = await this.#entry.guard(transaction);
    if (stored?.table === table && stored.version === version) return;
    if (stored?.table === table && stored.version < version) {
      const cause = `Postgres has lost the last changes to dataset ${this.#entry.dataset}, as after a failover.`;
      throw new SpiceError('configuration', `${cause} Restart, to go on from those that it has.`);
    }
    const name = this.#entry.qualified(table);
    await transaction.query(
      `DELETE FROM ${name} WHERE number > ${lastRow}; UPDATE ${name} SET removed = NULL WHERE removed > ${version}`,
    );
  }

  #pending(makeVersion: (transaction: Transaction) => Promise<CopyRecord>): PendingVersion<CopyRecord, Transaction> {
    let record: CopyRecord;
    return {
      store: this.#server,
      write: async (transaction) => {
        record = await makeVersion(transaction);
        await this.#entry.publish(transaction, record);
      },
      record: () => record,
    };
  }

  #write<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return inTransaction(this.#server.writers, undefined, work);
  }
}
