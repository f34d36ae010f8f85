import type { Engine } from '../contracts/engine.ts';
import { SpiceError, throwIfAborted } from '../contracts/errors.ts';
import type { ParquetFile, Part, PartList, Scan, ScanRequest, Table } from '../contracts/table.ts';
import { arrowTypeName, type Schema, sameType } from '../contracts/types.ts';
import { inspectFiles, onSteadyFiles } from '../files/attempts.ts';
import { boundsTest } from '../files/bounds.ts';
import type { CachedStore } from '../files/remote/copies.ts';
import { withRangeCache } from '../files/remote/remote-table.ts';
import { engineWhere } from '../sql/print/engine-filter.ts';
import { quoteString } from '../sql/quote.ts';
import { emptyRelation } from '../sql/relations.ts';
import { shortDigest } from '../util/digest.ts';
import { liveRows, unionOf } from './deletes.ts';
import { findStored } from './mapping.ts';
import { mergedRows } from './merge.ts';
import {
  type DataFile,
  fieldsOf,
  type LakeColumn,
  type LakeContext,
  type Lend,
  type MergeRule,
  type Snapshot,
  type TableFormat,
} from './model.ts';
import { ownName, ParquetFiles, type ScanContext } from './parquet-files.ts';
import type { Warehouse } from './warehouse.ts';

export interface LakeSetting {
  readonly store: Warehouse;
  readonly engine: Engine;
  readonly rangeCacheSize: number;
}

/** The snapshot's columns of these names, which must still be what they were when the table was opened. */
function columnsFor(names: readonly string[], schema: Schema, { columns }: Snapshot): LakeColumn[] {
  const now = new Map(columns.map((each) => [each.name, each]));
  const then = new Map(schema.map((each) => [each.name, each]));
  return names.map((name) => {
    const column = now.get(name);
    const field = then.get(name);
    if (column && field && sameType(column.type, field.type)) return column;
    const change = column ? `has become ${arrowTypeName(column.type)}` : 'has been dropped or renamed';
    const fix = 'The schema is fixed when the dataset is opened: restart to apply the change.';
    throw new SpiceError('source', `The table's column '${name}' ${change}. ${fix}`);
  });
}

function mayMatch(files: readonly DataFile[], { columns }: Snapshot, { filters, limit }: ScanRequest) {
  if (filters.length > 0) {
    const test = boundsTest(filters);
    const byName = new Map(columns.map((column) => [column.name, column]));
    return files.filter((file) =>
      test((name) => (byName.has(name) ? file.boundsOf(byName.get(name) as LakeColumn) : undefined)),
    );
  }
  let wanted = limit ?? Number.POSITIVE_INFINITY;
  return files.filter(({ rows = 0, deletes, log }) => {
    const isNeeded = wanted > 0;
    if (deletes.length === 0 && !log) wanted -= rows;
    return isNeeded;
  });
}

function partsOf({ files, columns, after }: Snapshot): Part[] {
  // A column that is dropped and added again changes the rows, and no file.
  const reading = shortDigest(JSON.stringify([columns, after]));
  return files.map(({ uri, size, deletes, log, lastModified, constants }) => ({
    key: uri,
    version: `${reading} ${size} ${deletes.map(({ id }) => id)} ${log?.id ?? ''}`,
    location: uri.startsWith('/') ? `file://${uri}` : uri,
    lastModified,
    constants,
  }));
}

class LakeTable {
  readonly #format: TableFormat;
  readonly #setting: LakeSetting & { readonly remote: CachedStore };
  readonly #schema: Schema;
  readonly #parquet = new ParquetFiles();
  readonly #lists = new WeakMap<Snapshot, PartList>();

  constructor(format: TableFormat, setting: LakeSetting & { remote: CachedStore }, schema: Schema) {
    this.#format = format;
    this.#setting = setting;
    this.#schema = schema;
  }

  readonly lend: Lend = (signal, work) => inspectFiles(this.#setting, signal, work);

  /** Of the current snapshot, or of some files of an earlier one. */
  async scan(request: ScanRequest, signal: AbortSignal, pinned?: Snapshot): Promise<Scan> {
    const held: { release?(): void }[] = [];
    let isReleased = false;
    const release = (): void => {
      isReleased = true;
      for (const each of held.splice(0)) each.release?.();
    };
    // Work that is still under way after a failure may come to hold more.
    const hold: ScanContext['hold'] = (each) => void (isReleased ? each.release?.() : held.push(each));
    try {
      const outcome = await onSteadyFiles(this.#setting, { signal, keepsCopies: true }, async (context) =>
        this.#relationOf(pinned ?? (await this.#format.snapshot(context)), request, { ...context, hold }),
      );
      hold(outcome);
      throwIfAborted(signal);
      return { kind: 'relation', sql: outcome.result, release, bytesRead: () => outcome.bytesRead };
    } catch (error) {
      release();
      throw error;
    }
  }

  async explain(request: ScanRequest, context: LakeContext): Promise<string> {
    const snapshot = await this.#format.snapshot(context);
    const files = mayMatch(snapshot.files, snapshot, request);
    const changed = files.filter(({ deletes, log }) => deletes.length > 0 || log).length;
    const counts = `${files.length} of ${snapshot.files.length} files${changed ? `, ${changed} with deletes or logs` : ''}`;
    return `${snapshot.label}: ${counts}, columns [${request.columns.join(', ')}] ${engineWhere(request.filters).trim()}`.trim();
  }

  async parquetFiles(context: LakeContext): Promise<ParquetFile[] | string> {
    const snapshot = await this.#format.snapshot(context);
    if (snapshot.after || snapshot.files.some(({ deletes, log }) => deletes.length > 0 || log))
      return 'has deletes or changes that are not yet in its data files';
    const columns = columnsFor(
      this.#schema.map(({ name }) => name),
      this.#schema,
      snapshot,
    );
    return (await this.#parquet.open(snapshot.files, context)).map(({ file, object, layout }) => {
      const names = columns.map((column) => [column.name, findStored(layout, column)?.name]);
      const stored = new Map(names.filter((pair): pair is [string, string] => pair[1] !== undefined));
      return { location: object.localPath ?? file.uri, stored, constants: file.constants };
    });
  }

  async list(context: LakeContext): Promise<PartList> {
    const snapshot = await this.#format.snapshot(context);
    const only = (keys: ReadonlySet<string>): Table => {
      const pinned = { ...snapshot, files: snapshot.files.filter(({ uri }) => keys.has(uri)) };
      return { schema: this.#schema, scan: (request, signal) => this.scan(request, signal, pinned) };
    };
    const list = this.#lists.get(snapshot) ?? { parts: partsOf(snapshot), only };
    this.#lists.set(snapshot, list);
    return list;
  }

  async #relationOf(snapshot: Snapshot, asked: ScanRequest, context: ScanContext): Promise<string> {
    const { after, merge } = snapshot;
    const request = after ? { ...asked, limit: undefined } : asked;
    const own = columnsFor(request.columns, this.#schema, snapshot).map(ownName);
    const wanted = after ? [...own, { column: after.column, as: 'spice:time' }] : own;
    const files = mayMatch(snapshot.files, snapshot, request);
    const logged = files.filter(({ log }) => log);
    const plain = files.filter(({ log }) => !log);
    const holed = plain.filter(({ deletes }) => deletes[0]);
    const whole = plain.filter(({ deletes }) => !deletes[0]);
    const { filters, limit } = request;
    const selects = await Promise.all([
      this.#parquet.selects(whole, { wanted, filters, limit }, context),
      holed[0] ? liveRows(this.#parquet, holed, { wanted, filters }, context) : [],
      logged[0] ? mergedRows(this.#parquet, logged, wanted, merge as MergeRule, context) : [],
    ]).then((all) => all.flat());
    if (selects.length === 0) return emptyRelation(this.#schema);
    return after ? `(FROM ${unionOf(selects)} WHERE "spice:time" > ${quoteString(after.text)})` : unionOf(selects);
  }
}

/** Opening reads only the table's metadata. The table then owns the warehouse, and each scan finds the latest snapshot. */
export function openLakeTable(format: TableFormat, given: LakeSetting, signal: AbortSignal): Promise<Table> {
  return withRangeCache(given.store, given.rangeCacheSize, given.engine, async (remote) => {
    const setting = { ...given, remote };
    const { columns, files } = await inspectFiles(setting, signal, (context) => format.snapshot(context));
    const schema = fieldsOf(columns);
    const table = new LakeTable(format, setting, schema);
    const isCounted = files.every(({ rows }) => rows !== undefined);
    return {
      schema,
      statistics: { estimatedRows: isCounted ? files.reduce((sum, { rows = 0 }) => sum + rows, 0) : undefined },
      scan: (request, signal) => table.scan(request, signal),
      explain: (request, signal) => table.lend(signal, (context) => table.explain(request, context)),
      refresh: {
        parts: {
          isTransactional: true,
          list: (signal) => table.lend(signal, (context) => table.list(context)),
          parquetFiles: (signal) => table.lend(signal, (context) => table.parquetFiles(context)),
        },
      },
      writer: format.writer?.(table.lend, schema),
    };
  });
}
