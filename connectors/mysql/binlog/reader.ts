/*
 * Turns the events of the log into committed transactions, and hands each change to the tables that watch its table.
 *
 * A group of events opens with a GTID event. It closes with a commit, or with its one statement if it has no BEGIN. The
 * position moves on only between groups. An XA transaction is logged when it is prepared, so its events are held until
 * a later group commits it. Whatever may have changed a table without whole rows in the log becomes a reload.
 */
import type { LogEvent, LogReader } from '../../../src/drivers/replication/log.ts';
import {
  Code,
  type Event,
  eventsInPayload,
  isRowsEvent,
  readPreparedName,
  readRows,
  readStatement,
  readTableMap,
  type TableMap,
  tableIdOf,
} from './events.ts';
import { type Place, positionOf } from './position.ts';
import { effectOf } from './statements.ts';
import type { Change, Watcher } from './watcher.ts';

type Events = Generator<LogEvent<Change>>;

/** Of all prepared XA transactions together. */
const HELD_BYTES = 64 * 2 ** 20;
const MARIADB_STANDALONE = 1;
const MARIADB_PREPARED = 64;

/** What a reader needs of its log. */
export interface Watchers {
  all(): Iterable<Watcher>;
  of(database: string, table: string): Iterable<Watcher> | undefined;
  /** Hears of each file's header. */
  onFile(file: string, header: Event): void;
}

interface Held {
  /** Undefined once there are too many. */
  events: Event[] | undefined;
  bytes: number;
}

export class BinlogReader implements LogReader<Change, Watcher> {
  readonly #watchers: Watchers;
  readonly #maps = new Map<number, TableMap>();
  readonly #prepared = new Map<string, Held>();
  /** The tables that have had changes in this group. */
  readonly #touched = new Set<Watcher>();
  #place: Place;
  #group: 'none' | 'statement' | 'transaction' = 'none';
  #preparing: Held | undefined;
  #current: Events | undefined;
  #onDrained = (): void => {};
  #failure: { readonly error: unknown } | undefined;

  constructor(from: Place, watchers: Watchers) {
    this.#place = from;
    this.#watchers = watchers;
  }

  get position(): bigint {
    return positionOf(this.#place);
  }

  /** Takes each run of events once the last has been read. It never rejects. */
  async consume(runs: AsyncIterable<readonly Event[]>, wake: () => void, signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', () => this.#onDrained());
    try {
      for await (const run of runs) {
        if (signal.aborted) return;
        this.#current = this.#readRun(run);
        await new Promise<void>((resolve) => {
          this.#onDrained = resolve;
          wake();
        });
      }
    } catch (error) {
      this.#failure = { error };
      wake();
    }
  }

  next(): LogEvent<Change> | undefined {
    const { value } = this.#current?.next() ?? {};
    if (value) return value;
    if (this.#failure) throw this.#failure.error;
    this.#onDrained();
    return undefined;
  }

  *#readRun(events: readonly Event[]): Events {
    for (const event of events) {
      if (event.code === Code.rotate) {
        if (this.#group !== 'none') yield* this.#reload(this.#touched, 'a transaction in the log has no end');
        this.#group = 'none';
        this.#place = { file: event.body.toString('utf8', 8), offset: event.body.readUIntLE(0, 6) };
        continue;
      }
      if (event.code === Code.format) this.#watchers.onFile(this.#place.file, event);
      if (event.end > 0 && event.code !== Code.heartbeat) {
        const { file, offset } = this.#place;
        // A huge transaction can take a file past what 32 bits hold.
        this.#place = {
          file,
          offset: event.end + Math.max(0, Math.ceil((offset - event.end) / 2 ** 32 - 0.5)) * 2 ** 32,
        };
      }
      yield* this.#read(event);
      if (this.#group === 'none') yield { kind: 'end', position: this.position };
    }
  }

  *#read(event: Event): Events {
    switch (event.code) {
      case Code.gtid:
      case Code.anonymousGtid:
      case Code.taggedGtid:
        return yield* this.#begin(event, 'statement');
      case Code.mariaGtid: {
        const flags = event.body.readUInt8(12);
        yield* this.#begin(event, flags & MARIADB_STANDALONE ? 'statement' : 'transaction');
        if (flags & MARIADB_PREPARED) this.#preparing = { events: [], bytes: 0 };
        return;
      }
      case Code.payload:
        for (const inner of eventsInPayload(event)) yield* this.#read(inner);
        return;
      case Code.query:
      case Code.compressedQuery:
      case Code.loadQuery:
        return yield* this.#readStatement(event);
      case Code.xid:
        this.#group = 'none';
        return;
      case Code.xaPrepare: {
        const name = readPreparedName(event);
        const held = this.#preparing;
        this.#preparing = undefined;
        if (name === undefined) yield* this.#commitPrepared(held);
        else if (held) this.#prepared.set(name, held);
        this.#group = 'none';
        return;
      }
      case Code.incident:
        if (this.#group === 'none') yield* this.#begin(event, 'statement');
        yield* this.#reload(this.#watchers.all(), 'the server says that its log lacks some changes');
        this.#group = 'none';
        return;
      default:
        if (event.code === Code.tableMap || isRowsEvent(event)) yield* this.#readRows(event);
    }
  }

  *#begin({ time }: Event, group: 'statement' | 'transaction'): Events {
    this.#group = group;
    this.#preparing = undefined;
    this.#touched.clear();
    this.#maps.clear();
    // The time is cut to whole seconds.
    const age = Math.max(0, Date.now() - (time + 1) * 1000);
    yield { kind: 'begin', transaction: { position: this.position, age } };
  }

  *#readRows(event: Event): Events {
    if (this.#preparing) return this.#hold(this.#preparing, event);
    if (event.code === Code.tableMap) {
      const map = readTableMap(event);
      this.#maps.set(map.id, map);
      return;
    }
    const map = this.#maps.get(tableIdOf(event));
    const tables = map && this.#watchers.of(map.database, map.table);
    if (!map || !tables) return;
    const rows = readRows(event, map);
    for (const table of tables) {
      const change = table.changeFor(rows);
      if (!change) continue;
      this.#touched.add(table);
      yield { kind: 'change', table: table.id, change, bytes: rows.images.length };
    }
  }

  #hold(held: Held, event: Event): void {
    held.bytes += event.body.length;
    const total = [...this.#prepared.values()].reduce(
      (sum, { events, bytes }) => sum + (events ? bytes : 0),
      held.bytes,
    );
    if (total > HELD_BYTES) held.events = undefined;
    held.events?.push({ ...event, body: Buffer.from(event.body) });
  }

  *#commitPrepared(held: Held | undefined): Events {
    if (!held?.events)
      return yield* this.#reload(this.#watchers.all(), 'an XA transaction with unknown rows was committed');
    for (const event of held.events) yield* this.#readRows(event);
  }

  *#readStatement(event: Event): Events {
    const effect = effectOf(readStatement(event));
    const watchers = this.#watchers;
    if (this.#group === 'none') yield* this.#begin(event, 'statement');
    switch (effect.kind) {
      case 'begin':
      case 'xaBegin':
        this.#group = 'transaction';
        if (effect.kind === 'xaBegin') this.#preparing = { events: [], bytes: 0 };
        break;
      case 'rollback':
      case 'rollbackPart':
        // The server logs rows that it has taken back only beside changes that it cannot take back.
        yield* this.#reload(this.#touched, 'a transaction that changed it was partly rolled back');
        if (this.#preparing) this.#preparing.events = undefined;
        break;
      case 'xaCommit':
      case 'xaRollback':
        if (effect.kind === 'xaCommit') yield* this.#commitPrepared(this.#prepared.get(effect.name));
        this.#prepared.delete(effect.name);
        break;
      case 'truncate':
        for (const name of effect.tables) {
          const tables = [...(watchers.of(name.database, name.table) ?? [])].filter((table) => table.is(name));
          yield* this.#tell(tables, { kind: 'truncate' });
        }
        break;
      case 'extend':
      case 'redefine': {
        const tables = new Set(
          effect.tables.flatMap(({ database, table }) => [...(watchers.of(database, table) ?? [])]),
        );
        const cause = 'its definition, or that of a table that cascades into it, has changed';
        yield* this.#tell(tables, effect.kind === 'extend' ? { kind: 'verify' } : { kind: 'reload', cause });
        break;
      }
      case 'dropDatabase':
        yield* this.#reload(
          [...watchers.all()].filter((table) => table.dependsOn(effect.database)),
          'its database was dropped',
        );
        break;
      case 'unknown':
        yield* this.#reload(watchers.all(), 'the log has a statement in place of rows');
        if (this.#preparing) this.#preparing.events = undefined;
        break;
    }
    if (this.#group === 'statement' || effect.kind === 'commit' || effect.kind === 'rollback') this.#group = 'none';
  }

  #reload(tables: Iterable<Watcher>, cause: string): Events {
    return this.#tell(tables, { kind: 'reload', cause });
  }

  *#tell(tables: Iterable<Watcher>, change: Change): Events {
    for (const table of tables) yield { kind: 'change', table: table.id, change, bytes: 0 };
  }
}
