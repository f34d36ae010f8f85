import { Semaphore } from './semaphore.ts';
import { excuseSilence } from './stall.ts';

const IDLE_TIMEOUT = 60_000;

export interface PoolOptions<Connection> {
  readonly max: number;
  /** This many stay open however long they lie idle. */
  readonly min: number;
  open(signal: AbortSignal): Promise<Connection>;
  isAlive(connection: Connection): boolean;
  /** Never fails. */
  close(connection: Connection): Promise<void> | void;
}

export interface PooledConnection<Connection> {
  readonly connection: Connection;
  /** It has lain idle, so the other end may have dropped it unnoticed. */
  readonly reused: boolean;
  /** Hands the connection back. Unless it is `ready` for another statement, it is closed. */
  end(ready: boolean): void;
}

/** Connections that open on demand. Unlike with the drivers' own pools, a caller can stop waiting for one. */
export class Pool<Connection> {
  readonly #options: PoolOptions<Connection>;
  readonly #semaphore: Semaphore;
  readonly #sweeper = setInterval(() => this.#sweep(), IDLE_TIMEOUT).unref();
  /** The most recently used comes last. */
  readonly #idle: { readonly connection: Connection; readonly since: number }[] = [];
  #closed = false;

  constructor(options: PoolOptions<Connection>) {
    this.#options = options;
    this.#semaphore = new Semaphore(options.max);
  }

  /** Waits for its turn while every connection is in use. */
  borrow(signal: AbortSignal): Promise<PooledConnection<Connection>> {
    const endWait = excuseSilence(signal);
    return new Promise((resolve, reject) => {
      const lend = async (): Promise<void> => {
        endWait();
        const idle = this.#takeIdle();
        const connection = idle ?? (await this.#options.open(signal));
        const ready = await new Promise<boolean>((end) => resolve({ connection, reused: idle !== undefined, end }));
        if (ready && !this.#closed) this.#idle.push({ connection, since: Date.now() });
        else await this.#options.close(connection);
      };
      this.#semaphore.run(lend, signal).catch(reject).finally(endWait);
    });
  }

  async dropIdle(count = this.#idle.length): Promise<void> {
    await Promise.all(this.#idle.splice(0, count).map(({ connection }) => this.#options.close(connection)));
  }

  /** Borrowed connections are closed when they come back. */
  close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#sweeper);
    return this.dropIdle();
  }

  #takeIdle(): Connection | undefined {
    for (let idle = this.#idle.pop(); idle; idle = this.#idle.pop()) {
      if (this.#options.isAlive(idle.connection)) return idle.connection;
      void this.#options.close(idle.connection);
    }
    return undefined;
  }

  #sweep(): void {
    const stale = this.#idle.filter(({ since }) => Date.now() - since >= IDLE_TIMEOUT).length;
    void this.dropIdle(Math.min(stale, this.#idle.length - this.#options.min));
  }
}
