/*
 * Reads one log for many tables, in steps.
 *
 * A step takes the whole transactions that have arrived, and gives each table its changes. The next step starts when
 * all have stored theirs. So between steps every attached table has received exactly what ends by `position`.
 *
 * A table that is ahead of the reader passes over what it holds. For one that is behind, the reader is opened again
 * further back. A table's steps join the group once the reader has passed both its snapshot and the `frontier`, which is
 * where the other tables stand. The source may drop only the log that no table needs, present or expected.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { throwIfAborted } from '../../contracts/errors.ts';
import { StepGroup } from '../../contracts/step-group.ts';
import { pause } from '../../util/pause.ts';
import { LagClock } from './lag.ts';
import type { Log, LogReader, LogTable, TableId, Transaction } from './log.ts';
import { earlier, later, type Member } from './member.ts';

/** A step ends with the transaction that takes it past this size. */
const STEP_BYTES = 16 * 2 ** 20;
/** After a step the stream rests for half as long, within these bounds, which gathers rows and leaves time for queries. */
const MIN_REST = 2;
const MAX_REST = 15;
const INSPECTION_INTERVAL = 2000;
/** While more tables are expected, the reader is not opened until none has come for this long. */
const GATHERING = 500;
/** An unchanged copy stores its position now and then, so that the source can drop its log. They take turns. */
const RECORD_INTERVAL = 5000;
const RECORD_SPACING = 500;
const RECORD_SPACING_PER_TABLE = 5;
const HASTEN_INTERVAL = 25;

/** Something that waits for a table to hold all that ends by a position. */
export interface Waiter<Follower> {
  readonly member: Follower;
  readonly position: bigint;
  resolve(): void;
}

/** What a dispatcher needs of its stream. */
export interface DispatcherHost<Follower> {
  readonly members: ReadonlySet<Follower>;
  readonly waiters: ReadonlySet<Waiter<Follower>>;
  /** The positions that absent tables need the log from, now that the stream has come this far. */
  inactiveNeeds(position: bigint | undefined): bigint[];
  /** Stops a table, and resolves once the runtime has heard. */
  evict(member: Follower, error: Error): Promise<void>;
}

export class Dispatcher<Change, Table extends LogTable<Change>> {
  readonly clock = new LagClock();
  acknowledged = 0n;

  readonly #log: Log<Change, Table>;
  readonly #stream: DispatcherHost<Member<Change, Table>>;
  readonly #signal: AbortSignal;
  readonly #inspected = new WeakMap<Member<Change, Table>, bigint>();
  #reader: LogReader<Change, Table> | undefined;
  #byTable = new Map<TableId, Member<Change, Table>[]>();
  #position = 0n;
  #frontier = 0n;
  #mustReopen = false;
  #arrivedAt = 0;
  #inspectedAt = 0;
  #recordedAt = 0;
  #hastenAt: number | undefined;
  #isWoken = false;
  #resume = (): void => {};

  constructor(log: Log<Change, Table>, stream: DispatcherHost<Member<Change, Table>>, signal: AbortSignal) {
    this.#log = log;
    this.#stream = stream;
    this.#signal = signal;
    signal.addEventListener('abort', this.wake);
  }

  readonly wake = (): void => {
    this.#isWoken = true;
    this.#resume();
  };

  /** A table has learnt its position. */
  noteArrival(): void {
    this.#arrivedAt = performance.now();
    this.wake();
  }

  reopen(): void {
    this.#mustReopen = this.#reader !== undefined;
    this.wake();
  }

  /** Whether a table is known to hold all that ends by a position, with what the log does not show. */
  hasReached(member: Member<Change, Table>, position: bigint): boolean {
    return (this.#inspected.get(member) ?? -1n) >= position;
  }

  /** Runs until the signal fires or the log fails. */
  async run(): Promise<never> {
    for (;;) {
      throwIfAborted(this.#signal);
      this.#isWoken = false;
      const isGathering = await this.#attach();
      if (this.#reader) await this.#step(this.#reader);
      const isAwaited = this.#hasten();
      await this.#sleep(isGathering || isAwaited ? HASTEN_INTERVAL : RECORD_SPACING);
    }
  }

  async #sleep(milliseconds: number): Promise<void> {
    if (!this.#isWoken) {
      const timer = setTimeout(this.wake, milliseconds);
      await new Promise<void>((resolve) => {
        this.#resume = resolve;
      });
      clearTimeout(timer);
    }
    this.#isWoken = false;
    throwIfAborted(this.#signal);
  }

  /** Attaches the tables that wait for it, with a new reader if need be. True if it holds that back for more to come. */
  async #attach(): Promise<boolean> {
    const members = [...this.#stream.members].filter(({ signal }) => !signal.aborted);
    const waiting = members.filter(({ isAttached, phase }) => !isAttached && (phase === 'placing' || phase === 'live'));
    if (waiting.length === 0 && !this.#mustReopen) return false;
    // The source may have dropped its log since a table that is about to load asked for the end.
    for (const member of waiting) if (member.phase === 'placing') member.next = later(member.next, this.acknowledged);
    const fits = ({ phase, next, table }: Member<Change, Table>): boolean =>
      this.#reader !== undefined &&
      (phase === 'placing' || next >= this.#position) &&
      this.#reader.covers?.(table) !== false;
    const moreMayCome =
      members.some(({ phase }) => phase === 'admitting') || this.#stream.inactiveNeeds(undefined).length;
    const isGathering = Boolean(moreMayCome) && performance.now() - this.#arrivedAt < GATHERING;
    const opens = this.#mustReopen || (!isGathering && !waiting.every(fits));
    const reading = [...members.filter(({ isAttached }) => isAttached), ...waiting];
    if (opens && reading.length > 0) {
      this.#mustReopen = false;
      this.#position = reading.map(({ next }) => next).reduce(earlier);
      const tables = reading.map(({ table }) => table);
      this.#reader = await this.#log.open(this.#position, tables, this.wake, this.#signal);
    }
    for (const member of waiting.filter(fits)) {
      member.isAttached = !member.signal.aborted;
      if (member.phase !== 'placing') continue;
      member.next = later(member.next, this.#position);
      member.position = member.next;
      member.phase = 'loading';
      member.onPlaced();
    }
    this.#byTable = new Map();
    for (const member of reading) {
      this.#byTable.set(member.table.id, [...(this.#byTable.get(member.table.id) ?? []), member]);
    }
    return waiting.some(({ isAttached }) => !isAttached);
  }

  #groupFor(member: Member<Change, Table>, group: StepGroup): StepGroup | undefined {
    return member.isAligned || this.#position >= later(member.until, this.#frontier) ? group : undefined;
  }

  /** Hands out what has arrived, and the rest of the transaction that it ends in. True if more may have arrived. */
  async #read(reader: LogReader<Change, Table>, group: StepGroup): Promise<boolean> {
    let transaction: Transaction | undefined;
    let isFirst = true;
    let isClosing = false;
    for (let bytes = 0; transaction || !isClosing; isClosing ||= bytes >= STEP_BYTES) {
      const event = reader.next();
      if (!event) {
        if (!transaction) return false;
        isClosing = true;
        await this.#sleep(INSPECTION_INTERVAL);
      } else if (event.kind === 'begin') {
        transaction = event.transaction;
        if (isFirst) this.clock.note(transaction.position + 1n, transaction.age);
        isFirst = false;
      } else if (event.kind === 'end') {
        transaction = undefined;
        this.#position = later(this.#position, event.position);
      } else {
        bytes += event.bytes;
        for (const member of this.#byTable.get(event.table) ?? []) {
          if (member.receive(transaction as Transaction, event.change, event.bytes))
            await member.flush(this.#groupFor(member, group));
        }
      }
    }
    return true;
  }

  async #step(reader: LogReader<Change, Table>): Promise<void> {
    const start = performance.now();
    const group = new StepGroup();
    const hasMore = await this.#read(reader, group);
    const position = this.#position;
    const attached = [...this.#stream.members].filter(({ isAttached }) => isAttached);
    for (const member of attached) member.next = later(member.next, position);
    const live = attached.filter(({ phase, isReplaying }) => phase === 'live' && !isReplaying);
    const recorder = this.#nextToRecord(live);
    const due = live.filter(
      (member) =>
        member.hasChanges ||
        member === recorder ||
        (!member.isAligned && this.#groupFor(member, group)) ||
        (member.backlogEnd !== undefined && member.next >= member.backlogEnd),
    );
    const waiters = [...this.#stream.waiters].filter(
      (waiter) => waiter.position <= waiter.member.next && live.includes(waiter.member),
    );
    const inspects = due.length + waiters.length > 0 || start - this.#inspectedAt >= INSPECTION_INTERVAL;
    if (inspects) await this.#inspect(live);

    group.position = this.#log.format(position);
    await Promise.all(due.map((each) => each.finishStep(position, this.#groupFor(each, group), each === recorder)));
    this.#frontier = later(this.#frontier, position);
    for (const member of live.filter(({ signal }) => !signal.aborted)) {
      member.position = member.next;
      if (inspects) this.#inspected.set(member, member.position);
    }
    for (const waiter of waiters) if (this.hasReached(waiter.member, waiter.position)) waiter.resolve();
    this.#acknowledge(reader);
    if (hasMore) this.wake();
    else if (due.length > 0 || this.#isWoken)
      await pause(Math.max(MIN_REST, Math.min((performance.now() - start) / 2, MAX_REST)), this.#signal);
  }

  #nextToRecord(live: readonly Member<Change, Table>[]): Member<Change, Table> | undefined {
    const now = performance.now();
    if (now - this.#recordedAt < Math.max(RECORD_SPACING, live.length * RECORD_SPACING_PER_TABLE)) return undefined;
    this.#recordedAt = now;
    const stale = live.filter(
      ({ isDurable, stored, next }) => isDurable && stored.position < next && now - stored.time >= RECORD_INTERVAL,
    );
    return stale.sort((a, b) => a.stored.time - b.stored.time)[0];
  }

  async #inspect(live: readonly Member<Change, Table>[]): Promise<void> {
    const tables = live.map(({ table }) => table);
    const { end, broken } = await this.#log.inspect(tables, this.#signal);
    this.#inspectedAt = performance.now();
    this.clock.note(end);
    if (broken.size === 0) return;
    const leaving = live.filter(({ table }) => broken.has(table));
    await Promise.all(leaving.map((member) => this.#stream.evict(member, broken.get(member.table) as Error)));
    // Queries must know that these tables stay behind before the others move on.
    await nextTurn();
  }

  #acknowledge(reader: LogReader<Change, Table>): void {
    const members = [...this.#stream.members].filter(({ phase }) => phase !== 'queued');
    const absent = this.#stream.inactiveNeeds(this.#position);
    this.clock.pass(members.map(({ position }) => position).reduce(earlier, this.#position));
    const needed = [...members.map(({ needs }) => needs), ...absent].reduce(earlier, this.#position);
    if (needed <= this.acknowledged || !reader.acknowledge) return;
    this.acknowledged = needed;
    reader.acknowledge(needed);
  }

  /** True while something waits for a position that the reader has not reached. */
  #hasten(): boolean {
    const targets = [...this.#stream.waiters].map(({ position }) => position);
    for (const { phase, isAligned, until, backlogEnd } of this.#stream.members) {
      if (phase === 'live' && (!isAligned || backlogEnd !== undefined)) targets.push(later(until, backlogEnd ?? 0n));
    }
    const ahead = targets.filter((target) => target > this.#position);
    const now = performance.now();
    if (ahead.length === 0) this.#hastenAt = undefined;
    else if (now >= (this.#hastenAt ?? 0)) {
      // The log usually gets there by itself, so the first interval is only waited out.
      if (this.#hastenAt !== undefined) this.#reader?.hasten?.(ahead.reduce(earlier));
      this.#hastenAt = now + HASTEN_INTERVAL;
    }
    return ahead.length > 0;
  }
}
