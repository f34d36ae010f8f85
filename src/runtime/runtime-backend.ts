import type { Ai } from '../ai/ai.ts';
import { Access } from '../auth/access.ts';
import type { Caller } from '../auth/caller.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { Logger } from '../contracts/logger.ts';
import { displayName, findByName, type TableName } from '../contracts/table-name.ts';
import { AcceleratedDataset } from '../datasets/accelerated-dataset.ts';
import { CachingDataset } from '../datasets/caching/caching-dataset.ts';
import type { SnapshotListing } from '../datasets/snapshots/manifest.ts';
import { Subscription } from '../datasets/subscriptions/subscription.ts';
import type { ActiveQueries } from '../query/active-queries.ts';
import { isUsers } from '../query/functions/user-functions.ts';
import type { Jobs } from '../query/jobs/jobs.ts';
import type { Origin } from '../query/request.ts';
import type { QueryService } from '../query/service.ts';
import { forUser } from '../query/user-errors.ts';
import type { Backend, DatasetReport, EndpointReport, RefreshOverrides } from '../server/backend.ts';
import { Tls } from '../server/tls.ts';
import type { Spicepod } from '../spicepod/config.ts';
import type { Telemetry } from '../telemetry/telemetry.ts';
import type { Components } from './components.ts';
import type { QueryStack } from './query-stack.ts';

export type EndpointName = 'http' | 'flight' | 'pg' | 'metrics';
export type Addresses<Value> = Partial<Record<EndpointName, Value>>;

/** Shows the runtime to its servers. */
export class RuntimeBackend implements Backend {
  readonly components: Components;
  readonly telemetry: Telemetry;
  readonly log: Logger;
  readonly access: Access;
  readonly active: ActiveQueries;
  readonly jobs: Jobs;
  readonly queries: (origin: Origin) => QueryService;
  readonly addresses: Addresses<string> = {};
  /** Resolves when a shutdown begins. */
  readonly stopping: Promise<void>;
  /** The spicepod that is in force. */
  pod: Spicepod;
  tls: Tls | undefined;
  phase: Backend['phase'] = 'starting';

  readonly #stack: QueryStack;
  #onStopping = (): void => {};

  constructor(pod: Spicepod, components: Components, stack: QueryStack, telemetry: Telemetry, log: Logger) {
    this.pod = pod;
    this.components = components;
    this.telemetry = telemetry;
    this.log = log;
    this.access = new Access(pod.runtime);
    this.active = stack.active;
    this.jobs = stack.jobs;
    this.queries = stack.session;
    this.#stack = stack;
    this.stopping = new Promise((resolve) => {
      this.#onStopping = resolve;
    });
    for (const name of ['http', 'flight'] as const) {
      const started = (): number => Number(this.addresses[name] !== undefined);
      telemetry.metrics.read('counter', `runtime_${name}_server_started`, 'Whether the endpoint is open.', started);
    }
  }

  get exportsTelemetry(): boolean {
    const { metricsExport, tracesExport, zipkinEndpoint } = this.pod.runtime.telemetry;
    return (metricsExport ?? tracesExport ?? zipkinEndpoint) !== undefined;
  }

  loadCertificate(): void {
    this.tls = this.pod.runtime.tls && new Tls(this.pod.runtime.tls);
  }

  beginStopping(): void {
    this.phase = 'stopping';
    this.#onStopping();
  }

  isReady(): boolean {
    return this.phase === 'serving' && (this.pod.runtime.readyState === 'on_registration' || this.components.areReady);
  }

  spicepod(): Spicepod {
    return this.pod;
  }

  endpoints(): EndpointReport[] {
    const status = ({ starting: 'Initializing', serving: 'Ready', stopping: 'ShuttingDown' } as const)[this.phase];
    const report = (name: EndpointReport['name'], endpoint: string | undefined): EndpointReport =>
      endpoint ? { name, endpoint, status } : { name, endpoint: 'N/A', status: 'Disabled' };
    const { http, flight, metrics, pg } = this.addresses;
    // Spice's `opentelemetry` is a port that receives metrics, which there is none of here.
    const usual = [
      report('http', http),
      report('flight', flight),
      report('metrics', metrics),
      report('opentelemetry', undefined),
    ];
    return pg ? [...usual, report('postgres', pg)] : usual;
  }

  datasets(): DatasetReport[] {
    const { secrets } = this.pod;
    return this.components.listed.map((dataset) => {
      const { config, status, failure } = dataset;
      const accelerated = dataset instanceof AcceleratedDataset ? dataset : undefined;
      return {
        name: displayName(config.name),
        from: secrets.redact(config.from),
        connector: config.connector,
        accelerated: config.acceleration !== undefined,
        search: config.search && (config.search.vectors.length > 0 ? 'vectors' : 'text'),
        status,
        error: failure && { kind: failure.kind, message: secrets.redact(failure.message) },
        lastRefresh: accelerated?.lastRefresh,
        nextRefresh: accelerated?.nextRefresh,
        lag: accelerated?.lag,
        rowCount: accelerated?.copy?.complete?.rowCount,
      };
    });
  }

  functions(): ReturnType<Backend['functions']> {
    const users = [...this.#stack.parser.functions].filter(([, defined]) => isUsers(defined));
    return users.map(([name, { kind, volatile }]) => {
      const config = this.pod.functions.find((each) => each.name === name);
      const volatility = config?.volatility ?? (volatile ? 'volatile' : 'immutable');
      return { name, kind, volatility, from: config ? 'sql' : 'library', description: config?.description ?? null };
    });
  }

  ai(): Promise<Ai> {
    return this.#stack.ai.load();
  }

  catalogs(): { from: string; name: string }[] {
    return this.pod.catalogs.map(({ from, name }) => ({ from: this.pod.secrets.redact(from), name }));
  }

  async refresh(name: string, { jitterMax, ...overrides }: RefreshOverrides): Promise<void> {
    const cache = findByName(this.components.datasets, name);
    const isPlain = overrides.sql === undefined && (overrides.mode ?? 'caching') === 'caching';
    if (cache instanceof CachingDataset && isPlain) return cache.requestRefresh(jitterMax);
    (await this.#refreshable(name, overrides)).requestRefresh(overrides, jitterMax);
  }

  async setRefreshSql(name: string, sql: string): Promise<void> {
    (await this.#refreshable(name, { sql })).refreshSql = sql;
  }

  async snapshots(name: string): Promise<SnapshotListing[]> {
    return (await this.#refreshable(name, {})).listSnapshots().catch((error) => Promise.reject(this.redacted(error)));
  }

  subscribe(name: TableName, caller: Caller, signal: AbortSignal): Subscription {
    const entry = this.#stack.catalog.find(name, caller);
    if (entry.kind === 'dataset') return new Subscription(this.#stack.engine, entry, signal);
    const fix = 'Accelerate it, or subscribe to a dataset that it reads.';
    throw new SpiceError('invalid_query', `The view '${displayName(name)}' has no rows of its own to follow. ${fix}`);
  }

  redacted(error: unknown): Error {
    return forUser(error, (text) => this.pod.secrets.redact(text));
  }

  async #refreshable(name: string, overrides: RefreshOverrides): Promise<AcceleratedDataset> {
    const dataset =
      findByName([...this.components.listed, ...this.components.views], name) ?? findByName(this.pod.views, name);
    if (!dataset) throw new SpiceError('not_found', `Dataset ${name} not found`);
    if (dataset instanceof CachingDataset) {
      throw new SpiceError(
        'invalid_query',
        `Dataset ${name} caches whole answers, so it takes no refresh_sql or other mode`,
      );
    }
    if (!(dataset instanceof AcceleratedDataset)) {
      throw new SpiceError('invalid_query', `Dataset ${name} does not have acceleration enabled`);
    }
    if (dataset.failure?.kind === 'configuration')
      throw new SpiceError('configuration', this.pod.secrets.redact(dataset.failure.message));
    await dataset.checkOverrides(overrides).catch((error) => {
      throw this.redacted(error);
    });
    return dataset;
  }
}
