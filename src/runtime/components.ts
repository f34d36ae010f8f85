import type { View } from '../catalog/catalog.ts';
import type { PluginContext } from '../contracts/connector.ts';
import { messageOf, SpiceError } from '../contracts/errors.ts';
import { displayName, nameKey } from '../contracts/table-name.ts';
import { ManagedCatalog } from '../datasets/managed-catalog.ts';
import type { ManagedDataset } from '../datasets/managed-dataset.ts';
import type { DatasetConfig, Spicepod, ViewConfig } from '../spicepod/config.ts';
import { Semaphore } from '../util/semaphore.ts';
import { acceleratedViews } from './accelerated-views.ts';
import { DatasetFactory } from './datasets.ts';
import { defineFunctions } from './functions.ts';
import { configureCatalog, lazily } from './plugins.ts';
import type { QueryStack } from './query-stack.ts';
import { storageKey } from './stores.ts';
import { checkViews, parseViews } from './views.ts';

/** Each running load holds a thread of the pool that queries use too. */
const DEFAULT_LOAD_PARALLELISM = 16;

export type Component = ManagedDataset | ManagedCatalog;

export const labelOf = ({ config: { name } }: Component): string =>
  typeof name === 'string' ? name : displayName(name);

const keyOf = ({ name }: { name: DatasetConfig['name'] }): string => nameKey(name);

const isOnDisk = ({ acceleration }: DatasetConfig | ViewConfig): boolean =>
  acceleration?.mode === 'file' || acceleration?.engine === 'postgres';

/** The datasets, views and catalogs that are being served, and the way from one spicepod's to another's. */
export class Components {
  datasets: readonly ManagedDataset[] = [];
  /** The accelerated ones. */
  views: readonly ManagedDataset[] = [];
  catalogs: readonly ManagedCatalog[] = [];

  readonly #stack: QueryStack;
  readonly #context: PluginContext;
  readonly #loads: Semaphore;
  /** The settings that each was made from. */
  readonly #settings = new WeakMap<Component, string>();
  /** Those that an edit has brought. They must not take a runtime that is in service out of it. */
  readonly #latecomers = new WeakSet<Component>();
  /** Those that have left, but may still be read. */
  readonly #leaving = new Map<Component, Promise<void> | undefined>();
  #plainViews: readonly View[] = [];
  #pod: Spicepod | undefined;

  constructor(stack: QueryStack, context: PluginContext, loadParallelism = DEFAULT_LOAD_PARALLELISM) {
    this.#stack = stack;
    this.#context = context;
    this.#loads = new Semaphore(loadParallelism);
  }

  get all(): Component[] {
    return [...this.datasets, ...this.views, ...this.catalogs];
  }

  /** The spicepod's datasets, and the tables of its accelerated catalogs. */
  get listed(): ManagedDataset[] {
    return [...this.datasets, ...this.catalogs.flatMap(({ copies }) => copies)];
  }

  get areReady(): boolean {
    return this.#stack.ai.isReady && this.all.every((component) => component.ready || this.#latecomers.has(component));
  }

  /** Throws if an edit would have two accelerators open on the same stored rows. */
  checkEdit({ datasets, views, catalogs }: Spicepod): void {
    const running = new Map([...this.listed, ...this.views].map(({ config }) => [keyOf(config), config]));
    const tables = this.catalogs.flatMap(({ config: { name }, copies }) => {
      const next = catalogs.find((catalog) => catalog.name === name);
      return next
        ? copies.map(({ config }) => ({ ...config, acceleration: next.acceleration, locate: next.locate }))
        : [];
    });
    for (const next of [...datasets, ...views, ...tables]) {
      const now = running.get(keyOf(next));
      if (!now || !isOnDisk(now) || !isOnDisk(next) || now.acceleration?.engine !== next.acceleration?.engine) continue;
      if (storageKey(now) === storageKey(next)) continue;
      const problem = `The storage settings of ${displayName(next.name)} cannot change while it is open. Restart to apply them.`;
      throw new SpiceError('configuration', `${next.locate('acceleration', 'params')}: ${problem}`);
    }
  }

  /**
   * Puts the spicepod's components in the catalog, in one step as queries see it, and keeps those that have not
   * changed. Returns the new ones, which have yet to start.
   */
  async apply(pod: Spicepod): Promise<Component[]> {
    const { catalog } = this.#stack;
    const before = this.all;
    const earlier = new Map([...this.datasets, ...this.views].map((dataset) => [keyOf(dataset), dataset]));
    await this.#stack.ai.apply(pod);
    const functions = await defineFunctions(pod.functions, this.#stack);
    const plainViews = await parseViews(pod.views, this.#stack.parser.knowing(functions));
    this.#stack.parser.functions = functions;
    const factory = new DatasetFactory(pod, this.#stack, this.#context, this.#loads, (dataset) =>
      this.#dismiss(dataset),
    );
    const wereViews = new Set(pod.views.filter(({ name }) => catalog.get(name)?.kind === 'view').map(keyOf));

    const renewed = (config: DatasetConfig, origin: unknown, create: () => ManagedDataset): ManagedDataset => {
      const models = config.search?.vectors.length && pod.ai.embeddings;
      const settings = JSON.stringify([config, origin, config.acceleration?.snapshots && pod.snapshots, models]);
      const predecessor = earlier.get(keyOf(config));
      earlier.delete(keyOf(config));
      const dataset = predecessor && this.#settings.get(predecessor) === settings ? predecessor : create();
      if (predecessor && dataset !== predecessor) {
        dataset.succeed(predecessor);
        this.#leaving.set(predecessor, undefined);
      }
      if (this.#pod && (!predecessor || this.#latecomers.has(predecessor))) this.#latecomers.add(dataset);
      this.#settings.set(dataset, settings);
      catalog.add(dataset);
      return dataset;
    };

    for (const entry of [...this.#plainViews, ...earlier.values()]) catalog.remove(entry);
    this.datasets = pod.datasets.map((config) => renewed(config, null, () => factory.createDeclared(config)));
    for (const view of plainViews) catalog.add(view);
    checkViews(pod, catalog);
    const accelerated = acceleratedViews(pod.views, this.#stack);
    this.views = accelerated.map(({ config, texts, source, parents }) => {
      // A view that has just become accelerated goes on answering from its query until it has loaded.
      const running = wereViews.has(keyOf(config)) ? { ...config, readyState: 'on_registration' as const } : config;
      return renewed(config, texts, () => factory.create(running, source, parents));
    });
    this.#stack.views.all = accelerated.map(({ stored }, at) => stored(this.views[at] as ManagedDataset));
    const isKept = ({ name, sql }: View): boolean =>
      plainViews.some((view) => keyOf(view) === keyOf({ name }) && view.sql === sql);
    const keepsFunctions = JSON.stringify(this.#pod?.functions ?? []) === JSON.stringify(pod.functions);
    if (!keepsFunctions || !this.#plainViews.every(isKept)) catalog.version++;
    for (const dataset of earlier.values()) {
      dataset.retire();
      this.#dismiss(dataset);
    }
    this.#applyCatalogs(pod, factory);
    this.#plainViews = plainViews;
    this.#pod = pod;
    return this.all.filter((component) => !before.includes(component));
  }

  async stop(): Promise<void> {
    await Promise.all([
      ...this.all.map((component) => component.stop()),
      ...[...this.#leaving.keys()].map((each) => this.#close(each)),
    ]);
  }

  #applyCatalogs({ catalogs, secrets }: Spicepod, factory: DatasetFactory): void {
    const context = this.#context;
    const { catalog } = this.#stack;
    const earlier = new Set(this.catalogs);
    this.catalogs = catalogs.map((config) => {
      const predecessor = [...earlier].find((each) => each.config.name === config.name);
      if (predecessor) earlier.delete(predecessor);
      if (predecessor && this.#settings.get(predecessor) === JSON.stringify(config)) return predecessor;
      const configured = lazily(context.log, () => configureCatalog(config, secrets));
      const source = async () => (await configured()).connect(context);
      // The earlier tables answer until the new ones have taken their names.
      const onReady = (): void => predecessor && this.#dismiss(predecessor);
      if (predecessor) this.#leaving.set(predecessor, undefined);
      const created = new ManagedCatalog(
        config,
        {
          log: context.log,
          engine: context.engine,
          catalog,
          source,
          onReady,
          accelerate: config.acceleration && ((table) => factory.createListed(config, table)),
          dismiss: (dataset) => this.#dismiss(dataset),
        },
        predecessor,
      );
      this.#settings.set(created, JSON.stringify(config));
      if (this.#pod) this.#latecomers.add(created);
      return created;
    });
    for (const gone of earlier) this.#dismiss(gone);
  }

  #dismiss(component: Component): void {
    if (!this.#leaving.has(component)) this.#leaving.set(component, undefined);
    if (component instanceof ManagedCatalog) component.withdraw();
    void this.#stack.active.settled().then(() => this.#close(component));
  }

  #close(component: Component): Promise<void> | undefined {
    if (!this.#leaving.has(component)) return undefined;
    const closing =
      this.#leaving.get(component) ??
      component
        .stop()
        .catch((error) => this.#context.log.warn(`Could not close ${labelOf(component)}: ${messageOf(error)}`))
        .finally(() => this.#leaving.delete(component));
    this.#leaving.set(component, closing);
    return closing;
  }
}
