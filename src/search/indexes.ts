import { readdir, rm } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import type { Embedder } from '../ai/embedder.ts';
import type { StoredCopy } from '../contracts/accelerator.ts';
import { batchesOf } from '../contracts/batch.ts';
import type { PluginContext } from '../contracts/connector.ts';
import type { TypedRelation } from '../contracts/engine.ts';
import { messageOf, SpiceError, throwIfAborted } from '../contracts/errors.ts';
import type { Table } from '../contracts/table.ts';
import { displayName, nameKey } from '../contracts/table-name.ts';
import type { Schema } from '../contracts/types.ts';
import type { CopySearch, Embedded, EmbeddedRows, StagedWrite, Write } from '../datasets/copy/copy-search.ts';
import type { HeldRows, Workspace } from '../datasets/copy/workspace.ts';
import { sliceBatch } from '../encoding/batch-ops.ts';
import type { DatasetConfig, SearchConfig, SearchedColumn } from '../spicepod/config.ts';
import { shortDigest } from '../util/digest.ts';
import { ReadWriteLock } from '../util/read-write-lock.ts';
import { Thread } from '../util/thread.ts';
import { EmbeddingColumn } from './embedding-column.ts';
import type { DocumentIndex } from './index/documents.ts';
import type { IndexSetting } from './index/search-index.worker.ts';
import { ColumnSql, VectorColumnSql } from './searched-column.ts';

/** A search of the same index waits while this many rows are added. */
const ROWS_A_CALL = 256;

export interface ColumnIndex {
  readonly kind: IndexSetting['kind'];
  readonly column: string;
  readonly embedder?: Embedder;
  /** Undefined under `vectors.enabled: false`. */
  readonly thread: Thread<DocumentIndex> | undefined;
  sqlFor(schema: Schema): ColumnSql;
}

type Kept = ColumnIndex & { readonly thread: Thread<DocumentIndex> };

const byTable = new WeakMap<Table, DatasetIndexes>();

/** The indexes of a table that a dataset serves. */
export const indexesOf = (table: Table): DatasetIndexes | undefined => byTable.get(table);

/** A dataset's embeddings and search indexes, which follow each write of its copy. */
export class DatasetIndexes implements CopySearch {
  readonly embeddingId: string;
  readonly all: readonly ColumnIndex[];
  readonly lock = new ReadWriteLock();

  readonly #label: string;
  readonly #context: PluginContext;
  readonly #embeddings: readonly EmbeddingColumn[];
  readonly #kept: readonly Kept[];
  readonly #folder: string;
  readonly #paths = new Map<string, boolean>();
  #copy: StoredCopy | undefined;
  /** Why the indexes lack a write that the rows have. */
  #behind: string | undefined;

  /** `embedders` has one for each of the embedded columns. */
  static async open(
    dataset: DatasetConfig,
    search: SearchConfig,
    embedders: readonly Embedder[],
    context: PluginContext,
  ) {
    const columns = search.vectors.map(async (config, at) => {
      const embedder = embedders[at] as Embedder;
      return new EmbeddingColumn(config, embedder, await embedder.identity());
    });
    return new DatasetIndexes(dataset, search, await Promise.all(columns), context);
  }

  private constructor(
    { name, acceleration }: DatasetConfig,
    search: SearchConfig,
    embeddings: readonly EmbeddingColumn[],
    context: PluginContext,
  ) {
    const { projectDirectory, engine } = context;
    const primaryKey = acceleration?.keys.find(({ primary }) => primary)?.columns ?? [];
    const own = `${name.table.replace(/\W/g, '_').slice(0, 40)}-${shortDigest(nameKey(name))}`;
    this.#label = displayName(name);
    this.#context = context;
    this.#embeddings = embeddings;
    this.#folder = join(projectDirectory, '.spice', 'data', 'search', own);
    const threadFor = (
      kind: IndexSetting['kind'],
      { column }: SearchedColumn,
      identity: string,
      store = acceleration?.mode,
      directory?: string,
    ) => {
      const persists = store === 'file';
      const folder = directory === undefined ? this.#folder : resolve(projectDirectory, directory, own);
      const path = persists
        ? join(folder, `${kind}-${shortDigest(`${column} ${identity}`)}.db`)
        : engine.scratchPath('.index');
      this.#paths.set(path, persists);
      return new Thread<DocumentIndex>('search-index', { workerData: { kind, path, persists } satisfies IndexSetting });
    };
    this.embeddingId = embeddings.map(({ config, fingerprint }) => ` ${config.column} ${fingerprint}`).join('');
    this.all = [
      ...search.texts.map((config) => ({
        kind: 'text' as const,
        column: config.column,
        thread: threadFor('text', config, '', config.store, config.directory),
        sqlFor: (schema: Schema) => new ColumnSql(schema, config, primaryKey),
      })),
      ...embeddings.map(({ config, embedder, fingerprint }) => ({
        kind: 'vector' as const,
        column: config.column,
        embedder,
        thread: search.exact ? undefined : threadFor('vector', config, fingerprint),
        sqlFor: (schema: Schema) => new VectorColumnSql(schema, config, primaryKey),
      })),
    ];
    this.#kept = this.all.filter((index): index is Kept => index.thread !== undefined);
  }

  /** The rows that the indexes are of. They stay so while the lock is held. */
  get copy(): StoredCopy {
    if (this.#copy && !this.#behind) return this.#copy;
    throw new SpiceError(
      'not_ready',
      `The search index of '${this.#label}' is behind its rows until the next refresh: ${this.#behind}`,
    );
  }

  async embed(
    work: Workspace,
    given: TypedRelation,
    reusable: readonly EmbeddedRows[],
  ): Promise<{ rows: HeldRows; embedded: Embedded }> {
    let rows = await work.hold(given);
    let embedded = {};
    for (const column of this.#embeddings) {
      const added = await column.add(work, rows, reusable);
      rows = added.rows;
      embedded = { ...embedded, ...added.embedded };
    }
    return { rows, embedded };
  }

  async stage(work: Workspace, write: Write): Promise<StagedWrite> {
    const behind = this.#behind && !('rows' in write) && this.#copy;
    if (behind) {
      const rebuilt = await this.stage(work, { rows: await work.scan(behind.table) });
      await this.lock.lockForWriting().then((unlock) => rebuilt.show(behind).finally(unlock));
      await rebuilt.tidy?.();
    }
    const added = 'rows' in write ? write.rows : write.added;
    const removed = 'rows' in write ? undefined : write.removed;
    const schema = (added ?? removed)?.schema;
    if (!schema) return { show: async (copy) => this.#serve(copy) };
    // This checks the settings of the columns that have no index too.
    for (const index of this.all) index.sqlFor(schema);
    const isFirst = !this.#copy;
    const discard = (): Promise<void> => this.#each('rollback').catch(() => undefined);
    try {
      for (const index of this.#kept) {
        const sql = index.sqlFor(schema);
        await index.thread.call('begin', 'rows' in write);
        if (removed) await send(work, index, 'remove', removed, sql.digest, sql.condition);
        if (added) await send(work, index, 'add', added, sql.document, sql.condition);
        await index.thread.call('settle');
      }
    } catch (error) {
      await discard();
      throw error;
    }
    return {
      discard,
      show: async (copy) => {
        this.#serve(copy);
        this.#behind = await this.#each('commit').then(() => undefined, messageOf);
      },
      tidy: async () => {
        for (const column of this.#embeddings) column.forget();
        const problem = this.#behind ?? (await this.#each('tidy').then(() => undefined, messageOf));
        if (problem)
          this.#context.log.error(`Dataset ${this.#label}: its search index could not be written: ${problem}`);
        if (this.#behind) await discard();
        if (isFirst) await this.#removeStaleFiles();
      },
    };
  }

  async close(): Promise<void> {
    for (const column of this.#embeddings) column.forget();
    // An index that could not be saved is brought up to date at the next start.
    await Promise.allSettled(this.#kept.map(({ thread }) => thread.call('close').finally(() => thread.close())));
    for (const [path, persists] of this.#paths) if (!persists) await rm(path, { force: true });
  }

  #serve(copy: StoredCopy): void {
    this.#copy = copy;
    byTable.set(copy.table, this);
  }

  async #each(step: 'commit' | 'rollback' | 'tidy'): Promise<void> {
    const failed = (await Promise.allSettled(this.#kept.map(({ thread }) => thread.call(step)))).find(
      (each) => each.status === 'rejected',
    );
    if (failed) throw failed.reason;
  }

  /** Those of columns and models that the spicepod no longer names. */
  async #removeStaleFiles(): Promise<void> {
    const names = [...this.#paths.keys()].map((path) => basename(path));
    for (const file of await readdir(this.#folder).catch(() => [])) {
      if (!names.some((name) => file.startsWith(name)))
        await rm(join(this.#folder, file), { force: true }).catch(() => undefined);
    }
  }
}

async function send(
  { engine, signal }: Workspace,
  { thread }: Kept,
  method: 'add' | 'remove',
  rows: TypedRelation,
  list: string,
  condition: string,
): Promise<void> {
  const stream = await engine.stream(`SELECT ${list} FROM ${rows.sql} WHERE ${condition}`, { signal });
  for await (const batch of batchesOf(stream)) {
    for (let first = 0; first < batch.length; first += ROWS_A_CALL) {
      throwIfAborted(signal);
      await thread.call(method, sliceBatch(stream.schema, batch, first, Math.min(ROWS_A_CALL, batch.length - first)));
    }
  }
}
