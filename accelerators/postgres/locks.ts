import { createHash } from 'node:crypto';
import type pg from 'pg';
import { SpiceError } from '../../src/contracts/errors.ts';
import { connect, socketOf } from '../../src/drivers/postgres/connect.ts';
import type { ConnectionOptions } from '../../src/drivers/postgres/options.ts';
import { Semaphore } from '../../src/util/semaphore.ts';
import { type CatalogEntry, ELSEWHERE } from './catalog.ts';
import { Transaction } from './transaction.ts';

const RETRY_MILLISECONDS = 1000;
const UNLOCK_WAIT = 2000;

/** The session lies idle by design, and the server should notice within a minute that its machine has gone. */
const SESSION_SETTINGS = `SELECT set_config(name, value, false) FROM (VALUES ('idle_session_timeout', '0'),
  ('tcp_keepalives_idle', '30'), ('tcp_keepalives_interval', '10'), ('tcp_keepalives_count', '3')) wanted (name, value)
  JOIN pg_settings USING (name)`;

const keyOf = ({ id }: CatalogEntry): string => String(createHash('sha256').update(id).digest().readBigInt64BE());

interface Claim {
  locked: boolean;
  readonly onLost: () => void;
}

/** The advisory locks of one runtime's datasets, held on one connection and taken again when that breaks. */
export class Locks {
  readonly #options: ConnectionOptions;
  readonly #claims = new Map<CatalogEntry, Claim>();
  readonly #turns = new Semaphore(1);
  readonly #closed = new AbortController();
  readonly #timer = setInterval(() => this.#retake(), RETRY_MILLISECONDS).unref();
  #client: pg.Client | undefined;
  #retaking = false;

  constructor(options: ConnectionOptions) {
    this.#options = options;
  }

  /** `onLost` is called if another runtime claims the dataset while the connection is down. */
  take(entry: CatalogEntry, onLost: () => void): Promise<void> {
    return this.#inSession(async (session) => {
      // A session is granted its own lock any number of times.
      const ours = [...this.#claims.keys()].some(({ id }) => id === entry.id);
      if (ours || !(await tryLock(session, entry))) {
        const cause = `The Postgres copy of dataset ${entry.dataset} is in use by another runtime.`;
        throw new SpiceError('source', `${cause} ${ELSEWHERE} Or stop that runtime.`);
      }
      this.#claims.set(entry, { locked: true, onLost });
    });
  }

  /** Never fails: a lock ends with its connection. */
  async release(entry: CatalogEntry): Promise<void> {
    const claim = this.#claims.get(entry);
    this.#claims.delete(entry);
    if (!claim?.locked) return;
    const timer = setTimeout(() => this.#disconnect(), UNLOCK_WAIT);
    await this.#inSession((session) => session.query('SELECT pg_advisory_unlock($1)', [keyOf(entry)])).catch(() => {});
    clearTimeout(timer);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#closed.abort();
    this.#client?.connection.end();
    if (this.#client) socketOf(this.#client).destroySoon();
  }

  #disconnect(): void {
    if (this.#client) socketOf(this.#client).destroy();
  }

  #inSession<Result>(work: (session: Transaction) => Promise<Result>): Promise<Result> {
    const { signal } = this.#closed;
    return this.#turns.run(async () => {
      if (!this.#client) {
        const client = await connect(this.#options, signal);
        this.#client = client;
        client.once('end', () => {
          this.#client = undefined;
          for (const claim of this.#claims.values()) claim.locked = false;
        });
        await new Transaction(client).query(SESSION_SETTINGS);
      }
      return work(new Transaction(this.#client));
    }, signal);
  }

  /** A lock that is still taken may be held by this runtime's own dead session, so only the owner tells. */
  async #retake(): Promise<void> {
    if (this.#retaking || [...this.#claims.values()].every(({ locked }) => locked)) return;
    this.#retaking = true;
    await this.#inSession(async (session) => {
      for (const [entry, claim] of this.#claims) {
        if (claim.locked) continue;
        if (await entry.isOwned(session)) claim.locked = await tryLock(session, entry);
        else if (this.#claims.delete(entry)) claim.onLost();
      }
      // The server is still down, which every query and refresh reports.
    }).catch(() => {});
    this.#retaking = false;
  }
}

async function tryLock(session: Transaction, entry: CatalogEntry): Promise<boolean> {
  const { rows } = await session.query('SELECT pg_try_advisory_lock($1) AS taken', [keyOf(entry)]);
  return rows[0].taken;
}
