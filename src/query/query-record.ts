import type { Batch } from '../contracts/batch.ts';
import { abortError, kindOf } from '../contracts/errors.ts';
import type { Schema } from '../contracts/types.ts';
import { sliceBatch } from '../encoding/batch-ops.ts';
import { jsonFormat } from '../encoding/json.ts';
import { clipped, type Span, spanOfSignal, type Tracer } from '../telemetry/tasks.ts';
import type { MaybePromise } from '../util/maybe-promise.ts';
import type { ActiveQueries } from './active-queries.ts';
import { totalBytes } from './answer.ts';
import type { PlanKind } from './plan/plan.ts';
import type { ProtocolMeter, QueryMeter } from './query-meter.ts';
import type { Answer, Client, Origin } from './request.ts';
import { forUser } from './user-errors.ts';

const CAPTURED_ROWS = 3;

export interface Recorders {
  readonly active: ActiveQueries;
  readonly tracer: Tracer;
  readonly meter: QueryMeter;
  readonly capturesOutput: boolean;
  redact(text: string): string;
}

function firstRows(batch: Batch, schema: Schema): string {
  const encoder = jsonFormat.createEncoder(schema);
  const parts = [...encoder.push(sliceBatch(schema, batch, 0, CAPTURED_ROWS)), ...encoder.finish()];
  return clipped(Buffer.concat(parts).toString());
}

/**
 * One statement from its arrival to its last byte. It is recorded when it ends. From the moment that it first has to
 * wait, it is also listed and can be cancelled. Before that nothing else runs, so nobody could ask.
 */
export class QueryRecord implements Client {
  readonly span: Span;
  /** Called once the statement has ended well, if it was executed and not answered from the cache. */
  onExecuted: (() => void) | undefined;
  readonly #recorders: Recorders;
  readonly #origin: Origin;
  readonly #client: Client;
  readonly #meter: ProtocolMeter;
  #controller: AbortController | undefined;
  #unlist: (() => void) | undefined;
  #listAgain: (() => () => void) | undefined;
  #hasEnded = false;
  #answer: Answer | undefined;
  #plan: PlanKind | undefined;
  #executingSince = 0;
  #rows = 0;
  #bytes = 0;

  constructor(recorders: Recorders, origin: Origin, sql: string, client: Client) {
    this.#recorders = recorders;
    this.#origin = origin;
    this.#client = client;
    this.#meter = recorders.meter.of(origin.protocol);
    this.span = recorders.tracer.start('sql_query', sql, this.#meter.labels, origin.trace);
  }

  get signal(): AbortSignal {
    return this.#list().signal;
  }

  /** `signal` is the one that the plan's work is done under. */
  started(plan: PlanKind, signal?: AbortSignal): void {
    this.#plan = plan;
    this.#executingSince = performance.now();
    if (signal) spanOfSignal.set(signal, this.span);
  }

  saw(batch: Batch, schema: Schema): void {
    if (this.#recorders.capturesOutput && this.#rows === 0 && batch.length > 0)
      this.span.task.output = firstRows(batch, schema);
    this.#rows += batch.length;
  }

  /** The answer, with an end that ends the record. */
  deliver(answer: MaybePromise<Answer>): MaybePromise<Answer> {
    if (answer instanceof Promise) {
      this.#list();
      return answer.then(
        (found) => this.deliver(found),
        (error) => this.fail(error),
      );
    }
    this.#answer = answer;
    this.#bytes = totalBytes(answer.parts);
    if (!answer.rest) {
      this.#end();
      return answer;
    }
    const { signal } = this;
    // A client that has left never reads on.
    if (signal.aborted) this.#end(abortError(signal));
    else signal.addEventListener('abort', () => this.#end(abortError(signal)));
    return { ...answer, rest: this.#counted(answer.rest) };
  }

  async written(writing: Promise<number>): Promise<number> {
    const count = await writing.catch((error) => this.fail(error));
    this.span.task.labels = { ...this.span.task.labels, rows_affected: String(count) };
    this.#end();
    return count;
  }

  /** Lists the statement for as long as work that could not be interrupted goes on. */
  stuck(work: Promise<unknown>): void {
    const leave = this.#listAgain?.();
    work.then(leave, leave).catch(() => undefined);
  }

  /** Throws the error as the client may see it. */
  fail(cause: unknown): never {
    const error = forUser(cause, this.#recorders.redact);
    this.#end(error);
    throw error;
  }

  #list(): AbortController {
    if (this.#controller) return this.#controller;
    const controller = new AbortController();
    this.#controller = controller;
    const { signal } = this.#client;
    const abort = (): void => controller.abort(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
    this.#listAgain = this.#recorders.active.entryFor(this.#origin, this.span.task.input, controller);
    const leave = this.#listAgain();
    this.#unlist = () => {
      leave();
      signal.removeEventListener('abort', abort);
    };
    return controller;
  }

  async *#counted(rest: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    try {
      for await (const part of rest) {
        this.#bytes += part.length;
        yield part;
      }
      this.#end();
    } catch (error) {
      this.fail(error);
    } finally {
      // A reader that stops early has cancelled the query.
      if (!this.#hasEnded) this.#controller?.abort();
    }
  }

  #end(error?: unknown): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#unlist?.();
    const meter = this.#meter;
    const { task } = this.span;
    const cacheStatus = this.#answer?.cacheStatus;
    const isHit = cacheStatus === 'HIT' || cacheStatus === 'STALE';
    const rows = this.#answer?.rows ?? this.#rows;
    const labels: Record<string, string> = { protocol: this.#origin.protocol, rows_produced: String(rows) };
    if (isHit) labels.results_cache_hit = 'true';
    else if (this.#plan) labels.plan = this.#plan;
    if (error !== undefined) labels.error_code = kindOf(error);
    // Spreading takes as long as the rest of this method, and few statements have other labels.
    task.labels = task.labels === meter.labels ? labels : { ...task.labels, ...labels };
    this.span.end(error);
    meter.count(task.milliseconds, rows, this.#bytes, cacheStatus);
    if (this.#plan) meter.executed(this.#plan, performance.now() - this.#executingSince);
    if (error !== undefined) meter.failed(kindOf(error));
    else if (!isHit) this.onExecuted?.();
  }
}
