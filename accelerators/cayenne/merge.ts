import type { Relation } from '../../src/contracts/scan.ts';
import { type Editing, withDeletions, withFiles, withoutFiles } from './edits.ts';
import { type DataFile, liveRows, parquetOf, ROW_ID, relationOf, type StoredFile, type Version } from './version.ts';
import { type NewFile, Writer, type WriterSetting } from './writer.ts';

/** This many small files of about one size become one, so that each row is rewritten only a few times. */
const FILES_PER_MERGE = 8;
const MAX_DELETION_LISTS = 8;
const MAX_DELETED_SHARE = 0.3;
/** Writes wait for a merge once this many files or lists do. */
const OVERDUE_FILES = 24;

function worthRewriting(version: Version, fileBytes: number): DataFile[] {
  const tierOf = (file: DataFile): number => Math.floor(Math.log(file.rows) / Math.log(FILES_PER_MERGE));
  const small = version.files.filter(({ bytes }) => bytes < fileBytes / 2);
  const crowded = small.filter(
    (file) => small.filter((other) => tierOf(other) === tierOf(file)).length >= FILES_PER_MERGE,
  );
  const hollow = version.files.filter((file) => liveRows(version, file) < file.rows * (1 - MAX_DELETED_SHARE));
  return version.files.filter((file) => crowded.includes(file) || hollow.includes(file));
}

export const needsMerge = (version: Version, fileBytes: number): boolean =>
  version.deletionLists.length > MAX_DELETION_LISTS || worthRewriting(version, fileBytes).length > 0;

export const isOverdue = (version: Version, fileBytes: number): boolean =>
  Math.max(version.deletionLists.length, worthRewriting(version, fileBytes).length) >= OVERDUE_FILES;

/** Rewrites one version's small files, deleted rows and deletion lists, while later versions are being made. */
export class Merge {
  finished = false;

  readonly #writer: Writer;
  readonly #base: Version;
  readonly #old: readonly DataFile[];
  readonly #stop = new AbortController();
  /** Never fails. */
  readonly #written: Promise<void>;
  #files: NewFile[] = [];
  /** The old `id` of each row of the new files, in their order. */
  #oldIds: Relation | undefined;
  #list: StoredFile | undefined;
  #failure: { error: unknown } | undefined;

  constructor(setting: WriterSetting, base: Version, releaseBase: () => void) {
    this.#base = base;
    this.#old = worthRewriting(base, setting.fileBytes);
    this.#writer = new Writer(setting, { signal: this.#stop.signal });
    this.#written = this.#write(setting)
      .catch((error) => {
        this.#failure = { error };
      })
      .finally(() => {
        this.finished = true;
        releaseBase();
      });
  }

  /** The same rows as a later version, in the new files. That version itself, if a file that was merged has left it. */
  async joinedTo(editing: Editing, version: Version): Promise<Version> {
    await this.#written;
    if (this.#failure) throw this.#failure.error;
    const base = this.#base;
    const old = this.#old;
    if (!old.every((file) => version.files.includes(file))) return version;
    const later = version.deletionLists.filter((list) => !base.deletionLists.includes(list));
    const deletionLists = this.#list ? [this.#list, ...later] : later;
    const next = withFiles(withoutFiles({ ...version, deletionLists }, old), this.#files);
    if (!this.#oldIds || old.every((file) => liveRows(version, file) === liveRows(base, file))) return next;
    const moved = `SELECT ${version.nextRow} + kept.rowid AS id FROM ${this.#oldIds.sql} AS kept
      SEMI JOIN ${parquetOf(editing.folder, later)} USING (id)`;
    return withDeletions(editing, next, next.files, moved);
  }

  stop(): void {
    this.#stop.abort();
  }

  /** Stops, and removes what was written and the version does not hold. */
  async end(version: Version | undefined): Promise<void> {
    this.stop();
    await this.#written;
    this.#oldIds?.release?.();
    await this.#writer.discardAllBut(version);
  }

  async #write({ engine, folder }: WriterSetting): Promise<void> {
    const base = this.#base;
    const old = this.#old;
    if (old.length > 0) {
      const rows = relationOf(folder, base, old, { withIds: true });
      const rowCount = old.reduce((sum, file) => sum + liveRows(base, file), 0);
      const sql = `(SELECT * EXCLUDE (${ROW_ID}) FROM ${rows} ORDER BY ${ROW_ID})`;
      this.#files = await this.#writer.dataFiles({ sql, schema: base.schema, rowCount });
      const ids = `SELECT ${ROW_ID} AS id FROM ${rows} ORDER BY id`;
      this.#oldIds = await engine.materialise(ids, { signal: this.#stop.signal });
    }
    const ranges = base.files
      .filter((file) => file.name in base.deleted && !old.includes(file))
      .map(({ firstRow, rows }) => `(${firstRow}, ${firstRow + rows})`);
    if (ranges.length === 0) return;
    const inUse = `SEMI JOIN (VALUES ${ranges.join(', ')}) AS file(low, high) ON id >= low AND id < high`;
    this.#list = await this.#writer.deletionList(`SELECT id FROM ${parquetOf(folder, base.deletionLists)} ${inUse}`);
  }
}
