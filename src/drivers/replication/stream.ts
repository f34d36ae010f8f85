import { setMaxListeners } from 'node:events';
import type { Batch } from '../../contracts/batch.ts';
import { abortError, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { FeedStep, FollowOptions, Lag } from '../../contracts/feed.ts';
import type { Logger } from '../../contracts/logger.ts';
import { pause } from '../../util/pause.ts';
import { Semaphore } from '../../util/semaphore.ts';
import { Dispatcher, type Waiter } from './dispatcher.ts';
import { type InactiveMember, InactiveMembers } from './inactive-members.ts';
import type { Log, LogTable } from './log.ts';
import { later, Member } from './member.ts';

/** A copy that fails this often at one position is loaded again, since the log will never hold anything else there. */
const MAX_FAILURES = 2;
/** A load that failed is repeated after a few times as long as it ran, so that the source is not kept busy with it. */
const LOAD_BACKOFF = 4;
const MAX_LOAD_BACKOFF = 15_000;

export interface StreamOptions {
  readonly log: Logger;
  /** How many tables may load at once. */
  readonly loads: number;
}

interface Running<Change, Table extends LogTable<Change>> {
  readonly dispatcher: Dispatcher<Change, Table>;
  readonly stopping: AbortController;
  readonly members: Set<Member<Change, Table>>;
}

interface ActiveMember<Change, Table extends LogTable<Change>> {
  readonly member: Member<Change, Table>;
  readonly dispatcher: Dispatcher<Change, Table>;
}

const interrupted = (): SpiceError => new SpiceError('source', 'The stream of changes is interrupted.');

/** One database's log, followed by any number of datasets. It reads while one of them follows, and outlives them. */
export class SharedStream<Change, Table extends LogTable<Change>> {
  readonly #log: Log<Change, Table>;
  readonly #logger: Logger;
  readonly #loads: Semaphore;
  readonly #inactive = new InactiveMembers();
  readonly #active = new Map<string, ActiveMember<Change, Table>>();
  readonly #waiters = new Set<Waiter<Member<Change, Table>>>();
  readonly #departures = new WeakMap<Member<Change, Table>, () => void>();
  #running: Running<Change, Table> | undefined;

  constructor(log: Log<Change, Table>, { log: logger, loads }: StreamOptions) {
    this.#log = log;
    this.#logger = logger;
    this.#loads = new Semaphore(loads);
  }

  /** Keeps the log, for a while, for a dataset of an earlier run that has not joined yet. */
  expect(dataset: string): void {
    this.#inactive.add(dataset, { text: undefined, position: 0n, needs: 0n, failures: 0, loadsAfter: 0 });
  }

  /** The dataset will not come back. */
  forget(dataset: string): void {
    this.#inactive.delete(dataset);
  }

  /** Has the reader opened again after the present step. */
  reopen(): void {
    this.#running?.dispatcher.reopen();
  }

  /** `Feed.follow`. A dataset follows once at a time. */
  async *follow(dataset: string, table: Table, options: FollowOptions): AsyncGenerator<FeedStep> {
    const { signal } = options;
    throwIfAborted(signal);
    const member = new Member<Change, Table>(table, options.durable, options.position);
    this.#running ??= this.#run();
    const running = this.#running;
    const { dispatcher, members } = running;
    members.add(member);
    this.#active.set(dataset, { member, dispatcher });
    const inactive = this.#inactive.of(dataset, options.position);
    const stop = (): void => member.stop(abortError(signal));
    signal.addEventListener('abort', stop);
    let loadStart = 0;
    const enter = async (): Promise<void> => {
      if (await this.#resume(dataset, member, inactive)) return dispatcher.noteArrival();
      await pause(Math.max(0, (inactive?.loadsAfter ?? 0) - performance.now()), member.signal);
      await this.#loads.run(() => {
        loadStart = performance.now();
        return this.#load(dataset, member, dispatcher, Boolean(inactive?.loadsAfter));
      }, member.signal);
    };
    enter().catch((error) => member.stop(error));
    try {
      yield* member.steps;
    } finally {
      signal.removeEventListener('abort', stop);
      // If nothing has stopped it, the runtime has failed to store a step.
      this.#deactivate(dataset, member, inactive, member.signal.aborted ? undefined : { loadStart });
      member.stop(interrupted());
      member.leaveGroup();
      members.delete(member);
      if (this.#active.get(dataset)?.member === member) this.#active.delete(dataset);
      this.#departures.get(member)?.();
      if (members.size === 0) this.#halt(running, interrupted());
    }
  }

  /** `Feed.reach`. */
  async reach(dataset: string, text: string | undefined, signal: AbortSignal): Promise<void> {
    const position = text === undefined ? undefined : this.#log.parse(text);
    const active = this.#active.get(dataset);
    if (!active || active.member.signal.aborted) throw interrupted();
    await this.#reach(active, position ?? (await this.#log.end(active.member.signal)), signal);
  }

  /** Resolves once the reader need never again go back before the present end of the log, for the tables that it has. */
  async catchUp(signal: AbortSignal): Promise<void> {
    const position = await this.#log.end(signal);
    const reading = [...this.#active.values()].filter(({ member }) => ['loading', 'live'].includes(member.phase));
    await Promise.allSettled(reading.map((active) => this.#reach(active, position, signal)));
    throwIfAborted(signal);
  }

  /** `Feed.lag`. */
  lag(dataset: string): Lag | undefined {
    const { member, dispatcher } = this.#active.get(dataset) ?? {};
    return member?.phase === 'live' ? dispatcher?.clock.lagAt(member.position) : undefined;
  }

  #reach({ member, dispatcher }: ActiveMember<Change, Table>, position: bigint, signal: AbortSignal): Promise<void> {
    if (!member.signal.aborted && dispatcher.hasReached(member, position)) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const settle = (): void => {
        this.#waiters.delete(waiter);
        for (const each of [signal, member.signal]) each.removeEventListener('abort', settle);
        if (signal.aborted) reject(abortError(signal));
        else if (member.signal.aborted) reject(interrupted());
        else resolve();
      };
      const waiter = { member, position, resolve: settle };
      this.#waiters.add(waiter);
      setMaxListeners(0, signal, member.signal);
      for (const each of [signal, member.signal]) each.addEventListener('abort', settle);
      if (signal.aborted || member.signal.aborted) settle();
      dispatcher.wake();
    });
  }

  #run(): Running<Change, Table> {
    const stopping = new AbortController();
    const members = new Set<Member<Change, Table>>();
    const dispatcher = new Dispatcher<Change, Table>(
      this.#log,
      {
        members,
        waiters: this.#waiters,
        inactiveNeeds: (position) => {
          if (position !== undefined) this.#inactive.expire(position);
          return this.#inactive.needs;
        },
        evict: (member, error) =>
          new Promise((resolve) => {
            if (!members.has(member)) return resolve();
            this.#departures.set(member, resolve);
            member.isOutdated = true;
            member.stop(error);
          }),
      },
      stopping.signal,
    );
    const running = { dispatcher, stopping, members };
    dispatcher.run().catch((error) => this.#halt(running, error));
    return running;
  }

  #halt(running: Running<Change, Table>, error: unknown): void {
    if (this.#running !== running) return;
    this.#running = undefined;
    running.stopping.abort();
    for (const member of running.members) member.stop(error);
    this.#inactive.pause();
    this.#log.close();
  }

  /** Starts the table from its stored copy, or else queues it for a load. */
  async #resume(
    dataset: string,
    member: Member<Change, Table>,
    inactive: InactiveMember | undefined,
  ): Promise<boolean> {
    const { table, signal, stored } = member;
    const mayResume = (inactive?.failures ?? 0) < MAX_FAILURES;
    const { cursor, oldest } = await table.admit(mayResume, signal);
    const end = await this.#log.end(signal);
    throwIfAborted(signal);
    this.#inactive.delete(dataset);
    const position = later(cursor?.position ?? 0n, inactive?.position ?? 0n);
    const isKept = position >= later(oldest, this.#running?.dispatcher.acknowledged ?? 0n) && position <= end;
    if (!cursor || !mayResume || !isKept) {
      member.phase = 'queued';
      return false;
    }
    member.backlogEnd = end;
    member.start(cursor, stored.text, position);
    return true;
  }

  async #load(
    dataset: string,
    member: Member<Change, Table>,
    dispatcher: Dispatcher<Change, Table>,
    isRetry: boolean,
  ): Promise<void> {
    const { table, signal } = member;
    const log = this.#log;
    member.position = await log.end(signal);
    member.next = member.position;
    member.phase = 'placing';
    await new Promise<void>((resolve) => {
      member.onPlaced = resolve;
      if (signal.aborted) resolve();
      dispatcher.noteArrival();
    });
    throwIfAborted(signal);
    const load = table.load(member.position, signal);
    if (load.kind === 'snapshot' && member.stored.text !== undefined && !isRetry)
      this.#logger.info(`Dataset ${dataset} loads its table again, since the source's log cannot continue its copy`);
    async function* inspected(): AsyncGenerator<Batch> {
      yield* load.batches;
      const error = (await log.inspect([table], signal)).broken.get(table);
      if (error) throw error;
    }
    const progress = () => ({ position: table.positionAt(load.cursor().position), caughtUp: true });
    if (!(await member.steps.put({ kind: load.kind, rows: { kind: 'batches', batches: inspected() }, progress })))
      return;
    member.start(load.cursor(), progress().position);
    dispatcher.noteArrival();
    await load.finish?.();
  }

  #deactivate(
    dataset: string,
    member: Member<Change, Table>,
    before: InactiveMember | undefined,
    failure: { loadStart: number } | undefined,
  ): void {
    if (member.phase === 'admitting') return;
    const { text } = member.stored;
    const earlierFailures = before && before.text === text ? before.failures : 0;
    const failures = member.isOutdated ? MAX_FAILURES : earlierFailures + Number(failure !== undefined);
    const isLive = member.phase === 'live';
    const now = performance.now();
    this.#inactive.add(dataset, {
      text,
      failures,
      position: isLive ? member.position : 0n,
      needs: isLive && failures < MAX_FAILURES ? member.needs : undefined,
      loadsAfter: failure && !isLive ? now + Math.min(LOAD_BACKOFF * (now - failure.loadStart), MAX_LOAD_BACKOFF) : 0,
    });
  }
}
