import { existsSync } from 'node:fs';
import { mkdir, open, realpath, rename, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import type { PluginContext } from '../../src/contracts/connector.ts';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { type Closable, type Lease, Shared } from '../../src/util/shared.ts';

export const FORMAT_VERSION = 1;
export const DATA_DIRECTORY = '.spice/data';

/** Larger files are not read through when opened, because they must serve at once. */
export const VERIFIED_BYTES = 256 * 2 ** 20;

const SQLITE_FILE = { header: /^SQLite format 3/, companions: ['-wal', '-shm', '-journal'] };
const FORMATS = {
  DuckDB: { param: 'duckdb_file', header: /^.{8}DUCK/s, companions: ['.wal', '.wal.checkpoint', '.wal.recovery'] },
  SQLite: { param: 'sqlite_file', ...SQLITE_FILE },
  libSQL: { param: 'turso_file', ...SQLITE_FILE },
  Cayenne: { param: 'cayenne_metadata_dir', header: /^SQLite format 3/, companions: ['-wal', '-shm', '-journal'] },
} as const;
const DATABASE_EXTENSION = /\.(db|ddb|duckdb|sqlite3?|turso)$/i;

export const asideName = (path: string): string => `${path}.damaged-${new Date().toISOString().replace(/[-:.]/g, '')}`;

/** Thrown while opening a file to have it set aside. */
export class DamagedFile extends Error {}

/** A file that is about to be opened, and the ways to refuse it. */
export class DatabaseFile {
  readonly path: string;
  /** Undefined if the file does not exist yet. */
  readonly size: number | undefined;
  readonly #param: string;

  constructor(path: string, size: number | undefined, param: string) {
    this.path = path;
    this.size = size;
    this.#param = param;
  }

  get worthVerifying(): boolean {
    return this.size !== undefined && this.size <= VERIFIED_BYTES;
  }

  locked(): SpiceError {
    return new SpiceError(
      'source',
      `The acceleration file ${this.path} is in use by another runtime or program. Stop that one, or set '${this.#param}' to another path.`,
    );
  }

  foreign(reason: string): SpiceError {
    return new SpiceError(
      'configuration',
      `The file ${this.path} ${reason}, so it was left as it is. Move it away, or set '${this.#param}' to another path.`,
    );
  }

  notOurs(): SpiceError {
    return this.foreign('holds tables that this runtime did not write');
  }

  checkVersion(version: number): void {
    if (version <= FORMAT_VERSION) return;
    throw this.foreign(`was written by a newer release (format ${version}; this one reads ${FORMAT_VERSION})`);
  }
}

/**
 * The operating system grants file locks to a whole process, so they cannot keep two runtimes in one
 * process apart. This is the only state that runtimes share.
 */
const pathsInUse = new Set<string>();

/** The acceleration files of one format. Each is opened once, however many datasets it holds. */
export class DatabaseFiles<Database extends Closable> {
  readonly #format: keyof typeof FORMATS;
  readonly #open: (file: DatabaseFile, context: PluginContext) => Promise<Database>;
  readonly #shared = new Shared<Closable & { database: Database; file: DatabaseFile }>();

  constructor(format: keyof typeof FORMATS, open: (file: DatabaseFile, context: PluginContext) => Promise<Database>) {
    this.#format = format;
    this.#open = open;
  }

  async lease(location: string, context: PluginContext): Promise<Lease<Database> & { file: DatabaseFile }> {
    const path = await canonicalPath(resolve(context.projectDirectory, location));
    const { resource, release } = await this.#shared.lease(context.engine, path, async () => {
      const file = await this.#describe(path);
      if (pathsInUse.has(path)) throw file.locked();
      pathsInUse.add(path);
      try {
        const database = await this.#openOrRebuild(file, context);
        return { database, file, close: () => database.close().finally(() => pathsInUse.delete(path)) };
      } catch (error) {
        pathsInUse.delete(path);
        throw error;
      }
    });
    return { resource: resource.database, file: resource.file, release };
  }

  async #describe(path: string): Promise<DatabaseFile> {
    const stats = await stat(path).catch(() => undefined);
    const file = new DatabaseFile(path, stats?.size, FORMATS[this.#format].param);
    if (stats && !stats.isFile()) throw file.foreign('is not a regular file');
    return file;
  }

  async #openOrRebuild(file: DatabaseFile, context: PluginContext): Promise<Database> {
    if (file.size) await this.#refuseOtherFormats(file);
    try {
      return await this.#open(file, context);
    } catch (error) {
      if (!(error instanceof DamagedFile)) throw error;
      const aside = asideName(file.path);
      // Logs go first: one left beside a new file would be replayed into it.
      for (const suffix of [...FORMATS[this.#format].companions, '']) {
        if (existsSync(file.path + suffix)) await rename(file.path + suffix, aside + suffix);
      }
      context.log.warn(
        `The acceleration file ${file.path} is damaged (${error.message}). It was kept as ${aside}, and its datasets will load from their sources.`,
      );
      return this.#open(await this.#describe(file.path), context);
    }
  }

  /** A wrong header is damage only if the file could have been ours: a mistyped path may name someone's data. */
  async #refuseOtherFormats(file: DatabaseFile): Promise<void> {
    const header = await readHeader(file.path);
    if (FORMATS[this.#format].header.test(header)) return;
    if (!DATABASE_EXTENSION.test(file.path) || Object.values(FORMATS).some((other) => other.header.test(header))) {
      throw file.foreign(`is not a ${this.#format} database`);
    }
  }
}

const unusable = (path: string, cause: unknown): SpiceError =>
  new SpiceError('source', `Cannot use the acceleration file ${path}: ${messageOf(cause)}`, { cause });

/** One spelling for each file, whatever links lead to it. Creates its folder. */
async function canonicalPath(path: string): Promise<string> {
  try {
    await mkdir(dirname(path), { recursive: true });
    return existsSync(path) ? await realpath(path) : join(await realpath(dirname(path)), basename(path));
  } catch (error) {
    throw unusable(path, error);
  }
}

async function readHeader(path: string): Promise<string> {
  const handle = await open(path).catch((error: unknown) => Promise.reject(unusable(path, error)));
  try {
    return (await handle.read(Buffer.alloc(16), 0, 16, 0)).buffer.toString('latin1');
  } finally {
    await handle.close();
  }
}
