import { availableParallelism } from 'node:os';
import type { BatchStream } from '../../contracts/batch.ts';
import { abortError, kindOf, SpiceError } from '../../contracts/errors.ts';
import type { QueryConfig } from '../../spicepod/config.ts';
import { Gate } from '../../util/gate.ts';
import { withCleanUp } from '../streams.ts';
import { MemoryRetry } from './memory-retry.ts';

/**
 * Applies the limits on concurrency and time. A query holds its turn only while work is being done
 * for it, so a client that reads slowly keeps no other waiting.
 */
export class Admission {
  readonly #starting: Gate;
  /** Apart from the first, since a new query may be waiting for the connection that a started one holds. */
  readonly #continuing: Gate;
  readonly #memoryRetry = new MemoryRetry();
  readonly #timeout: number | undefined;
  readonly #maxQueued: number;
  readonly #config: QueryConfig;
  #forWaiting: Admission | undefined;

  constructor(config: QueryConfig) {
    const { maxConcurrentQueries = 4 * availableParallelism(), maxQueuedQueries, timeout } = config;
    this.#config = config;
    this.#starting = new Gate(maxConcurrentQueries || Number.POSITIVE_INFINITY);
    this.#continuing = new Gate(maxConcurrentQueries || Number.POSITIVE_INFINITY);
    this.#timeout = timeout;
    this.#maxQueued = maxQueuedQueries;
  }

  /** Turns of their own for the queries that wait for a model or a cluster, so that they hold up no plain SQL. */
  get forWaiting(): Admission {
    this.#forWaiting ??= new Admission(this.#config);
    return this.#forWaiting;
  }

  get queued(): number {
    return this.#starting.waiting;
  }

  async open(start: (signal: AbortSignal) => Promise<BatchStream>, clientSignal: AbortSignal): Promise<BatchStream> {
    const { signal, finish } = this.#deadline(clientSignal);
    try {
      const stream = await this.inTurn(() => this.#memoryRetry.run(() => start(signal), signal), signal);
      const next = () => this.#continuing.run(() => stream.next(), signal);
      return withCleanUp({ schema: stream.schema, next, close: () => stream.close() }, finish);
    } catch (error) {
      finish();
      // A timeout that a scan reports names the dataset that was slow.
      throw signal.aborted && kindOf(error) !== 'timeout' ? abortError(signal) : error;
    }
  }

  /** Applies the time limit alone, for a write, which must not hold a turn while it waits for its dataset. */
  async timed<Result>(task: (signal: AbortSignal) => Promise<Result>, clientSignal: AbortSignal): Promise<Result> {
    const { signal, finish } = this.#deadline(clientSignal);
    try {
      return await task(signal);
    } catch (error) {
      throw signal.aborted && kindOf(error) === 'cancelled' ? abortError(signal) : error;
    } finally {
      finish();
    }
  }

  async inTurn<Result>(task: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    if (this.#starting.isFull && this.queued >= this.#maxQueued) {
      const limit = `runtime.query.max_queued_queries (${this.#maxQueued})`;
      throw new SpiceError('overloaded', `The runtime is busy, and ${limit} are waiting already. Try again later.`);
    }
    return this.#starting.run(task, signal);
  }

  #deadline(signal: AbortSignal): { signal: AbortSignal; finish(): void } {
    const timeout = this.#timeout;
    if (!timeout) return { signal, finish: () => undefined };
    const timer = new AbortController();
    const message = `The query ran longer than runtime.query.timeout (${timeout / 1000}s).`;
    const handle = setTimeout(() => timer.abort(new SpiceError('timeout', message)), Math.min(timeout, 2 ** 31 - 1));
    return { signal: AbortSignal.any([signal, timer.signal]), finish: () => clearTimeout(handle) };
  }
}
