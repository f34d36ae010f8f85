import type { Accelerator, Change, CopyState, StoredCopy } from '../../contracts/accelerator.ts';
import type { Engine, TypedRelation } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import type { KeyConfig } from '../../spicepod/config.ts';
import { columnList } from '../../sql/relations.ts';
import { Gate } from '../../util/gate.ts';
import { type CopySearch, type Donor, type Embedded, type Write, withoutEmbedded } from './copy-search.ts';
import { admit, resolveKeys } from './keys.ts';
import type { Layout } from './layout.ts';
import { type Position, readPosition, writePosition } from './position.ts';
import type { Retention } from './retention.ts';
import { type HeldRows, tableOver, Workspace } from './workspace.ts';

/** What a write records with its rows. */
export interface Stamp {
  readonly definition: string;
  readonly refreshedAt: Date;
  readonly position: Position;
}

export type CopyEvent =
  | { readonly kind: 'replaced' }
  /** `change` has `insert` only when rows were merely added. */
  | { readonly kind: 'changed'; readonly change: Change }
  /** Only the position or the time of the last refresh has moved. */
  | { readonly kind: 'stamped' };

/** Hears of each write once it is stored. The next write waits for it, and the event's relations last until then. */
export type Observer = (event: CopyEvent, work: Workspace) => Promise<void> | void;

export interface CopyRules {
  readonly keys: readonly KeyConfig[];
  readonly layout: Layout;
  readonly retention: Retention | undefined;
  readonly search?: CopySearch | undefined;
}

/** A dataset's accelerated rows. Every write passes through here, one at a time, and meets keys, retention and search. */
export class LocalCopy {
  /** Undefined until something has been stored or adopted. */
  current: StoredCopy | undefined;
  position: Position = {};
  /** By this process. */
  rowsWritten = 0;
  /** The columns that a change feed identifies rows by. */
  changeKey: readonly string[] | undefined;

  readonly #engine: Engine;
  readonly #accelerator: Accelerator;
  readonly #rules: CopyRules;
  readonly #turns = new Gate(1);
  readonly #observers = new Set<Observer>();

  constructor(engine: Engine, accelerator: Accelerator, rules: CopyRules) {
    this.#engine = engine;
    this.#accelerator = accelerator;
    this.#rules = rules;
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

  /** Returns the way to stop observing. An observer must not throw. */
  observe(observer: Observer): () => void {
    this.#observers.add(observer);
    return () => this.#observers.delete(observer);
  }

  /** Runs a task while nothing else writes. The methods that take a `Workspace` are called from one. */
  exclusively<Result>(signal: AbortSignal, task: (work: Workspace) => Promise<Result>): Promise<Result> {
    return this.#turns.run(() => Workspace.lend(this.#engine, signal, task), signal);
  }

  /** Takes up the copy of an earlier run. */
  async adopt(work: Workspace, copy: StoredCopy): Promise<void> {
    const position = readPosition(copy.position);
    if (position.layout !== this.#layoutId)
      return this.rebuild(work, await work.scan(copy.table), { ...copy, position });
    await this.#rules.search?.write(work, { rows: await work.scan(copy.table) }, async () => copy);
    await this.#stored(work, copy, position, { kind: 'replaced' });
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
    const [position, indexes] = [{ ...stamp.position, embedded }, layout.indexes(rows.schema, this.changeKey)];
    const copy = await this.#write(work, { rows }, () =>
      this.#accelerator.replace(layout.arranged(rows), this.#stateOf({ ...stamp, position }), {
        signal,
        onProgress,
        indexes,
      }),
    );
    this.rowsWritten += copy.rowCount;
    await this.#stored(work, copy, position, { kind: 'replaced' });
  }

  /** Adds rows. Returns how many were stored. */
  async append(work: Workspace, rows: TypedRelation, stamp: Stamp, lastWins = false): Promise<number> {
    const keys = resolveKeys(this.#rules.keys, rows.schema);
    const { insert, remove } = await admit(work, keys, rows, { stored: this.stored.table, lastWins });
    return this.edit(work, insert.rowCount > 0 ? { insert, remove } : {}, stamp);
  }

  /** Applies a change whose keys are settled. Returns how many rows were inserted. */
  async edit(work: Workspace, { insert: incoming, ...removal }: Change, stamp: Stamp): Promise<number> {
    const kept: HeldRows | undefined = incoming && (await work.hold(await this.#unexpired(work, incoming)));
    const position = { ...stamp.position, embedded: this.position.embedded };
    const insert = kept?.rowCount
      ? this.#rules.layout.arranged((await this.#embedded(work, kept, position.embedded)).rows)
      : undefined;
    const change = { ...removal, insert };
    const { rowCount: before, table } = this.stored;
    const copy = await this.#write(work, { change, table }, () =>
      this.#accelerator.apply(change, this.#stateOf({ ...stamp, position }), { signal: work.signal }),
    );
    this.rowsWritten += kept?.rowCount ?? 0;
    const changed = insert !== undefined || copy.rowCount !== before;
    await this.#stored(work, copy, position, changed ? { kind: 'changed', change } : { kind: 'stamped' });
    return kept?.rowCount ?? 0;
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
    await this.#rules.search?.close();
    await this.#accelerator.close();
  }

  /** Other embeddings, like another layout, have the copy rebuilt from itself. */
  get #layoutId(): string {
    return this.#rules.layout.id + (this.#rules.search?.embeddingId ?? '');
  }

  /** `brought` names the embeddings that the rows come with, as those of a snapshot do. */
  async #embedded(
    work: Workspace,
    given: TypedRelation,
    brought: Embedded = {},
  ): Promise<{ rows: TypedRelation; embedded?: Embedded }> {
    const [{ search }, schema] = [this.#rules, withoutEmbedded(given.schema, brought)];
    const rows = schema === given.schema ? given : { sql: `(SELECT ${columnList(schema)} FROM ${given.sql})`, schema };
    if (!search) return { rows };
    const donors: Donor[] = rows === given ? [] : [{ table: tableOver(given), embedded: brought }];
    if (this.current) donors.push({ table: this.current.table, embedded: this.position.embedded ?? {} });
    return search.embed(work, rows, donors);
  }

  #write(work: Workspace, write: Write, store: () => Promise<StoredCopy>): Promise<StoredCopy> {
    return this.#rules.search?.write(work, write, store) ?? store();
  }

  async #unexpired(work: Workspace, rows: TypedRelation): Promise<TypedRelation> {
    return (await this.#rules.retention?.unexpired(work, rows)) ?? rows;
  }

  #stateOf({ definition, refreshedAt, position }: Stamp): CopyState {
    return { definition, refreshedAt, position: writePosition({ ...position, layout: this.#layoutId }) };
  }

  async #stored(work: Workspace, copy: StoredCopy, position: Position, event: CopyEvent): Promise<void> {
    this.current = copy;
    this.position = position;
    await Promise.all([...this.#observers].map((observer) => observer(event, work)));
  }
}
