import type { Change } from '../../contracts/accelerator.ts';
import type { TypedRelation } from '../../contracts/engine.ts';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import type { Table } from '../../contracts/table.ts';
import { displayName } from '../../contracts/table-name.ts';
import type { DatasetConfig, RetentionConfig } from '../../spicepod/config.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList } from '../../sql/relations.ts';
import { tokenize } from '../../sql/tokens.ts';
import type { SourceReader } from '../source-reader.ts';
import { nanoseconds, TimeColumn } from './time-column.ts';
import { tableOver, type Workspace } from './workspace.ts';

interface Queries {
  readonly expired: string;
  /** Undefined when a row's fate depends on other rows. */
  readonly kept: string | undefined;
}

/** Turns `DELETE FROM t WHERE c` into the queries for the rows that it deletes and keeps. */
function queriesOf(sql: string, dataset: string): Queries {
  const tokens = tokenize(sql).map(({ kind, text }) => (kind === 'space' ? ' ' : text));
  const words = tokens.map((text) => text.toLowerCase());
  const [first, second] = words.filter((word) => word !== ' ');
  const where = words.indexOf('where');
  if (first !== 'delete' || second !== 'from' || where < 0) {
    throw new SpiceError('invalid_query', `retention_sql must have the form DELETE FROM ${dataset} WHERE condition.`);
  }
  const select = `SELECT * ${tokens.slice(words.indexOf('from'), where + 1).join('')}`;
  const condition = tokens
    .slice(where + 1)
    .join('')
    .replace(/[\s;]*$/, '');
  const hasSubquery = words.includes('select');
  return { expired: `${select} ${condition}`, kept: hasSubquery ? undefined : `${select} (${condition}) IS NOT TRUE` };
}

/** Decides which rows a copy no longer keeps. */
export class Retention {
  readonly #dataset: DatasetConfig;
  readonly #config: RetentionConfig;
  readonly #reader: SourceReader;
  readonly #queries: Queries | undefined;

  constructor(dataset: DatasetConfig, config: RetentionConfig, reader: SourceReader) {
    this.#dataset = dataset;
    this.#config = config;
    this.#reader = reader;
    this.#queries = config.sql === undefined ? undefined : queriesOf(config.sql, displayName(dataset.name));
  }

  /** Throws if `retention_sql` cannot run. Its columns are checked too when the table is known. */
  async check(table?: Table): Promise<void> {
    for (const sql of [this.#queries?.expired, this.#queries?.kept].filter((query) => query !== undefined)) {
      await this.#reader.check(this.#dataset.name, table, sql).catch((cause) => {
        const message = messageOf(cause).replace(/^refresh_sql is not valid\. /, '');
        throw new SpiceError('invalid_query', `retention_sql is not valid. ${message}`, { cause });
      });
    }
  }

  /** New rows without those that have expired already, so that a refresh never brings an evicted row back. */
  async unexpired(work: Workspace, incoming: TypedRelation): Promise<TypedRelation> {
    const expiry = this.#expiry(incoming);
    const current =
      expiry && `(SELECT * FROM ${incoming.sql} WHERE (${expiry.time.compare('<', expiry.cutoff)}) IS NOT TRUE)`;
    const rows = current ? { sql: current, schema: incoming.schema } : incoming;
    const kept = this.#queries?.kept;
    if (kept === undefined) return rows;
    return work.own(await this.#reader.read(this.#dataset.name, tableOver(rows), kept, work.signal), rows.schema);
  }

  /** The removals that are due. Each is worked out after the one before it has been applied. */
  async *removals(work: Workspace, table: () => Table): AsyncGenerator<Change> {
    const expiry = this.#expiry(table());
    if (expiry) {
      const { time, cutoff } = expiry;
      const filter = time.filter('<', cutoff);
      const times = await work.scan(table(), [time.field], filter ? [filter] : []);
      const column = quoteIdentifier(time.field.name);
      const remove = await work.select(
        `SELECT DISTINCT ${column} FROM ${times.sql} WHERE ${time.compare('<', cutoff)}`,
        [time.field],
      );
      if (remove.rowCount > 0) yield { remove };
    }
    if (this.#queries) {
      const { schema } = table();
      const rows = work.own(
        await this.#reader.read(this.#dataset.name, table(), this.#queries.expired, work.signal),
        schema,
      );
      const remove = await work.select(`SELECT DISTINCT ${columnList(schema)} FROM ${rows.sql}`, schema);
      if (remove.rowCount > 0) yield { remove, removesNulls: true };
    }
  }

  #expiry({ schema }: Pick<Table, 'schema'>): { time: TimeColumn; cutoff: bigint } | undefined {
    const { time } = this.#dataset;
    const { period } = this.#config;
    if (!time || period === undefined) return undefined;
    return { time: new TimeColumn(time, schema), cutoff: nanoseconds(Date.now() - period) };
  }
}
