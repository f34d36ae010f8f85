import { setMaxListeners } from 'node:events';
import type { Catalog } from '../catalog/catalog.ts';
import type { ListedTable } from '../contracts/connector.ts';
import type { Engine } from '../contracts/engine.ts';
import { kindOf, messageOf, SpiceError } from '../contracts/errors.ts';
import type { Logger } from '../contracts/logger.ts';
import type { Table } from '../contracts/table.ts';
import { displayName, nameKey, type TableName } from '../contracts/table-name.ts';
import type { CatalogConfig } from '../spicepod/config.ts';
import { Semaphore } from '../util/semaphore.ts';
import { StallGuard } from '../util/stall.ts';
import { CatalogTable } from './catalog-table.ts';
import { FailureLog } from './failure-log.ts';
import type { ManagedDataset } from './managed-dataset.ts';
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
  /** Set if the catalog is accelerated. Makes the dataset that keeps a table's copy, which has yet to start. */
  readonly accelerate: ((table: ListedTable) => ManagedDataset) | undefined;
  /** Stops a dataset once the queries that may be reading it have ended. */
  dismiss(dataset: ManagedDataset): void;
  /** Called when its tables have first been listed, or it has stopped without that. */
  onReady(): void;
}

const LISTING_INTERVAL = 60_000;
/** The copies keep up with their tables, so the list of tables should too. */
const ACCELERATED_LISTING_INTERVAL = 10_000;
const OPENED_AT_ONCE = 4;

/** Keeps the tables of a remote catalog in ours: new ones are added, and dropped ones removed. */
export class ManagedCatalog {
  readonly config: CatalogConfig;
  ready = false;

  readonly #services: CatalogServices;
  /** By their paths. Under acceleration, only those whose copies have failed to load, as a view's does under `changes`. */
  readonly #tables = new Map<string, CatalogTable>();
  readonly #copies = new Map<string, ManagedDataset>();
  readonly #openings = new Semaphore(OPENED_AT_ONCE);
  readonly #reported = new Set<string>();
  readonly #failureLog: FailureLog;
  readonly #stalls = new StallGuard();
  readonly #alarm = new Alarm();
  readonly #stopping = new AbortController();
  #predecessor: ManagedCatalog | undefined;
  #failures = 0;
  #failure: string | undefined;
  #started: Promise<void> | undefined;
  #running: Promise<void> | undefined;

  /** `predecessor` is the catalog of this name from before the spicepod was edited. */
  constructor(config: CatalogConfig, services: CatalogServices, predecessor?: ManagedCatalog) {
    this.#predecessor = predecessor;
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

  /** Its accelerated tables. */
  get copies(): ManagedDataset[] {
    return [...this.#copies.values()];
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
    for (const dataset of [...this.#tables.values(), ...this.copies]) {
      this.#services.catalog.remove(dataset);
      dataset.retire();
    }
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    if (!this.ready) this.#services.onReady();
    // A listing waits for the first loads of its copies.
    await Promise.all([this.#running, ...this.#paths.map((path) => this.#remove(path))]);
    await Promise.all(this.#paths.map((path) => this.#remove(path)));
  }

  async #attempt(): Promise<void> {
    const { log } = this.#services;
    try {
      await this.#synchronise();
      if (!this.ready) this.#services.onReady();
      if (!this.ready) log.info(`Catalog ${this.config.name} is ready: ${this.#paths.length} tables`);
      this.ready = true;
      this.#predecessor = undefined;
      this.#failures = 0;
      this.#failureLog.reset();
      this.#alarm.set(Date.now() + (this.config.acceleration ? ACCELERATED_LISTING_INTERVAL : LISTING_INTERVAL));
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
    await Promise.all(this.#paths.filter((path) => !paths.has(path)).map((path) => this.#remove(path)));

    const owners = new Map([...this.#tables, ...this.#copies].map(([path, { name }]) => [nameKey(name), path]));
    const add = async (table: ListedTable): Promise<void> => {
      const name = { catalog: this.config.name, schema: table.schema, table: table.table };
      if ((owners.get(nameKey(name)) ?? table.path) !== table.path)
        return this.#leaveOut(name, 'Its name differs from another only in case. Declare it as a dataset.');
      owners.set(nameKey(name), table.path);
      if (await this.#accelerate(table)) return this.#closeTable(table.path);
      if (this.#tables.has(table.path) || signal.aborted) return;
      try {
        const open = () => this.#openings.run(() => source.open(table, signal), signal);
        const dataset = new CatalogTable(name, open, this.config.writable ? this.#services.engine : undefined);
        if (!source.isLazy) await dataset.open();
        this.#tables.set(table.path, dataset);
        this.#services.catalog.add(dataset);
        if (this.#copies.has(table.path))
          this.#services.log.warn(`Table ${displayName(name)} is read from the source until its copy has loaded.`);
      } catch (error) {
        if (!signal.aborted) this.#leaveOut(name, messageOf(error));
      }
    };
    await Promise.all(listed.map(add));
  }

  /** Starts the table's copy, if it is to have one. True if that answers queries, or will once it has loaded. */
  async #accelerate(table: ListedTable): Promise<boolean> {
    const { accelerate, catalog } = this.#services;
    const { signal } = this.#stopping;
    if (!accelerate || signal.aborted) return false;
    let copy = this.#copies.get(table.path);
    if (!copy) {
      copy = accelerate(table);
      const earlier = this.#predecessor ? this.#predecessor.#handOver(table.path) : undefined;
      if (earlier) copy.succeed(earlier);
      this.#copies.set(table.path, copy);
      // The plain table of an earlier catalog answers for as long as it can.
      if (earlier || !catalog.get(copy.name)) catalog.add(copy);
      const attempt = copy.start();
      // A later table's load must not hold up the listings.
      if (this.ready) return true;
      await attempt;
    }
    if (signal.aborted || (!copy.ready && (copy.failure || this.#tables.has(table.path)))) return false;
    catalog.add(copy);
    return true;
  }

  /** Gives up a copy to the catalog that takes this one's place, since the two would share its storage. */
  #handOver(path: string): ManagedDataset | undefined {
    const copy = this.#copies.get(path);
    // Another listing would add the table again.
    if (copy) this.#stopping.abort();
    this.#copies.delete(path);
    return copy;
  }

  /** The table is tried again at each listing, and reported once. */
  #leaveOut(name: TableName, reason: string): void {
    const warning = `Table ${displayName(name)} is left out of its catalog. ${reason}`;
    if (!this.#reported.has(warning)) this.#services.log.warn(warning);
    this.#reported.add(warning);
  }

  get #paths(): string[] {
    return [...new Set([...this.#tables.keys(), ...this.#copies.keys()])];
  }

  async #remove(path: string): Promise<void> {
    const copy = this.#copies.get(path);
    this.#copies.delete(path);
    if (copy) {
      this.#services.catalog.remove(copy);
      copy.retire();
      if (this.#stopping.signal.aborted) await copy.stop();
      else this.#services.dismiss(copy);
    }
    await this.#closeTable(path);
  }

  async #closeTable(path: string): Promise<void> {
    const table = this.#tables.get(path);
    if (!table) return;
    this.#tables.delete(path);
    this.#services.catalog.remove(table);
    table.retire();
    await table.close();
  }
}
