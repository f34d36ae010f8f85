import type { Commits } from '../catalog/commits.ts';
import type { Accelerator } from '../contracts/accelerator.ts';
import type { RefreshMode } from '../contracts/connector.ts';
import type { Engine } from '../contracts/engine.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { Feed } from '../contracts/feed.ts';
import type { Logger } from '../contracts/logger.ts';
import type { Table } from '../contracts/table.ts';
import { displayName } from '../contracts/table-name.ts';
import type { Schema } from '../contracts/types.ts';
import type { AccelerationConfig, DatasetConfig } from '../spicepod/config.ts';
import { emptyRelation } from '../sql/relations.ts';
import type { TraceContext } from '../telemetry/trace-context.ts';
import { StallGuard } from '../util/stall.ts';
import type { CopySearch } from './copy/copy-search.ts';
import { type CopyRules, LocalCopy } from './copy/local-copy.ts';
import { tableOver } from './copy/workspace.ts';
import { withSteps } from './feed-steps.ts';
import { appendNew, appendTime } from './modes/append.ts';
import { feedOf, follow } from './modes/follow.ts';
import { loadFully, type Outcome } from './modes/full.ts';
import { planRefresh, type Refresh } from './modes/refresh.ts';
import { NO_SNAPSHOTS } from './modes/refusals.ts';
import { formatDuration, formatRows, withProgress } from './progress.ts';
import type { Snapshots } from './snapshots/snapshots.ts';
import type { SourceReader } from './source-reader.ts';

export interface RefreshOverrides {
  /** For this refresh only. */
  readonly sql?: string | undefined;
  readonly mode?: RefreshMode | undefined;
  /** Of the request that asked for it. */
  readonly trace?: TraceContext | undefined;
}

export interface RefresherServices {
  readonly log: Logger;
  readonly engine: Engine;
  readonly commits: Commits;
  readonly reader: SourceReader;
  mode(): Promise<RefreshMode>;
  streamsOnly(): Promise<boolean>;
  rules(): Promise<CopyRules>;
  openAccelerator(): Promise<Accelerator>;
  search(): Promise<CopySearch | undefined>;
  snapshots(): Promise<Snapshots | undefined>;
  /** A digest of everything that decides which rows a refresh loads. */
  definition(refreshSql: string | undefined): Promise<string>;
}

interface Parts {
  readonly dataset: DatasetConfig;
  readonly acceleration: AccelerationConfig;
  readonly services: RefresherServices;
  readonly rules: CopyRules;
  readonly mode: RefreshMode;
  readonly snapshots: Snapshots | undefined;
}

/** Brings a dataset's copy up to date from its source, in whichever mode. */
export class Refresher {
  readonly copy: LocalCopy;
  readonly streamsOnly: boolean;
  readonly #parts: Parts;
  readonly #subject: string;
  readonly #stalls: StallGuard;

  private constructor(parts: Parts, copy: LocalCopy, streamsOnly: boolean) {
    this.#parts = parts;
    this.copy = copy;
    this.#stalls = new StallGuard(parts.acceleration.refresh.stallTimeout);
    this.streamsOnly = streamsOnly;
    this.#subject = `${parts.dataset.viewSql === undefined ? 'Dataset' : 'View'} ${displayName(parts.dataset.name)}`;
  }

  /** Opens the accelerator, and takes up the copy of an earlier run or a snapshot, if the same settings made it. */
  static async open(
    dataset: DatasetConfig,
    acceleration: AccelerationConfig,
    services: RefresherServices,
    signal: AbortSignal,
  ): Promise<Refresher> {
    const [mode, streamsOnly, rules, definition, snapshots] = await Promise.all([
      services.mode(),
      services.streamsOnly(),
      services.rules(),
      services.definition(acceleration.refresh.sql),
      services.snapshots(),
    ]);
    const accelerator = await services.openAccelerator();
    const search = await services.search().catch((error) => accelerator.close().then(() => Promise.reject(error)));
    const copy = new LocalCopy(services.engine, services.commits, accelerator, { ...rules, search });
    const refresher = new Refresher({ dataset, acceleration, services, rules, mode, snapshots }, copy, streamsOnly);
    const restored = acceleration.startFresh ? undefined : accelerator.restored;
    try {
      if (restored && (restored.definition === definition || mode === 'snapshot'))
        await copy.exclusively(signal, (work) => copy.adopt(work, restored));
      else if (restored)
        services.log.info(`${refresher.#subject} has a new definition, so its stored copy is loaded again`);
      if (!copy.current && mode !== 'snapshot') await snapshots?.bootstrap(copy, definition, signal);
      return refresher;
    } catch (error) {
      await copy.close();
      throw error;
    }
  }

  /** Whether it is known to follow a feed, before the source has been opened. */
  get streams(): boolean {
    if (this.#parts.mode === 'snapshot') return false;
    return this.streamsOnly || this.#parts.mode === 'changes' || this.copy.position.feed !== undefined;
  }

  get snapshots(): Snapshots | undefined {
    return this.#parts.snapshots;
  }

  /** `refresh_mode: snapshot`. False for any other mode. */
  async pullSnapshot(signal: AbortSignal): Promise<boolean> {
    if (this.#parts.mode !== 'snapshot') return false;
    if (!this.snapshots) {
      throw new SpiceError('configuration', NO_SNAPSHOTS);
    }
    await this.snapshots.loadNewest(this.copy, undefined, signal);
    if (this.copy.complete) return true;
    throw new SpiceError('not_found', 'There is no snapshot of it yet. Start the runtime that creates them.');
  }

  get knownSchema(): Schema | undefined {
    return this.copy.position.sourceSchema ?? this.copy.sourceColumns;
  }

  /** Throws if the source's columns do not fit the copy or the settings. */
  async plan(source: Table, { sql, mode: asked }: RefreshOverrides): Promise<Refresh> {
    const { dataset, acceleration, services, rules, mode: own } = this.#parts;
    const { copy } = this;
    // Other SQL for one append only picks other rows to add. It must not discard those that are there.
    const reloads = (asked ?? own) === 'full';
    const definition = await services.definition(own === 'full' && reloads ? sql : acceleration.refresh.sql);
    const startsOver = asked === 'full' && own !== 'full' && sql !== acceleration.refresh.sql;
    const unrelated = startsOver || copy.current?.definition !== definition;
    const { reader } = services;
    const refresh = await planRefresh({
      dataset,
      acceleration,
      reader,
      stalls: this.#stalls,
      copy,
      source,
      sql,
      definition,
      unrelated,
      mode: reloads ? own : (asked ?? own),
      reloads,
    });
    await rules.retention?.check(tableOver({ sql: emptyRelation(refresh.schema), schema: refresh.schema }));
    return refresh;
  }

  feedOf(refresh: Refresh): Feed | undefined {
    const feed = feedOf(refresh, this.streamsOnly);
    // A stream has keepalives of its own, but its first load is a read like any other.
    return (
      feed &&
      withSteps(feed, (step, signal) =>
        step.kind === 'snapshot' && step.rows.kind === 'batches'
          ? { ...step.rows, batches: this.#stalls.each(step.rows.batches, signal) }
          : step.rows,
      )
    );
  }

  async run(refresh: Refresh, signal: AbortSignal): Promise<void> {
    const { dataset, services } = this.#parts;
    const { copy } = this;
    if (refresh.mode === 'append') appendTime(refresh);
    const start = performance.now();
    const verb = copy.complete ? 'was refreshed' : 'is ready';
    const { added, isUnchanged, note } = await withProgress(services.log, displayName(dataset.name), (onProgress) =>
      copy.exclusively(signal, async (work): Promise<Outcome & { added?: number }> => {
        if (refresh.continues) return { added: await appendNew(refresh, work) };
        work.onProgress = onProgress;
        return loadFully(refresh, work);
      }),
    );
    const rows = added === undefined ? formatRows(copy.stored.rowCount) : `${formatRows(added)} added`;
    const line = `${this.#subject} ${isUnchanged ? 'has not changed' : verb}: ${rows} ${this.#timing(start)}`;
    services.log[added === 0 || isUnchanged ? 'debug' : 'info'](note ? `${line}. ${note}` : line);
  }

  follow(refresh: Refresh, feed: Feed, signal: AbortSignal, onCaughtUp: () => void): Promise<never> {
    const start = performance.now();
    let announced = false;
    return follow(refresh, feed, signal, () => {
      if (announced) return;
      announced = true;
      const rows = formatRows(this.copy.stored.rowCount);
      this.#parts.services.log.info(`${this.#subject} is following its source: ${rows} ${this.#timing(start)}`);
      onCaughtUp();
    });
  }

  #timing(start: number): string {
    const { engine, mode } = this.#parts.acceleration;
    return `in ${formatDuration(performance.now() - start)} (${engine}, ${mode})`;
  }
}
