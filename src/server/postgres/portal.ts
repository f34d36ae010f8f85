import { SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import { bufferOf } from '../../encoding/layout.ts';
import type { Answer, Parameters } from '../../query/request.ts';
import type { QueryService } from '../../query/service.ts';
import type { ConnectionState } from './commands.ts';
import { unsupported } from './errors.ts';
import { type Codes, rowsFormat } from './rows.ts';
import type { Statement } from './statement.ts';
import { pgTypeOf } from './types.ts';
import { message } from './wire.ts';

/** Returns a promise only when the client is behind. */
export type Send = (bytes: Uint8Array) => Promise<void> | undefined;

const oidsOf = (schema: Schema): string => schema.map(({ type }) => pgTypeOf(type).oid).join();

async function* partsOf({ parts, rest }: Answer): AsyncGenerator<Uint8Array> {
  yield* parts;
  if (rest) yield* rest;
}

/** A statement with its values. It runs once, and its rows can be fetched a few at a time. */
export class Portal {
  readonly statement: Statement;
  readonly codes: Codes;
  readonly #parameters: Parameters;
  readonly #controller = new AbortController();
  #answer: Promise<Answer> | undefined;
  #parts: AsyncGenerator<Uint8Array> | undefined;
  #unsent: Buffer = Buffer.alloc(0);
  #isDone = false;

  constructor(statement: Statement, parameters: Parameters, codes: Codes) {
    this.statement = statement;
    this.#parameters = parameters;
    this.codes = codes;
  }

  /** Stops the query, if it is still running. */
  close(reason?: SpiceError): void {
    if (!this.#isDone) this.#controller.abort(reason);
  }

  /** Starts a query, which is the cheapest way to know its columns. */
  open(queries: QueryService, { settings }: ConnectionState): Promise<Answer> {
    const [format, parameters] = [rowsFormat(this.codes), this.#parameters];
    this.#answer ??= this.statement.withSql(async (sql) =>
      queries.execute({ sql, parameters, after: settings.after }, format, this.#controller),
    );
    return this.#answer;
  }

  /** Sends up to `limit` rows, or all for 0, and then the message that ends them. */
  async execute(queries: QueryService, state: ConnectionState, limit: number, send: Send): Promise<void> {
    const { isEmpty, command, write, announced } = this.statement;
    if (isEmpty) return send(message('I'));
    if (command) return send(message('C', command(state)));
    if (write)
      return send(
        message('C', `${write === 'insert' ? 'INSERT 0' : write.toUpperCase()} ${await this.#write(queries, state)}`),
      );
    const answer = await this.open(queries, state);
    if (announced && oidsOf(announced) !== oidsOf(answer.schema)) {
      throw unsupported('cached plan must not change result type. Prepare the statement again.');
    }
    this.#parts ??= partsOf(answer);
    let count = 0;
    while (limit <= 0 || count < limit) {
      if (this.#unsent.length === 0) {
        const { done, value } = await this.#parts.next();
        throwIfAborted(this.#controller.signal);
        this.#isDone = done === true;
        if (done) return send(message('C', `SELECT ${count}`));
        this.#unsent = bufferOf(value);
      }
      let end = 0;
      for (; end < this.#unsent.length && (limit <= 0 || count < limit); count++)
        end += 1 + this.#unsent.readInt32BE(end + 1);
      const rows = this.#unsent.subarray(0, end);
      this.#unsent = this.#unsent.subarray(end);
      await send(rows);
    }
    return send(message('s'));
  }

  async #write(queries: QueryService, { inTransaction }: ConnectionState): Promise<number> {
    if (inTransaction) {
      throw new SpiceError(
        'read_only',
        'A write cannot be rolled back, so none is taken inside a transaction. Turn auto-commit on.',
      );
    }
    if (this.#isDone) return 0;
    const count = await this.statement.withSql((sql) =>
      queries.write(sql, [this.#parameters], this.#controller.signal),
    );
    this.#isDone = true;
    return count ?? 0;
  }
}
