import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { type Table, withScan } from '../../contracts/table.ts';
import type { AccelerationConfig, CachingConfig, DatasetConfig } from '../../spicepod/config.ts';
import { emptyRelation } from '../../sql/relations.ts';
import type { AccelerationServices } from '../accelerated-dataset.ts';
import type { LocalCopy } from '../copy/local-copy.ts';
import { ManagedDataset } from '../managed-dataset.ts';
import { NO_REQUESTS } from '../modes/refusals.ts';
import { Refresher } from '../refresher.ts';
import { Alarm, createSchedule, every, randomDelay } from '../schedule.ts';
import { ResponseCache } from './response-cache.ts';
import { ResponseStore } from './response-store.ts';

const MIN_SWEEP_INTERVAL = 1000;

/** `refresh_mode: caching`: the copy fills with the answers that queries have asked an API for. */
export class CachingDataset extends ManagedDataset {
  readonly #acceleration: AccelerationConfig;
  readonly #caching: CachingConfig;
  readonly #services: AccelerationServices;
  readonly #revalidation = new Alarm();
  /** Answers younger than this are left alone by the next revalidation. */
  #freshFor: number;
  #copy: LocalCopy | undefined;
  #table: Table | undefined;
  #cache: ResponseCache | undefined;
  #chores: Promise<unknown> | undefined;

  constructor(
    config: DatasetConfig,
    acceleration: AccelerationConfig,
    caching: CachingConfig,
    services: AccelerationServices,
  ) {
    super(config, services);
    this.#acceleration = acceleration;
    this.#caching = caching;
    this.#services = services;
    this.#freshFor = caching.ttl;
  }

  /** Asks again for every stored answer. */
  requestRefresh(jitterMax = 0): void {
    this.#freshFor = 0;
    this.#revalidation.set(Date.now() + randomDelay(jitterMax));
  }

  override async stop(): Promise<void> {
    await super.stop();
    await this.#copy?.close();
  }

  protected override async settle(): Promise<void> {
    await this.#chores;
    await this.#cache?.settled();
  }

  protected override serving(): Table | undefined {
    return this.#table;
  }

  protected override async load(): Promise<void> {
    const source = await this.connect();
    const { schema, explain } = source;
    const requests = source.refresh?.requests;
    if (!requests) {
      throw new SpiceError('configuration', NO_REQUESTS);
    }
    const { engine, definition } = this.#services;
    this.#copy ??= (await Refresher.open(this.config, this.#acceleration, this.#services, this.signal)).copy;
    const copy = this.#copy;
    copy.changeKey = requests.keyColumns;
    if (!copy.current) {
      const stamp = { definition: await definition(undefined), refreshedAt: new Date(), position: {} };
      await copy.exclusively(this.signal, (work) => copy.rebuild(work, { sql: emptyRelation(schema), schema }, stamp));
    }
    const cache = new ResponseCache({
      schema,
      requests,
      store: new ResponseStore(engine, copy, schema, requests),
      config: this.#caching,
      shutdown: this.signal,
      warn: (message) => this.log.warn(`Dataset ${this.label}: ${message}`),
      onReplaced: () => this.changed(),
    });
    this.#cache = cache;
    this.#table = withScan(source, (request, signal) => cache.scan(request, signal), { explain });
    this.#chores = Promise.all(this.#startChores(cache, copy));
    this.status = 'Ready';
    this.changed();
    this.log.info(`Dataset ${this.label} is ready (answers are cached in ${this.#acceleration.engine})`);
  }

  #startChores(cache: ResponseCache, copy: LocalCopy): Promise<void>[] {
    const { signal } = this;
    const { retention, refresh } = this.#acceleration;
    const logged = async (chore: Promise<unknown>): Promise<void> => {
      await chore.catch((error) => signal.aborted || this.log.error(`Dataset ${this.label}: ${messageOf(error)}`));
    };
    const revalidate = async (): Promise<void> => {
      const schedule = await createSchedule(refresh);
      for (;;) {
        if (this.#revalidation.dueAt === undefined) this.#revalidation.set(schedule(Date.now()));
        if (!(await this.#revalidation.wait(signal))) return;
        const age = this.#freshFor;
        this.#freshFor = this.#caching.ttl;
        await logged(cache.revalidate(age));
      }
    };
    const evict = (): Promise<void> => logged(copy.exclusively(signal, (work) => copy.evict(work)));
    return [
      revalidate(),
      every(Math.max(this.#caching.ttl, MIN_SWEEP_INTERVAL), signal, () => logged(cache.sweep())),
      ...(retention ? [every(retention.checkInterval, signal, evict)] : []),
    ];
  }
}
