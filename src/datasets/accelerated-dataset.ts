import type { Replica } from '../catalog/replica.ts';
import type { RefreshMode } from '../contracts/connector.ts';
import { messageOf, SpiceError, throwIfAborted } from '../contracts/errors.ts';
import { type Feed, type Lag, SchemaChanged } from '../contracts/feed.ts';
import type { Table } from '../contracts/table.ts';
import type { AccelerationConfig, DatasetConfig } from '../spicepod/config.ts';
import { spanOfSignal, type Tracer } from '../telemetry/tasks.ts';
import { pause } from '../util/pause.ts';
import { type RetryPolicy, retry } from '../util/retry.ts';
import type { LocalCopy } from './copy/local-copy.ts';
import { SchemaBlocked } from './copy/schema-change.ts';
import type { Workspace } from './copy/workspace.ts';
import { Following } from './following.ts';
import { type DatasetServices, ManagedDataset } from './managed-dataset.ts';
import type { Refresh } from './modes/refresh.ts';
import { formatRows } from './progress.ts';
import { RefreshQueue } from './refresh-queue.ts';
import { Refresher, type RefresherServices, type RefreshOverrides } from './refresher.ts';
import { createSchedule, every, randomDelay, type Schedule } from './schedule.ts';
import type { SnapshotListing } from './snapshots/manifest.ts';
import type { WriteAttempt } from './writes/attempt.ts';
import { writeThrough, writeToSource } from './writes/write-through.ts';

export type AccelerationServices = DatasetServices & RefresherServices & { readonly tracer: Tracer };

/** A stream that has broken falls further behind with each second, so it is tried more often than a refresh. */
const MAX_STREAM_RETRY_DELAY = 5000;
/** A migration that a feed meets before it has caught up is no failure, unless they keep coming. */
const ON_SCHEMA_CHANGE: RetryPolicy = {
  retriesFor: (error) => (error instanceof SchemaChanged ? 3 : 0),
  firstDelay: 10,
};
const RECONNECT_POLL_MILLISECONDS = 50;

/** A dataset served from a local copy. This decides when the copy is refreshed; `Refresher` does it. */
export class AcceleratedDataset extends ManagedDataset {
  readonly fallback: (() => Promise<Table>) | undefined;
  /** Used from the next refresh on. */
  refreshSql: string | undefined;

  readonly #acceleration: AccelerationConfig;
  readonly #services: AccelerationServices;
  readonly #requests = new RefreshQueue();
  #refresher: Refresher | undefined;
  #schedule: Schedule = () => undefined;
  #following: Following | undefined;
  #feed: Feed | undefined;
  readonly #chores: Promise<void>[] = [];
  #streams = false;
  #hasRefreshed = false;
  /** `on_schema_change: fail` has taken the copy out of service. */
  #withdrawn = false;
  /** A refresh that another dataset causes starts no earlier, so that a busy parent leaves time for queries. */
  #restUntil = 0;

  constructor(config: DatasetConfig, acceleration: AccelerationConfig, services: AccelerationServices) {
    super(config, services);
    this.#acceleration = acceleration;
    this.#services = services;
    this.refreshSql = acceleration.refresh.sql;
    this.fallback = acceleration.onZeroResults === 'use_source' ? () => this.connect() : undefined;
  }

  /** Undefined until the accelerator is open. */
  get copy(): LocalCopy | undefined {
    return this.#refresher?.copy;
  }

  get showsChanges(): boolean {
    return this.copy?.complete !== undefined && !this.fallback;
  }

  get lastRefresh(): Date | undefined {
    return this.copy?.complete?.refreshedAt;
  }

  /** Undefined unless it follows a stream that can tell. A broken one knows only how things were. */
  get lag(): Lag | undefined {
    return this.failure ? undefined : this.#feed?.lag?.();
  }

  get nextRefresh(): Date | undefined {
    return this.alarm.dueAt === undefined ? undefined : new Date(this.alarm.dueAt);
  }

  async listSnapshots(): Promise<SnapshotListing[]> {
    const snapshots = await this.#services.snapshots();
    if (snapshots) return snapshots.list(this.signal);
    throw new SpiceError('invalid_query', `Dataset ${this.label} does not have snapshots enabled`);
  }

  /** Rejects what a refresh of this dataset could not do. */
  async checkOverrides({ sql, mode }: RefreshOverrides): Promise<void> {
    if (sql !== undefined) await this.#services.reader.check(this.name, this.source, sql);
    const own = await this.#services.mode();
    const possible: RefreshMode[] = own === 'snapshot' || (await this.#services.streamsOnly()) ? [own] : [own, 'full'];
    if (own === 'full' && this.config.time) possible.push('append');
    if (mode === undefined || possible.includes(mode)) return;
    const choices = [...new Set(possible)].join(' or ');
    throw new SpiceError(
      'invalid_query',
      `Dataset ${this.label} cannot be refreshed in mode '${mode}'. Use ${choices}.`,
    );
  }

  /** Asks for a refresh. One that is running finishes first, since it may have read older data. */
  requestRefresh(overrides: RefreshOverrides, jitterMax = 0): void {
    this.#requests.add(overrides);
    this.#refreshAt(Date.now() + randomDelay(jitterMax));
  }

  override exclusively<Result>(signal: AbortSignal, task: (work: Workspace) => Promise<Result>): Promise<Result> {
    return this.copy ? this.copy.exclusively(signal, task) : super.exclusively(signal, task);
  }

  override async reach(position: string | undefined, signal: AbortSignal): Promise<void> {
    const follows = this.#streams || (await this.#services.mode()) === 'changes';
    const cannot = (): SpiceError => {
      const cause = `Dataset '${this.label}' does not follow its source's log, so it cannot wait for a position.`;
      return new SpiceError(
        'invalid_query',
        `${cause} Use refresh_mode changes on postgres or mysql, or send no position.`,
      );
    };
    // A copy of files or of an API is no part of any database's transactions.
    if (!follows && this.source?.remote) throw cannot();
    if (!follows) return super.reach(position, signal);
    for (; ; await pause(RECONNECT_POLL_MILLISECONDS, signal)) {
      const following = this.#following;
      if (following && !following.hasPositions) throw cannot();
      if (await following?.reach(position, signal)) return;
    }
  }

  override async stop(): Promise<void> {
    await super.stop();
    this.#requests.abandon();
    await this.copy?.close();
  }

  protected override async settle(): Promise<void> {
    await Promise.all([this.#following?.stop(), ...this.#chores]);
  }

  protected override async store(attempt: WriteAttempt): Promise<number> {
    const refresher = this.#refresher;
    if (!refresher) throw new SpiceError('not_ready', `Dataset '${this.label}' is not ready: it is still loading.`);
    const plan = () => refresher.plan(attempt.source, { sql: this.refreshSql });
    // A feed brings the rows by itself, and must not be held up meanwhile.
    const { count, applied } = await (this.#streams
      ? super.exclusively(attempt.signal, async (work) => writeToSource(await plan(), work, attempt))
      : this.exclusively(attempt.signal, async (work) => writeThrough(await plan(), work, attempt)));
    if (this.fallback) this.version++;
    if (!applied) await this.#catchUpWithSource(attempt.clientSignal);
    return count;
  }

  protected override distrust(): void {
    this.version++;
    if (!this.#streams && !this.#requests.waiting) this.requestRefresh({});
  }

  protected override async caughtUp(signal: AbortSignal): Promise<void> {
    if (!this.copy?.complete || this.status === 'Error') return;
    if (this.#requests.waiting) this.#refreshAt(Date.now());
    await this.#requests.join(signal).catch(() => throwIfAborted(signal));
  }

  protected override serving(): Table | undefined {
    if (this.#withdrawn) return undefined;
    const fromSource = this.config.readyState !== 'on_load' && !this.#refresher?.streamsOnly;
    return this.copy?.complete?.table ?? (fromSource ? this.source : undefined);
  }

  protected override servedReplica(): Replica | undefined {
    return this.copy?.complete && this.copy.replica;
  }

  protected override async load(): Promise<void> {
    if (!this.#refresher && (await this.#open())) return;
    const refresher = this.#refresher as Refresher;
    if (this.#requests.advance()) {
      this.failures = 0;
      this.alarm.set(undefined);
    }
    if (this.status === 'Ready') this.status = 'Refreshing';
    const start = Date.now();
    try {
      await this.#following?.stop();
      await this.#traced(() => retry(() => this.#refresh(refresher), ON_SCHEMA_CHANGE, this.signal));
    } catch (error) {
      this.#requests.fail(error);
      refresher.copy.replica.trustAsRestored();
      if (error instanceof SchemaBlocked && this.config.onSchemaChange === 'fail') this.#withdraw(true);
      // Until one load has worked, the schema may be part of what needs fixing, so it is inferred anew.
      if (!this.#hasRefreshed && this.config.readyState === 'on_load') await this.disconnect();
      throw error;
    }
    this.#hasRefreshed = true;
    this.#withdraw(false);
    refresher.snapshots?.refreshed(this.#streams);
    this.#restUntil = 2 * Date.now() - start;
    this.#requests.finish();
    this.status = this.#requests.waiting ? 'Refreshing' : 'Ready';
    if (!this.#requests.waiting && !this.#streams) this.alarm.set(this.#schedule(Date.now()));
  }

  protected override parentChanged(): void {
    // Queries may be reading through to the parent, before the first load or when they find no rows.
    if (this.fallback || !this.copy?.complete) this.version++;
    if (this.#requests.waiting) return;
    this.#requests.add({});
    this.#refreshAt(Math.max(Date.now(), this.#restUntil));
  }

  protected override scheduleRetry(): string {
    const kept = this.copy?.complete && !this.#withdrawn ? 'The earlier data is still served. ' : '';
    if (this.#requests.waiting) {
      this.status = 'Refreshing';
      return `${kept}A newer refresh follows.`;
    }
    if (this.#streams) return kept + super.scheduleRetry(MAX_STREAM_RETRY_DELAY);
    const { retryEnabled, retryMaxAttempts = Number.POSITIVE_INFINITY } = this.#acceleration.refresh;
    // The retry settings are about refreshes. A dataset that has nothing to serve keeps trying to connect.
    const neverConnected = !this.copy?.complete && !this.hasConnected;
    if (neverConnected || (retryEnabled && this.failures <= retryMaxAttempts)) return kept + super.scheduleRetry();
    this.#requests.finish();
    this.failures = 0;
    this.alarm.set(this.#schedule(Date.now()));
    return `${kept}No retry is left before the next refresh.`;
  }

  /** Resolves once queries see what has just been written to the source. */
  async #catchUpWithSource(signal: AbortSignal): Promise<void> {
    // Until the first load has ended, queries may be reading the source.
    if (!this.copy?.complete) this.changed();
    if (this.#following?.hasPositions) {
      if (await this.#following.reach(undefined, signal)) return;
      throw new SpiceError('source', 'The stream of changes is interrupted.');
    }
    // Unless it comes in a new file, only a whole load is sure to find an edit, or a new row with an old time.
    const done = this.#requests.addAndWait({ mode: this.source?.refresh?.parts ? undefined : 'full' }, signal);
    this.#refreshAt(Date.now());
    await done;
  }

  #refreshAt(time: number): void {
    if (this.status !== 'Initializing') this.status = 'Refreshing';
    this.alarm.set(time);
  }

  #withdraw(withdrawn: boolean): void {
    if (withdrawn === this.#withdrawn) return;
    this.#withdrawn = withdrawn;
    this.changed();
  }

  /** Opens the accelerator, and serves the copy of an earlier run if it still matches. True when no refresh is due yet. */
  async #open(): Promise<boolean> {
    const { refresh, retention } = this.#acceleration;
    this.#schedule = await createSchedule(refresh);
    const refresher = await Refresher.open(this.config, this.#acceleration, this.#services, this.signal);
    const { copy } = refresher;
    this.#refresher = refresher;
    let served = copy.complete;
    copy.observe((event) => {
      const before = served;
      served = copy.complete;
      // The two may share their storage, so from here on the predecessor's rows cannot be trusted.
      this.dismissPredecessor();
      const rows = event.kind === 'changed' ? event.change.insert : undefined;
      if (before && served && rows) return this.inserted(rows, served.rowCount - before.rowCount);
      if (served ? event.kind !== 'stamped' || !before : before) this.changed();
      return undefined;
    });
    if (retention) this.#chores.push(every(retention.checkInterval, this.signal, () => this.#evict(copy)));
    if (refresher.snapshots) this.#chores.push(refresher.snapshots.keepSaving(copy, this.signal));
    this.#streams = refresher.streams;

    const restored = copy.complete;
    if (!restored) return false;
    this.watchParents();
    this.changed();
    this.status = 'Ready';
    const from = `stored copy of ${restored.refreshedAt.toISOString()}`;
    this.log.info(`Dataset ${this.label} is ready: ${formatRows(restored.rowCount)} (${from})`);
    if (this.#requests.waiting) return false;
    const atOnce = refresh.onStartup === 'always' || refresh.mode === 'snapshot' || this.#streams;
    this.alarm.set(atOnce ? Date.now() : this.#schedule(restored.refreshedAt.getTime()));
    return true;
  }

  async #evict(copy: LocalCopy): Promise<void> {
    try {
      const count = await copy.exclusively(this.signal, (work) => copy.evict(work));
      if (count > 0) this.log.info(`Dataset ${this.label}: retention removed ${formatRows(count)}`);
    } catch (error) {
      if (!this.signal.aborted) this.log.error(`Dataset ${this.label}: retention failed: ${messageOf(error)}`);
    }
  }

  #traced(refresh: () => Promise<void>): Promise<void> {
    const { trace } = this.#requests.current ?? {};
    const span = this.#services.tracer.start('acceleration_refresh', this.label, { dataset: this.label }, trace);
    spanOfSignal.set(this.signal, span);
    return span.around(refresh).finally(() => spanOfSignal.delete(this.signal));
  }

  async #refresh(refresher: Refresher): Promise<void> {
    if (await refresher.pullSnapshot(this.signal)) return;
    const { sql = this.refreshSql, mode } = this.#requests.current ?? {};
    const refresh = await this.withCurrentSource(refresher.knownSchema, async (source) => {
      await refresher.copy.learnIndexes(source, this.signal);
      return refresher.plan(source, { sql, mode });
    });
    const feed = refresher.feedOf(refresh);
    this.#feed = feed;
    this.#streams = feed !== undefined;
    // The tables of a shared stream resume together, or it would have to go back for each latecomer.
    if (feed?.stream && refresh.continues) return this.#follow(refresher, refresh, feed);
    await this.inTurn(() => (feed ? this.#follow(refresher, refresh, feed) : refresher.run(refresh, this.signal)));
  }

  #follow(refresher: Refresher, refresh: Refresh, feed: Feed): Promise<void> {
    this.#following = new Following(feed, this.signal, {
      run: (signal, onCaughtUp) => refresher.follow(refresh, feed, signal, onCaughtUp),
      onBroken: (error) => (error instanceof SchemaChanged ? this.alarm.set(Date.now()) : this.fail(error)),
    });
    return this.#following.caughtUp;
  }
}
