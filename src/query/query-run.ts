import type { Batch } from '../contracts/batch.ts';
import { abortError, kindOf } from '../contracts/errors.ts';
import type { Schema } from '../contracts/types.ts';
import { sliceBatch } from '../encoding/batch-ops.ts';
import { jsonFormat } from '../encoding/json.ts';
import { clipped, type Span, spanOfSignal, type Tracer } from '../telemetry/tasks.ts';
import type { ActiveQueries } from './active-queries.ts';
import { totalBytes } from './answer.ts';
import type { Watcher } from './queries.ts';
import type { ProtocolMeter } from './query-meter.ts';
import type { Answer, Origin } from './request.ts';

const CAPTURED_ROWS = 3;

export interface RunSetting {
  readonly origin: Origin;
  readonly active: ActiveQueries;
  readonly tracer: Tracer;
  readonly meter: ProtocolMeter;
  readonly capturesOutput: boolean;
}

export function firstRows(batch: Batch, schema: Schema): string {
  const encoder = jsonFormat.createEncoder(schema);
  const parts = [...encoder.push(sliceBatch(schema, batch, 0, CAPTURED_ROWS)), ...encoder.finish()];
  return clipped(Buffer.concat(parts).toString());
}

/** One statement from its arrival to its last byte: it is listed, can be cancelled, and is recorded when it ends. */
export class QueryRun implements Watcher {
  readonly span: Span;
  /** Called once the statement has ended well, if it was executed and not answered from the cache. */
  onExecuted: (() => void) | undefined;
  readonly #setting: RunSetting;
  readonly #clientSignal: AbortSignal;
  readonly #controller = new AbortController();
  #leave: (() => void) | undefined;
  #answer: Answer | undefined;
  #executingSince: number | undefined;
  #rows = 0;
  #bytes = 0;

  constructor(setting: RunSetting, sql: string, clientSignal: AbortSignal) {
    const { origin, active, tracer, meter } = setting;
    this.#setting = setting;
    this.#clientSignal = clientSignal;
    this.span = tracer.start('sql_query', sql, meter.labels, origin.trace);
    this.#leave = active.add(origin, this.span.task.input, this.#controller);
    if (clientSignal.aborted) this.#abort();
    else clientSignal.addEventListener('abort', this.#abort);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  started(signal: AbortSignal): void {
    this.#executingSince = performance.now();
    spanOfSignal.set(signal, this.span);
  }

  saw(batch: Batch, schema: Schema): void {
    if (this.#setting.capturesOutput && this.#rows === 0) this.span.task.output = firstRows(batch, schema);
    this.#rows += batch.length;
  }

  /** The answer, with an end that ends the run. */
  async deliver(answering: Promise<Answer>): Promise<Answer> {
    const answer = await answering.catch((error) => this.#fail(error));
    this.#answer = answer;
    this.#bytes = totalBytes(answer.parts);
    if (!answer.rest) this.#end();
    // A client that has left never reads on.
    else if (this.signal.aborted) this.#end(abortError(this.signal));
    else this.signal.addEventListener('abort', () => this.#end(abortError(this.signal)));
    return answer.rest ? { ...answer, rest: this.#counted(answer.rest) } : answer;
  }

  async written(writing: Promise<number>): Promise<number> {
    const count = await writing.catch((error) => this.#fail(error));
    this.span.task.labels = { ...this.span.task.labels, rows_affected: String(count) };
    this.#end();
    return count;
  }

  async *#counted(rest: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    try {
      for await (const part of rest) {
        this.#bytes += part.length;
        yield part;
      }
      this.#end();
    } catch (error) {
      this.#fail(error);
    } finally {
      // A reader that stops early has cancelled the query.
      if (this.#leave) this.#controller.abort();
    }
  }

  readonly #abort = (): void => this.#controller.abort(this.#clientSignal.reason);

  #fail(error: unknown): never {
    this.#end(error);
    throw error;
  }

  #end(error?: unknown): void {
    if (!this.#leave) return;
    this.#leave();
    this.#leave = undefined;
    this.#clientSignal.removeEventListener('abort', this.#abort);
    const { meter } = this.#setting;
    const { cachedRows, cacheStatus } = this.#answer ?? {};
    const rows = cachedRows ?? this.#rows;
    this.span.end(error, {
      rows_produced: String(rows),
      ...(cachedRows !== undefined && meter.hitLabels),
      ...(error !== undefined && { error_code: kindOf(error) }),
    });
    meter.count(this.span.task.milliseconds, rows, this.#bytes, cacheStatus);
    if (this.#executingSince !== undefined) meter.executed(performance.now() - this.#executingSince);
    if (error !== undefined) meter.failed(kindOf(error));
    else if (cachedRows === undefined) this.onExecuted?.();
  }
}
