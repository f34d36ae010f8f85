import type { Batch } from '../../src/contracts/batch.ts';
import type { Engine, TypedRelation } from '../../src/contracts/engine.ts';
import { type ErrorKind, messageOf, SpiceError } from '../../src/contracts/errors.ts';
import type { SqlSource } from '../../src/contracts/remote.ts';
import type { Schema } from '../../src/contracts/types.ts';
import {
  type Candidates,
  type Edit,
  ROW_ID,
  type WriteOptions,
  type Writer,
  type Written,
} from '../../src/contracts/writer.ts';
import { decodePage } from '../../src/drivers/postgres/decode.ts';
import { ConnectionLost, codeOf, StatementError } from '../../src/drivers/postgres/errors.ts';
import type { Step } from '../../src/drivers/postgres/exchange.ts';
import { PostgresPool } from '../../src/drivers/postgres/pool.ts';
import { PostgresSession } from '../../src/drivers/postgres/reader.ts';
import type { PostgresSource } from '../../src/drivers/postgres/source.ts';
import { postgresString } from '../../src/sql/dialects/postgres.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { type RemoteColumn, remoteTable } from '../../src/sql/remote/table.ts';
import type { TableDefinition } from './catalog.ts';
import { isSentRow, rowIdOf, type SentRows, sentRows } from './writer-values.ts';

interface WriterParts {
  readonly engine: Engine;
  readonly source: PostgresSource;
  readonly table: TableDefinition;
  columnsAs(alias: string): readonly RemoteColumn[];
}

const MAX_ATTEMPTS = 3;
/** A concurrent update, and a deadlock. */
const CONFLICTS = ['40001', '40P01'];
const LOCKS = { insert: '', update: ' FOR NO KEY UPDATE', delete: ' FOR UPDATE' };
/** By SQLSTATE: a missing privilege or a standby; a broken constraint, or a trigger's objection. */
const KINDS: readonly [RegExp, ErrorKind][] = [
  [/^(42501|25006)/, 'read_only'],
  [/^(23|44|P0)/, 'invalid_query'],
];

async function run(session: PostgresSession, ...statements: string[]): Promise<void> {
  for await (const _ of session.send(statements.map((sql) => ({ sql, action: 'run' }))));
}

function refusal(error: unknown): unknown {
  const kind = error instanceof StatementError && KINDS.find(([codes]) => codes.test(error.code))?.[1];
  return kind ? new SpiceError(kind, error.message, { cause: error }) : error;
}

/**
 * Writes to one table. The engine chooses the rows from a scan in the write's own transaction, and they are then changed
 * by their physical place, so no key is needed. The scan may return many more rows than are chosen. So it takes no locks,
 * unless a first attempt has met a concurrent change.
 */
export class PostgresWriter implements Writer {
  readonly #parts: WriterParts;
  /** Not the source's pool, which a write's subqueries need while it holds this connection. */
  #pool: PostgresPool | undefined;
  #closed = false;
  #hasPlaces = false;

  constructor(parts: WriterParts) {
    this.#parts = parts;
  }

  async write(edit: Edit, options: WriteOptions): Promise<Written> {
    if (edit.kind !== 'insert') await this.#checkPlaces(options.signal);
    for (let attempt = 1; ; attempt++) {
      const optimistic = attempt === 1 && edit.kind !== 'insert';
      const session = await this.#begin(optimistic ? 'REPEATABLE READ' : 'READ COMMITTED', options.signal);
      try {
        const written = await this.#apply(session, edit, optimistic ? '' : LOCKS[edit.kind], options).catch((error) => {
          // A failed scan arrives with the name of its dataset around it.
          if (attempt === MAX_ATTEMPTS || !CONFLICTS.includes(codeOf(error) || codeOf(error.cause))) throw error;
        });
        if (!written) continue;
        await options.beforeCommit(written);
        await this.#commit(session);
        return written;
      } catch (error) {
        throw refusal(error);
      } finally {
        // This closes a connection whose transaction is open, which rolls it back.
        session.release();
      }
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#pool?.close();
  }

  async #checkPlaces(signal: AbortSignal): Promise<void> {
    if (this.#hasPlaces) return;
    const { source, table } = this.#parts;
    const sql = `SELECT CAST(relkind AS text) FROM pg_catalog.pg_class WHERE oid = CAST(${postgresString(table.name)} AS regclass)`;
    this.#hasPlaces = ['r', 'p'].includes((await source.texts(sql, signal))[0]?.[0] ?? '');
    if (this.#hasPlaces) return;
    const problem = `${table.name} is a view or a foreign table, which is read-only to UPDATE and DELETE.`;
    throw new SpiceError('read_only', `${problem} Declare a dataset on the table behind it.`);
  }

  async #begin(isolation: string, signal: AbortSignal): Promise<PostgresSession> {
    this.#pool ??= new PostgresPool({ ...this.#parts.source.pool.options, poolSize: 1, minIdle: 0 });
    // A refresh may replace the table while a write waits for its turn. A closed pool keeps no connection.
    if (this.#closed) await this.#pool.close();
    for (;;) {
      const pooled = await this.#pool.borrow(signal);
      const session = new PostgresSession(this.#pool, pooled, signal);
      session.inTransaction = true;
      try {
        await run(session, `BEGIN ISOLATION LEVEL ${isolation}`, 'SET LOCAL IntervalStyle = postgres');
        return session;
      } catch (error) {
        session.release();
        if (!pooled.reused || !(error instanceof ConnectionLost)) throw error;
      }
    }
  }

  async #commit(session: PostgresSession): Promise<void> {
    try {
      await run(session, 'COMMIT');
      session.inTransaction = false;
    } catch (cause) {
      if (!(cause instanceof ConnectionLost)) throw cause;
      const doubt = 'The write may have been stored. Check before you repeat it.';
      throw new SpiceError('source', `${messageOf(cause)} ${doubt}`, { cause });
    }
  }

  async *#batches(session: PostgresSession, step: Step, schema: Schema): AsyncGenerator<Batch> {
    for await (const page of session.send([step])) yield decodePage(page, schema, this.#parts.source.types.formatOf);
  }

  #candidates(session: PostgresSession, lock: string): Candidates {
    const { source, table, columnsAs } = this.#parts;
    const inTransaction: SqlSource = {
      label: source.label,
      dialect: source.dialect,
      run: async ({ sql, schema }) => ({
        kind: 'batches',
        batches: this.#batches(session, { sql: sql + lock, action: 'both' }, schema),
      }),
    };
    const columns = (alias: string) => [...columnsAs(alias), { ...ROW_ID, sql: rowIdOf(alias), opaque: true }];
    // Without `remote`, the planner sends only filters, beside which Postgres can lock.
    const { schema, scan } = remoteTable({ source: inTransaction, name: table.name, columns });
    return { schema: [...schema.slice(0, -1), ROW_ID], scan, statistics: { estimatedRows: table.estimatedRows } };
  }

  /** `o` is the row as it was, where that is not `t`. */
  #statement(kind: Edit['kind'], { from, values }: SentRows, returning: boolean): string {
    const { name } = this.#parts.table;
    if (kind === 'delete') return `DELETE FROM ${name} AS t USING ${from} WHERE ${isSentRow('t')}`;
    if (kind === 'insert')
      return `INSERT INTO ${name} AS t (${[...values.keys()].join(', ')}) SELECT ${[...values.values()].join(', ')} FROM ${from}`;
    const assignments = [...values].map(([column, value]) => `${column} = ${value}`).join(', ');
    const before = returning ? ` JOIN ${name} AS o ON ${isSentRow('o')}` : '';
    return `UPDATE ${name} AS t SET ${assignments} FROM ${from}${before} WHERE ${isSentRow('t')}`;
  }

  async #apply(
    session: PostgresSession,
    edit: Edit,
    lock: string,
    { signal, returning, hold }: WriteOptions,
  ): Promise<Written> {
    const { engine, source, table, columnsAs } = this.#parts;
    const rows = edit.kind === 'insert' ? edit.rows : await edit.choose(this.#candidates(session, lock));
    const sent = sentRows(engine, source.types, table.columns, rows);
    const terms = returning ? [...columnsAs('t'), ...(edit.kind === 'update' ? columnsAs('o') : [])] : [];
    const fields = terms.map(({ type }, at) => ({ name: `c${at}`, type }));
    const list = terms.map((term) => term.sql).join(', ') || 'NULL';
    const sql = `${this.#statement(edit.kind, sent, returning)} RETURNING ${list}`;

    let count = 0;
    const answer = (portion: Buffer) => this.#batches(session, { sql, action: 'both', values: [portion] }, fields);
    async function* returned(): AsyncGenerator<Batch> {
      for await (const portion of sent.portions(signal)) {
        for await (const batch of answer(portion)) {
          count += batch.length;
          yield batch;
        }
      }
    }
    if (!returning) {
      for await (const _ of returned());
      return { count };
    }

    const staged = await engine.stage(fields, returned(), signal);
    hold(staged);
    const schema = columnsAs('t').map(({ name, type }) => ({ name, type }));
    const rowsFrom = (first: number): TypedRelation => {
      const columns = schema.map(({ name }, at) => `c${first + at} AS ${quoteIdentifier(name)}`);
      return { sql: `(SELECT ${columns.join(', ')} FROM ${staged.sql})`, schema };
    };
    if (edit.kind === 'update') return { count, added: rowsFrom(0), removed: rowsFrom(schema.length) };
    return { count, [edit.kind === 'insert' ? 'added' : 'removed']: rowsFrom(0) };
  }
}
