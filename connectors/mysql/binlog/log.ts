// One server's binary log, for the stream that its followed tables share.
import { randomInt } from 'node:crypto';
import { SpiceError } from '../../../src/contracts/errors.ts';
import type { Inspection, Log } from '../../../src/drivers/replication/log.ts';
import { pause } from '../../../src/util/pause.ts';
import { dump } from './dump.ts';
import { Code, type Event } from './events.ts';
import { includes, parseGtids } from './gtids.ts';
import { formatPlace, type Place, parsePlace, placeOf, positionOf } from './position.ts';
import { BinlogReader } from './reader.ts';
import type { Server } from './server.ts';
import type { Change, Watcher } from './watcher.ts';

/** The log's end is asked for no more often than this, unless something waits for it. */
const HEAD_INTERVAL = 1000;
const GTID_INTERVAL = 20;
const FIRST_OFFSET = 4;

/** When and by which server a file was begun. */
const fileIdOf = ({ time, serverId }: Event): string => `${serverId}-${time}`;

export class BinaryLog implements Log<Change, Watcher> {
  /** Its connections last as long as a table is open, so each table that opens sets it. */
  server: Server;
  readonly #serverId: number;
  readonly #tables = new Set<Watcher>();
  readonly #byName = new Map<string, Set<Watcher>>();
  readonly #fileIds = new Map<string, string>();
  #head: { readonly place: Place; readonly time: number } | undefined;
  #reading: { readonly reader: BinlogReader; readonly stopping: AbortController } | undefined;

  /** The server ends a replica's connection when another comes with the same id. */
  constructor(server: Server, serverId = randomInt(2 ** 30, 2 ** 31)) {
    this.server = server;
    this.#serverId = serverId;
  }

  /** Gives the table its changes until the result is called. */
  watch(table: Watcher): () => void {
    const { watchedNames } = table;
    this.#tables.add(table);
    for (const name of watchedNames) this.#byName.set(name, (this.#byName.get(name) ?? new Set()).add(table));
    return () => {
      this.#tables.delete(table);
      for (const name of watchedNames) {
        const tables = this.#byName.get(name);
        if (tables?.delete(table) && tables.size === 0) this.#byName.delete(name);
      }
    };
  }

  async open(from: bigint, _tables: unknown, wake: () => void, signal: AbortSignal): Promise<BinlogReader> {
    this.#reading?.stopping.abort();
    const place = this.placeOf(from);
    const reader = new BinlogReader(place, {
      all: () => this.#tables,
      of: (database, table) => this.#byName.get(this.server.nameKey(database, table)),
      onFile: (file, header) => this.#noteFile(file, header),
    });
    const stopping = new AbortController();
    const ending = AbortSignal.any([signal, stopping.signal]);
    this.#reading = { reader, stopping };
    void reader.consume(dump(this.server.source.options, place, this.#serverId, ending), wake, ending);
    return reader;
  }

  close(): void {
    this.#reading?.stopping.abort();
    this.#reading = undefined;
    this.#fileIds.clear();
  }

  async end(signal: AbortSignal): Promise<bigint> {
    const reached = this.#reading?.reader.position ?? 0n;
    const place = await this.server.head(signal);
    this.#head = { place, time: performance.now() };
    if (positionOf(place) < reached) throw replaced();
    return positionOf(place);
  }

  async inspect(_tables: unknown, signal: AbortSignal): Promise<Inspection<Watcher>> {
    const head = this.#head;
    const isFresh = head && performance.now() - head.time < HEAD_INTERVAL;
    return { end: isFresh ? positionOf(head.place) : await this.end(signal), broken: new Map() };
  }

  placeOf(position: bigint): Place {
    return placeOf(position, this.#head?.place.file ?? '');
  }

  format(position: bigint): string {
    return formatPlace(this.placeOf(position));
  }

  parse(text: string): bigint {
    const place = parsePlace(text);
    const position = place && positionOf(place);
    if (position !== undefined && this.placeOf(position).file === place?.file) return position;
    const example = `a GTID set, or a file and an offset such as ${this.#head?.place.file}:${FIRST_OFFSET}`;
    throw new SpiceError(
      'invalid_query',
      `'${text.slice(0, 100)}' is not a position in this server's log. Send ${example}.`,
    );
  }

  /** For a GTID set, waits until the server has logged it, and gives the end of the log. Other text is returned. */
  async locate(text: string, signal: AbortSignal): Promise<string> {
    const { server } = this;
    const wanted = parseGtids(text, server.isMariaDb);
    if (!wanted) return text;
    while (!includes(parseGtids(await server.loggedGtids(signal), server.isMariaDb), wanted)) {
      await pause(GTID_INTERVAL, signal);
    }
    return this.format(await this.end(signal));
  }

  /** For a file that the reader has come to, or that `identify` was given. */
  fileId(file: string): string {
    return this.#fileIds.get(file) ?? '';
  }

  async identify(file: string, signal: AbortSignal): Promise<string> {
    if (this.#fileIds.has(file)) return this.fileId(file);
    for await (const events of dump(this.server.source.options, { file, offset: FIRST_OFFSET }, 0, signal)) {
      const header = events.find(({ code }) => code === Code.format);
      if (!header) continue;
      this.#noteFile(file, header);
      break;
    }
    return this.fileId(file);
  }

  #noteFile(file: string, header: Event): void {
    const id = fileIdOf(header);
    if ((this.#fileIds.get(file) ?? id) !== id) throw replaced();
    this.#fileIds.set(file, id);
  }
}

const replaced = (): SpiceError =>
  new SpiceError('source', "MySQL's binary log has been reset, or another server has taken its address.");
