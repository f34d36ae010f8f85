import type { PluginContext } from '../contracts/connector.ts';
import { messageOf } from '../contracts/errors.ts';
import type { Logger } from '../contracts/logger.ts';
import type { Origin } from '../query/request.ts';
import type { QueryService } from '../query/service.ts';
import { bindSearch } from '../search/functions.ts';
import { DatasetIndexes } from '../search/indexes.ts';
import type { SearchParts } from '../search/search.ts';
import { Searches } from '../search/searches.ts';
import type { DatasetConfig, SearchConfig, Spicepod } from '../spicepod/config.ts';
import type { Source, TableCall } from '../sql/ast.ts';
import type { Telemetry } from '../telemetry/telemetry.ts';
import { keepSchedule } from './cron.ts';
import { Gateway } from './gateway.ts';
import type { ModelServices } from './managed-model.ts';
import { modelMeters } from './meters.ts';
import { Models, type Providers } from './models.ts';
import { Nsql } from './nsql.ts';
import { TimedCache } from './timed-cache.ts';
import { builtInTools } from './tools/built-in.ts';
import { Toolbox } from './tools/toolbox.ts';

export interface AiParts extends Omit<SearchParts, 'embeddings'> {
  readonly telemetry: Telemetry;
  readonly log: Logger;
  session(origin: Origin): QueryService;
}

/** Spice's numbers for a component's status. */
const LOAD_STATES: Readonly<Record<string, number>> = { Initializing: 0, Ready: 1, Error: 3 };

/** Search, models and tools. None of it is loaded until a spicepod or a request needs it. */
export class Ai {
  readonly models: Models;
  readonly gateway: Gateway;
  readonly toolbox: Toolbox;
  readonly nsql: Nsql;
  readonly searches: Searches;

  readonly #searchParts: SearchParts;
  readonly #parts: AiParts;
  #pod: Spicepod;
  #unstarted: { start(): Promise<void> }[] = [];
  #hasStarted = false;
  #schedules = { stopping: new AbortController(), running: [] as Promise<void>[] };

  constructor(pod: Spicepod, providers: Providers, parts: AiParts) {
    const { telemetry, log, parser, session } = parts;
    const { metrics, tracer, redact } = telemetry;
    const { taskHistory, embeddingsCache, searchCache } = pod.runtime;
    const trace: ModelServices['trace'] = (task, input, labels, context) =>
      tracer.start(task, taskHistory?.capturesPrompts === false ? '[redacted]' : input, labels, context.trace);
    const capturesOutput = taskHistory?.capturesOutput ?? false;
    const services = {
      log,
      tracer,
      redact,
      trace,
      capturesOutput,
      meters: modelMeters(metrics),
      projectDirectory: pod.directory,
    };
    const cache = new TimedCache<Float32Array>(
      'embeddings_cache',
      embeddingsCache,
      metrics,
      (vector) => vector.byteLength,
    );
    const tables = { parser, session, notes: () => this.#pod.ai.notes };
    const models = new Models(providers, services);
    this.#parts = parts;
    this.#pod = pod;
    this.models = models;
    this.#searchParts = { ...parts, embeddings: cache };
    this.searches = new Searches(this.#searchParts, searchCache, metrics, services);
    this.toolbox = new Toolbox(builtInTools(tables, this.searches), services);
    this.gateway = new Gateway({ models, toolbox: this.toolbox, cache, trace });
    this.nsql = new Nsql({ ...tables, gateway: this.gateway, models, trace });
    metrics.read('gauge', 'model_load_state', '0 loading, 1 ready, 3 failed.', () =>
      models.all.map(({ name, status }) => ({ labels: { model: name }, value: LOAD_STATES[status] ?? 0 })),
    );
  }

  /** Neither a model that has failed nor one that an edit brings takes the runtime out of service. */
  get isReady(): boolean {
    return this.#hasStarted;
  }

  /** Takes up the spicepod's models and tools. Nothing is loaded or reached before `start`. */
  async apply(pod: Spicepod): Promise<void> {
    this.#pod = pod;
    this.#unstarted.push(...this.models.apply(pod));
    await this.toolbox.apply(pod);
  }

  openIndexes(dataset: DatasetConfig, search: SearchConfig, context: PluginContext): Promise<DatasetIndexes> {
    return DatasetIndexes.open(
      dataset,
      search,
      search.vectors.map(({ model }) => this.models.embedder(model)),
      context,
    );
  }

  bindSearch(call: TableCall): Source {
    return bindSearch(this.#searchParts, call);
  }

  /** The mistakes that show without loading anything. */
  async problems(): Promise<{ errors: string[]; warnings: string[] }> {
    const { errors, warnings } = this.toolbox.problems;
    for (const model of this.models.all) {
      try {
        const { params, warnings: own } = await model.settings();
        warnings.push(...own);
        const tools = this.toolbox.choose(params.tools as string | undefined);
        if (tools?.length !== 0 && params.responses_api === 'enabled')
          warnings.push(
            `${model.config.locate('params', 'tools')}: With 'responses_api: enabled', only chat completions get the runtime's tools.`,
          );
      } catch (error) {
        errors.push(`Model ${model.name}: ${messageOf(error)}`);
      }
    }
    return { errors, warnings };
  }

  /** Resolves when each new model has made its first attempt to load. */
  async start(): Promise<void> {
    const { log, telemetry, session } = this.#parts;
    this.#schedules.stopping.abort();
    const stopping = new AbortController();
    const parts = { log, session, tracer: telemetry.tracer, gateway: this.gateway };
    const scheduled = this.#pod.ai.workers.filter(({ cron }) => cron !== undefined);
    this.#schedules = { stopping, running: scheduled.map((worker) => keepSchedule(worker, parts, stopping.signal)) };
    void this.toolbox.all();
    const starting = this.#unstarted.splice(0).map((model) => model.start());
    for (const warning of (await this.problems()).warnings) log.warn(warning);
    await Promise.all(starting);
    this.#hasStarted = true;
  }

  async stop(): Promise<void> {
    this.#schedules.stopping.abort();
    await Promise.all([...this.#schedules.running, this.models.stop(), this.toolbox.stop()]);
  }
}
