import { type Dataset, StillConnecting, type Writable } from '../catalog/catalog.ts';
import type { Replica } from '../catalog/replica.ts';
import type { Rows } from '../contracts/accelerator.ts';
import type { Engine } from '../contracts/engine.ts';
import { type ErrorKind, kindOf, messageOf, SpiceError } from '../contracts/errors.ts';
import type { Logger } from '../contracts/logger.ts';
import type { Table } from '../contracts/table.ts';
import { displayName, type TableName } from '../contracts/table-name.ts';
import type { Schema } from '../contracts/types.ts';
import type { Edit } from '../contracts/writer.ts';
import type { DatasetConfig } from '../spicepod/config.ts';
import { Semaphore } from '../util/semaphore.ts';
import { Workspace } from './copy/workspace.ts';
import { FailureLog } from './failure-log.ts';
import { formatDuration } from './progress.ts';
import { Alarm, retryDelay } from './schedule.ts';
import type { ComponentStatus } from './status.ts';
import { Subscribers } from './subscriptions/subscribers.ts';
import { WriteAttempt } from './writes/attempt.ts';

export interface DatasetServices {
  readonly log: Logger;
  readonly engine: Engine;
  /** Bounds how many datasets load at once. */
  readonly loads: Semaphore;
  openSource(signal: AbortSignal, knownSchema?: Schema): Promise<Table>;
  /** The datasets that this one reads. */
  parents(): readonly ManagedDataset[];
  /** Stops a dataset once the queries that may be reading it have ended. */
  dismiss(dataset: ManagedDataset): void;
}

export interface DatasetFailure {
  readonly kind: ErrorKind;
  readonly message: string;
}

/** A dataset read in place: it connects in the background, and keeps trying until it has. */
export class ManagedDataset implements Dataset {
  readonly kind = 'dataset';
  readonly config: DatasetConfig;
  readonly name: TableName;
  readonly viewSql: string | undefined;
  readonly primaryKey: readonly string[] | undefined;
  readonly search: DatasetConfig['search'];
  readonly writable: Writable | undefined;
  readonly subscribers = new Subscribers();
  version = 0;
  status: ComponentStatus = 'Initializing';
  failure: DatasetFailure | undefined;
  /** All failures so far. */
  errorCount = 0;

  protected readonly label: string;
  protected readonly log: Logger;
  protected readonly alarm = new Alarm();
  protected source: Table | undefined;
  protected hasConnected = false;
  protected failures = 0;

  readonly #services: DatasetServices;
  readonly #failureLog: FailureLog;
  readonly #stopping = new AbortController();
  readonly #writing = new Semaphore(1);
  #opening: Promise<Table> | undefined;
  readonly #children = new Set<ManagedDataset>();
  #started: Promise<void> | undefined;
  #running: Promise<void> | undefined;
  #halted: Promise<void> | undefined;
  /** The dataset of this name from before the spicepod was edited. It answers until this one can. */
  #predecessor: ManagedDataset | undefined;
  #successor: ManagedDataset | undefined;

  constructor(config: DatasetConfig, services: DatasetServices) {
    this.config = config;
    this.name = config.name;
    this.viewSql = config.viewSql;
    this.search = config.search;
    this.primaryKey = config.acceleration?.keys.find(({ primary }) => primary)?.columns;
    this.label = displayName(config.name);
    this.log = services.log;
    this.#services = services;
    this.#failureLog = new FailureLog(services.log);
    if (config.writable) this.writable = { source: () => this.connect(), write: this.#write.bind(this) };
  }

  /** Whether queries are answered. A failed refresh does not take that back. */
  get ready(): boolean {
    return this.config.readyState === 'on_registration' || this.#answering() !== undefined;
  }

  get replica(): Replica | undefined {
    return this.serving() ? this.servedReplica() : this.#predecessor?.replica;
  }

  /** A source that is read in place has every position already, but the datasets that this one reads may not. */
  async reach(position: string | undefined, signal: AbortSignal): Promise<void> {
    const parents = this.#services.parents();
    await Promise.all(parents.map((parent) => parent.reach(position, signal)));
    if (parents.length > 0) await this.caughtUp(signal);
  }

  table(): Table {
    const table = this.#answering();
    if (table) return table;
    const reason = this.failure
      ? `it failed to load. ${this.failure.message}`
      : 'it is still loading. Try again shortly.';
    const message = `Dataset '${this.label}' is not ready: ${reason}`;
    const connecting = this.status === 'Initializing' && !this.hasConnected && !this.signal.aborted;
    if (!connecting || this.config.readyState !== 'on_registration') throw new SpiceError('not_ready', message);
    const attempt = this.start();
    throw new StillConnecting(message, Promise.race([attempt, this.connect().catch(() => attempt)]));
  }

  /** Starts loading. Resolves when the first attempt has ended, well or badly. */
  start(): Promise<void> {
    this.#started ??= this.#predecessor ? this.#predecessor.#halt().then(() => this.#attempt()) : this.#attempt();
    this.#running ??= this.#started.then(async () => {
      while (await this.alarm.wait(this.signal)) await this.#attempt();
    });
    return this.#started;
  }

  /** Runs a task while this runtime does not change the rows that are served. */
  exclusively<Result>(signal: AbortSignal, task: (work: Workspace) => Promise<Result>): Promise<Result> {
    return this.#writing.run(() => Workspace.lend(this.#services.engine, signal, task), signal);
  }

  /** Takes the place of a dataset, before starting. The other stops refreshing, and is dismissed once this one serves. */
  succeed(predecessor: ManagedDataset): void {
    this.#predecessor = predecessor;
    predecessor.#successor = this;
    for (const child of predecessor.#children) this.#children.add(child);
    predecessor.retire();
  }

  /** Says that it has left the catalog. The queries that have it already can still read it. */
  retire(): void {
    // Equal to no version, so that not even a query that is still running gets its answer cached.
    this.version = Number.NaN;
    for (const subscriber of this.subscribers) subscriber.retired();
  }

  async stop(): Promise<void> {
    await this.#halt();
    this.dismissPredecessor();
    this.status = 'ShuttingDown';
    await this.disconnect();
  }

  protected dismissPredecessor(): void {
    if (this.#predecessor) this.#services.dismiss(this.#predecessor);
    this.#predecessor = undefined;
  }

  protected get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Waits for background work to end, after `signal` has fired. */
  protected async settle(): Promise<void> {}

  /** Resolves with the number of rows, once this dataset's own queries see the write. */
  protected store(attempt: WriteAttempt): Promise<number> {
    return this.exclusively(attempt.signal, async (work) => {
      const returning = attempt.edit.kind === 'insert' && this.subscribers.size > 0;
      const { count, added } = await attempt.run(work, { returning });
      if (count > 0) await (added ? this.inserted(added, count) : this.changed());
      return count;
    });
  }

  /** A write may have reached the source without showing here. */
  protected distrust(): void {
    this.changed();
  }

  /** Resolves once this dataset shows the last change of its parents, or has failed to. */
  protected async caughtUp(_signal: AbortSignal): Promise<void> {}

  protected serving(): Table | undefined {
    return this.source;
  }

  protected servedReplica(): Replica | undefined {
    return undefined;
  }

  protected async load(): Promise<void> {
    await this.#loadParents();
    await this.inTurn(() => this.connect());
    this.status = 'Ready';
    this.changed();
    this.log.info(`Dataset ${this.label} is ready (${this.config.from}, read in place)`);
  }

  /** Sets the alarm for the next attempt, and says when that is. */
  protected scheduleRetry(maxDelay = Number.POSITIVE_INFINITY): string {
    const delay = Math.min(retryDelay(this.failures), maxDelay);
    this.alarm.set(Date.now() + delay);
    return `Retrying in ${formatDuration(delay)}.`;
  }

  protected inTurn<Result>(task: () => Promise<Result>): Promise<Result> {
    return this.#services.loads.run(task, this.signal);
  }

  protected watchParents(): void {
    for (const parent of this.#services.parents()) parent.#children.add(this);
  }

  /** Opens the source as it is now. It takes the place of the earlier one only if `accept` does not throw. */
  protected async withCurrentSource<Result>(
    knownSchema: Schema | undefined,
    accept: (source: Table) => Promise<Result>,
  ): Promise<Result> {
    await this.#loadParents();
    const earlier = this.source;
    if (!earlier || earlier.refresh?.schemaIsFixed) return accept(await this.inTurn(() => this.connect(knownSchema)));
    const source = await this.inTurn(() => this.#services.openSource(this.signal, knownSchema));
    let spare = source;
    try {
      const result = await accept(source);
      [spare, this.source, this.#opening] = [earlier, source, Promise.resolve(source)];
      return result;
    } finally {
      await spare.close?.();
    }
  }

  protected changed(): void {
    this.#retireAnswers();
    this.subscribers.replaced();
  }

  /** A change that brought `rows`, and made the dataset grow by `growth`. */
  protected inserted(rows: Rows, growth: number): Promise<void> {
    this.#retireAnswers();
    return this.subscribers.inserted(this.#services.engine, rows, growth);
  }

  protected parentChanged(): void {
    if (this.source) this.changed();
    else this.alarm.set(Date.now());
  }

  protected async connect(knownSchema?: Schema): Promise<Table> {
    this.#opening ??= this.#services.openSource(this.signal, knownSchema);
    try {
      this.source = await this.#opening;
      if (this.writable && !this.source.writer && !this.hasConnected)
        this.log.warn(
          `Dataset ${this.label}: 'access: read_write' has no effect, since ${this.config.columnTypes ? 'its source takes no writes, or columns[].type casts a column' : 'its source takes no writes'}.`,
        );
      this.hasConnected = true;
      return this.source;
    } catch (error) {
      this.#opening = undefined;
      throw error;
    }
  }

  protected async disconnect(): Promise<void> {
    const opening = this.#opening;
    this.#opening = undefined;
    this.source = undefined;
    await (await opening?.catch(() => undefined))?.close?.();
  }

  /** Reports a failure, and sets the alarm for the next attempt. */
  protected fail(error: unknown): void {
    if (this.signal.aborted) return;
    this.failure = { kind: kindOf(error), message: messageOf(error) };
    this.failures++;
    this.errorCount++;
    this.status = 'Error';
    const next = this.failure.kind === 'configuration' ? 'Fix the spicepod.' : this.scheduleRetry();
    const subject = `${this.viewSql === undefined ? 'Dataset' : 'View'} ${this.label}`;
    this.#failureLog.report(`${subject} failed to load: ${this.failure.message}`, next);
  }

  #answering(): Table | undefined {
    return this.serving() ?? (this.#predecessor ? this.#predecessor.#answering() : undefined);
  }

  /** Ends all writing. */
  #halt(): Promise<void> {
    this.#stopping.abort();
    this.#halted ??= (async () => {
      await this.#running;
      await this.settle();
      await this.exclusively(new AbortController().signal, async () => undefined);
    })();
    return this.#halted;
  }

  /** Retires cached answers, here and in the datasets that read this one. */
  #retireAnswers(): void {
    this.version++;
    for (const child of this.#children) {
      if (child.signal.aborted) this.#children.delete(child);
      else child.parentChanged();
    }
  }

  async #write(edit: Edit, signal: AbortSignal): Promise<number> {
    if (this.#predecessor) await this.start();
    const source = await this.connect();
    if (this.#successor?.writable) return this.#successor.writable.write(edit, signal);
    if (this.#successor) throw new SpiceError('read_only', `Dataset '${this.label}' has just become read-only.`);
    const attempt = new WriteAttempt(source, edit, signal);
    try {
      const count = await this.store(attempt).catch((error) => {
        if (attempt.state !== 'open') this.distrust();
        throw error;
      });
      if (count > 0) await this.#childrenCaughtUp(signal);
      return count;
    } catch (error) {
      throw attempt.explain(error);
    } finally {
      attempt.detach();
    }
  }

  async #childrenCaughtUp(signal: AbortSignal): Promise<void> {
    const wait = (child: ManagedDataset) => child.caughtUp(signal).then(() => child.#childrenCaughtUp(signal));
    await Promise.all([...this.#children].map(wait));
  }

  /** Parents load first, and outside this dataset's turn, which they might need themselves. */
  async #loadParents(): Promise<void> {
    await Promise.all(this.#services.parents().map((parent) => parent.start()));
    this.watchParents();
  }

  async #attempt(): Promise<void> {
    try {
      await this.load();
      if (this.serving()) this.dismissPredecessor();
      this.#failureLog.reset();
      this.failure = undefined;
      this.failures = 0;
    } catch (error) {
      this.fail(error);
    }
  }
}
