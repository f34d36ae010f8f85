import { isDeepStrictEqual } from 'node:util';
import type {
  Accelerator,
  Change,
  CopyState,
  LoadOptions,
  PendingWrite,
  Rows,
  StoredCopy,
} from '../../src/contracts/accelerator.ts';
import type { Batch } from '../../src/contracts/batch.ts';
import type { RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { Logger } from '../../src/contracts/logger.ts';
import type { ScanRequest, Table } from '../../src/contracts/table.ts';
import { type Schema, sameType } from '../../src/contracts/types.ts';
import { engineTypeName, quoteIdentifier } from '../../src/sql/quote.ts';
import { type CopyStore, type StoredState, storedColumn, type VersionRecord } from './copy-store.ts';
import { type Version, Versions } from './versions.ts';

const COUNTED_ROWS = 16_384;

/** The ways to read one version. */
type Reading = Pick<StoredCopy, 'table' | 'hold'>;

const storedState = ({ definition, refreshedAt, position }: CopyState): StoredState => ({
  definition,
  refreshedAt: refreshedAt.getTime(),
  position,
});

/** Stored values compare only within one type, and `refresh_sql` may have cast a change feed's key. */
function inTypesOf(schema: Schema, keys: Rows): Rows {
  if ('batches' in keys || keys.schema.every(({ name, type }) => sameType(type, storedColumn(schema, name).type)))
    return keys;
  const fields = keys.schema.map(({ name }) => ({ name, type: storedColumn(schema, name).type }));
  const casts = fields.map(
    ({ name, type }) => `CAST(${quoteIdentifier(name)} AS ${engineTypeName(type)}) AS ${quoteIdentifier(name)}`,
  );
  return { sql: `(SELECT ${casts.join(', ')} FROM ${keys.sql})`, schema: fields };
}

/** A dataset in a SQL database. Each write gives a `Table` that reads the rows of that moment. */
export class VersionedDataset<Stored extends VersionRecord> implements Accelerator {
  readonly restored: StoredCopy | undefined;
  readonly durable: boolean;
  readonly #name: string;
  readonly #store: CopyStore<Stored>;
  readonly #versions: Versions<Stored>;
  readonly #standIns = new WeakMap<AbortSignal, Version<Stored>>();
  #latest: { readonly record: Stored; readonly reading: Reading } | undefined;
  #closing: Promise<void> | undefined;

  constructor(name: string, store: CopyStore<Stored>, restored: Stored | undefined, log: Logger) {
    this.#name = name;
    this.#store = store;
    this.#versions = new Versions(store, (error) => {
      log.warn(`Could not remove old rows of dataset ${name}: ${messageOf(error)}`);
    });
    this.durable = store.persistent;
    this.restored = restored && this.#serve(restored);
  }

  async replace(rows: TypedRelation, state: CopyState, options: LoadOptions): Promise<PendingWrite> {
    await this.#versions.tidying;
    throwIfAborted(options.signal);
    const pending = await this.#store.create(rows, storedState(state), options);
    return { ...pending, show: () => this.#serve(pending.record()) };
  }

  async apply(change: Change, state: CopyState, options: RunOptions): Promise<PendingWrite> {
    if (!this.#latest) throw new SpiceError('internal', `Dataset ${this.#name} has no copy to change.`);
    const { record, reading } = this.#latest;
    await this.#versions.tidying;
    throwIfAborted(options.signal);
    const remove = change.remove && inTypesOf(record.schema, change.remove);
    const pending = await this.#store.edit(record, { ...change, remove }, storedState(state), options);
    const show = (): StoredCopy => {
      const next = pending.record();
      const sameRows = next.lastRow === record.lastRow && next.rowCount === record.rowCount;
      return this.#serve(next, sameRows ? reading : undefined);
    };
    return { ...pending, show };
  }

  close(): Promise<void> {
    this.#closing ??= this.#versions.close().then(() => this.#store.close());
    return this.#closing;
  }

  #serve(record: Stored, reading = this.#readingOf(this.#versions.add(record))): StoredCopy {
    this.#latest = { record, reading };
    const { definition, refreshedAt, position, rowCount } = record;
    return { ...reading, definition, refreshedAt: new Date(refreshedAt), position, rowCount };
  }

  #readingOf(version: Version<Stored>): Reading {
    return { table: this.#tableOf(version), hold: (signal) => this.#versions.hold(version, signal) };
  }

  #tableOf(version: Version<Stored>): Table {
    const { record, tag } = version;
    return {
      ...this.#store.sqlTable(record, tag),
      schema: record.schema,
      statistics: { estimatedRows: record.rowCount },
      index: this.#store.lookup && { lookup: (request) => this.#store.lookup?.(record, request, () => version.gone) },
      scan: async (request, signal) => ({ kind: 'batches', batches: this.#scan(version, request, signal) }),
    };
  }

  async *#scan(planned: Version<Stored>, request: ScanRequest, signal: AbortSignal): AsyncGenerator<Batch> {
    throwIfAborted(signal);
    const version = planned.gone ? this.#standIn(planned, signal) : planned;
    const release = this.#versions.hold(version, signal);
    try {
      if (request.columns.length > 0 || request.filters.length > 0) {
        yield* this.#store.scan(version.record, request, signal);
        return;
      }
      const { rowCount } = version.record;
      for (let left = Math.min(rowCount, request.limit ?? rowCount); left > 0; left -= COUNTED_ROWS) {
        yield { length: Math.min(left, COUNTED_ROWS), columns: [] };
      }
    } finally {
      release();
    }
  }

  /** A query that waited until its version was gone reads the current one, unless it would then mix two. */
  #standIn(planned: Version<Stored>, signal: AbortSignal): Version<Stored> {
    const version = this.#standIns.get(signal) ?? this.#versions.current;
    const available = version && !version.gone && isDeepStrictEqual(version.record.schema, planned.record.schema);
    if (!available || planned.queries.has(signal)) {
      throw new SpiceError('not_ready', `Dataset ${this.#name} was replaced while the query waited. Run it again.`);
    }
    this.#standIns.set(signal, version);
    return version;
  }
}
