import { stat } from 'node:fs/promises';
import type { Engine } from '../../src/contracts/engine.ts';
import { messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { Relation } from '../../src/contracts/table.ts';
import { quoteString } from '../../src/sql/quote.ts';

/** An attached file keeps its cache for the next query, but no other program can write to it. */
const IDLE_MILLISECONDS = 1000;

export interface Located extends Required<Relation> {
  /** Its text may have a collation, which the engine would apply. */
  readonly collated?: boolean;
}

interface Attachment {
  readonly catalog: string;
  readonly version: string;
  /** Whether the file declares any collation, known once it is attached. */
  readonly collated: Promise<boolean>;
  users: number;
  expiry?: NodeJS.Timeout;
}

let attachments = 0;

/** A database file that other programs own. It is attached to the engine, read-only, while queries need it. */
export class DuckDbFile {
  readonly path: string;
  readonly #engine: Engine;
  #current: Attachment | undefined;

  constructor(engine: Engine, path: string) {
    this.#engine = engine;
    this.path = path;
  }

  /** The name of the catalog that holds the file as it is now. Queries on an earlier file keep theirs. */
  async catalog(signal: AbortSignal): Promise<Located> {
    const version = await this.#version();
    if (this.#current?.version !== version) {
      void this.#retire();
      this.#current = this.#attach(version);
    }
    const attachment = this.#current;
    attachment.users++;
    clearTimeout(attachment.expiry);
    const release = (): void => {
      if (--attachment.users > 0) return;
      if (attachment !== this.#current) void this.#detach(attachment);
      else attachment.expiry = setTimeout(() => this.#retire(), IDLE_MILLISECONDS).unref();
    };
    try {
      const collated = await attachment.collated;
      throwIfAborted(signal);
      return { sql: attachment.catalog, collated, release };
    } catch (error) {
      if (attachment === this.#current) this.#current = undefined;
      release();
      throw error;
    }
  }

  /** `name` is a quoted `schema.table`. */
  async relation(name: string, signal: AbortSignal): Promise<Located> {
    const catalog = await this.catalog(signal);
    return { ...catalog, sql: `${catalog.sql}.${name}` };
  }

  close(): Promise<void> {
    return this.#retire();
  }

  async #version(): Promise<string> {
    try {
      const { dev, ino, size, mtimeNs, ctimeNs } = await stat(this.path, { bigint: true });
      return [dev, ino, size, mtimeNs, ctimeNs].join();
    } catch (error) {
      const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      const problem = missing ? 'does not exist' : `cannot be read: ${messageOf(error)}`;
      throw new SpiceError('source', `The DuckDB file ${this.path} ${problem}. Check duckdb_open.`);
    }
  }

  #attach(version: string): Attachment {
    const catalog = `duckdb_file_${++attachments}`;
    const definitions = ['duckdb_tables()', 'duckdb_views()'].map(
      (list) => `SELECT 1 FROM ${list} WHERE database_name = '${catalog}' AND contains(sql, 'COLLATE')`,
    );
    const collated = this.#engine
      .run(`ATTACH ${quoteString(this.path)} AS ${catalog} (TYPE duckdb, READ_ONLY)`)
      .then(async () => (await this.#engine.rows(definitions.join(' UNION '))).length > 0)
      .catch((error: unknown) => {
        const message = messageOf(error);
        const locked = /Could not set lock|Unique file handle conflict|used by another process/.test(message);
        const cause = locked ? 'It is open for writing elsewhere, and DuckDB then admits no reader.' : message;
        throw new SpiceError('source', `Cannot open the DuckDB file ${this.path}. ${cause}`, { cause: error });
      });
    return { catalog, version, collated, users: 0 };
  }

  async #retire(): Promise<void> {
    const attachment = this.#current;
    this.#current = undefined;
    clearTimeout(attachment?.expiry);
    if (attachment?.users === 0) await this.#detach(attachment);
  }

  /** It fails only when the engine has closed, which detaches everything. */
  #detach({ catalog }: Attachment): Promise<void> {
    return this.#engine.run(`DETACH DATABASE IF EXISTS ${catalog}`).catch(() => {});
  }
}
