import { setMaxListeners } from 'node:events';
import type { Catalog } from '../catalog/catalog.ts';
import type { ListedTable } from '../contracts/connector.ts';
import type { Engine } from '../contracts/engine.ts';
import { kindOf, messageOf, SpiceError } from '../contracts/errors.ts';
import type { Logger } from '../contracts/logger.ts';
import type { Table } from '../contracts/table.ts';
import { displayName, nameKey, type TableName } from '../contracts/table-name.ts';
import type { CatalogConfig } from '../spicepod/config.ts';
import { Gate } from '../util/gate.ts';
import { StallGuard } from '../util/stall.ts';
import { CatalogTable } from './catalog-table.ts';
import { FailureLog } from './failure-log.ts';
import { formatDuration } from './progress.ts';
import { Alarm, retryDelay } from './schedule.ts';
import type { ComponentStatus } from './status.ts';

export interface CatalogSource {
  /** Its tables are opened when a query first needs them. */
  readonly isLazy: boolean;
  /** The tables that pass `include` and `exclude`. */
  list(signal: AbortSignal): Promise<ListedTable[]>;
  open(table: ListedTable, signal: AbortSignal): Promise<Table>;
}

interface CatalogServices {
  readonly log: Logger;
  readonly engine: Engine;
  readonly catalog: Catalog;
  source(): Promise<CatalogSource>;
  /** Called when its tables have first been listed, or it has stopped without that. */
  onReady(): void;
}

const LISTING_INTERVAL = 60_000;
const OPENED_AT_ONCE = 4;

/** Keeps the tables of a remote catalog in ours: new ones are added, and dropped ones removed. */
export class ManagedCatalog {
  readonly config: CatalogConfig;
  ready = false;

  readonly #services: CatalogServices;
  readonly #datasets = new Map<string, CatalogTable>();
  readonly #openings = new Gate(OPENED_AT_ONCE);
  readonly #reported = new Set<string>();
  readonly #failureLog: FailureLog;
  readonly #stalls = new StallGuard();
  readonly #alarm = new Alarm();
  readonly #stopping = new AbortController();
  #failures = 0;
  #failure: string | undefined;
  #started: Promise<void> | undefined;
  #running: Promise<void> | undefined;

  constructor(config: CatalogConfig, services: CatalogServices) {
    this.config = config;
    this.#services = services;
    this.#failureLog = new FailureLog(services.log);
    // Every table that waits to be opened listens to it.
    setMaxListeners(0, this.#stopping.signal);
    services.catalog.expect(config.name, () => {
      if (this.ready || this.#stopping.signal.aborted) return undefined;
      const reason = this.#failure ? `it failed to load. ${this.#failure}` : 'it is still loading. Try again shortly.';
      return new SpiceError('not_ready', `Catalog '${config.name}' is not ready: ${reason}`);
    });
  }

  get status(): ComponentStatus {
    return this.#failures > 0 ? 'Error' : this.ready ? 'Ready' : 'Initializing';
  }

  /** Resolves when the first attempt has ended, well or badly. */
  start(): Promise<void> {
    this.#started ??= this.#attempt();
    this.#running ??= this.#started.then(async () => {
      while (await this.#alarm.wait(this.#stopping.signal)) await this.#attempt();
    });
    return this.#started;
  }

  /** Takes its tables out of the catalog. The queries that have them already can still read them. */
  withdraw(): void {
    this.#stopping.abort();
    for (const dataset of this.#datasets.values()) {
      this.#services.catalog.remove(dataset);
      dataset.version++;
    }
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    if (!this.ready) this.#services.onReady();
    await this.#running;
    await Promise.all([...this.#datasets.keys()].map((path) => this.#remove(path)));
  }

  async #attempt(): Promise<void> {
    const { log } = this.#services;
    try {
      await this.#synchronise();
      if (!this.ready) this.#services.onReady();
      if (!this.ready) log.info(`Catalog ${this.config.name} is ready: ${this.#datasets.size} tables`);
      this.ready = true;
      this.#failures = 0;
      this.#failureLog.reset();
      this.#alarm.set(Date.now() + LISTING_INTERVAL);
    } catch (error) {
      if (this.#stopping.signal.aborted) return;
      this.#failure = messageOf(error);
      this.#failures++;
      const delay = kindOf(error) === 'configuration' ? undefined : retryDelay(this.#failures);
      this.#alarm.set(delay && Date.now() + delay);
      const next = delay ? `Retrying in ${formatDuration(delay)}.` : 'Fix the spicepod.';
      this.#failureLog.report(`Catalog ${this.config.name} failed to load: ${this.#failure}`, next);
    }
  }

  async #synchronise(): Promise<void> {
    const { signal } = this.#stopping;
    const source = await this.#services.source();
    const listed = await this.#stalls.run(signal, (watched) => source.list(watched));
    const paths = new Set(listed.map(({ path }) => path));
    await Promise.all([...this.#datasets.keys()].filter((path) => !paths.has(path)).map((path) => this.#remove(path)));

    const taken = new Set([...this.#datasets.values()].map(({ name }) => nameKey(name)));
    const add = async (table: ListedTable): Promise<void> => {
      const name = { catalog: this.config.name, schema: table.schema, table: table.table };
      if (taken.has(nameKey(name)))
        return this.#leaveOut(name, 'Its name differs from another only in case. Declare it as a dataset.');
      taken.add(nameKey(name));
      try {
        const open = () => this.#openings.run(() => source.open(table, signal), signal);
        const dataset = new CatalogTable(name, open, this.config.writable ? this.#services.engine : undefined);
        if (!source.isLazy) await dataset.open();
        this.#datasets.set(table.path, dataset);
        this.#services.catalog.add(dataset);
      } catch (error) {
        if (!signal.aborted) this.#leaveOut(name, messageOf(error));
      }
    };
    await Promise.all(listed.filter(({ path }) => !this.#datasets.has(path)).map(add));
  }

  /** The table is tried again at each listing, and reported once. */
  #leaveOut(name: TableName, reason: string): void {
    const warning = `Table ${displayName(name)} is left out of its catalog. ${reason}`;
    if (!this.#reported.has(warning)) this.#services.log.warn(warning);
    this.#reported.add(warning);
  }

  async #remove(path: string): Promise<void> {
    const dataset = this.#datasets.get(path);
    if (!dataset) return;
    this.#datasets.delete(path);
    this.#services.catalog.remove(dataset);
    dataset.version++;
    await dataset.close();
  }
}
