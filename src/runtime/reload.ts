import { messageOf, SpiceError } from '../contracts/errors.ts';
import { nameKey } from '../contracts/table-name.ts';
import { loadTls } from '../server/tls.ts';
import type { RuntimeConfig, Spicepod } from '../spicepod/config.ts';
import type { ClaimRecord } from './claims.ts';
import { type Component, labelOf } from './components.ts';
import type { QueryStack } from './query-stack.ts';
import type { RuntimeBackend } from './runtime-backend.ts';
import { validateSpicepod } from './validate.ts';
import { reportBrokenViews } from './views.ts';

/** The settings that a running process cannot change, by the key that they are under. */
const FIXED: Record<string, (config: RuntimeConfig) => unknown> = {
  http: ({ httpAddress }) => httpAddress,
  dataset_load_parallelism: ({ datasetLoadParallelism }) => datasetLoadParallelism,
  output_level: ({ verbose }) => verbose,
  cpu: ({ cpuCores }) => cpuCores,
  flight: ({ flightMaxMessageSize }) => flightMaxMessageSize,
  query: ({ query }) => query,
  cluster: ({ cluster }) => cluster,
  caching: ({ resultsCache, searchCache, embeddingsCache }) => [resultsCache, searchCache, embeddingsCache],
  task_history: ({ taskHistory }) => taskHistory,
  'telemetry, tracing or metrics': ({ telemetry }) => telemetry,
};

/** Applies edits of the spicepod to a running runtime, one at a time. */
export class Reloader {
  readonly #backend: RuntimeBackend;
  readonly #stack: QueryStack;
  readonly #claims: ClaimRecord;
  readonly #load: () => Promise<Spicepod>;
  readonly #started: RuntimeConfig;
  #last: Promise<unknown> = Promise.resolve();

  constructor(backend: RuntimeBackend, stack: QueryStack, claims: ClaimRecord, load: () => Promise<Spicepod>) {
    this.#backend = backend;
    this.#stack = stack;
    this.#claims = claims;
    this.#load = load;
    this.#started = backend.pod.runtime;
  }

  /** Resolves once the edit is in force. Its datasets may still be loading. A refusal is logged, and thrown. */
  reload(): Promise<void> {
    const reloading = this.#last.then(() => this.#reload());
    this.#last = reloading.catch((error) => {
      this.#backend.log.error(
        `The spicepod was not reloaded, and the running configuration is kept.\n${messageOf(error)}`,
      );
    });
    return reloading;
  }

  async settled(): Promise<void> {
    await this.#last;
  }

  async #reload(): Promise<void> {
    const backend = this.#backend;
    const { components, log } = backend;
    const pod = await this.#load();
    const { errors } = await validateSpicepod(pod, this.#stack.program);
    if (errors.length > 0) throw new SpiceError('configuration', errors.join('\n'));
    const { tls } = pod.runtime;
    if (tls?.clientAuth !== this.#started.tls?.clientAuth) {
      throw new SpiceError(
        'configuration',
        "Switching 'runtime.tls' on or off, or changing its client_auth_mode, needs a restart.",
      );
    }
    components.checkEdit(pod);
    const certificate = tls && loadTls(tls);
    if (backend.phase !== 'serving') return;

    if (certificate) backend.tls?.replace(certificate);
    backend.access.configure(pod.runtime);
    await this.#claims.apply(pod);
    const before = components.all.map(labelOf);
    const created = [...(await this.#loadAhead(pod)), ...(await components.apply(pod))];
    for (const warning of pod.warnings.filter((each) => !backend.pod.warnings.includes(each))) log.warn(warning);
    for (const [key, settingOf] of Object.entries(FIXED)) {
      if (JSON.stringify(settingOf(pod.runtime)) === JSON.stringify(settingOf(this.#started))) continue;
      log.warn(`The change to runtime.${key} takes effect at the next start.`);
    }
    backend.pod = pod;
    log.info(`The spicepod was reloaded.${summaryOf(before, components.all.map(labelOf), created)}`);
    void Promise.all([this.#stack.ai.loaded?.start(), ...created.map((component) => component.start())]).then(
      async () => {
        if (backend.phase === 'serving') await reportBrokenViews(pod.views, this.#stack, log);
      },
    );
  }

  /** A view that works now may come to read a new dataset. That one loads first, so that the view never fails. */
  async #loadAhead(pod: Spicepod): Promise<Component[]> {
    const { components, pod: running, stopping } = this.#backend;
    const isEdited = running.views.some(({ name, sql }) =>
      pod.views.some((view) => nameKey(view.name) === nameKey(name) && view.sql !== sql),
    );
    const added = pod.datasets.filter(({ name }) => !this.#stack.catalog.get(name));
    if (!isEdited || added.length === 0) return [];
    const created = await components.apply({
      ...running,
      secrets: pod.secrets,
      ai: pod.ai,
      datasets: [...running.datasets, ...added],
    });
    await Promise.race([Promise.all(created.map((component) => component.start())), stopping]);
    return created;
  }
}

function summaryOf(before: readonly string[], after: readonly string[], created: readonly Component[]): string {
  const names = created.map(labelOf);
  const groups = {
    Added: names.filter((name) => !before.includes(name)),
    Changed: names.filter((name) => before.includes(name)),
    Removed: before.filter((name) => !after.includes(name)),
  };
  return Object.entries(groups)
    .map(([what, list]) => (list.length > 0 ? ` ${what}: ${list.join(', ')}.` : ''))
    .join('');
}
