import { resolve } from 'node:path';
import { didYouMean } from '../util/suggest.ts';
import { checkCron } from './acceleration-config.ts';
import type { DatasetConfig, ModelConfig, ToolConfig, WorkerConfig } from './config.ts';
import { locator, placeOf } from './places.ts';
import { formatPlace, type Place, type Problems } from './problems.ts';
import { quoteKey, quoteValue } from './scalars.ts';
import type { modelShape, spicepodShape, workerShape } from './schema/spicepod.ts';
import type { ValueOf } from './shape.ts';

/** Turns checked models, tools and workers into their configs. */
export class AiComponents {
  readonly models: ModelConfig[] = [];
  readonly embeddings: ModelConfig[] = [];
  readonly tools: ToolConfig[] = [];
  readonly workers: WorkerConfig[] = [];
  readonly #problems: Problems;
  readonly #names = new Map<string, Place>();
  readonly #routes: { model: string; at: Place }[] = [];

  constructor(problems: Problems) {
    this.#problems = problems;
  }

  /** `directory` is the folder of the spicepod. */
  async add(pod: ValueOf<typeof spicepodShape>, directory: string): Promise<void> {
    for (const model of pod.models ?? []) this.models.push(this.#model('chat', model, directory));
    for (const model of pod.embeddings ?? []) this.embeddings.push(this.#model('embedding', model, directory));
    for (const tool of pod.tools ?? []) {
      const { from = '', description, params = {}, env = {} } = tool;
      const block = { values: params, locate: locator(tool, 'params') };
      this.tools.push({
        name: this.#claim('tool', tool),
        from,
        description,
        params: block,
        env,
        locate: locator(tool),
      });
    }
    for (const worker of pod.workers ?? []) this.workers.push(await this.#worker(worker));
  }

  /** For when every dependency has been read. */
  checkReferences(tables: readonly Pick<DatasetConfig, 'search' | 'locate'>[]): void {
    const missing = (kind: string, name: string, known: readonly ModelConfig[]): string => {
      const hint = didYouMean(
        name,
        known.map((each) => each.name),
      );
      return `There is no model ${quoteValue(name)} under '${kind}'.${hint || ' Declare it there.'}`;
    };
    for (const { model, at } of this.#routes) {
      if (!this.models.some(({ name }) => name === model))
        this.#problems.error(at, missing('models', model, this.models));
    }
    for (const { search, locate } of tables) {
      for (const { model, column } of search?.vectors ?? []) {
        const at = { file: locate('columns') };
        if (model === undefined && this.embeddings.length !== 1)
          this.#problems.error(
            at,
            `The embeddings of ${quoteValue(column)} need 'from', with one of the 'embeddings'.`,
          );
        if (model !== undefined && !this.embeddings.some(({ name }) => name === model))
          this.#problems.error(at, missing('embeddings', model, this.embeddings));
      }
    }
  }

  #claim(kind: string, component: { readonly name?: string | undefined }): string {
    const at = placeOf(component, 'name');
    const { name = '' } = component;
    const earlier = this.#names.get(`${kind} ${name}`);
    if (earlier) this.#problems.error(at, `The name ${quoteValue(name)} is already used at ${formatPlace(earlier)}.`);
    else this.#names.set(`${kind} ${name}`, at);
    return name;
  }

  #model(kind: string, model: ValueOf<typeof modelShape>, directory: string): ModelConfig {
    const { from = '', params = {}, files = [], datasets = [] } = model;
    const [, prefix = '', id = ''] = /^([^:/]*)(?::\/\/|:|\/)?(.*)$/s.exec(from) ?? [];
    const provider = prefix.toLowerCase();
    return {
      name: this.#claim(kind, model),
      from,
      provider,
      id: provider === 'file' && id !== '' ? resolve(directory, id) : id,
      params: { values: params, locate: locator(model, 'params') },
      files: files.map(({ path = '' }) => (provider === 'file' ? resolve(directory, path) : path)),
      datasets,
      locate: locator(model),
    };
  }

  async #worker(worker: ValueOf<typeof workerShape>): Promise<WorkerConfig> {
    const problems = this.#problems;
    const { description, cron, sql, params: { prompt, ...unknown } = {} } = worker;
    const written = worker.load_balance?.routing ?? [];
    const at = placeOf(worker, 'load_balance');
    const [routing = 'round_robin', another] = (['order', 'weight'] as const).filter((key) =>
      written.some((route) => route[key] !== undefined),
    );
    if (another || (routing !== 'round_robin' && written.some((route) => route[routing] === undefined)))
      problems.error(at, "Give every route an 'order', or every route a 'weight', or none either.");
    if (routing === 'weight' && !written.some(({ weight }) => weight))
      problems.error(at, "Some 'weight' must be above zero.");
    if ((written.length === 0) === (sql === undefined))
      problems.error(at, "A worker needs either 'load_balance.routing' or 'sql'.");
    if (cron !== undefined) await checkCron(cron, 'cron', placeOf(worker, 'cron'), problems);
    if (cron !== undefined && (sql ?? prompt) === undefined)
      problems.error(placeOf(worker, 'cron'), "'cron' needs something to run: 'sql', or 'params.prompt'.");
    if (cron === undefined && (sql ?? prompt) !== undefined)
      problems.warn(placeOf(worker), "A worker's 'sql' or 'prompt' does not run without 'cron'.");
    for (const key of Object.keys(unknown))
      problems.warn(placeOf(worker, 'params', key), `Unknown parameter ${quoteKey(key)} of a worker is ignored.`);
    for (const route of written) this.#routes.push({ model: route.from ?? '', at: placeOf(route, 'from') });
    const routes = written
      .toSorted((a, b) => (a.order ?? 0) - (b.order ?? 0))
      .map(({ from = '', weight = 1 }) => ({ model: from, weight }));
    // Clients name a worker where they would name a model.
    return { name: this.#claim('chat', worker), description, routing, routes, cron, sql, prompt };
  }
}
