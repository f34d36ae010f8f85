import { setMaxListeners } from 'node:events';
import { hostname } from 'node:os';
import type { Claim } from '../../../src/contracts/claims.ts';
import type { PluginContext } from '../../../src/contracts/connector.ts';
import type { Engine } from '../../../src/contracts/engine.ts';
import { throwIfAborted } from '../../../src/contracts/errors.ts';
import { codeOf } from '../../../src/drivers/postgres/errors.ts';
import type { ConnectionOptions } from '../../../src/drivers/postgres/options.ts';
import { PostgresPool } from '../../../src/drivers/postgres/pool.ts';
import type { Inspection, Log, LogReader, LogTable } from '../../../src/drivers/replication/log.ts';
import { SharedStream } from '../../../src/drivers/replication/stream.ts';
import { Semaphore } from '../../../src/util/semaphore.ts';
import { type Description, describe, fingerprint, type Subjects } from './description.ts';
import { formatLsn, INSERTED_LSN, parseLsn } from './lsn.ts';
import { type Change, Pgoutput } from './pgoutput.ts';
import type { Sender } from './sender.ts';
import { type HeldSlot, SlotKeeper } from './slot-keeper.ts';
import { OWN_PREFIX } from './slots.ts';
import { digest, oneValue, type Query, queryOn } from './statements.ts';

/** Some changes to a table, such as a revoked grant, do not show in the fingerprint. */
const DESCRIPTION_INTERVAL = 10_000;
const CONTROL_CONNECTIONS = 2;
const UNDEFINED_OBJECT = '42704';

/** What a dataset keeps at the source. It is stored, in the runtime's list of claims. */
export interface Note {
  /** The `key` of its database. */
  readonly stream: string;
  readonly slot: string;
  readonly publication: string;
  readonly table: number;
}

/** A table as the stream's inspections see it. */
export interface InspectedTable extends LogTable<Change> {
  readonly id: number;
  readonly publication: string;
  readonly isDurable: boolean;
  readonly serverVersion: number;
  /** The table and its partitions. */
  readonly relations: readonly number[];
  readonly types: readonly number[];
  /** Why the log no longer continues its copy, if so. */
  review(description: Description, query: Query): Promise<Error | undefined>;
}

/** The connections of a stream that is running. */
interface Links {
  readonly closing: AbortController;
  readonly pool: PostgresPool;
  readonly query: Query;
  keeper?: SlotKeeper;
  /** What the reader was opened with. */
  publications?: readonly string[];
  inspected?: { readonly tables: readonly InspectedTable[]; readonly versions: string; readonly time: number };
  isHastening?: boolean;
}

const databases = new WeakMap<Engine, Map<string, FollowedDatabase>>();

export const streamKeyOf = ({ host, port, database, user }: ConnectionOptions, slot: string | undefined): string =>
  `postgres:${digest([host, port, database, slot === undefined ? { user } : { slot }])}`;

/** The log of one database, read through one slot. */
export class FollowedDatabase implements Log<Change, InspectedTable> {
  readonly key: string;
  readonly stream: SharedStream<Change, InspectedTable>;
  /** Lets one task at a time change the slot or the publications. */
  readonly changing = new Semaphore(1);
  /** The processes of this runtime's replication connections. */
  readonly senders = new Set<number>();
  /** Tables' own publications that are no longer needed. */
  readonly retired = new Set<string>();
  /** Those of the dataset that was opened last, so that a new password takes effect. */
  options: ConnectionOptions;
  readonly format = formatLsn;
  readonly parse = parseLsn;

  readonly #context: PluginContext;
  readonly #namedSlot: string | undefined;
  #slotName: string | undefined;
  #links: Links | undefined;
  /** The slot holds changes from when a publication did not exist, which Postgres before 18 cannot get past. */
  #isSpoilt = false;

  private constructor(key: string, context: PluginContext, options: ConnectionOptions, slot: string | undefined) {
    this.key = key;
    this.options = options;
    this.#context = context;
    this.#namedSlot = slot;
    // A connection is left for the values that changes leave out.
    this.stream = new SharedStream(this, { log: context.log, loads: Math.max(1, options.poolSize - 1) });
    this.#slotName = slot ?? this.claims[0]?.note.slot;
    for (const { dataset, isLasting } of this.claims) if (isLasting) this.stream.expect(dataset);
  }

  static of(context: PluginContext, options: ConnectionOptions, slot: string | undefined): FollowedDatabase {
    const known = databases.get(context.engine) ?? new Map<string, FollowedDatabase>();
    const key = streamKeyOf(options, slot);
    const database = known.get(key) ?? new FollowedDatabase(key, context, options, slot);
    databases.set(context.engine, known.set(key, database));
    return database;
  }

  get claims(): Claim<Note>[] {
    return (this.#context.claims.all() as Claim<Note>[]).filter(({ note }) => note.stream === this.key);
  }

  get isLasting(): boolean {
    return this.claims.some(({ isLasting }) => isLasting);
  }

  /** The slot and the publications that are being read. */
  get reading(): { slot: HeldSlot | undefined; publications: readonly string[] } {
    return { slot: this.#links?.keeper?.slot, publications: this.#links?.publications ?? [] };
  }

  /** The lasting slot's name. The first copy to come may bring one, so it keeps its slot when it moves to another host. */
  slotName(stored?: string): string {
    this.#slotName ??= stored ?? this.#ownName();
    return this.#slotName;
  }

  /** The publication for tables that name none. */
  get ownPublication(): string {
    return this.#namedSlot === undefined ? this.slotName() : `${OWN_PREFIX}${digest([this.key, this.#namedSlot])}`;
  }

  /** For a table that is following, on connections that no query can take. */
  query(signal: AbortSignal): Query {
    return this.#linked(signal).query;
  }

  async connect(signal: AbortSignal): Promise<Sender> {
    return this.#keeper(signal).connect(this.ownPublication);
  }

  /** The publication must exist first, and a slot that is made now sees it. */
  async acquireSlot(sender: Sender, signal: AbortSignal): Promise<HeldSlot> {
    const keeper = this.#keeper(signal);
    const slot = keeper.slot ?? (await keeper.acquire(sender, this.isLasting, this.#isSpoilt));
    this.#isSpoilt = false;
    return slot;
  }

  async open(
    from: bigint,
    tables: readonly InspectedTable[],
    wake: () => void,
    signal: AbortSignal,
  ): Promise<LogReader<Change, InspectedTable>> {
    const links = this.#linked(signal);
    const publications = [...new Set(tables.map(({ publication }) => publication))];
    const [sender, slot] = await this.#keeper(signal).prepare(from, this.isLasting, publications);
    links.publications = publications;
    const output = new Pgoutput(sender.client, { slot: slot.name, from, publications, wake });
    return {
      next: () => {
        try {
          return output.next();
        } catch (error) {
          this.#isSpoilt ||= codeOf(error) === UNDEFINED_OBJECT;
          throw error;
        }
      },
      covers: ({ publication, isDurable }) => publications.includes(publication) && (slot.isLasting || !isDurable),
      acknowledge: (position) => output.stream.acknowledge(position),
      hasten: (position) => {
        output.stream.ask();
        this.flushPast(position);
      },
    };
  }

  close(): void {
    this.#links?.closing.abort();
    void this.#links?.pool.close();
    this.#links = undefined;
  }

  async end(signal: AbortSignal): Promise<bigint> {
    return parseLsn(await oneValue(this.query(signal), `SELECT ${INSERTED_LSN} AS value`));
  }

  /**
   * A position may lie in log that an open transaction has yet to flush, which a quiet server does only after many
   * seconds. Committing an empty message flushes it. Where that is not allowed, the wait is only longer.
   */
  flushPast(position: bigint): void {
    const links = this.#links;
    if (!links || links.isHastening) return;
    links.isHastening = true;
    const lsn = `CAST('${formatLsn(position)}' AS pg_lsn)`;
    const sql = `SET LOCAL synchronous_commit = local;
      SELECT pg_logical_emit_message(true, 'spice', '')
      WHERE CASE WHEN NOT pg_is_in_recovery() THEN ${lsn} BETWEEN pg_current_wal_flush_lsn() AND pg_current_wal_insert_lsn() END`;
    void links
      .query(sql)
      .catch(() => undefined)
      .finally(() => {
        links.isHastening = false;
      });
  }

  async inspect(tables: readonly InspectedTable[], signal: AbortSignal): Promise<Inspection<InspectedTable>> {
    const links = this.#linked(signal);
    const broken = new Map<InspectedTable, Error>();
    const [first] = tables;
    if (!first) return { end: await this.end(signal), broken };
    const subjects = (ids: (table: InspectedTable) => readonly number[]): Subjects => ({
      tables: tables.flatMap(ids),
      publications: [...new Set([...(links.publications ?? []), ...tables.map(({ publication }) => publication)])],
      types: [...new Set(tables.flatMap(({ types }) => types))],
    });
    const { query, inspected } = links;
    const time = performance.now();
    const { end, versions } = await fingerprint(
      query,
      subjects(({ relations }) => relations),
      first.serverVersion,
    );
    const isKnown =
      inspected?.versions === versions &&
      time - inspected.time < DESCRIPTION_INTERVAL &&
      inspected.tables.length === tables.length &&
      tables.every((table, at) => inspected.tables[at] === table);
    if (isKnown) return { end: parseLsn(end), broken };
    const description = await describe(
      query,
      subjects(({ id }) => [id]),
      first.serverVersion,
    );
    for (const table of tables) {
      const error = await table.review(description, query);
      if (error) broken.set(table, error);
    }
    if (broken.size === 0) links.inspected = { tables, versions, time };
    return { end: parseLsn(end), broken };
  }

  #ownName(): string {
    return `${OWN_PREFIX}${digest([hostname(), this.#context.projectDirectory, this.key])}`;
  }

  #keeper(signal: AbortSignal): SlotKeeper {
    const links = this.#linked(signal);
    links.keeper ??= new SlotKeeper({
      name: this.slotName(),
      isNamed: this.#namedSlot !== undefined,
      query: links.query,
      signal: links.closing.signal,
      senders: this.senders,
      options: () => this.options,
    });
    return links.keeper;
  }

  #linked(signal: AbortSignal): Links {
    // A task that outlives the stream must not connect again.
    throwIfAborted(signal);
    if (this.#links) return this.#links;
    const closing = new AbortController();
    setMaxListeners(0, closing.signal);
    const pool = new PostgresPool({ ...this.options, poolSize: CONTROL_CONNECTIONS, minIdle: 1 });
    this.#links = { closing, pool, query: queryOn(pool, closing.signal) };
    return this.#links;
  }
}
