import { randomBytes } from 'node:crypto';
import { readdir, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Engine, RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { fingerprint, flushToDisk } from '../../src/files/durable.ts';
import { quoteIdentifier, quoteString } from '../../src/sql/quote.ts';
import { readColumns, storedColumns } from './stored-form.ts';
import { type ColumnStatistics, type DataFile, filesOf, parquetOf, type StoredFile, type Version } from './version.ts';

const KINDS_WITH_STATISTICS = new Set(['int', 'decimal', 'date', 'timestamp', 'utf8']);
const LONGEST_BOUND = 128;
/** A row group is built in memory, so one of wide rows is cut short. */
const ROW_GROUP_ROWS = 122_880;
const ROW_GROUP_BYTES = 32 * 2 ** 20;
const MIN_ROW_GROUP_ROWS = 2048;

export type NewFile = Omit<DataFile, 'firstRow'>;

export interface WriterSetting {
  readonly engine: Engine;
  readonly folder: string;
  readonly fileBytes: number;
  readonly compression: 'zstd' | 'snappy';
}

/** Writes the new files of one change. They count only once the catalog lists them. */
export class Writer {
  readonly #setting: WriterSetting;
  readonly #run: RunOptions;
  readonly #prefix = randomBytes(8).toString('hex');
  #writes = 0;

  constructor(setting: WriterSetting, run: RunOptions) {
    this.#setting = setting;
    this.#run = run;
  }

  /** The rows in files of about the target size. */
  async dataFiles(rows: TypedRelation): Promise<NewFile[]> {
    const { engine, folder, fileBytes, compression } = this.#setting;
    const stem = `${this.#prefix}-${this.#writes++}-`;
    // The window makes the engine write from one thread. From several, it would shuffle the rows among the files.
    const query = `SELECT ${storedColumns(rows.schema)} FROM ${rows.sql} QUALIFY row_number() OVER () > 0`;
    const options = `FORMAT parquet, PARQUET_VERSION V2, COMPRESSION ${compression}, FILE_SIZE_BYTES ${fileBytes}, ROW_GROUP_SIZE ${await this.#rowGroupRows(rows)}`;
    const naming = `FILENAME_PATTERN '${stem}{i}', OVERWRITE_OR_IGNORE, RETURN_FILES`;
    const [written] = await engine.rows(`COPY (${query}) TO ${quoteString(folder)} (${options}, ${naming})`, this.#run);
    const names = ((written?.Files ?? []) as string[]).map((path) => basename(path));
    const files: NewFile[] = [];
    for (const name of names.sort((a, b) => a.length - b.length || (a < b ? -1 : 1))) {
      const [sealed, survey] = await Promise.all([this.#sealed(name), this.#survey(name, rows.schema)]);
      if (survey.rows > 0) files.push({ ...sealed, ...survey });
    }
    return files;
  }

  /** `ids` is a query with a column `id`. Undefined if it gives none. */
  async deletionList(ids: string): Promise<StoredFile | undefined> {
    const { engine, folder } = this.#setting;
    const name = `${this.#prefix}-${this.#writes++}-deleted.parquet`;
    const path = join(folder, name);
    const [written] = await engine.rows(
      `COPY (${ids} ORDER BY id) TO ${quoteString(path)} (FORMAT parquet, PARQUET_VERSION V2)`,
      this.#run,
    );
    return Number(written?.Count) > 0 ? { ...(await this.#sealed(name)), rows: Number(written?.Count) } : undefined;
  }

  /** Removes what this has written and the version does not hold. */
  async discardAllBut(version: Version | undefined): Promise<void> {
    const { folder } = this.#setting;
    const kept = new Set(version && filesOf(version).map(({ name }) => name));
    const names = (await readdir(folder)).filter((name) => name.includes(this.#prefix) && !kept.has(name));
    await Promise.all(names.map((name) => rm(join(folder, name), { force: true })));
  }

  async #rowGroupRows({ sql, schema, rowCount = Infinity }: TypedRelation): Promise<number> {
    if (rowCount <= MIN_ROW_GROUP_ROWS) return MIN_ROW_GROUP_ROWS;
    const sized = schema.filter(
      ({ type }) =>
        type.kind === 'utf8' || type.kind === 'binary' || 'item' in type || 'fields' in type || 'key' in type,
    );
    let width = 8 * schema.length;
    if (sized.length > 0) {
      const size = sized.map(({ name }) => `coalesce(strlen(${quoteIdentifier(name)}::VARCHAR), 0)`).join(' + ');
      const [sample] = await this.#setting.engine.rows(`SELECT avg(${size}) AS bytes FROM (FROM ${sql} LIMIT 100)`, {
        signal: this.#run.signal,
      });
      width += Number(sample?.bytes);
    }
    return Math.max(MIN_ROW_GROUP_ROWS, Math.min(ROW_GROUP_ROWS, Math.floor(ROW_GROUP_BYTES / width)));
  }

  async #survey(name: string, schema: Schema): Promise<Pick<DataFile, 'rows' | 'statistics'>> {
    const { engine, folder } = this.#setting;
    const parts = schema.map(({ name: column, type }, at) => {
      const quoted = quoteIdentifier(column);
      const figures = [`min(${quoted})`, `max(${quoted})`, `count(*) - count(${quoted})`].map(
        (figure) => `(${figure})::VARCHAR`,
      );
      return `${KINDS_WITH_STATISTICS.has(type.kind) ? `[${figures.join(', ')}]` : 'NULL::VARCHAR[]'} AS s${at}`;
    });
    const from = `(SELECT ${readColumns(schema)} FROM ${parquetOf(folder, [{ name }])})`;
    const [found = {}] = await engine.rows(`SELECT count(*) AS n, ${parts.join(', ')} FROM ${from}`, {
      signal: this.#run.signal,
    });
    const statistics = schema.map(({ type }, at): ColumnStatistics | null => {
      const figures = found[`s${at}`] as (string | null)[] | null;
      const bound = (text: string | null = null): string | null =>
        text === null || text.length > LONGEST_BOUND
          ? null
          : type.kind === 'timestamp'
            ? text.replace(/\+00$/, '')
            : text;
      return figures && [bound(figures[0]), bound(figures[1]), Number(figures[2])];
    });
    return { rows: Number(found.n), statistics };
  }

  async #sealed(name: string): Promise<Omit<StoredFile, 'rows'>> {
    const path = join(this.#setting.folder, name);
    const [print] = await Promise.all([fingerprint(path), flushToDisk(path, 'file')]);
    return { name, ...print };
  }
}
