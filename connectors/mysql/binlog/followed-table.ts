/*
 * One dataset's table in the log.
 *
 * A snapshot is an ordinary query, which takes no lock and so has no exact position. It holds every transaction before
 * a place that is read before it, and none after a place that is read after it. The changes between the two are applied
 * again. Each of them sets or removes a whole row by its key, so the copy is right once it has passed the second place.
 */

import type { Batch } from '../../../src/contracts/batch.ts';
import { SpiceError } from '../../../src/contracts/errors.ts';
import { type FollowOptions, SchemaChanged } from '../../../src/contracts/feed.ts';
import type { Admission, Cursor, Load } from '../../../src/drivers/replication/log.ts';
import { pause } from '../../../src/util/pause.ts';
import type { MySqlParams } from '../params.ts';
import { ChangeRows } from './change-rows.ts';
import { type Definition, digestOf, placeIn, readDefinition } from './definition.ts';
import type { RowsEvent } from './events.ts';
import type { BinaryLog } from './log.ts';
import { formatPlace, positionOf, readPosition, type StoredPosition, writePosition } from './position.ts';
import { RowDecoder, type Shape } from './row-decoder.ts';
import { STALL_SECONDS } from './server.ts';
import type { Name } from './statements.ts';
import type { Change, Watcher } from './watcher.ts';

export interface OpenTable extends Shape {
  readonly params: MySqlParams;
  readonly wantsNewColumns: boolean;
  readonly log: BinaryLog;
  /** All its rows, as of now. */
  read(signal: AbortSignal): AsyncIterable<Batch>;
  /** Evaluates expressions in a session like those that read it. */
  evaluate(expressions: readonly string[], signal: AbortSignal): Promise<string[]>;
}

/** A table whose rows are read: the followed one, or an ancestor. */
interface Watched {
  readonly definition: Definition;
  /** How many of its columns matter. More may be added after them, and the log may have hidden ones there too. */
  readonly width: number;
  readonly digest: string;
  /** Its last id in the log for which the definition was found unchanged. */
  verifiedId?: number;
}

const VISIBILITY_INTERVAL = 5;
const MAX_PAUSE = 1000;
let lastId = 0;

export class FollowedTable implements Watcher {
  readonly id = ++lastId;
  readonly #table: OpenTable;
  readonly #stored: string | undefined;
  readonly #decoder: RowDecoder;
  readonly #watched = new Map<string, Watched>();
  readonly #digest: string;
  #until = 0n;

  constructor(table: OpenTable, options: FollowOptions) {
    this.#table = table;
    this.#stored = options.position;
    this.#decoder = new RowDecoder(table, options, (name) => this.#keyOf(name));
    const names = table.schema.map(({ name }) => name);
    this.#watch(table.definition, table.wantsNewColumns ? undefined : names);
    for (const { definition, repeated, updateReloads } of table.ancestors.values()) {
      this.#watch(definition, [...repeated.flatMap(({ parentColumns }) => parentColumns), ...updateReloads]);
    }
    this.#digest = Array.from(this.#watched.values(), ({ digest }) => digest).join('');
  }

  get watchedNames(): string[] {
    return [...this.#watched.keys()];
  }

  is(name: Name): boolean {
    return this.#keyOf(name) === this.#keyOf(this.#table.definition);
  }

  dependsOn(database: string): boolean {
    const { server } = this.#table.log;
    return [...this.#watched.values()].some(
      ({ definition }) => server.nameKey(definition.database) === server.nameKey(database),
    );
  }

  changeFor(event: RowsEvent): Change | undefined {
    const { definition, width } = this.#watched.get(this.#keyOf(event.map)) as Watched;
    const isShort = event.map.types.length < Math.min(width, definition.columns.length);
    const cause = isShort ? `the columns of ${definition.table} have changed` : this.#decoder.obstacleIn(event);
    if (cause) return { kind: 'reload', cause };
    return this.#decoder.hasRowsIn(event) ? { kind: 'rows', event } : undefined;
  }

  async admit(mayResume: boolean, signal: AbortSignal): Promise<Admission> {
    const stored = mayResume && this.#stored !== undefined ? readPosition(this.#stored) : undefined;
    if (stored?.definition !== this.#digest) return { cursor: undefined, oldest: 0n };
    if (await this.#isInLog(stored, signal)) {
      this.#until = stored.until ? positionOf(stored.until) : 0n;
      return { cursor: { position: positionOf(stored), until: this.#until }, oldest: 0n };
    }
    if (this.#table.params.mysql_replication_invalid_checkpoint_behavior === 'restart')
      return { cursor: undefined, oldest: 0n };
    const problem = `The server no longer has ${formatPlace(stored)}, where the copy stands: its log was purged or replaced.`;
    const fix = 'Set mysql_replication_invalid_checkpoint_behavior to restart to load the table again.';
    throw new SpiceError('source', `${problem} ${fix}`);
  }

  load(from: bigint, signal: AbortSignal): Load {
    let cursor: Cursor;
    const { log, read } = this.#table;
    const begin = async (): Promise<bigint> => {
      const position = await this.#whenVisible(from, signal);
      await log.identify(log.placeOf(position).file, signal);
      // A later change of definition will be met in the log.
      for (const watched of this.#watched.values()) await this.#verify(watched, signal);
      return position;
    };
    const finish = async (position: bigint): Promise<void> => {
      this.#until = await log.end(signal);
      cursor = { position, until: this.#until };
    };
    async function* batches(): AsyncGenerator<Batch> {
      const position = await begin();
      yield* read(signal);
      await finish(position);
    }
    return { kind: 'snapshot', batches: batches(), cursor: () => cursor };
  }

  async decode(changes: readonly Change[], signal: AbortSignal): Promise<Batch> {
    const rows = new ChangeRows(this.#table.schema);
    for (const change of changes) {
      if (change.kind === 'reload') throw this.#outdated(change.cause);
      if (change.kind === 'truncate') rows.add('truncate');
      if (change.kind === 'verify') for (const watched of this.#watched.values()) await this.#verify(watched, signal);
      if (change.kind !== 'rows') continue;
      // The server gives a table a new id after any DDL, even one that was kept out of the log.
      const { map } = change.event;
      const watched = this.#watched.get(this.#keyOf(map)) as Watched;
      if (watched.verifiedId !== map.id) await this.#verify(watched, signal);
      watched.verifiedId = map.id;
      this.#decoder.decode(change.event, rows);
    }
    return rows.finish((expressions) => this.#table.evaluate(expressions, signal));
  }

  positionAt(position: bigint): string {
    const { log } = this.#table;
    const place = log.placeOf(position);
    const until = position < this.#until ? log.placeOf(this.#until) : undefined;
    return writePosition({ ...place, fileId: log.fileId(place.file), definition: this.#digest, until });
  }

  /** Without `columns`, all matter, and so do new ones. */
  #watch(definition: Definition, columns: readonly string[] | undefined): void {
    const name = this.#keyOf(definition);
    const widths = columns?.map((column) => placeIn(definition, column) + 1) ?? [Number.POSITIVE_INFINITY];
    const width = Math.max(this.#watched.get(name)?.width ?? 0, ...widths);
    this.#watched.set(name, { definition, width, digest: digestOf(definition, width) });
  }

  #keyOf({ database, table }: Name): string {
    return this.#table.log.server.nameKey(database, table);
  }

  #outdated(cause: string): SchemaChanged {
    const { database, table } = this.#table.definition;
    return new SchemaChanged(`The table ${database}.${table} must be loaded again: ${cause}.`);
  }

  async #verify({ definition: { database, table }, width, digest }: Watched, signal: AbortSignal): Promise<void> {
    const present = await readDefinition(this.#table.log.server, { database, table }, signal);
    if (digestOf(present, width) !== digest) throw this.#outdated(`the definition of ${table} has changed`);
  }

  async #isInLog({ file, offset, fileId }: StoredPosition, signal: AbortSignal): Promise<boolean> {
    const { log } = this.#table;
    const found = (await log.server.files(signal)).find((each) => each.file === file);
    return found !== undefined && found.size >= offset && (await log.identify(file, signal)) === fileId;
  }

  /** A position, not before `from`, before which every transaction is visible. */
  async #whenVisible(from: bigint, signal: AbortSignal): Promise<bigint> {
    for (const start = performance.now(); performance.now() - start < STALL_SECONDS * 1000; ) {
      const place = await this.#table.log.server.settled(Math.min(performance.now() - start, MAX_PAUSE), signal);
      if (place && positionOf(place) >= from) return positionOf(place);
      await pause(VISIBILITY_INTERVAL, signal);
    }
    const problem = `A transaction in MySQL's log has not committed for ${STALL_SECONDS} seconds.`;
    throw new SpiceError('source', `${problem} Check whether it waits for a semi-synchronous replica.`);
  }
}
