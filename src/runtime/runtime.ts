import { setTimeout as sleep } from 'node:timers/promises';
import type { Backend, RunningServer } from '../server/backend.ts';
import type { Spicepod } from '../spicepod/config.ts';
import { loadSpicepod } from '../spicepod/load.ts';
import { Redactor } from '../spicepod/redaction.ts';
import { createLogger, type LogFormat } from '../telemetry/logger.ts';
import { Telemetry } from '../telemetry/telemetry.ts';
import { Components, labelOf } from './components.ts';
import { pluginContext } from './context.ts';
import { defineDatasetMetrics } from './dataset-metrics.ts';
import { chooseAddresses, describeEndpoints, type EndpointOptions, openEndpoints } from './endpoints.ts';
import { openQueryStack, type QueryStack } from './query-stack.ts';
import { Reloader } from './reload.ts';
import { type Addresses, RuntimeBackend } from './runtime-backend.ts';
import { reportBrokenViews } from './views.ts';
import { WatchedFiles } from './watcher.ts';

export interface RuntimeOptions extends EndpointOptions {
  /** A project folder, or the spicepod file itself. */
  readonly spicepod: string;
  /** Runtime settings as `key.subkey=value`, which outrank the spicepod's. */
  readonly overrides?: readonly string[] | undefined;
  /** Reloads the spicepod when its files change. */
  readonly watch?: boolean | undefined;
  readonly functions?: QueryStack['program'] | undefined;
  readonly verbose?: boolean | undefined;
  readonly logFormat?: LogFormat | undefined;
  readonly writeLog?: ((line: string) => void) | undefined;
}

export interface Runtime {
  /** As they were bound. */
  readonly addresses: Readonly<Addresses<string>>;
  readonly backend: Backend;
  /** Resolves when every component has made its first attempt to load. */
  readonly attempted: Promise<void>;
  /** Reads the spicepod again. Rejects, and changes nothing, if it is wrong. */
  reload(): Promise<void>;
  /** Lets running requests finish within `shutdown_timeout`, then closes everything. */
  stop(): Promise<void>;
}

function summary(backend: RuntimeBackend): string {
  const { all } = backend.components;
  const failed = all.filter(({ status }) => status === 'Error').map(labelOf);
  const serving = `Serving ${all.length - failed.length} of ${all.length} datasets (failed: ${failed.join(', ')}).`;
  return `${failed.length === 0 ? 'Ready.' : serving} ${describeEndpoints(backend)}`.trim();
}

/** The ports stay open while the queries that are running end, so that probes see a process that is alive but not ready. */
async function drain({ active, pod }: RuntimeBackend, servers: readonly RunningServer[]): Promise<void> {
  const timeout = Math.min(pod.runtime.shutdownTimeout, 2 ** 31 - 1);
  const start = performance.now();
  const timer = new AbortController();
  await Promise.race([active.settled(), sleep(timeout, undefined, timer).catch(() => undefined)]);
  timer.abort();
  await Promise.all(servers.map((server) => server.close(Math.max(0, timeout - (performance.now() - start)))));
  for (const { id } of active.list()) active.cancel(id);
}

/** Starts serving a spicepod. It returns once the ports are open; datasets go on loading behind them. */
export async function startRuntime(options: RuntimeOptions): Promise<Runtime> {
  const redactor = new Redactor();
  const files = new WatchedFiles();
  async function load(): Promise<Spicepod> {
    const loaded = await loadSpicepod(options.spicepod, { overrides: options.overrides, redactor, onFile: files.add });
    const { certificate, key, clientIssuers } = loaded.runtime.tls ?? {};
    for (const pem of [certificate, key, clientIssuers]) if (pem?.file) files.add(pem.file);
    return loaded;
  }
  const pod = await load();
  const addresses = chooseAddresses(options, pod.runtime);
  const log = createLogger({
    verbose: options.verbose || pod.runtime.verbose,
    format: options.logFormat,
    write: options.writeLog ?? ((line) => process.stdout.write(`${line}\n`)),
    redact: (text) => redactor.redact(text),
  });

  const telemetry = new Telemetry(pod);
  const stack = await openQueryStack(pod, telemetry, log, options.functions);
  const context = pluginContext(pod, stack, log);
  const components = new Components(stack, context, pod.runtime.datasetLoadParallelism);
  const backend = new RuntimeBackend(pod, components, stack, telemetry, log);
  const reloader = new Reloader(backend, stack, context.claims, load);
  const servers: RunningServer[] = [];
  let stopExporting: (() => Promise<void>) | undefined;
  async function shutDown(): Promise<void> {
    backend.beginStopping();
    files.close();
    await Promise.all([drain(backend, servers), reloader.settled()]);
    await stack.jobs.close();
    await components.stop();
    await context.claims.stop();
    await stopExporting?.();
    await stack.close();
  }

  try {
    defineDatasetMetrics(telemetry, components);
    if (backend.exportsTelemetry) {
      const { startExporters } = await import('../telemetry/export/exporters.ts');
      stopExporting = await startExporters(telemetry, pod.runtime.telemetry, log);
    }
    await components.apply(pod).catch((error) => Promise.reject(backend.redacted(error)));
    backend.loadCertificate();
    await openEndpoints(backend, stack, addresses, servers);
    await context.claims.apply(pod);
  } catch (error) {
    await shutDown();
    throw error;
  }

  backend.phase = 'serving';
  const { http, flight } = backend.addresses;
  const ports = [http && `${http} (HTTP)`, flight && `${flight} (Flight SQL)`].filter(Boolean).join(' and ');
  log.info(`Starting ${pod.name}${ports && ` on ${ports}`}`);
  for (const warning of pod.warnings) log.warn(warning);
  for (const name of telemetry.unknownNames())
    log.warn(`The settings name the metric '${name}', which does not exist here.`);
  const attempted = Promise.all([
    stack.ai.loaded?.start(),
    ...components.all.map((component) => component.start()),
  ]).then(async () => {
    if (backend.phase === 'serving') await reportBrokenViews(pod.views, stack, log);
    if (backend.phase === 'serving') log.info(summary(backend));
  });
  if (options.watch) files.watch(() => void reloader.reload().catch(() => undefined));

  let stopped: Promise<void> | undefined;
  return {
    addresses: backend.addresses,
    backend,
    attempted,
    reload: () => reloader.reload(),
    stop() {
      stopped ??= shutDown();
      return stopped;
    },
  };
}
