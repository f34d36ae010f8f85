import { isDeepStrictEqual } from 'node:util';
import type { Accelerator, Change, CopyState, PendingWrite, StoredCopy } from '../../src/contracts/accelerator.ts';
import type { RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import { flushToDisk } from '../../src/files/durable.ts';
import { withRelations } from '../../src/sql/small-relation.ts';
import type { Lease } from '../../src/util/shared.ts';
import type { Statements } from '../common/sqlite-store.ts';
import type { Catalog, Commit } from './catalog.ts';
import { type Editing, withFiles, withoutIds, withoutRows } from './edits.ts';
import { FileReferences } from './file-references.ts';
import { KeyIndex } from './key-index.ts';
import { isOverdue, Merge, needsMerge } from './merge.ts';
import { filesFor, liveRows, relationOf, type Version } from './version.ts';
import { Writer, type WriterSetting } from './writer.ts';

/** A dataset as immutable Parquet files. Each write adds files, and commits a new list of them. */
export class CayenneDataset implements Accelerator {
  readonly restored: StoredCopy | undefined;
  readonly #name: string;
  readonly #setting: WriterSetting;
  readonly #catalog: Lease<Catalog>;
  readonly #references: FileReferences;
  readonly #keys = new KeyIndex();
  /** The version that each query has read, known by its signal. */
  readonly #readBy = new WeakMap<AbortSignal, Map<Version, Version>>();
  #current: Commit | undefined;
  #merge: Merge | undefined;
  #releaseCurrent: (() => void) | undefined;

  constructor(name: string, restored: Commit | undefined, setting: WriterSetting, catalog: Lease<Catalog>) {
    this.#name = name;
    this.#setting = setting;
    this.#catalog = catalog;
    this.#references = new FileReferences(setting.folder);
    this.restored = restored && this.#serve(restored);
  }

  async replace(rows: TypedRelation, state: CopyState, run: RunOptions): Promise<PendingWrite> {
    await this.#takeMerge()?.end(undefined);
    const empty = { schema: rows.schema, files: [], deletionLists: [], deleted: {}, nextRow: 0 };
    return this.#write(state, run, async ({ writer }) => withFiles(empty, await writer.dataFiles(rows)));
  }

  apply(change: Change, state: CopyState, run: RunOptions): Promise<PendingWrite> {
    return withRelations(this.#setting.engine, change, run, (staged) => this.#edit(staged, state, run));
  }

  async #edit(change: Change<TypedRelation>, state: CopyState, run: RunOptions): Promise<PendingWrite> {
    const current = this.#current;
    if (!current) throw new SpiceError('internal', `Dataset ${this.#name} has no copy to change.`);
    const overdue = isOverdue(current, this.#setting.fileBytes);
    if (overdue) this.#startMerge(current);
    const merge = overdue || this.#merge?.finished ? this.#takeMerge() : undefined;
    const stopWaiting = (): void => merge?.stop();
    run.signal?.addEventListener('abort', stopWaiting);
    const edit = async (editing: Editing): Promise<Version> => {
      const merged = Promise.resolve(merge?.joinedTo(editing, current) ?? current);
      const keeping = merged.then(async (version) => {
        const found = await this.#keys.take(editing, version, change);
        return found ? withoutIds(editing, version, found) : withoutRows(editing, version, change);
      });
      const adding = change.insert ? editing.writer.dataFiles({ ...change.insert, schema: current.schema }) : [];
      // After a failure the new files are removed, so neither may still be writing.
      await Promise.allSettled([keeping, adding]);
      return withFiles(await keeping, await adding);
    };
    try {
      const pending = await this.#write(state, run, edit, merge);
      const tidy = async (): Promise<void> => {
        await pending.tidy?.();
        if (this.#current && needsMerge(this.#current, this.#setting.fileBytes)) this.#startMerge(this.#current);
      };
      return { ...pending, tidy, discard: async () => this.#keys.forget() };
    } catch (error) {
      this.#keys.forget();
      throw error;
    } finally {
      run.signal?.removeEventListener('abort', stopWaiting);
    }
  }

  async close(): Promise<void> {
    await this.#takeMerge()?.end(undefined);
    await this.#references.settled();
    await this.#catalog.release();
  }

  #startMerge(version: Version): void {
    this.#merge ??= new Merge(this.#setting, version, this.#references.hold(version));
  }

  #takeMerge(): Merge | undefined {
    const merge = this.#merge;
    this.#merge = undefined;
    return merge;
  }

  async #write(
    { definition, refreshedAt, position }: CopyState,
    run: RunOptions,
    edit: (editing: Editing) => Promise<Version>,
    merge?: Merge,
  ): Promise<PendingWrite<Statements>> {
    const writer = new Writer(this.#setting, run);
    let commit: Commit;
    try {
      throwIfAborted(run.signal);
      commit = {
        ...(await edit({ ...this.#setting, writer, run })),
        definition,
        refreshedAt: refreshedAt.getTime(),
        position,
      };
      await Promise.all([writer.discardAllBut(commit), merge?.end(commit)]);
      await flushToDisk(this.#setting.folder, 'folder');
      throwIfAborted(run.signal);
    } catch (error) {
      await Promise.allSettled([writer.discardAllBut(undefined), merge?.end(undefined)]);
      throw error;
    }
    // After a failure from here on the commit may yet be on disk, so its files stay until the next start.
    const catalog = this.#catalog.resource;
    return {
      store: catalog.transactions,
      write: async (transaction) => void transaction.push(...catalog.committing(this.#name, this.#current, commit)),
      show: () => this.#serve(commit),
      tidy: () => this.#references.settled(),
    };
  }

  #serve(commit: Commit): StoredCopy {
    this.#current = commit;
    const releaseEarlier = this.#releaseCurrent;
    this.#releaseCurrent = this.#references.hold(commit);
    releaseEarlier?.();
    const { definition, refreshedAt, position, files } = commit;
    const rowCount = files.reduce((sum, file) => sum + liveRows(commit, file), 0);
    return {
      table: this.#tableOf(commit),
      hold: () => this.#references.hold(commit),
      definition,
      refreshedAt: new Date(refreshedAt),
      position,
      rowCount,
    };
  }

  #tableOf(planned: Version): Table {
    return {
      schema: planned.schema,
      scan: async ({ filters }, signal) => {
        const version = this.#versionFor(planned, signal);
        const sql = relationOf(this.#setting.folder, version, filesFor(version, filters));
        return { kind: 'relation', sql, release: this.#references.hold(version) };
      },
      explain: async ({ filters }) => `cayenne: ${filesFor(planned, filters).length} of ${planned.files.length} files`,
    };
  }

  /** A query that waited until its version was gone reads the current one. Its first scan then holds that for the others. */
  #versionFor(planned: Version, signal: AbortSignal): Version {
    const read = this.#readBy.get(signal) ?? new Map<Version, Version>();
    const version = [read.get(planned), planned, this.#current].find((each) => each && this.#references.has(each));
    if (!version || !isDeepStrictEqual(version.schema, planned.schema)) {
      throw new SpiceError('not_ready', `Dataset ${this.#name} was replaced while the query waited. Run it again.`);
    }
    this.#readBy.set(signal, read.set(planned, version));
    return version;
  }
}
