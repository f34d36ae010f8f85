import { randomUUID } from 'node:crypto';
import { SpiceError } from '../../src/contracts/errors.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import type { VersionRecord } from '../common/copy-store.ts';
import { FORMAT_VERSION } from '../common/database-file.ts';
import { storedName } from '../common/table-name.ts';
import type { Transaction } from './transaction.ts';

const CATALOG = 'spice_ts_copies';
/** Tells the catalog from a table of the same name that someone else made. */
const STAMP = 'The accelerated datasets of spice-ts.';
/** The first half of the key that guards the making of a catalog: "SpTs" in ASCII. */
const LOCK_CLASS = 0x53705473;

export interface CopyRecord extends VersionRecord {
  /** The columns with a text that is stored in escaped form. */
  readonly escaped: readonly string[];
}

export const ELSEWHERE = "Use another database, or another schema through the user's search_path.";

/** Finds or makes the catalog in the connection's current schema, and returns that schema's quoted name. */
export async function adoptSchema(transaction: Transaction): Promise<string> {
  await transaction.query(`SELECT pg_advisory_xact_lock(${LOCK_CLASS}, 0)`);
  const { rows } = await transaction.query(
    `SELECT current_schema() AS schema, current_setting('server_encoding') AS encoding,
       c.oid IS NOT NULL AS present, obj_description(c.oid, 'pg_class') AS stamp
     FROM (SELECT 1) one LEFT JOIN (pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace)
       ON n.nspname = current_schema() AND c.relname = $1`,
    [CATALOG],
  );
  const [{ schema, encoding, present, stamp }] = rows;
  if (encoding !== 'UTF8') {
    throw new SpiceError('configuration', `The Postgres database is encoded in ${encoding}. Use one in UTF8.`);
  }
  if (schema === null) {
    throw new SpiceError('configuration', "No schema in the Postgres user's search_path exists. Create one.");
  }
  const catalog = `${quoteIdentifier(schema)}.${CATALOG}`;
  if (!present) {
    await transaction.query(`CREATE TABLE ${catalog} (
      dataset text PRIMARY KEY, format integer NOT NULL, owner text NOT NULL, tables text[] NOT NULL, record text);
      COMMENT ON TABLE ${catalog} IS '${STAMP}'`);
  } else if (stamp !== STAMP) {
    const cause = `The Postgres table ${catalog} was not made by this runtime, so it was left as it is.`;
    throw new SpiceError('configuration', `${cause} ${ELSEWHERE}`);
  }
  return quoteIdentifier(schema);
}

/**
 * A dataset's row in the catalog. It lists every table that the runtime made, and no other is ever dropped. Each
 * write checks the row's `owner`, so a runtime that has lost its advisory lock cannot undo its successor's work.
 */
export class CatalogEntry {
  readonly dataset: string;
  /** Names the dataset among all those of the database. */
  readonly id: string;
  readonly #schema: string;
  readonly #catalog: string;
  readonly #key: string;
  readonly #owner = randomUUID();

  constructor(schema: string, dataset: string) {
    this.dataset = dataset;
    this.#schema = schema;
    this.#catalog = `${schema}.${CATALOG}`;
    this.#key = storedName(dataset);
    this.id = `${schema}.${this.#key}`;
  }

  qualified(table: string): string {
    return `${this.#schema}.${quoteIdentifier(table)}`;
  }

  /** Short enough that Postgres cuts nothing off. */
  newTableName(): string {
    return `spice_ts_${this.#key.replace(/\W/g, '_').slice(0, 30)}_${randomUUID().slice(-12)}`;
  }

  /** Becomes the owner. Returns the tables that an earlier run left, and the record of the current one. */
  async claim(transaction: Transaction): Promise<{ tables: string[]; record: CopyRecord | undefined }> {
    const { rows } = await transaction.query(
      `INSERT INTO ${this.#catalog} VALUES ($1, ${FORMAT_VERSION}, $2, '{}')
       ON CONFLICT (dataset) DO UPDATE SET owner = $2 RETURNING format, tables, record`,
      [this.#key, this.#owner],
    );
    const [{ format, tables, record: text }] = rows;
    if (format > FORMAT_VERSION) {
      const cause = `The copy in Postgres was written by a newer release (format ${format}; this one reads ${FORMAT_VERSION}).`;
      throw new SpiceError('configuration', `${cause} ${ELSEWHERE}`);
    }
    const record = text === null ? undefined : (JSON.parse(text) as CopyRecord);
    if (!record) return { tables, record };
    const found = await transaction.query('SELECT 1 WHERE to_regclass($1) IS NOT NULL', [this.qualified(record.table)]);
    return { tables, record: found.rowCount ? record : undefined };
  }

  async isOwned(transaction: Transaction): Promise<boolean> {
    const sql = `SELECT 1 FROM ${this.#catalog} WHERE dataset = $1 AND owner = $2`;
    return (await transaction.query(sql, [this.#key, this.#owner])).rowCount === 1;
  }

  /** Keeps any other runtime from claiming the dataset until the transaction ends. Returns the stored record. */
  async guard(transaction: Transaction): Promise<CopyRecord | undefined> {
    const sql = `SELECT record FROM ${this.#catalog} WHERE dataset = $1 AND owner = $2 FOR UPDATE`;
    const [row] = (await transaction.query(sql, [this.#key, this.#owner])).rows;
    if (!row) throw this.lost();
    return row.record === null ? undefined : (JSON.parse(row.record) as CopyRecord);
  }

  publish(transaction: Transaction, record: CopyRecord): Promise<void> {
    const changes = 'record = $3, tables = array_append(array_remove(tables, $4), $4)';
    return this.#update(transaction, changes, [JSON.stringify(record), record.table]);
  }

  async drop(transaction: Transaction, table: string): Promise<void> {
    await this.#update(transaction, 'tables = array_remove(tables, $3)', [table]);
    // Another program may be reading it, and the next write waits for this.
    await transaction.query(`SET LOCAL lock_timeout = '5s'; DROP TABLE IF EXISTS ${this.qualified(table)}`);
  }

  lost(): SpiceError {
    const cause = `Another runtime has taken over the Postgres copy of dataset ${this.dataset}.`;
    return new SpiceError('configuration', `${cause} Stop one of the two, and restart the other.`);
  }

  async #update(transaction: Transaction, changes: string, values: readonly string[]): Promise<void> {
    const sql = `UPDATE ${this.#catalog} SET ${changes} WHERE dataset = $1 AND owner = $2`;
    if (!(await transaction.query(sql, [this.#key, this.#owner, ...values])).rowCount) throw this.lost();
  }
}
