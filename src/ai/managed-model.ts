import { setMaxListeners } from 'node:events';
import { abortError, kindOf, messageOf, SpiceError, throwIfAborted } from '../contracts/errors.ts';
import type { Logger } from '../contracts/logger.ts';
import { type Model, ProviderError } from '../contracts/model.ts';
import type { ComponentStatus } from '../datasets/status.ts';
import type { ModelConfig } from '../spicepod/config.ts';
import type { Labels, Span, Tracer } from '../telemetry/tasks.ts';
import type { CallContext } from './call-context.ts';
import { Limiter } from './limiter.ts';
import type { ModelMeters, RequestMeters } from './meters.ts';
import type { limitParams, Settings } from './settings.ts';

export interface ModelServices {
  readonly log: Logger;
  readonly tracer: Tracer;
  readonly meters: ModelMeters;
  readonly projectDirectory: string;
  readonly capturesOutput: boolean;
  redact(text: string): string;
  /** Starts a task whose input is a user's text, which `captured_context` may keep out of the history. */
  trace(task: string, input: string, labels: Labels, context: CallContext): Span;
}

const PROBE_TIMEOUT = 10_000;

/** A model of the spicepod. It loads once, and every request to it is limited, timed and counted here. */
export class ManagedModel<Made extends Model, Own extends typeof limitParams> {
  readonly config: ModelConfig;
  readonly name: string;
  status: ComponentStatus = 'Initializing';

  protected readonly services: ModelServices;
  readonly #configure: () => Promise<Settings<Made, Own>>;
  readonly #stopping = new AbortController();
  #settings: Promise<Settings<Made, Own> & { limiter: Limiter }> | undefined;
  #opening: Promise<Made> | undefined;
  readonly #calls = new Set<Promise<void>>();

  constructor(config: ModelConfig, configure: () => Promise<Settings<Made, Own>>, services: ModelServices) {
    this.config = config;
    this.name = config.name;
    this.services = services;
    this.#configure = configure;
    setMaxListeners(0, this.#stopping.signal);
  }

  /** Throws what is wrong with its parameters. */
  settings(): Promise<Settings<Made, Own> & { limiter: Limiter }> {
    this.#settings ??= this.#configure().then((settings) => ({ ...settings, limiter: new Limiter(settings.limits) }));
    return this.#settings;
  }

  /** Resolves when the first attempt to load has ended, well or badly. */
  async start(): Promise<void> {
    const { log } = this.services;
    try {
      const model = await this.#open();
      log.info(`Model ${this.name} is ready (${this.config.from})`);
      void this.#probe(model);
    } catch (error) {
      this.status = 'Error';
      if (!this.#stopping.signal.aborted) log.error(`Model ${this.name} failed to load: ${messageOf(error)}`);
    }
  }

  /** Lets the requests that are under way end, unless it is `urgent`. */
  async stop(urgent: boolean): Promise<void> {
    if (!urgent) await Promise.all(this.#calls);
    this.#stopping.abort(new SpiceError('not_ready', `Model '${this.name}' has been unloaded. Try again.`));
    await Promise.all(this.#calls);
    await (await this.#opening?.catch(() => undefined))?.close?.();
  }

  /** A failure to load, such as of a download, is tried again by the next request. */
  #open(): Promise<Made> {
    const { projectDirectory, log } = this.services;
    const { id, files } = this.config;
    throwIfAborted(this.#stopping.signal);
    this.#opening ??= this.settings()
      .then(({ plugin, params }) => plugin.open({ id, files, params, projectDirectory, log }, this.#stopping.signal))
      .then(
        (model) => {
          this.status = 'Ready';
          return model;
        },
        (error) => {
          this.status = 'Error';
          this.#opening = undefined;
          throw error;
        },
      );
    return this.#opening;
  }

  protected async loaded(): Promise<[Made, Settings<Made, Own> & { limiter: Limiter }]> {
    try {
      return await Promise.all([this.#open(), this.settings()]);
    } catch (error) {
      throw new SpiceError(
        'not_ready',
        this.services.redact(`Model '${this.name}' is not available. ${messageOf(error)}`),
      );
    }
  }

  /** One request to the provider, in its turn. The clock runs only while the provider is waited for. */
  protected async *request<Item>(
    meters: RequestMeters,
    labels: Labels,
    clientSignal: AbortSignal,
    send: (model: Made, signal: AbortSignal) => AsyncIterable<Item>,
  ): AsyncGenerator<Item> {
    const [model, { limiter, params }] = await this.loaded();
    const leave = await limiter.enter(clientSignal);
    const own = new AbortController();
    const { signal } = own;
    const causes = [clientSignal, this.#stopping.signal];
    const abort = (): void => own.abort(causes.find(({ aborted }) => aborted)?.reason);
    for (const cause of causes) cause.addEventListener('abort', abort, { signal });
    if (causes.some(({ aborted }) => aborted)) abort();
    const timeout = Math.min(params.timeout as number, 2 ** 31 - 1);
    const silence = `Model '${this.name}' was silent for longer than its 'timeout' (${timeout / 1000}s).`;
    const startClock = () => setTimeout(() => own.abort(new SpiceError('timeout', silence)), timeout);
    const ended = new Promise<void>((resolve) => signal.addEventListener('abort', () => resolve()));
    this.#calls.add(ended);
    const start = performance.now();
    let clock = startClock();
    meters.requests(labels).value++;
    try {
      for await (const item of send(model, signal)) {
        clearTimeout(clock);
        yield item;
        clock = startClock();
      }
      // The SDKs end an aborted stream as if it were complete.
      throwIfAborted(signal);
    } catch (error) {
      meters.failures(labels).value++;
      throw signal.aborted ? abortError(signal) : this.#named(error);
    } finally {
      clearTimeout(clock);
      own.abort();
      this.#calls.delete(ended);
      meters.duration(labels).observe(performance.now() - start);
      leave();
    }
  }

  #named(error: unknown): SpiceError {
    const { status, retryAfter } = error instanceof ProviderError ? error : ({} as Partial<ProviderError>);
    const reason = this.services.redact(messageOf(error).slice(0, 2000));
    if (kindOf(error) === 'invalid_query') return new SpiceError('invalid_query', reason);
    const what = status === undefined ? 'failed' : `answered ${status}`;
    return new ProviderError(`The provider of model '${this.name}' ${what}: ${reason}`, status, retryAfter);
  }

  /** Many compatible servers lack the route, so only a refused key or a silent server is worth a warning. */
  async #probe(model: Made): Promise<void> {
    if (!model.probe) return;
    const signal = AbortSignal.any([this.#stopping.signal, AbortSignal.timeout(PROBE_TIMEOUT)]);
    const span = this.services.tracer.start('health', this.name, { model: this.name });
    try {
      await model.probe(signal);
      span.end();
    } catch (error) {
      const { status = 401 } = error as ProviderError;
      span.end(status === 401 ? error : undefined);
      if (status === 401 && !this.#stopping.signal.aborted) this.services.log.warn(this.#named(error).message);
    }
  }
}
