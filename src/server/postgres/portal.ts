import { LRUCache } from 'lru-cache';
import { SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import { bufferOf } from '../../encoding/layout.ts';
import type { Answer, Client, Parameters } from '../../query/request.ts';
import type { QueryService } from '../../query/service.ts';
import { andThen, type MaybePromise } from '../../util/maybe-promise.ts';
import type { ConnectionState } from './commands.ts';
import { unsupported } from './errors.ts';
import { type Codes, rowsFormat } from './rows.ts';
import type { Statement } from './statement.ts';
import { pgTypeOf } from './types.ts';
import { message, type Outbox } from './wire.ts';

const EMPTY = message('I');
const SUSPENDED = message('s');

const selected = new LRUCache<number, Buffer>({ max: 256, memoMethod: (rows) => message('C', `SELECT ${rows}`) });

const oidsOf = (schema: Schema): string => schema.map(({ type }) => pgTypeOf(type).oid).join();

async function* partsOf({ parts, rest }: Answer): AsyncGenerator<Uint8Array> {
  yield* parts;
  if (rest) yield* rest;
}

/** A statement with its values. It runs once, and its rows can be fetched a few at a time. */
export class Portal implements Client {
  readonly statement: Statement;
  readonly codes: Codes;
  readonly #parameters: Parameters | undefined;
  readonly #queries: () => QueryService;
  #controller: AbortController | undefined;
  #answer: MaybePromise<Answer> | undefined;
  #parts: AsyncGenerator<Uint8Array> | undefined;
  #unsent: Buffer | undefined;
  #isDone = false;

  constructor(statement: Statement, parameters: Parameters | undefined, codes: Codes, queries: () => QueryService) {
    this.statement = statement;
    this.#parameters = parameters;
    this.codes = codes;
    this.#queries = queries;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  /** Stops the query, if it is still running. */
  close(reason?: SpiceError): void {
    if (!this.#isDone) this.#controller?.abort(reason);
  }

  /** Starts a query, which is the cheapest way to know its columns. */
  open({ settings }: ConnectionState): MaybePromise<Answer> {
    this.#answer ??= this.statement.withSql((sql) =>
      this.#queries().execute(
        { sql, parameters: this.#parameters, after: settings.after },
        rowsFormat(this.codes),
        this,
      ),
    );
    return this.#answer;
  }

  /** Sends up to `limit` rows, or all for 0, and then the message that ends them. */
  execute(state: ConnectionState, limit: number, outbox: Outbox): MaybePromise<void> {
    const { isEmpty, command, write, announced } = this.statement;
    if (isEmpty) return outbox.add(EMPTY);
    if (command) return outbox.add(message('C', command(state)));
    if (write) {
      const tag = write === 'insert' ? 'INSERT 0' : write.toUpperCase();
      return this.#write(state).then((count) => outbox.add(message('C', `${tag} ${count}`)));
    }
    if (this.#isDone) return outbox.add(selected.memo(0));
    return andThen(this.open(state), (answer) => {
      if (announced && announced !== answer.schema && oidsOf(announced) !== oidsOf(answer.schema)) {
        throw unsupported('cached plan must not change result type. Prepare the statement again.');
      }
      const rows = this.#parts || answer.rest ? undefined : answer.rows;
      if (rows === undefined || (limit > 0 && rows >= limit)) return this.#stream(answer, limit, outbox);
      for (const part of answer.parts) outbox.add(part);
      this.#isDone = true;
      return outbox.add(selected.memo(rows));
    });
  }

  async #stream(answer: Answer, limit: number, outbox: Outbox): Promise<void> {
    const { signal } = this;
    this.#parts ??= partsOf(answer);
    let count = 0;
    while (limit <= 0 || count < limit) {
      if (!this.#unsent?.length) {
        const { done, value } = await this.#parts.next();
        throwIfAborted(signal);
        this.#isDone = done === true;
        if (done) return outbox.add(selected.memo(count));
        this.#unsent = bufferOf(value);
      }
      let end = 0;
      for (; end < this.#unsent.length && (limit <= 0 || count < limit); count++)
        end += 1 + this.#unsent.readInt32BE(end + 1);
      outbox.add(this.#unsent.subarray(0, end));
      this.#unsent = this.#unsent.subarray(end);
      await outbox.flushIfFull();
    }
    outbox.add(SUSPENDED);
  }

  async #write({ inTransaction }: ConnectionState): Promise<number> {
    if (inTransaction) {
      throw new SpiceError(
        'read_only',
        'A write cannot be rolled back, so none is taken inside a transaction. Turn auto-commit on.',
      );
    }
    if (this.#isDone) return 0;
    const count = await this.statement.withSql((sql) =>
      this.#queries().write(sql, [this.#parameters ?? new Map()], this.signal),
    );
    this.#isDone = true;
    return count ?? 0;
  }
}
