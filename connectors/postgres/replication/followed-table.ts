import type { Batch } from '../../../src/contracts/batch.ts';
import type { PluginContext } from '../../../src/contracts/connector.ts';
import { messageOf, SpiceError } from '../../../src/contracts/errors.ts';
import { type FollowOptions, SchemaChanged } from '../../../src/contracts/feed.ts';
import { StatementError } from '../../../src/drivers/postgres/errors.ts';
import type { Admission, Cursor, Load } from '../../../src/drivers/replication/log.ts';
import { type Admitted, admit } from './admission.ts';
import { ChangeDecoder } from './change-decoder.ts';
import type { FollowedDatabase, InspectedTable } from './database.ts';
import type { Description } from './description.ts';
import { isPartitioned } from './identity.ts';
import { attachedSince, type Facts, type Lineage, lineageOf } from './lineage.ts';
import { formatLsn, parseLsn } from './lsn.ts';
import { factsOf, type OpenedTable } from './opened-table.ts';
import type { Change } from './pgoutput.ts';
import type { StoredPosition, StreamPosition, TableSlotPosition } from './position.ts';
import { dropSlot, findSlot, idleSlot, OWN_NAME } from './slots.ts';
import { cursorAt, readSnapshot, type SnapshotMark } from './snapshot.ts';
import { oidArray, oneValue, type Query } from './statements.ts';
import { drain, dropTablePublications, tableSlotContinues, tableSlotOf } from './table-slots.ts';
import { untilVisible, untilWritersEnd } from './visibility.ts';

const LONG_WAIT = 20_000;
/** The catalog names a subtransaction, whose id comes some way after the one that the log gives. */
const SUBTRANSACTION_SPAN = 1_000_000;

/** False too if a lock keeps it from being known. */
function areEmpty(query: Query, relations: readonly number[]): Promise<boolean> {
  const sql = `SET LOCAL lock_timeout = '200ms';
    SELECT bool_and(pg_relation_size(id) = 0) AS value FROM unnest(${oidArray(relations)}) AS id`;
  return oneValue<boolean>(query, sql).catch((error) =>
    error instanceof StatementError ? false : Promise.reject(error),
  );
}

/** One dataset's table in its database's stream, from its admission until it leaves. */
export class FollowedTable implements InspectedTable {
  readonly id: number;
  readonly isDurable: boolean;
  readonly serverVersion: number;
  readonly types: readonly number[];
  publication = '';
  relations: readonly number[] = [];

  readonly #database: FollowedDatabase;
  readonly #opened: OpenedTable;
  readonly #context: PluginContext;
  readonly #options: FollowOptions;
  readonly #stored: StoredPosition | undefined;
  readonly #decoder: ChangeDecoder;
  #server: readonly string[] = [];
  #lineage: Lineage | undefined;
  /** The transaction that attached each partition. */
  #attachments = new Map<number, number | null>();
  #mark: SnapshotMark | undefined;
  /** Set if the copy can be brought up to date from a slot of its own. */
  #tableSlot: { readonly position: TableSlotPosition; readonly publication: string } | undefined;
  #endClaim = (_wasUsed: boolean): void => {};

  constructor(database: FollowedDatabase, opened: OpenedTable, context: PluginContext, options: FollowOptions) {
    const { table, identity, sent, columns, source, name } = opened;
    this.#database = database;
    this.#opened = opened;
    this.#context = context;
    this.#options = options;
    this.#stored = options.position === undefined ? undefined : JSON.parse(options.position);
    this.id = table.id;
    this.isDurable = options.durable;
    this.serverVersion = opened.serverVersion;
    this.types = opened.types;
    const key = (identity.key ?? options.primaryKey).map((wanted) => {
      const column =
        sent.find((each) => each?.name === wanted) ??
        sent.find((each) => each?.name.toLowerCase() === wanted.toLowerCase());
      if (column) return column.name;
      const fix = 'Use another key as the replica identity, or another refresh_mode.';
      throw new SpiceError('source', `The key column "${wanted}" is generated or has an unsupported type. ${fix}`);
    });
    this.#decoder = new ChangeDecoder({
      name,
      sent,
      key,
      schema: columns.map(({ name, type }) => ({ name, type })),
      keyIsDeferrable: identity.isDeferrable,
      isPartitioned: isPartitioned(table),
      formatOf: source.types.formatOf,
    });
  }

  async admit(mayResume: boolean, signal: AbortSignal): Promise<Admission> {
    const stored = this.#stored;
    const database = this.#database;
    const ownSlot = this.isDurable && !this.#options.inherited && OWN_NAME.test(stored?.slot ?? '');
    const slot = database.slotName(ownSlot ? stored?.slot : undefined);
    const claim = async (publication: string): Promise<void> => {
      const note = { stream: database.key, slot, publication, table: this.id };
      const end = await this.#context.claims.hold({
        dataset: this.#opened.dataset.name,
        isLasting: this.isDurable,
        note,
      });
      this.#endClaim = end;
      if (signal.aborted) end(false);
    };
    const admitted = await this.#announcing(admit(database, this.#opened, claim, signal));
    const { facts } = admitted;
    this.publication = facts.publication.name;
    this.#server = facts.server;
    const cursor = stored && mayResume ? await this.#cursorOf(stored, admitted, database.query(signal)) : undefined;
    this.#adopt(facts);
    if (!cursor) await this.#announcing(admitted.awaitPublication());
    else await this.#tidy(signal);
    return { cursor, oldest: admitted.slot.oldest };
  }

  /** The dataset has stopped following. */
  leave(): void {
    this.#endClaim(this.#lineage !== undefined);
  }

  load(from: bigint, signal: AbortSignal): Load {
    let position = from;
    const reached = (end: bigint): void => {
      position = end;
    };
    this.#mark = undefined;
    return {
      kind: this.#tableSlot ? 'changes' : 'snapshot',
      batches: this.#rows(reached, signal),
      cursor: () => cursorAt(position, this.#mark),
      finish: () => this.#tidy(signal),
    };
  }

  decode(changes: readonly Change[]): Batch {
    if (changes.some((change) => this.#isInDoubt(change)))
      throw new SchemaChanged(`The partitions of ${this.#opened.name} have changed.`);
    return this.#decoder.decode(changes);
  }

  async settle(signal: AbortSignal): Promise<void> {
    const transactions = [...this.#decoder.incomplete];
    this.#decoder.incomplete.clear();
    if (this.#options.fillsFromSource && transactions.length > 0)
      await untilVisible(this.#database.query(signal), transactions, signal);
  }

  positionAt(position: bigint): string {
    return JSON.stringify({
      version: 2,
      slot: this.isDurable ? this.#database.slotName() : undefined,
      lsn: formatLsn(position),
      lineage: this.#lineage as Lineage,
      snapshot: this.#mark && position < parseLsn(this.#mark.until) ? this.#mark : undefined,
    } satisfies StreamPosition);
  }

  async review(description: Description, query: Query): Promise<Error | undefined> {
    const facts = factsOf(this.#opened, description, this.publication, this.#server);
    if (facts instanceof Error || !(await this.#continues(this.#lineage as Lineage, facts, query)))
      return new SchemaChanged(`The table ${this.#opened.name} or its publication has been altered.`);
    this.#adopt(facts);
    return undefined;
  }

  /** Says why nothing happens, if the wait is long. */
  #announcing<Result>(waiting: Promise<Result>): Promise<Result> {
    const cause = 'it can start only once the transactions that were open at the source have ended';
    const warn = (): void =>
      this.#context.log.warn(`Dataset ${this.#opened.dataset.name} is still waiting: ${cause}. See pg_stat_activity.`);
    const timer = setTimeout(warn, LONG_WAIT).unref();
    return waiting.finally(() => clearTimeout(timer));
  }

  /**
   * Its partition came and went between two looks at the catalog. Or the same transaction made the partition, and so could
   * truncate it without a trace.
   */
  #isInDoubt(change: Change): boolean {
    if (change.operation === 'truncate' || change.partition === undefined) return false;
    const attached = this.#attachments.get(change.partition);
    return !attached || (attached - change.transaction) >>> 0 < SUBTRANSACTION_SPAN;
  }

  #adopt(facts: Facts): void {
    this.#attachments = new Map(facts.table.relations.map(({ id, attached }) => [id, attached]));
    this.#lineage = lineageOf(facts);
    this.relations = facts.table.relations.map(({ id }) => id);
  }

  async #continues(lineage: Lineage, facts: Facts, query: Query): Promise<boolean> {
    const attached = attachedSince(lineage, facts);
    return attached !== undefined && (attached.length === 0 || (await areEmpty(query, attached)));
  }

  async #cursorOf(stored: StoredPosition, admitted: Admitted, query: Query): Promise<Cursor | undefined> {
    const { facts, formerFacts, slot } = admitted;
    if (stored.version !== undefined) {
      if (stored.version !== 2 || !(await this.#continues(stored.lineage, facts, query))) return undefined;
      this.#mark = stored.snapshot;
      return cursorAt(parseLsn(stored.lsn), stored.snapshot);
    }
    if (!formerFacts || this.#options.inherited) return undefined;
    if (!tableSlotContinues(stored, await findSlot(query, stored.slot), formerFacts)) return undefined;
    const publication = formerFacts.publication.name;
    if (stored.slot !== slot.name) this.#tableSlot = { position: stored, publication };
    return stored.slot === slot.name && publication === this.publication
      ? { position: parseLsn(stored.lsn) }
      : undefined;
  }

  /**
   * The stream keeps the table's changes by now. A transaction that is still writing may have begun before the table was
   * published, or be in the log already without being visible, so the rows are read once it has ended.
   */
  async *#rows(reached: (end: bigint) => void, signal: AbortSignal): AsyncGenerator<Batch> {
    const database = this.#database;
    await this.#announcing(untilWritersEnd(database.query(signal), this.relations, signal));
    if (!this.#tableSlot) {
      const onMark = (mark: SnapshotMark): void => {
        this.#mark = mark;
      };
      return yield* readSnapshot(this.#opened.source, this.#opened, onMark, signal);
    }
    await idleSlot(database.query(signal), this.#tableSlot.position.slot, signal);
    const setting = {
      ...this.#tableSlot,
      options: database.options,
      table: this.id,
      end: await database.end(signal),
      decode: (changes: readonly Change[]) => this.decode(changes),
      hasten: (position: bigint) => database.flushPast(position),
    };
    reached(yield* drain(setting, signal));
    await this.settle(signal);
  }

  /** Drops what the copy kept at the source before it joined this stream. */
  async #tidy(signal: AbortSignal): Promise<void> {
    const { log, projectDirectory, claims } = this.#context;
    const { name } = this.#opened.dataset;
    const former = this.#options.inherited ? undefined : this.#stored?.slot;
    const kept = claims.all().map(({ note }) => (note as { slot?: string }).slot);
    try {
      const query = this.#database.query(signal);
      for (const slot of new Set([former, tableSlotOf(projectDirectory, name)])) {
        if (!slot || kept.includes(slot) || !(await findSlot(query, slot))) continue;
        await idleSlot(query, slot, signal);
        await dropSlot(query, slot);
      }
      await dropTablePublications(query, this.#database.retired);
    } catch (error) {
      const fix = "See 'spice slots'.";
      if (!signal.aborted) log.warn(`Dataset ${name} could not drop its former slot: ${messageOf(error)} ${fix}`);
    }
  }
}
