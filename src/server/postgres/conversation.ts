import { SpiceError } from '../../contracts/errors.ts';
import type { QueryService } from '../../query/service.ts';
import { MAX_SQL_LENGTH } from '../../sql/parse/statement.ts';
import { andThen, type MaybePromise } from '../../util/maybe-promise.ts';
import type { CatalogContext } from './catalog/translate.ts';
import { ConnectionState, splitStatements } from './commands.ts';
import { PgError, protocolViolation } from './errors.ts';
import { Portal } from './portal.ts';
import { rowDescription } from './rows.ts';
import { boundParameters, Statement } from './statement.ts';
import { type Fields, int16, int32, message, type Outbox } from './wire.ts';

export const MAX_STATEMENTS = 1000;
const MAX_STATEMENT_BYTES = 16 * 2 ** 20;
export const MAX_PORTALS = 32;

const PARSED = message('1');
const BOUND = message('2');
const CLOSED = message('3');
const NO_DATA = message('n');

const tooMany = (what: string): PgError =>
  new PgError('54000', `The connection has reached its limit of ${what}. Close those that are no longer needed.`);

/** The queries of one connection, simple and extended. A message's method returns a promise only if it has to wait. */
export class Conversation {
  readonly state = new ConnectionState((name) =>
    name === undefined ? this.#statements.clear() : this.#statements.delete(name),
  );
  readonly #context: CatalogContext;
  readonly #outbox: Outbox;
  readonly #queries: () => QueryService;
  readonly #statements = new Map<string, Statement>();
  readonly #portals = new Map<string, Portal>();
  #running: Portal | undefined;

  constructor(user: string, outbox: Outbox, queries: () => QueryService) {
    this.#context = { user, settings: this.state.settings };
    this.#outbox = outbox;
    this.#queries = queries;
  }

  cancel(): void {
    this.#running?.close(new SpiceError('cancelled', 'canceling statement due to user request'));
  }

  /** Portals last only as long as their transaction. */
  closePortals(): void {
    this.#running?.close();
    for (const name of this.#portals.keys()) this.#closePortal(name);
  }

  simpleQuery(sql: string): MaybePromise<void> {
    const texts = sql.length > MAX_SQL_LENGTH ? [sql] : splitStatements(sql);
    const statements = (texts.length > 0 ? texts : ['']).map((text) => new Statement(text, [], this.#context));
    // Postgres would undo the earlier ones if a later one failed.
    if (statements.length > 1 && statements.some(({ write }) => write)) {
      throw new SpiceError('read_only', 'A write cannot be rolled back, so it must be sent by itself.');
    }
    return statements.length === 1 ? this.#runSimple(statements[0] as Statement) : this.#runEach(statements);
  }

  parse(fields: Fields): void {
    const name = fields.text();
    const sql = fields.text();
    const oids = fields.list('int32');
    if (name !== '' && this.#statements.has(name))
      throw new PgError('42P05', `prepared statement "${name}" already exists`);
    this.#statements.delete(name);
    if (name !== '') {
      const bytes = [...this.#statements].reduce(
        (sum, [key, { size }]) => sum + key.length + size,
        name.length + sql.length,
      );
      if (this.#statements.size >= MAX_STATEMENTS) throw tooMany(`${MAX_STATEMENTS} prepared statements`);
      if (bytes > MAX_STATEMENT_BYTES) throw tooMany('16 MiB of prepared statements');
    }
    this.#statements.set(name, new Statement(sql, oids, this.#context));
    this.#outbox.add(PARSED);
  }

  bind(fields: Fields): MaybePromise<void> {
    const name = fields.text();
    const statement = this.#statement(fields.text());
    const codes = fields.list('int16');
    const values = fields.list('value');
    const resultCodes = fields.list('int16');
    this.#closePortal(name);
    if (this.#portals.size >= MAX_PORTALS) throw tooMany(`${MAX_PORTALS} portals`);
    return andThen(statement.parameterTypes(this.#queries), (types) => {
      this.#portals.set(name, new Portal(statement, boundParameters(types, values, codes), resultCodes, this.#queries));
      this.#outbox.add(BOUND);
    });
  }

  describe(fields: Fields): MaybePromise<void> {
    if (!this.#isOfPortal(fields)) return this.#describeStatement(this.#statement(fields.text()));
    const portal = this.#portal(fields.text());
    return portal.statement.returnsRows
      ? this.#run(portal, () => this.#describeRows(portal))
      : this.#outbox.add(NO_DATA);
  }

  execute(fields: Fields): MaybePromise<void> {
    const portal = this.#portal(fields.text());
    const limit = fields.int32();
    return this.#run(portal, () => portal.execute(this.state, limit, this.#outbox));
  }

  close(fields: Fields): void {
    if (this.#isOfPortal(fields)) this.#closePortal(fields.text());
    else this.#statements.delete(fields.text());
    this.#outbox.add(CLOSED);
  }

  #runSimple(statement: Statement): MaybePromise<void> {
    const portal = new Portal(statement, undefined, [], this.#queries);
    return this.#run(portal, () =>
      andThen(statement.returnsRows ? this.#describeRows(portal) : undefined, () =>
        portal.execute(this.state, 0, this.#outbox),
      ),
    );
  }

  async #runEach(statements: readonly Statement[]): Promise<void> {
    for (const statement of statements) {
      await this.#runSimple(statement);
      await this.#outbox.flushIfFull();
    }
  }

  #describeRows(portal: Portal): MaybePromise<void> {
    return andThen(portal.open(this.state), ({ schema }) => this.#outbox.add(rowDescription(schema, portal.codes)));
  }

  async #describeStatement(statement: Statement): Promise<void> {
    const types = await statement.parameterTypes(this.#queries);
    const columns = statement.returnsRows ? rowDescription(await statement.announce(this.#queries()), []) : NO_DATA;
    this.#outbox.add(message('t', int16(types.length), Buffer.concat(types.map(({ oid }) => int32(oid)))));
    this.#outbox.add(columns);
  }

  #run(portal: Portal, work: () => MaybePromise<void>): MaybePromise<void> {
    try {
      const working = work();
      return working instanceof Promise ? this.#await(portal, working) : undefined;
    } catch (error) {
      portal.close();
      throw error;
    }
  }

  async #await(portal: Portal, working: Promise<void>): Promise<void> {
    const timeout = this.state.settings.statementTimeout;
    const expire = (): void => portal.close(new SpiceError('timeout', 'canceling statement due to statement timeout'));
    const timer = timeout > 0 ? setTimeout(expire, Math.min(timeout, 2 ** 31 - 1)) : undefined;
    this.#running = portal;
    try {
      await working;
    } catch (error) {
      portal.close();
      throw error;
    } finally {
      clearTimeout(timer);
      this.#running = undefined;
    }
  }

  #isOfPortal(fields: Fields): boolean {
    const kind = fields.character();
    if (kind !== 'P' && kind !== 'S') throw protocolViolation('A message names neither a statement nor a portal.');
    return kind === 'P';
  }

  #closePortal(name: string): void {
    this.#portals.get(name)?.close();
    this.#portals.delete(name);
  }

  #statement(name: string): Statement {
    const statement = this.#statements.get(name);
    if (statement) return statement;
    throw new PgError('26000', `prepared statement "${name}" does not exist`);
  }

  #portal(name: string): Portal {
    const portal = this.#portals.get(name);
    if (portal) return portal;
    throw new PgError('34000', `portal "${name}" does not exist`);
  }
}
