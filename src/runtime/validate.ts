import { kindOf, messageOf } from '../contracts/errors.ts';
import { loadTls } from '../server/tls.ts';
import type { DatasetConfig, Spicepod } from '../spicepod/config.ts';
import { createLogger } from '../telemetry/logger.ts';
import { Telemetry } from '../telemetry/telemetry.ts';
import { Components } from './components.ts';
import { pluginContext } from './context.ts';
import { copyRules } from './datasets.ts';
import { defineFunctions } from './functions.ts';
import { parentOf } from './localpod.ts';
import {
  catalogDataset,
  configureAccelerator,
  configureCatalog,
  configureSnapshots,
  configureSource,
  refreshModeProblem,
} from './plugins.ts';
import { openQueryStack, type QueryStack } from './query-stack.ts';

export interface Validation {
  readonly warnings: string[];
  readonly errors: string[];
}

/** Finds every mistake that shows without opening a source. */
export async function validateSpicepod(pod: Spicepod, program?: QueryStack['program']): Promise<Validation> {
  const redact = (text: string): string => pod.secrets.redact(text);
  const warnings = [...pod.warnings];
  const errors: string[] = [];
  const check = (step: Promise<unknown>): Promise<unknown> => step.catch((error) => errors.push(messageOf(error)));
  const checkPlugin = (step: Promise<{ warnings: readonly string[] }>): Promise<unknown> =>
    check(step.then((plugin) => warnings.push(...plugin.warnings)));

  const log = createLogger({ verbose: false, write: (line) => warnings.push(line), redact });
  const stack = await openQueryStack(pod, new Telemetry(pod), log, program);
  const context = pluginContext(pod, stack, log);
  /** With a signal that has fired, a connector checks its settings and connects to nothing. */
  async function checkSource<Plugin extends { warnings: readonly string[] }>(
    at: string,
    configuring: Promise<Plugin>,
    open: (plugin: Plugin, signal: AbortSignal) => Promise<unknown>,
  ): Promise<void> {
    await checkPlugin(configuring);
    try {
      const plugin = await configuring.catch(() => undefined);
      if (plugin) await Object(await open(plugin, AbortSignal.abort())).close?.();
    } catch (error) {
      if (kindOf(error) === 'configuration') errors.push(`${at}: ${messageOf(error)}`);
    }
  }
  async function checkAcceleration(config: DatasetConfig): Promise<void> {
    if (!config.acceleration) return;
    await checkSource(
      config.locate('acceleration', 'params'),
      configureAccelerator(config, config.acceleration, pod.secrets),
      async (accelerator) => accelerator.check(context),
    );
    const problem = await refreshModeProblem(config, pod.snapshots !== undefined);
    if (problem) errors.push(`${config.locate('acceleration', 'refresh_mode')}: ${problem}`);
    await check(copyRules(config, config.acceleration, stack));
  }
  try {
    const { tls } = pod.runtime;
    // `refresh_sql` may call them. Applying the spicepod, below, reports their mistakes.
    stack.parser.functions = await defineFunctions(pod.functions, stack).catch(() => stack.programFunctions);
    if (tls) await check(Promise.resolve(tls).then(loadTls));
    for (const config of pod.datasets) {
      // A localpod's parent is not loaded here. `parentOf` checks it.
      await checkSource(config.locate('params'), configureSource(config, pod.secrets), async (source, signal) =>
        config.connector === 'localpod' ? undefined : source.open(context, signal, undefined),
      );
      await checkAcceleration(config);
      await check(Promise.resolve().then(() => parentOf(config, pod.datasets)));
    }
    for (const config of pod.catalogs) {
      await checkSource(config.locate('from'), configureCatalog(config, pod.secrets), (catalog, signal) =>
        catalog.connect(context).list(signal),
      );
      await checkAcceleration(catalogDataset(config, { schema: '*', table: '*', path: '' }));
    }
    if (pod.snapshots)
      await checkSource(
        pod.snapshots.locate('location'),
        configureSnapshots(pod.snapshots, pod.secrets),
        (folder, signal) => folder.open(context, signal),
      );
    const components = new Components(stack, context);
    await check(components.apply(pod));
    const ofModels = await stack.ai.loaded?.problems();
    errors.push(...(ofModels?.errors ?? []));
    warnings.push(...(ofModels?.warnings ?? []));
    for (const { config } of components.views) await checkAcceleration(config);
  } finally {
    await stack.close();
  }
  return { warnings: warnings.map(redact), errors: errors.map(redact) };
}
