import { randomUUID } from 'node:crypto';
import { SpiceError } from '../../contracts/errors.ts';
import type { CreatedStatement, PreparedHandle, SqlText } from '../../encoding/flight/flight-sql.ts';
import { bufferOf } from '../../encoding/layout.ts';
import type { QueryService } from '../../query/service.ts';
import { invalid, Refusal } from './errors.ts';
import { status } from './grpc/status.ts';
import { type Binding, type IpcMessage, ipcBytes, parametersOf, placeholderLabel } from './parameters.ts';
import { announcementOf, type Statement } from './ticket.ts';

export const MAX_PREPARED_STATEMENTS = 4096;
/** For the SQL and the bound values of all open statements together. */
export const MAX_PREPARED_BYTES = 128 * 1024 * 1024;
/** A statement that is unused for this long may be dropped, but only to make room for another. */
export const PREPARED_IDLE_MS = 10 * 60 * 1000;

interface OpenStatement extends Statement {
  readonly placeholders: readonly string[];
  readonly bytes: number;
  usedAt: number;
}

export function refuseTransaction({ transactionId }: Pick<SqlText, 'transactionId'>): void {
  if (transactionId?.length) throw invalid('Transactions are not supported. Turn auto-commit on.');
}

export function sqlOf(text: SqlText): string {
  refuseTransaction(text);
  return text.query;
}

const keyOf = (handle: PreparedHandle): string => bufferOf(handle.preparedStatementHandle).toString('latin1');

/** The open prepared statements of every client. A handle is not tied to a connection. */
export class PreparedStatements {
  /** Least recently used first. */
  readonly #open = new Map<string, OpenStatement>();
  #bytes = 0;

  async create(request: SqlText, queries: QueryService): Promise<CreatedStatement> {
    const sql = sqlOf(request);
    const { schema, parameters, writes = false } = await queries.describe({ sql });
    const key = randomUUID();
    this.#store(
      key,
      sql,
      parameters.map(({ name }) => name),
      undefined,
    );
    const labelled = parameters.map(({ name, type }) => ({ name: placeholderLabel(name), type }));
    return {
      preparedStatementHandle: Buffer.from(key),
      // JDBC runs a statement as an update only if it announces no columns.
      datasetSchema: announcementOf(writes ? [] : schema).schema,
      isUpdate: writes,
      parameterSchema: announcementOf(labelled).schema,
    };
  }

  find(handle: PreparedHandle): OpenStatement {
    const key = keyOf(handle);
    const statement = this.#open.get(key);
    if (!statement) {
      throw new SpiceError(
        'not_found',
        'The prepared statement is closed, or from before a restart. Prepare it again.',
      );
    }
    statement.usedAt = performance.now();
    this.#open.delete(key);
    this.#open.set(key, statement);
    return statement;
  }

  /** Replaces the statement's values. Throws if they do not fit its placeholders. */
  bind(handle: PreparedHandle, messages: readonly IpcMessage[]): void {
    const { sql, placeholders } = this.find(handle);
    const binding = { placeholders, messages };
    this.#store(keyOf(handle), sql, placeholders, parametersOf(binding).size > 0 ? binding : undefined);
  }

  close(handle: PreparedHandle): void {
    this.#remove(keyOf(handle));
  }

  #remove(key: string): void {
    this.#bytes -= this.#open.get(key)?.bytes ?? 0;
    this.#open.delete(key);
  }

  #store(key: string, sql: string, placeholders: readonly string[], binding: Binding | undefined): void {
    const now = performance.now();
    const bytes = sql.length + ipcBytes(binding?.messages ?? []);
    const replaced = this.#open.get(key);
    const tooMany = (): boolean => !replaced && this.#open.size >= MAX_PREPARED_STATEMENTS;
    const tooLarge = (): boolean => this.#bytes - (replaced?.bytes ?? 0) + bytes > MAX_PREPARED_BYTES;
    for (const [oldest, { usedAt }] of this.#open) {
      if (!(tooMany() || tooLarge()) || now - usedAt < PREPARED_IDLE_MS) break;
      this.#remove(oldest);
    }
    if (tooMany() || tooLarge()) {
      const limit = tooMany() ? `${MAX_PREPARED_STATEMENTS}` : `${MAX_PREPARED_BYTES / 2 ** 20} MiB of SQL and values`;
      throw new Refusal(
        status.RESOURCE_EXHAUSTED,
        `Open prepared statements have reached the limit of ${limit}. Close those that are no longer needed.`,
      );
    }
    this.#remove(key);
    this.#open.set(key, { sql, placeholders, binding, bytes, usedAt: now });
    this.#bytes += bytes;
  }
}
