import type { Batch } from '../../src/contracts/batch.ts';
import { messageOf } from '../../src/contracts/errors.ts';
import type { Logger } from '../../src/contracts/logger.ts';
import type { RemoteQuery, SqlSource } from '../../src/contracts/remote.ts';
import type { Scan } from '../../src/contracts/table.ts';
import { MySqlDialect } from '../../src/sql/dialects/mysql.ts';
import { Pool, type PooledConnection } from '../../src/util/pool.ts';
import { decodePage, textRows } from './decode.ts';
import { ConnectionLost } from './errors.ts';
import { addressOf, type ConnectionOptions } from './options.ts';
import { MySqlSession } from './session.ts';
import { type Outcome, type Page, pagesOf } from './statement.ts';

const KILL_MILLISECONDS = 3000;

/** One server as one user, shared by the datasets that name it. */
export class MySqlSource implements SqlSource {
  readonly label = 'mysql';
  readonly dialect = new MySqlDialect();
  readonly options: ConnectionOptions;
  readonly #log: Logger;
  readonly #pool: Pool<MySqlSession>;
  readonly #kills = new Set<Promise<void>>();
  #warnedOfPlainText = false;

  constructor(options: ConnectionOptions, log: Logger) {
    this.options = options;
    this.#log = log;
    this.#pool = new Pool({
      min: options.poolMin,
      max: options.poolMax,
      open: (signal) => this.#connect(signal),
      isAlive: (session) => session.isAlive,
      close: (session) => session.close(),
    });
  }

  async run({ sql, schema }: RemoteQuery, signal: AbortSignal): Promise<Scan> {
    const pages = this.#pages(sql, signal);
    let bytes = 0;
    async function* batches(): AsyncGenerator<Batch> {
      for await (const page of pages) {
        bytes += page.bytes.length;
        yield decodePage(page, schema);
      }
    }
    return { kind: 'batches', batches: batches(), bytesRead: () => bytes };
  }

  /** The first `width` columns of a small result, with '' for NULL. */
  async texts(sql: string, width: number, signal: AbortSignal): Promise<string[][]> {
    const pages: string[][][] = [];
    for await (const page of this.#pages(sql, signal)) pages.push(textRows(page, width));
    return pages.flat();
  }

  dropIdle(): Promise<void> {
    return this.#pool.dropIdle();
  }

  async close(): Promise<void> {
    await Promise.all([this.#pool.close(), ...this.#kills]);
  }

  async #connect(signal: AbortSignal): Promise<MySqlSession> {
    const session = await MySqlSession.open(this.options, signal);
    if (!session.encrypted && this.options.sslMode === 'preferred' && !this.#warnedOfPlainText) {
      this.#warnedOfPlainText = true;
      this.#log.warn(`MySQL at ${addressOf(this.options)} offers no TLS, so its connections are not encrypted.`);
    }
    return session;
  }

  /** A connection that the server dropped while it lay idle is replaced, as long as no row has been passed on. */
  async *#pages(sql: string, signal: AbortSignal): AsyncGenerator<Page> {
    for (let mayRetry = true; ; mayRetry = false) {
      const pooled = await this.#pool.borrow(signal);
      try {
        for await (const page of pagesOf(
          pooled.connection,
          sql,
          (outcome) => this.#handBack(pooled, outcome),
          signal,
        )) {
          mayRetry = false;
          yield page;
        }
        return;
      } catch (error) {
        if (!(error instanceof ConnectionLost && pooled.reused && mayRetry)) throw error;
        await this.#pool.dropIdle();
      }
    }
  }

  #handBack({ connection: session, end }: PooledConnection<MySqlSession>, outcome: Outcome): void {
    if (outcome !== 'ready') session.destroy();
    if (outcome !== 'abandoned') {
      end(outcome === 'ready');
      return;
    }
    const kill = this.#kill(session).finally(() => {
      this.#kills.delete(kill);
      end(false);
    });
    this.#kills.add(kill);
  }

  /** A server notices a closed connection only when it next writes, which may be hours into a statement. */
  async #kill({ driver, server }: MySqlSession): Promise<void> {
    const signal = AbortSignal.timeout(KILL_MILLISECONDS);
    try {
      const killer = await MySqlSession.open(this.options, signal);
      const timedOut = new Promise((resolve) => signal.addEventListener('abort', resolve));
      // On another server behind the same address, the number would be someone else's.
      const killed = killer.server === server ? killer.rows(`KILL ${driver.threadId}`) : undefined;
      await Promise.race([killed, timedOut]).finally(() => killer.close());
    } catch (error) {
      // Most often it has ended by itself.
      this.#log.debug(`Did not stop a cancelled MySQL statement: ${messageOf(error)}`);
    }
  }
}
