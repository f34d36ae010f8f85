import { availableParallelism } from 'node:os';
import type { BatchStream } from '../../contracts/batch.ts';
import { abortError, kindOf, SpiceError } from '../../contracts/errors.ts';
import { endsInTime, isJammed, JAMMED } from '../../engine/stuck-calls.ts';
import type { QueryConfig } from '../../spicepod/config.ts';
import { Semaphore } from '../../util/semaphore.ts';
import { unlessAborted } from '../../util/unless-aborted.ts';
import { withCleanUp } from '../streams.ts';
import { MemoryRetry } from './memory-retry.ts';
import type { MemoryWatch } from './memory-watch.ts';

/**
 * Applies the limits on concurrency and time. A query holds its turn only while work is being done
 * for it, so a client that reads slowly keeps no other waiting. One that cannot be interrupted loses its turn.
 */
export class Admission {
  readonly #starting: Semaphore;
  /** Apart from the first, since a new query may be waiting for the connection that a started one holds. */
  readonly #continuing: Semaphore;
  readonly #memoryRetry = new MemoryRetry();
  readonly #timeout: number | undefined;
  readonly #maxQueued: number;
  readonly #config: QueryConfig;
  readonly #memory: MemoryWatch;
  #forWaiting: Admission | undefined;

  constructor(config: QueryConfig, memory: MemoryWatch) {
    const { maxConcurrentQueries = 4 * availableParallelism(), maxQueuedQueries, timeout } = config;
    this.#config = config;
    this.#memory = memory;
    this.#starting = new Semaphore(maxConcurrentQueries || Number.POSITIVE_INFINITY);
    this.#continuing = new Semaphore(maxConcurrentQueries || Number.POSITIVE_INFINITY);
    this.#timeout = timeout;
    this.#maxQueued = maxQueuedQueries;
  }

  /** Turns of their own for the queries that wait for a model or a cluster, so that they hold up no plain SQL. */
  get forWaiting(): Admission {
    this.#forWaiting ??= new Admission(this.#config, this.#memory);
    return this.#forWaiting;
  }

  get queued(): number {
    return this.#starting.waiting;
  }

  /** `onStuck` is given the work that goes on after the query has failed, because it cannot be interrupted. */
  async open(
    start: (signal: AbortSignal) => Promise<BatchStream>,
    clientSignal: AbortSignal,
    onStuck: (work: Promise<unknown>) => void,
  ): Promise<BatchStream> {
    const { controller, finish } = this.#deadline(clientSignal);
    const { signal } = controller;
    const supervised = <Result>(work: Promise<Result>, discard?: (late: Result) => void): Promise<Result> => {
      // Stuck work stays watched, since its memory may still grow.
      const unwatch = this.#memory.add(controller);
      work.then(unwatch, unwatch);
      return unlessAborted(work, signal).catch(async (error) => {
        if (await endsInTime(work)) return work;
        onStuck(work.then(discard));
        throw error;
      });
    };
    try {
      const attempt = () => supervised(start(signal), (late) => late.close());
      const stream = await this.inTurn(() => this.#memoryRetry.run(attempt, signal), signal);
      const next = () => this.#continuing.run(() => supervised(stream.next()), signal);
      return withCleanUp({ schema: stream.schema, next, close: () => stream.close() }, finish);
    } catch (error) {
      finish();
      // A timeout that a scan reports names the dataset that was slow.
      throw signal.aborted && kindOf(error) !== 'timeout' ? abortError(signal) : error;
    }
  }

  /** Applies the time limit alone, for a write, which must not hold a turn while it waits for its dataset. */
  async timed<Result>(task: (signal: AbortSignal) => Promise<Result>, clientSignal: AbortSignal): Promise<Result> {
    const { controller, finish } = this.#deadline(clientSignal);
    const { signal } = controller;
    try {
      return await task(signal);
    } catch (error) {
      throw signal.aborted && kindOf(error) === 'cancelled' ? abortError(signal) : error;
    } finally {
      finish();
    }
  }

  async inTurn<Result>(task: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    if (isJammed()) throw new SpiceError('overloaded', JAMMED);
    if (this.#starting.isFull && this.queued >= this.#maxQueued) {
      const limit = `runtime.query.max_queued_queries (${this.#maxQueued})`;
      throw new SpiceError('overloaded', `The runtime is busy, and ${limit} are waiting already. Try again later.`);
    }
    return this.#starting.run(task, signal);
  }

  #deadline(outer: AbortSignal): { controller: AbortController; finish(): void } {
    const controller = new AbortController();
    const follow = (): void => controller.abort(outer.reason);
    if (outer.aborted) follow();
    outer.addEventListener('abort', follow);
    const timeout = this.#timeout ?? 0;
    const expire = (): void =>
      controller.abort(
        new SpiceError('timeout', `The query ran longer than runtime.query.timeout (${timeout / 1000}s).`),
      );
    const timer = timeout ? setTimeout(expire, Math.min(timeout, 2 ** 31 - 1)) : undefined;
    return {
      controller,
      finish() {
        clearTimeout(timer);
        outer.removeEventListener('abort', follow);
      },
    };
  }
}
