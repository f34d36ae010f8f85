import { SpiceError } from '../../contracts/errors.ts';
import type { QueryService } from '../../query/service.ts';
import { MAX_SQL_LENGTH } from '../../sql/parse/statement.ts';
import type { CatalogContext } from './catalog/translate.ts';
import { ConnectionState, splitStatements } from './commands.ts';
import { PgError, protocolViolation } from './errors.ts';
import { Portal, type Send } from './portal.ts';
import { rowDescription } from './rows.ts';
import { Statement } from './statement.ts';
import { type Fields, int16, int32, message } from './wire.ts';

export const MAX_STATEMENTS = 1000;
const MAX_STATEMENT_BYTES = 16 * 2 ** 20;
export const MAX_PORTALS = 32;

const [PARSED, BOUND, CLOSED, NO_DATA] = [message('1'), message('2'), message('3'), message('n')];

const tooMany = (what: string): PgError =>
  new PgError('54000', `The connection has reached its limit of ${what}. Close those that are no longer needed.`);

/** The queries of one connection, simple and extended. */
export class Conversation {
  readonly state = new ConnectionState((name) =>
    name === undefined ? this.#statements.clear() : this.#statements.delete(name),
  );
  readonly #context: CatalogContext;
  readonly #send: Send;
  readonly #statements = new Map<string, Statement>();
  readonly #portals = new Map<string, Portal>();
  #running: Portal | undefined;

  constructor(user: string, send: Send) {
    this.#context = { user, settings: this.state.settings };
    this.#send = send;
  }

  cancel(): void {
    this.#running?.close(new SpiceError('cancelled', 'canceling statement due to user request'));
  }

  /** Portals last only as long as their transaction. */
  closePortals(): void {
    this.#running?.close();
    for (const portal of this.#portals.values()) portal.close();
    this.#portals.clear();
  }

  async simpleQuery(sql: string, queries: () => QueryService): Promise<void> {
    const texts = sql.length > MAX_SQL_LENGTH ? [sql] : splitStatements(sql);
    const statements = (texts.length > 0 ? texts : ['']).map((text) => new Statement(text, [], this.#context));
    // Postgres would undo the earlier ones if a later one failed.
    if (statements.length > 1 && statements.some(({ write }) => write)) {
      throw new SpiceError('read_only', 'A write cannot be rolled back, so it must be sent by itself.');
    }
    for (const statement of statements) {
      const [portal, service] = [new Portal(statement, new Map(), []), queries()];
      await this.#run(portal, async () => {
        if (statement.returnsRows)
          await this.#send(rowDescription((await portal.open(service, this.state)).schema, []));
        await portal.execute(service, this.state, 0, this.#send);
      });
    }
  }

  async parse(fields: Fields): Promise<void> {
    const [name, sql, oids] = [fields.text(), fields.text(), fields.list(fields.int32)];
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
    await this.#send(PARSED);
  }

  async bind(fields: Fields, queries: QueryService): Promise<void> {
    const [name, statement] = [fields.text(), this.#statement(fields.text())];
    const [codes, values, resultCodes] = [
      fields.list(fields.int16),
      fields.list(fields.value),
      fields.list(fields.int16),
    ];
    this.#closePortal(name);
    if (this.#portals.size >= MAX_PORTALS) throw tooMany(`${MAX_PORTALS} portals`);
    this.#portals.set(name, new Portal(statement, await statement.bind(queries, values, codes), resultCodes));
    await this.#send(BOUND);
  }

  async describe(fields: Fields, queries: QueryService): Promise<void> {
    if (this.#isOfPortal(fields)) {
      const portal = this.#portal(fields.text());
      if (!portal.statement.returnsRows) return this.#send(NO_DATA);
      return this.#run(portal, async () =>
        this.#send(rowDescription((await portal.open(queries, this.state)).schema, portal.codes)),
      );
    }
    const statement = this.#statement(fields.text());
    const types = await statement.parameterTypes(queries);
    const columns = statement.returnsRows ? rowDescription(await statement.announce(queries), []) : NO_DATA;
    await this.#send(message('t', int16(types.length), Buffer.concat(types.map(({ oid }) => int32(oid)))));
    await this.#send(columns);
  }

  execute(fields: Fields, queries: QueryService): Promise<void> {
    const [portal, limit] = [this.#portal(fields.text()), fields.int32()];
    return this.#run(portal, () => portal.execute(queries, this.state, limit, this.#send));
  }

  async close(fields: Fields): Promise<void> {
    if (this.#isOfPortal(fields)) this.#closePortal(fields.text());
    else this.#statements.delete(fields.text());
    await this.#send(CLOSED);
  }

  async #run(portal: Portal, work: () => Promise<void>): Promise<void> {
    const timeout = this.state.settings.statementTimeout;
    const expire = (): void => portal.close(new SpiceError('timeout', 'canceling statement due to statement timeout'));
    const timer = timeout > 0 ? setTimeout(expire, Math.min(timeout, 2 ** 31 - 1)) : undefined;
    this.#running = portal;
    try {
      await work();
    } catch (error) {
      portal.close();
      throw error;
    } finally {
      clearTimeout(timer);
      this.#running = undefined;
    }
  }

  #isOfPortal(fields: Fields): boolean {
    const kind = fields.bytes(1).toString('latin1');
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
