import type { ListedTable, PluginContext } from '../contracts/connector.ts';
import { messageOf, SpiceError } from '../contracts/errors.ts';
import { displayName } from '../contracts/table-name.ts';
import { AcceleratedDataset, type AccelerationServices } from '../datasets/accelerated-dataset.ts';
import { CachingDataset } from '../datasets/caching/caching-dataset.ts';
import { Layout, partitionColumns } from '../datasets/copy/layout.ts';
import type { CopyRules } from '../datasets/copy/local-copy.ts';
import { Retention } from '../datasets/copy/retention.ts';
import { type DatasetServices, ManagedDataset } from '../datasets/managed-dataset.ts';
import type { Snapshots } from '../datasets/snapshots/snapshots.ts';
import type { AccelerationConfig, CatalogConfig, DatasetConfig, Spicepod } from '../spicepod/config.ts';
import type { Semaphore } from '../util/semaphore.ts';
import { StallGuard } from '../util/stall.ts';
import { parentOf } from './localpod.ts';
import {
  type ConfiguredFolder,
  type ConfiguredSource,
  catalogDataset,
  configureAccelerator,
  configureSnapshots,
  configureSource,
  lazily,
} from './plugins.ts';
import type { QueryStack } from './query-stack.ts';
import { sharedAccelerator, sharedSource } from './stores.ts';

/** Checks what can be checked of an acceleration's SQL before its source is open. */
export async function copyRules(
  config: DatasetConfig,
  acceleration: AccelerationConfig,
  stack: QueryStack,
): Promise<CopyRules> {
  const checked = <Value>(key: string, check: () => Promise<Value>): Promise<Value> =>
    check().catch((error) => {
      throw new SpiceError('configuration', `${config.locate('acceleration', key)}: ${messageOf(error)}`);
    });
  const { refresh, keys, partitionBy } = acceleration;
  await checked(
    'refresh_sql',
    async () => refresh.sql !== undefined && stack.reader.check(config.name, undefined, refresh.sql),
  );
  const retention = await checked('retention_sql', async () => {
    const rule = acceleration.retention && new Retention(config, acceleration.retention, stack.reader);
    await rule?.check();
    return rule;
  });
  const partitions = await checked('partition_by', () => partitionColumns(stack.parser, partitionBy));
  return { keys, retention, layout: new Layout(config, acceleration, partitions) };
}

/** Makes datasets. Nothing is opened until they start. */
export class DatasetFactory {
  readonly #pod: Spicepod;
  readonly #stack: QueryStack;
  readonly #context: PluginContext;
  readonly #loads: Semaphore;
  readonly #dismiss: DatasetServices['dismiss'];
  #snapshotFolder: (() => Promise<ConfiguredFolder>) | undefined;

  constructor(
    pod: Spicepod,
    stack: QueryStack,
    context: PluginContext,
    loads: Semaphore,
    dismiss: DatasetServices['dismiss'],
  ) {
    this.#pod = pod;
    this.#stack = stack;
    this.#context = context;
    this.#loads = loads;
    this.#dismiss = dismiss;
  }

  /** One of the spicepod's own datasets. */
  createDeclared(config: DatasetConfig): ManagedDataset {
    const { datasets, secrets } = this.#pod;
    const parents = (): ManagedDataset[] => {
      const parent = parentOf(config, datasets);
      return [parent && this.#stack.catalog.get(parent.name)].filter((entry) => entry instanceof ManagedDataset);
    };
    return this.create(config, () => configureSource(config, secrets), parents);
  }

  /** A table of an accelerated catalog. The catalog has given the warnings about its parameters. */
  createListed(catalog: CatalogConfig, table: ListedTable): ManagedDataset {
    const config = catalogDataset(catalog, table);
    const configure = async () => ({ ...(await configureSource(config, this.#pod.secrets)), warnings: [] });
    return this.create(config, configure, () => []);
  }

  create(
    config: DatasetConfig,
    configure: () => Promise<ConfiguredSource>,
    parents: DatasetServices['parents'],
  ): ManagedDataset {
    const context = this.#context;
    const { log, engine } = context;
    const source = lazily(log, configure);
    const stalls = new StallGuard(config.acceleration?.refresh.stallTimeout);
    const services: DatasetServices = {
      log,
      engine,
      parents,
      loads: this.#loads,
      dismiss: this.#dismiss,
      openSource: (signal, knownSchema) =>
        sharedSource(engine, config, () =>
          stalls.run(signal, async (watched) => (await source()).open(context, watched, knownSchema)),
        ),
    };
    return this.#accelerated(config, source, services) ?? new ManagedDataset(config, services);
  }

  #accelerated(
    config: DatasetConfig,
    source: () => Promise<ConfiguredSource>,
    common: DatasetServices,
  ): ManagedDataset | undefined {
    const { acceleration } = config;
    if (!acceleration) return undefined;
    const context = this.#context;
    const stack = this.#stack;
    const accelerator = lazily(context.log, () => configureAccelerator(config, acceleration, this.#pod.secrets));
    const services: AccelerationServices = {
      ...common,
      commits: stack.catalog.commits,
      reader: stack.reader,
      tracer: stack.tracer,
      mode: async () => (await source()).refreshMode ?? 'full',
      streamsOnly: async () => (await source()).streamsOnly,
      rules: () => copyRules(config, acceleration, stack),
      openAccelerator: () => sharedAccelerator(context.engine, config, async () => (await accelerator()).open(context)),
      definition: async (sql) => (await source()).definition(sql),
      search: async () => config.search && (await stack.ai.load()).openIndexes(config, config.search, context),
      snapshots: () => this.#snapshotsOf(config, acceleration),
    };
    return acceleration.caching
      ? new CachingDataset(config, acceleration, acceleration.caching, services)
      : new AcceleratedDataset(config, acceleration, services);
  }

  async #snapshotsOf(
    { name }: DatasetConfig,
    { snapshots: config, caching }: AccelerationConfig,
  ): Promise<Snapshots | undefined> {
    const { snapshots: place, secrets } = this.#pod;
    if (!place || !config || caching) return undefined;
    const context = this.#context;
    const { engine, log } = context;
    this.#snapshotFolder ??= lazily(log, () => configureSnapshots(place, secrets));
    const folder = await this.#snapshotFolder();
    const { Snapshots } = await import('../datasets/snapshots/snapshots.ts');
    const openFolder = (signal: AbortSignal) => folder.open(context, signal);
    return new Snapshots({ dataset: displayName(name), config, onFailure: place.onFailure, engine, log, openFolder });
  }
}
