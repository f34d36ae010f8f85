import { basename } from 'node:path';
import type { Engine } from '../../contracts/engine.ts';
import { messageOf, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import type { ObjectInfo, WritableFolder } from '../../contracts/object-store.ts';
import type { DatasetSnapshotsConfig, SnapshotsConfig } from '../../spicepod/config.ts';
import type { LocalCopy } from '../copy/local-copy.ts';
import { Alarm, retryDelay } from '../schedule.ts';
import { MANIFEST_SUFFIX, type SnapshotListing } from './manifest.ts';
import { SnapshotStore } from './snapshot-store.ts';

const DEFAULT_INTERVAL = 10 * 60_000;
const DEFAULT_BATCHES = 100;
const MOST_LISTED = 100;

export interface SnapshotSetting {
  readonly dataset: string;
  readonly config: DatasetSnapshotsConfig;
  readonly onFailure: SnapshotsConfig['onFailure'];
  readonly engine: Engine;
  readonly log: Logger;
  openFolder(signal: AbortSignal): Promise<WritableFolder>;
}

const sentence = (error: unknown): string => messageOf(error).replace(/\.?$/, '.');

/** Starts a dataset from its snapshots, and makes new ones when its trigger says so. */
export class Snapshots {
  readonly #setting: SnapshotSetting;
  readonly #alarm = new Alarm();
  #trigger: DatasetSnapshotsConfig['trigger'];
  /** Writes that changed rows since the last snapshot. */
  #changes = 0;

  constructor(setting: SnapshotSetting) {
    this.#setting = setting;
  }

  /** Fills an empty copy from the newest snapshot that the same definition made. Throws only under `retry`. */
  async bootstrap(copy: LocalCopy, definition: string, signal: AbortSignal): Promise<void> {
    const { config, onFailure, dataset, log } = this.#setting;
    if (!config.bootstraps) return;
    try {
      await this.loadNewest(copy, definition, signal);
    } catch (error) {
      if (signal.aborted || onFailure === 'retry') throw error;
      log.warn(`Dataset ${dataset} starts without a snapshot. ${sentence(error)}`);
    }
  }

  /** Loads the newest snapshot that the copy does not hold yet. Without a definition, any will do. */
  loadNewest(copy: LocalCopy, definition: string | undefined, signal: AbortSignal): Promise<void> {
    const { onFailure, dataset, log } = this.#setting;
    return this.#withStore(signal, async (snapshotStore) => {
      const tryLoading = async (object: ObjectInfo): Promise<boolean> => {
        const manifest = await snapshotStore.manifestAt(object, signal);
        if (definition !== undefined && manifest.definition !== definition) return false;
        await snapshotStore.load(object, manifest, copy, signal);
        log.info(`Dataset ${dataset} has loaded the snapshot ${object.location}`);
        return true;
      };
      const manifests = await snapshotStore.list(signal);
      for (const object of manifests.filter(({ key }) => key > (copy.position.snapshot ?? ''))) {
        try {
          if (await tryLoading(object)) return;
        } catch (cause) {
          throwIfAborted(signal);
          const problem = `The snapshot ${object.location} cannot be used: ${sentence(cause)}`;
          if (onFailure === 'fallback') log.warn(`Dataset ${dataset}: ${problem}`);
          else
            throw new SpiceError(
              'source',
              `${problem} Set 'bootstrap_on_failure_behavior: fallback' to try an older one.`,
              { cause },
            );
        }
      }
      if (manifests.length > 0 && !copy.current)
        log.info(`Dataset ${dataset} has no sound snapshot made with its present settings`);
    });
  }

  /** The latest, newest first. One whose manifest cannot be read is left out. */
  list(signal: AbortSignal): Promise<SnapshotListing[]> {
    return this.#withStore(signal, async (snapshotStore) => {
      const listings: SnapshotListing[] = [];
      for (const object of (await snapshotStore.list(signal)).slice(0, MOST_LISTED)) {
        const manifest = await snapshotStore.manifestAt(object, signal).catch(() => undefined);
        if (manifest) listings.push({ ...manifest, id: basename(object.key, MANIFEST_SUFFIX) });
      }
      return listings;
    });
  }

  /** Call it after each refresh, and when a feed has caught up. */
  refreshed(streams: boolean): void {
    const { trigger, threshold = DEFAULT_INTERVAL } = this.#setting.config;
    const isFirst = this.#trigger === undefined;
    // A stream's refresh never completes.
    this.#trigger =
      streams && (trigger ?? 'refresh_complete') === 'refresh_complete'
        ? 'time_interval'
        : (trigger ?? 'refresh_complete');
    if (this.#trigger === 'refresh_complete') this.#alarm.set(Date.now());
    else if (isFirst && this.#trigger === 'time_interval') this.#alarm.set(Date.now() + threshold);
  }

  /** Makes snapshots until `signal` fires. A failure is logged and tried again, and never stops a refresh. */
  async keepSaving(copy: LocalCopy, signal: AbortSignal): Promise<void> {
    const { config, dataset, log } = this.#setting;
    if (!config.creates) return;
    copy.observe(({ kind }) => {
      if (kind === 'stamped') return;
      this.#changes++;
      const enough = config.trigger === 'stream_batches' && this.#changes >= (config.threshold ?? DEFAULT_BATCHES);
      if (enough && this.#alarm.dueAt === undefined) this.#alarm.set(Date.now());
    });
    for (let failures = 0; await this.#alarm.wait(signal); ) {
      try {
        await this.#saveIfDue(copy, signal);
        failures = 0;
        if (this.#trigger === 'time_interval') this.#alarm.set(Date.now() + (config.threshold ?? DEFAULT_INTERVAL));
      } catch (error) {
        if (!signal.aborted) log.error(`Dataset ${dataset} could not write a snapshot: ${sentence(error)}`);
        this.#alarm.set(Date.now() + retryDelay(++failures));
      }
    }
  }

  async #saveIfDue(copy: LocalCopy, signal: AbortSignal): Promise<void> {
    const { config, dataset, log } = this.#setting;
    const needed =
      config.trigger === 'stream_batches' ? (config.threshold ?? DEFAULT_BATCHES) : Number(config.onlyOnChange);
    if (!copy.complete || this.#changes < needed) return;
    let saved = 0;
    const key = await this.#withStore(signal, (snapshotStore) =>
      snapshotStore.save(copy, signal, () => {
        saved = this.#changes;
      }),
    );
    this.#changes -= saved;
    log.info(`Dataset ${dataset} has written the snapshot ${key}`);
  }

  async #withStore<Result>(
    signal: AbortSignal,
    use: (snapshotStore: SnapshotStore) => Promise<Result>,
  ): Promise<Result> {
    const { engine, openFolder, dataset } = this.#setting;
    const snapshotStore = new SnapshotStore(engine, await openFolder(signal), dataset);
    return use(snapshotStore).finally(() => snapshotStore.close());
  }
}
