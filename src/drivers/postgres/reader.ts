import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { throwIfAborted } from '../../contracts/errors.ts';
import type { PooledConnection } from '../../util/pool.ts';
import { addProbe, Stalled } from '../../util/stall.ts';
import { isWorkingFor } from './activity.ts';
import { requestCancel, socketOf } from './connect.ts';
import { ConnectionLost } from './errors.ts';
import { Exchange, type Page, type ResultColumn, type Step } from './exchange.ts';
import type { PostgresPool } from './pool.ts';

/** `select` and `copy` take one round trip. `cursor` is for Redshift, and takes one for each few thousand rows. */
export type ReadMethod = 'select' | 'copy' | 'cursor';

/** The most that a Redshift cluster of one node gives for one FETCH. */
const FETCH_ROWS = 1000;
const FETCHES_AT_ONCE = 8;
const CANCEL_ATTEMPTS = 3;
const CANCEL_WAIT = 1000;

const run = (sql: string): Step => ({ sql, action: 'run' });

/** A borrowed connection that is handed back only when nothing runs on it. */
export class PostgresSession {
  readonly #pool: PostgresPool;
  readonly #pooled: PooledConnection<pg.Client>;
  readonly #signal: AbortSignal;
  #exchange: Exchange | undefined;
  readonly #removeProbe: () => void;
  #released = false;
  inTransaction = false;

  constructor(pool: PostgresPool, pooled: PooledConnection<pg.Client>, signal: AbortSignal) {
    this.#pool = pool;
    this.#pooled = pooled;
    this.#signal = signal;
    this.#removeProbe = addProbe(signal, () => isWorkingFor(pooled.connection, pool.options));
    // Whoever reads the rows may never ask for more.
    signal.addEventListener('abort', this.release);
  }

  get begun(): boolean {
    return this.#exchange?.begun ?? false;
  }

  async *send(steps: readonly Step[]): AsyncGenerator<Page, readonly ResultColumn[]> {
    throwIfAborted(this.#signal);
    const exchange = new Exchange(this.#pooled.connection, steps);
    this.#exchange = exchange;
    for (let page = await exchange.next(this.#signal); page; page = await exchange.next(this.#signal)) yield page;
    return exchange.columns;
  }

  readonly release = (): void => {
    if (this.#released) return;
    this.#released = true;
    this.#signal.removeEventListener('abort', this.release);
    this.#removeProbe();
    // The idle connections have probably been cut off as well.
    if (this.#signal.reason instanceof Stalled) void this.#pool.dropIdle();
    if (!this.#exchange || this.#exchange.ready) this.#pooled.end(!this.inTransaction);
    // A cancel request may arrive late, so the connection is not used again.
    else void this.#cancel(this.#exchange).finally(() => this.#pooled.end(false));
  };

  /** Closing the socket would not stop a statement that sends nothing. A request that overtakes the statement is ignored. */
  async #cancel(exchange: Exchange): Promise<void> {
    const client = this.#pooled.connection;
    const drained = exchange.drain();
    for (let attempt = 0; attempt < CANCEL_ATTEMPTS && !exchange.ready && !socketOf(client).destroyed; attempt++) {
      await requestCancel(client, this.#pool.options, CANCEL_WAIT);
      await Promise.race([drained, sleep(CANCEL_WAIT, undefined, { ref: false })]);
    }
  }
}

/** Runs `work` on a pooled connection, and once more on a new one if that had died while idle. */
async function* inSession<Result>(
  pool: PostgresPool,
  signal: AbortSignal,
  work: (session: PostgresSession) => AsyncGenerator<Page, Result>,
): AsyncGenerator<Page, Result> {
  for (let retried = false; ; retried = true) {
    const pooled = await pool.borrow(signal);
    const session = new PostgresSession(pool, pooled, signal);
    try {
      const pages = work(session);
      const first = await pages.next().catch((error) => {
        if (retried || !pooled.reused || session.begun || !(error instanceof ConnectionLost)) throw error;
      });
      if (first?.done) return first.value;
      if (first) {
        yield first.value;
        return yield* pages;
      }
      // Its neighbours are not worth trying.
      await pool.dropIdle();
    } finally {
      session.release();
    }
  }
}

async function* fetchAll(session: PostgresSession, sql: string): AsyncGenerator<Page> {
  session.inTransaction = true;
  yield* session.send([run('BEGIN READ ONLY'), run(`DECLARE spice_rows CURSOR FOR ${sql}`)]);
  const fetch: Step = { sql: `FETCH FORWARD ${FETCH_ROWS} FROM spice_rows`, action: 'both' };
  for (let rows = FETCH_ROWS * FETCHES_AT_ONCE; rows === FETCH_ROWS * FETCHES_AT_ONCE; ) {
    rows = 0;
    for await (const page of session.send(Array(FETCHES_AT_ONCE).fill(fetch))) {
      rows += page.rows.length;
      yield page;
    }
  }
  yield* session.send([run('COMMIT')]);
  session.inTransaction = false;
}

/** The rows of a SELECT. Nothing is sent until they are asked for, and leaving early stops the statement. */
export function readPages(
  pool: PostgresPool,
  sql: string,
  method: ReadMethod,
  signal: AbortSignal,
): AsyncGenerator<Page> {
  return inSession(pool, signal, (session) => {
    if (method === 'cursor') return fetchAll(session, sql);
    if (method === 'select') return session.send([{ sql, action: 'both' }]);
    // COPY does not say which types it sends.
    return session.send([{ sql, action: 'describe' }, run(`COPY (${sql}) TO STDOUT (FORMAT binary)`)]);
  });
}

/** The columns of a SELECT that gives no rows. It is run, so that a missing privilege shows. */
export async function readColumns(
  pool: PostgresPool,
  sql: string,
  signal: AbortSignal,
): Promise<readonly ResultColumn[]> {
  const pages = inSession(pool, signal, (session) => session.send([{ sql, action: 'both' }]));
  for (;;) {
    const step = await pages.next();
    if (step.done) return step.value;
  }
}
