import type { Commits, TableChange } from '../../catalog/commits.ts';
import { Replica } from '../../catalog/replica.ts';
import type { Accelerator, Change, CopyState, PendingWrite, Rows, StoredCopy } from '../../contracts/accelerator.ts';
import type { TableWrite } from '../../contracts/commit.ts';
import { NOTHING_TO_STORE } from '../../contracts/commit.ts';
import type { Engine, TypedRelation } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Membership } from '../../contracts/step-group.ts';
import type { Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { KeyConfig } from '../../spicepod/config.ts';
import { columnList } from '../../sql/relations.ts';
import { Semaphore } from '../../util/semaphore.ts';
import {
  type CopySearch,
  type Embedded,
  type EmbeddedRows,
  type StagedWrite,
  type Write,
  withoutEmbedded,
} from './copy-search.ts';
import { admit, resolveKeys } from './keys.ts';
import type { Layout } from './layout.ts';
import { oldRows } from './matching.ts';
import { type Position, readPosition, writePosition } from './position.ts';
import type { Retention } from './retention.ts';
import { tableOver, Workspace } from './workspace.ts';

/** What a write records with its rows. */
export interface Stamp {
  readonly definition: string;
  readonly refreshedAt: Date;
  readonly position: Position;
  /** Set for a step of a feed. With a group, it is committed together with the other tables' steps. */
  readonly step?: { readonly group?: Membership | undefined } | undefined;
}

export interface CopyRules {
  readonly keys: readonly KeyConfig[];
  readonly layout: Layout;
  readonly retention: Retention | undefined;
  readonly search?: CopySearch | undefined;
}

interface CommitOptions {
  readonly step?: Stamp['step'];
  readonly search?: StagedWrite | undefined;
  readonly signal?: AbortSignal;
}

/** Shows a copy that is stored already. */
const unchanged = (copy: StoredCopy): PendingWrite => ({ ...NOTHING_TO_STORE, show: () => copy });

/** A dataset's accelerated rows. Every write passes through here, one at a time, and meets keys, retention and search. */
export class LocalCopy {
  readonly replica: Replica;
  position: Position = {};
  /** By this process. */
  rowsWritten = 0;
  /** The columns that a change feed identifies rows by. */
  changeKey: readonly string[] | undefined;

  readonly #engine: Engine;
  readonly #accelerator: Accelerator;
  readonly #rules: CopyRules;
  readonly #turns = new Semaphore(1);
  readonly #commits: Commits;
  /** What is left to do of the last write, whose rows are served already. */
  #tidying: Promise<unknown> | undefined;
  /** The columns of each index that the source has. */
  #sourceIndexes: readonly (readonly string[])[] | undefined;
  readonly #unlisten = new Set<() => void>();

  constructor(engine: Engine, commits: Commits, accelerator: Accelerator, rules: CopyRules) {
    this.replica = new Replica(rules.search?.lock);
    this.replica.keepsOldRows = rules.search !== undefined;
    this.#commits = commits;
    this.#engine = engine;
    this.#accelerator = accelerator;
    this.#rules = rules;
  }

  /** Undefined until something has been stored or adopted. */
  get current(): StoredCopy | undefined {
    return this.replica.copy;
  }

  /** The copy, unless there is none or its first load is unfinished. */
  get complete(): StoredCopy | undefined {
    return this.position.loading ? undefined : this.current;
  }

  /** Whether the accelerator keeps the copy across a restart even in mode `memory`. */
  get durable(): boolean {
    return this.#accelerator.durable ?? false;
  }

  /** The stored columns that came from the source. Refreshes know no others: embeddings are added here. */
  get sourceColumns(): Schema | undefined {
    return this.current && withoutEmbedded(this.current.table.schema, this.position.embedded);
  }

  get stored(): StoredCopy {
    if (!this.current) throw new SpiceError('internal', 'The dataset has no stored copy yet.');
    return this.current;
  }

  /** Hears of this copy's part in each commit, until the copy closes. */
  observe(observer: (change: TableChange) => Promise<void> | void): void {
    const stop = this.#commits.listen(({ changes }) => {
      const change = changes.get(this.replica);
      return change && observer(change);
    });
    this.#unlisten.add(stop);
  }

  /** Takes part in a group that has nothing for this copy. */
  keepStep(group: Membership): Promise<void> {
    return this.#commit(unchanged(this.stored), this.position, { kind: 'stamped' }, { step: { group } });
  }

  leaveStream(): void {
    this.replica.leave(this.#commits.number);
  }

  /** Runs a task while nothing else writes. The methods that take a `Workspace` are called from one. */
  exclusively<Result>(signal: AbortSignal, task: (work: Workspace) => Promise<Result>): Promise<Result> {
    return this.#turns.run(() => Workspace.lend(this.#engine, signal, task), signal);
  }

  /** Asks the source once for its indexes, if the accelerator has a use for them. */
  async learnIndexes({ statistics }: Table, signal: AbortSignal): Promise<void> {
    if (this.#accelerator.hasMemoryIndexes) this.#sourceIndexes ??= await statistics?.indexes?.(signal);
  }

  /** Takes up the copy of an earlier run. */
  async adopt(work: Workspace, copy: StoredCopy): Promise<void> {
    const position = readPosition(copy.position);
    if (position.layout !== this.#layoutId)
      return this.rebuild(work, await work.scan(copy.table), { ...copy, position });
    const search = await this.#rules.search?.stage(work, { rows: await work.scan(copy.table) });
    const options = { signal: work.signal, memoryIndexes: this.#memoryIndexes(copy.table.schema) };
    const ready = (await this.#accelerator.adopt?.(copy, options)) ?? copy;
    await this.#commit(unchanged(ready), position, { kind: 'replaced' }, { search });
  }

  /** Replaces all rows with a load from the source. */
  async replace(work: Workspace, rows: TypedRelation, stamp: Stamp, lastWins = false): Promise<void> {
    const keys = resolveKeys(this.#rules.keys, rows.schema);
    const admitted = keys.length > 0 ? (await admit(work, keys, rows, { stored: undefined, lastWins })).insert : rows;
    await this.rebuild(work, await this.#unexpired(work, admitted), stamp);
  }

  /** Replaces all rows with ones that have met the keys before. */
  async rebuild(work: Workspace, given: TypedRelation, stamp: Stamp): Promise<void> {
    const { layout } = this.#rules;
    const { signal, onProgress } = work;
    const { rows, embedded } = await this.#embedded(work, given, stamp.position.embedded);
    const position = { ...stamp.position, embedded };
    const indexes = layout.indexes(rows.schema, this.changeKey);
    const memoryIndexes = this.#memoryIndexes(rows.schema);
    await this.#write(work, { rows }, { ...stamp, position }, { kind: 'replaced' }, (state) =>
      this.#accelerator.replace(layout.arranged(rows), state, { signal, onProgress, indexes, memoryIndexes }),
    );
    this.rowsWritten += this.stored.rowCount;
  }

  /** Adds rows. Returns how many were stored. */
  async append(work: Workspace, rows: TypedRelation, stamp: Stamp, lastWins = false): Promise<number> {
    const keys = resolveKeys(this.#rules.keys, rows.schema);
    const { insert, remove } = await admit(work, keys, rows, { stored: this.stored.table, lastWins });
    return this.edit(work, insert.rowCount > 0 ? { insert, remove } : {}, stamp);
  }

  /** Applies a change whose keys are settled. Returns how many rows were inserted. */
  async edit(work: Workspace, { insert: incoming, ...removal }: Change, stamp: Stamp): Promise<number> {
    const position = { ...stamp.position, embedded: this.position.embedded };
    const { insert, count = 0 } = incoming ? await this.#toInsert(work, incoming) : {};
    const change = { ...removal, insert };
    const removed = this.replica.keepsOldRows ? await oldRows(work, this.stored.table, change) : undefined;
    const added = insert && this.#rules.search && (await work.relation(insert));
    await this.#write(work, { removed, added }, { ...stamp, position }, { kind: 'changed', change, removed }, (state) =>
      this.#accelerator.apply(change, state, { signal: work.signal }),
    );
    this.rowsWritten += count;
    return count;
  }

  /** Removes the rows that have expired, and returns their number. */
  async evict(work: Workspace): Promise<number> {
    const { retention } = this.#rules;
    if (!retention || !this.current) return 0;
    const before = this.current.rowCount;
    for await (const removal of retention.removals(work, () => this.stored.table)) {
      await this.edit(work, removal, { ...this.stored, position: this.position });
    }
    return before - this.stored.rowCount;
  }

  async close(): Promise<void> {
    for (const stop of this.#unlisten) stop();
    await this.#tidying;
    await this.#rules.search?.close();
    await this.#accelerator.close();
  }

  /** Other embeddings, like another layout, have the copy rebuilt from itself. */
  get #layoutId(): string {
    return this.#rules.layout.id + (this.#rules.search?.embeddingId ?? '');
  }

  #memoryIndexes(schema: Schema): string[][] {
    return this.#rules.layout.memoryIndexes(schema, this.changeKey, this.#sourceIndexes);
  }

  /** `brought` names the embeddings that the rows come with, as those of a snapshot do. */
  async #embedded(
    work: Workspace,
    given: TypedRelation,
    brought: Embedded = {},
  ): Promise<{ rows: TypedRelation; embedded?: Embedded }> {
    const { search } = this.#rules;
    const schema = withoutEmbedded(given.schema, brought);
    const rows = schema === given.schema ? given : { sql: `(SELECT ${columnList(schema)} FROM ${given.sql})`, schema };
    if (!search) return { rows };
    const reusable: EmbeddedRows[] = rows === given ? [] : [{ table: tableOver(given), embedded: brought }];
    if (this.current) reusable.push({ table: this.current.table, embedded: this.position.embedded ?? {} });
    return search.embed(work, rows, reusable);
  }

  /** The rows as they are stored: unexpired, with their embeddings, and in the layout's order. */
  async #toInsert(work: Workspace, rows: Rows): Promise<{ insert?: Rows; count?: number }> {
    const { retention, search, layout } = this.#rules;
    if ('batches' in rows && !retention && !search && !layout.sortsRows) return { insert: rows, count: rows.rowCount };
    const kept = await work.hold(await this.#unexpired(work, await work.relation(rows)));
    if (kept.rowCount === 0) return {};
    const { rows: embedded } = await this.#embedded(work, kept, this.position.embedded);
    return { insert: layout.arranged(embedded), count: kept.rowCount };
  }

  async #write(
    work: Workspace,
    write: Write,
    stamp: Stamp,
    change: TableChange,
    prepare: (state: CopyState) => Promise<PendingWrite>,
  ): Promise<void> {
    await this.#tidying;
    const search = await this.#rules.search?.stage(work, write);
    const pending = await prepare(this.#stateOf(stamp)).catch(async (error) => {
      await search?.discard?.();
      throw error;
    });
    await this.#commit(pending, stamp.position, change, { step: stamp.step, search, signal: work.signal });
  }

  async #unexpired(work: Workspace, rows: TypedRelation): Promise<TypedRelation> {
    return (await this.#rules.retention?.unexpired(work, rows)) ?? rows;
  }

  #stateOf({ definition, refreshedAt, position }: Stamp): CopyState {
    return { definition, refreshedAt, position: writePosition({ ...position, layout: this.#layoutId }) };
  }

  async #commit(pending: PendingWrite, position: Position, change: TableChange, options: CommitOptions): Promise<void> {
    const { step, search, signal = new AbortController().signal } = options;
    const { replica } = this;
    const commits = this.#commits;
    let failure: { error: unknown } | undefined;
    const write: TableWrite = {
      pending,
      signal,
      lock: replica.lock,
      fail: (error) => {
        failure = { error };
        if (step) this.leaveStream();
      },
      show: async (number) => {
        const copy = pending.show();
        const isSame = change.kind === 'changed' && !change.change.insert && copy.rowCount === this.current?.rowCount;
        const shown: TableChange = isSame ? { kind: 'stamped' } : change;
        replica.copy = copy;
        replica.stream = position.stream ?? replica.stream;
        this.position = position;
        if (step?.group) replica.join(number, shown.kind !== 'stamped');
        else if (step && shown.kind !== 'stamped') replica.diverge();
        commits.record(replica, shown);
        await search?.show(copy);
      },
    };
    const group = step?.group;
    if (!group) await commits.commit([write]);
    else await group.arrive(write, (writes) => commits.commit(writes, group.position())).catch(write.fail);
    if (!failure) {
      this.#tidying = Promise.all([pending.tidy?.(), search?.tidy?.()]);
      return;
    }
    await Promise.all([pending.discard?.(), search?.discard?.()]);
    throw failure.error;
  }
}
