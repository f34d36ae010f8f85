import { accelerators } from '../../accelerators/index.ts';
import { connectors, missingConnectors } from '../../connectors/index.ts';
import type { Accelerator } from '../contracts/accelerator.ts';
import type { ListedTable, PluginContext, RefreshMode } from '../contracts/connector.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { Logger } from '../contracts/logger.ts';
import type { WritableFolder } from '../contracts/object-store.ts';
import type { Table } from '../contracts/table.ts';
import { displayName } from '../contracts/table-name.ts';
import type { Schema } from '../contracts/types.ts';
import type { CatalogSource } from '../datasets/managed-catalog.ts';
import { NO_REQUESTS, NO_SNAPSHOTS, NO_TIME_COLUMN, noChanges } from '../datasets/modes/refusals.ts';
import { retyped } from '../datasets/retyped.ts';
import type { AccelerationConfig, CatalogConfig, DatasetConfig, Secrets, SnapshotsConfig } from '../spicepod/config.ts';
import { resolveParams } from '../spicepod/params.ts';
import { didYouMean } from '../util/suggest.ts';
import { definitionOf, rowDecidingParams } from './definition.ts';

/** A plug-in whose parameters have been checked, ready to open. */
interface Configured {
  readonly warnings: readonly string[];
}

export interface ConfiguredSource extends Configured {
  readonly refreshMode: RefreshMode | undefined;
  readonly streamsOnly: boolean;
  open(context: PluginContext, signal: AbortSignal, knownSchema?: Schema): Promise<Table>;
  /** A digest of the settings that decide the dataset's rows. */
  definition(refreshSql: string | undefined): string;
}

export interface ConfiguredAccelerator extends Configured {
  check(context: PluginContext): void;
  open(context: PluginContext): Promise<Accelerator>;
}

export interface ConfiguredFolder extends Configured {
  open(context: PluginContext, signal: AbortSignal): Promise<WritableFolder>;
}

export interface ConfiguredCatalog extends Configured {
  connect(context: PluginContext): CatalogSource;
}

/** Configures a plug-in on first use, so that its mistakes are its owner's and its warnings show once. */
export function lazily<Plugin extends Configured>(
  log: Logger,
  configure: () => Promise<Plugin>,
): () => Promise<Plugin> {
  let configured: Promise<Plugin> | undefined;
  return () => {
    configured ??= configure().then((plugin) => {
      for (const warning of plugin.warnings) log.warn(warning);
      return plugin;
    });
    return configured;
  };
}

export function load<Plugin>(
  registry: Record<string, () => Promise<Plugin>>,
  kind: string,
  name: string,
  at: string,
): Promise<Plugin> {
  const importPlugin = Object.hasOwn(registry, name) ? registry[name] : undefined;
  if (importPlugin) return importPlugin();
  const names = Object.keys(registry).sort();
  const message = `The ${kind} '${name}' is not available.${didYouMean(name, names)} Available: ${names.join(', ')}.`;
  throw new SpiceError('configuration', `${at}: ${message}`);
}

export async function secretParamsOf(connector: string): Promise<string[]> {
  const { params } = await load(connectors, 'connector', connector, 'spice login');
  return Object.keys(params).filter((name) => params[name]?.secret && !params[name].unsupported);
}

/** The mode that the dataset refreshes in, if it is accelerated. */
function refreshModeOf(
  { connector, acceleration, locate }: DatasetConfig,
  only: RefreshMode | undefined,
): RefreshMode | undefined {
  const mode = acceleration && (acceleration.refresh.mode ?? only ?? 'full');
  if (only === undefined || mode === only || mode === 'snapshot') return mode;
  const fix = `Enable acceleration, with refresh_mode ${only}.`;
  const at = locate('acceleration', 'refresh_mode');
  throw new SpiceError(
    'configuration',
    `${at}: The ${connector} connector reads a stream, which must be stored. ${fix}`,
  );
}

export async function configureSource(config: DatasetConfig, secrets: Secrets): Promise<ConfiguredSource> {
  if (Object.hasOwn(missingConnectors, config.connector)) {
    const problem = `The connector '${config.connector}' is not available yet. ${missingConnectors[config.connector]}`;
    throw new SpiceError('configuration', `${config.locate('from')}: ${problem}`);
  }
  const connector = await load(connectors, 'connector', config.connector, config.locate('from'));
  const { from, path, metadata, unsupportedTypeAction, columnTypes } = config;
  const name = displayName(config.name);
  const { values: params, warnings } = resolveParams(connector.params, config.params, {
    owner: `dataset ${name}`,
    secrets,
  });
  const refreshMode = refreshModeOf(config, connector.streamsOnly);
  const wantsNewColumns = config.onSchemaChange !== 'block';
  const source = { name, from, path, params, metadata, unsupportedTypeAction, refreshMode, wantsNewColumns };
  return {
    warnings,
    refreshMode,
    streamsOnly: connector.streamsOnly !== undefined,
    async open(context, signal, knownSchema) {
      const table = await connector.open({ ...source, columnTypes, knownSchema }, context, signal);
      try {
        return retyped(context.engine, table, columnTypes ?? []);
      } catch (error) {
        await table.close?.();
        throw error;
      }
    },
    definition: (refreshSql) => definitionOf(config, rowDecidingParams(config, connector.params), refreshSql),
  };
}

/** What a first refresh would say of the dataset's refresh mode, as far as it shows without the source. */
export async function refreshModeProblem(config: DatasetConfig, hasSnapshots: boolean): Promise<string | undefined> {
  const mode = config.acceleration?.refresh.mode;
  if (mode === 'snapshot') return hasSnapshots ? undefined : NO_SNAPSHOTS;
  const connector = Object.hasOwn(connectors, config.connector) ? await connectors[config.connector]?.() : undefined;
  // `configureSource` refuses an unknown connector, and the wrong mode for a stream.
  if (!connector || connector.streamsOnly || mode === connector.serves) return undefined;
  if (mode === 'changes') return noChanges(config.connector);
  if (mode === 'caching') return NO_REQUESTS;
  return mode === 'append' && connector.appendsByTime && !config.time ? NO_TIME_COLUMN : undefined;
}

/** Spice calls its Postgres catalog `pg`. */
export const connectorOf = ({ connector }: { connector: string }): string =>
  connector === 'pg' ? 'postgres' : connector;

/** A table of an accelerated catalog as a dataset, whose copy takes whatever columns the table comes to have. */
export function catalogDataset(catalog: CatalogConfig, { schema, table, path, from }: ListedTable): DatasetConfig {
  const { params, writable, acceleration, locate } = catalog;
  return {
    name: { catalog: catalog.name, schema, table },
    from: from ?? catalog.from,
    connector: connectorOf(catalog),
    path,
    params,
    writable,
    metadata: {},
    unsupportedTypeAction: 'string',
    readyState: 'on_load',
    time: undefined,
    timePartition: undefined,
    onSchemaChange: 'drop_and_recreate',
    acceleration,
    locate,
  };
}

export async function configureCatalog(config: CatalogConfig, secrets: Secrets): Promise<ConfiguredCatalog> {
  const { name, from, include, exclude } = config;
  const at = config.locate('from');
  const connector = await load(connectors, 'connector', connectorOf(config), at);
  const listTables = connector.listTables?.bind(connector);
  if (!listTables) {
    throw new SpiceError(
      'configuration',
      `${at}: The ${config.connector} connector has no catalog. Declare its tables as datasets.`,
    );
  }
  const { values: params, warnings } = resolveParams(connector.params, config.params, {
    owner: `catalog ${name}`,
    secrets,
  });
  const { default: picomatch } = await import('picomatch');
  const matcher = (patterns: readonly string[]) => picomatch([...patterns], { dot: true, bash: true, nonegate: true });
  const included = matcher(include.length > 0 ? include : ['*']);
  const excluded = matcher(exclude);
  const source = { name, from, path: config.path, params, metadata: {}, unsupportedTypeAction: 'string' } as const;
  return {
    warnings,
    connect: (context) => ({
      isLazy: connector.listsLazily ?? false,
      list: async (signal) =>
        (await listTables(source, context, signal)).filter(
          ({ schema, table }) => included(`${schema}.${table}`) && !excluded(`${schema}.${table}`),
        ),
      open: ({ schema, table, path, from: own = from }, signal) =>
        connector.open({ ...source, name: `${name}.${schema}.${table}`, path, from: own }, context, signal),
    }),
  };
}

export async function configureSnapshots(
  { location, params: block, locate }: SnapshotsConfig,
  secrets: Secrets,
): Promise<ConfiguredFolder> {
  const scheme = /^([a-z][\w.+-]+):/i.exec(location)?.[1]?.toLowerCase();
  const connector = await load(connectors, 'connector', scheme ?? 'file', locate('location'));
  const openFolder = connector.openFolder?.bind(connector);
  if (!openFolder) {
    throw new SpiceError(
      'configuration',
      `${locate('location')}: Snapshots cannot be kept in ${scheme}. Name a folder, or an s3:// address.`,
    );
  }
  const { values: params, warnings } = resolveParams(connector.params, block, { owner: 'snapshots', secrets });
  const from = scheme ? location : `file:${location}`;
  const source = { name: 'snapshots', from, path: location, params, metadata: {}, unsupportedTypeAction: undefined };
  return { warnings, open: (context, signal) => openFolder(source, context, signal) };
}

export async function configureAccelerator(
  config: DatasetConfig,
  { engine, mode, params: block }: AccelerationConfig,
  secrets: Secrets,
): Promise<ConfiguredAccelerator> {
  const accelerator = await load(accelerators, 'acceleration engine', engine, config.locate('acceleration', 'engine'));
  if (!accelerator.modes.includes(mode)) {
    const message = `The ${engine} engine has no mode '${mode}'. Use ${accelerator.modes.join(' or ')}, or another engine.`;
    throw new SpiceError('configuration', `${config.locate('acceleration', 'mode')}: ${message}`);
  }
  const name = displayName(config.name);
  const owner = `the ${engine} acceleration of ${name}`;
  const { values: params, warnings } = resolveParams(accelerator.params, block, { owner, secrets });
  // Whoever names a file expects the rows to outlive the process, so quietly using memory would mislead.
  const given = mode === 'memory' && accelerator.fileParams?.find((param) => params[param] !== undefined);
  if (given) {
    const message = `'${given}' is set, but the acceleration's mode is 'memory'. Add 'mode: file', or remove '${given}'.`;
    throw new SpiceError('configuration', `${block.locate(given)}: ${message}`);
  }
  const target = { name, mode, params };
  return {
    warnings,
    check: (context) => accelerator.check?.(target, context),
    open: (context) => accelerator.open(target, context),
  };
}
