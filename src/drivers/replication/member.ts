import type { Batch } from '../../contracts/batch.ts';
import { type FeedStep, SchemaChanged } from '../../contracts/feed.ts';
import type { Membership, StepGroup } from '../../contracts/step-group.ts';
import { Channel } from './channel.ts';
import type { Cursor, LogTable, Transaction } from './log.ts';

/** Changes are decoded and handed over in pages of about this size. */
const PAGE_BYTES = 512 * 1024;
/** A table that is loading keeps this much of its changes. With more, the stream goes back for them afterwards. */
const BACKLOG_BYTES = 8 * 2 ** 20;
/** About what the objects around one change take. */
const CHANGE_OVERHEAD = 64;

export const later = (a: bigint, b: bigint): bigint => (a > b ? a : b);
export const earlier = (a: bigint, b: bigint): bigint => (a < b ? a : b);

interface Received<Change> {
  readonly transaction: Transaction;
  readonly change: Change;
}

interface OpenStep<Change> {
  readonly pages: Channel<readonly Received<Change>[]>;
  readonly group: Membership | undefined;
  readonly stored: Promise<boolean>;
}

/**
 * - `admitting`: the source is being prepared, and the table's position is not known.
 * - `queued`: it waits for its turn to load.
 * - `placing`: it waits for the stream to start keeping its changes.
 * - `loading`: its changes are kept until its rows are stored.
 * - `live`: it gets steps.
 */
type Phase = 'admitting' | 'queued' | 'placing' | 'loading' | 'live';

/** One table's place in a stream, and the changes that are on their way to it. */
export class Member<Change, Table extends LogTable<Change>> {
  readonly table: Table;
  readonly isDurable: boolean;
  readonly steps = new Channel<FeedStep>();
  phase: Phase = 'admitting';
  /** The reader gives it every change from `next` on. */
  isAttached = false;
  /** It has had a step in a group, so it is where the stream's other tables are. */
  isAligned = false;
  /** The copy holds every transaction that ends by here. */
  position = 0n;
  /** It has received every transaction that ends by here. */
  next = 0n;
  /** What is stored with the copy. It falls behind `position` while the table does not change. */
  stored: { readonly position: bigint; readonly text: string | undefined; readonly time: number };
  /** The end of the log when it joined, until a step has said that it is there. */
  backlogEnd: bigint | undefined;
  /** The log holds changes that do not fit the table as it is. */
  isOutdated = false;
  onPlaced = (): void => {};

  readonly #stopping = new AbortController();
  #cursor: Cursor = { position: 0n };
  #received: Received<Change>[] = [];
  #bytes = 0;
  #step: OpenStep<Change> | undefined;
  #progress = { position: '', caughtUp: false };

  constructor(table: Table, isDurable: boolean, text: string | undefined) {
    this.table = table;
    this.isDurable = isDurable;
    this.stored = { position: 0n, text, time: performance.now() };
  }

  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  get hasChanges(): boolean {
    return this.#step !== undefined || this.#received.length > 0;
  }

  /** Its rows are those of one position only from here on. */
  get until(): bigint {
    return later(this.#cursor.until ?? 0n, this.position);
  }

  /** It is applying changes that its snapshot may hold already, so until it has them all its rows are of no one moment. */
  get isReplaying(): boolean {
    const { until = 0n, holds } = this.#cursor;
    return holds === undefined && this.next < until;
  }

  /** The source must keep its log from here on. */
  get needs(): bigint {
    return this.isDurable && this.phase === 'live' ? this.stored.position : this.position;
  }

  /** Starts from a copy that is stored with the cursor, and is known not to have changed before `position`. */
  start(cursor: Cursor, text: string | undefined, position = cursor.position): void {
    this.#cursor = cursor;
    this.position = position;
    this.next = later(this.next, position);
    this.stored = { position: cursor.position, text, time: performance.now() };
    this.#received = this.#received.filter(({ transaction }) => !this.#holds(transaction));
    this.phase = 'live';
  }

  /** True when a page is full, and must be flushed. */
  receive(transaction: Transaction, change: Change, bytes: number): boolean {
    if (!this.isAttached || transaction.position < this.next || this.#holds(transaction)) return false;
    this.#received.push({ transaction, change });
    this.#bytes += bytes + CHANGE_OVERHEAD;
    if (this.phase === 'live') return this.#bytes >= PAGE_BYTES;
    if (this.#bytes >= BACKLOG_BYTES) {
      this.#take();
      this.isAttached = false;
      this.next = this.position;
    }
    return false;
  }

  /** Hands over a page, in a step that it opens if need be. Resolves once the page has been read. */
  flush(group: StepGroup | undefined): Promise<boolean> {
    if (!this.#step) {
      const pages = new Channel<readonly Received<Change>[]>();
      const rows = { kind: 'batches', batches: this.#decode(pages) } as const;
      this.#step = { pages, ...this.#offer({ kind: 'changes', rows }, group) };
    }
    return this.#step.pages.put(this.#take());
  }

  /** Ends its step at a position, and resolves once that is stored. One without changes is stored only if `records`. */
  async finishStep(position: bigint, group: StepGroup | undefined, records: boolean): Promise<void> {
    const reached = later(position, this.position);
    const moves = records || this.hasChanges;
    const text = moves ? this.table.positionAt(reached) : (this.stored.text as string);
    const caughtUp = reached >= (this.backlogEnd ?? 0n);
    this.#progress = { position: text, caughtUp };
    if (this.#received.length > 0) void this.flush(group);
    this.#step?.pages.end();
    this.#step ??= { pages: new Channel(), ...this.#offer({ kind: 'idle' }, group) };
    const step = this.#step;
    if (!(await step.stored)) return;
    this.#step = undefined;
    step.group?.leave();
    this.isAligned = step.group !== undefined;
    if (caughtUp) this.backlogEnd = undefined;
    if (moves) this.stored = { position: reached, text, time: performance.now() };
  }

  /** Makes `follow` throw. */
  stop(error: unknown): void {
    this.#stopping.abort(error);
    this.isAttached = false;
    this.#step?.pages.fail(error);
    this.steps.fail(error);
    this.onPlaced();
  }

  /** Called once the runtime has let go of its steps. */
  leaveGroup(): void {
    this.#step?.group?.leave();
  }

  #holds(transaction: Transaction): boolean {
    const { position, until, holds } = this.#cursor;
    if (transaction.position < position) return true;
    return until !== undefined && transaction.position < until && holds?.(transaction) === true;
  }

  #take(): Received<Change>[] {
    const received = this.#received;
    this.#received = [];
    this.#bytes = 0;
    return received;
  }

  #offer(
    content: { kind: 'idle' } | Pick<Extract<FeedStep, { rows: unknown }>, 'kind' | 'rows'>,
    group: StepGroup | undefined,
  ): Omit<OpenStep<Change>, 'pages'> {
    const membership = this.signal.aborted ? undefined : group?.join();
    const stored = this.steps.put({ ...content, group: membership, progress: () => this.#progress });
    return { group: membership, stored };
  }

  async *#decode(pages: AsyncIterable<readonly Received<Change>[]>): AsyncGenerator<Batch> {
    for await (const page of pages) {
      try {
        yield this.table.decode(
          page.map(({ change }) => change),
          this.signal,
        );
      } catch (error) {
        this.isOutdated = error instanceof SchemaChanged;
        throw error;
      }
    }
    await this.table.settle?.(this.signal);
  }
}
