import { SpiceError } from '../contracts/errors.ts';
import type { EngineSession, SessionPool, Sessions } from './session.ts';

/** One session in a transaction that has begun in some databases, and so reads them as they were then. */
export class PinnedSession implements Sessions {
  readonly #pool: SessionPool;
  readonly #session: EngineSession;
  readonly #waiting: (() => void)[] = [];
  #isTaken = false;
  #ending: Promise<void> | undefined;

  private constructor(pool: SessionPool, session: EngineSession) {
    this.#pool = pool;
    this.#session = session;
  }

  /** The engine begins a transaction in each database only when a statement first names it. */
  static async open(pool: SessionPool, relations: readonly string[]): Promise<PinnedSession> {
    const session = await pool.take();
    const pinned = new PinnedSession(pool, session);
    try {
      const tables = relations.map((relation, at) => `${relation} AS t${at}`);
      await session.begin(`SELECT 1 FROM ${tables.join(', ')} LIMIT 0`);
      return pinned;
    } catch (error) {
      await pinned.end().catch(() => undefined);
      throw error;
    }
  }

  async take(): Promise<EngineSession> {
    if (this.#ending) throw new SpiceError('cancelled', 'The query has ended.');
    if (this.#isTaken) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    this.#isTaken = true;
    return this.#session;
  }

  release(): void {
    const next = this.#waiting.shift();
    if (next) next();
    else this.#isTaken = false;
  }

  async use<Value>(task: (session: EngineSession) => Promise<Value>): Promise<Value> {
    const session = await this.take();
    try {
      return await task(session);
    } finally {
      this.release();
    }
  }

  /** Commits, after the statements that have begun. */
  end(): Promise<void> {
    this.#ending ??= this.use((session) => session.commit()).finally(() => this.#pool.release(this.#session));
    return this.#ending;
  }
}
