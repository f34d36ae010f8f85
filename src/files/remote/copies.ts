import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import type { Engine } from '../../contracts/engine.ts';
import { messageOf, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import { type ByteRange, type ObjectInfo, type ObjectStore, StoreError } from '../../contracts/object-store.ts';
import type { Semaphore } from '../../util/semaphore.ts';
import { type LocalFile, spool } from '../spool.ts';
import type { HeldFile, RangeCache } from './range-cache.ts';
import { between, endOf } from './ranges.ts';
import { type Download, type Frame, SparseFile } from './sparse-file.ts';

/** A remote store, as one table uses it. */
export interface CachedStore {
  readonly store: ObjectStore;
  readonly cache: RangeCache;
  /** Keeps the table's entries apart from those of others, to whom one address may give other bytes. */
  readonly owner: string;
  /** Bounds the table's requests for bytes. */
  readonly requests: Semaphore;
}

const FIRST_WINDOW = 64 * 1024;
const LARGEST_WINDOW = 32 * 2 ** 20;

const blameDisk =
  ({ location }: ObjectInfo) =>
  (error: unknown): never => {
    if (error instanceof SpiceError) throw error;
    const isFull = ['ENOSPC', 'EDQUOT'].includes((error as NodeJS.ErrnoException).code ?? '');
    const fix = isFull ? ' Lower range_cache_size, or set runtime.query.temp_directory to a larger disk.' : '';
    throw new StoreError(location, `its local copy cannot be written (${messageOf(error)}).${fix}`, error);
  };

/** The local copies that one opening or one scan reads remote objects through. */
export class Copies {
  /** Fetched from the store, so not those that the cache had. */
  bytesRead = 0;
  readonly #remote: CachedStore;
  readonly #engine: Engine;
  readonly #signal: AbortSignal;
  readonly #keepsAll: boolean;
  readonly #held = new Set<HeldFile>();

  /** `keepsAll` holds each copy until `release`, so that a scan never fetches again what its check just read. */
  constructor(remote: CachedStore, engine: Engine, signal: AbortSignal, keepsAll: boolean) {
    this.#remote = remote;
    this.#engine = engine;
    this.#signal = signal;
    this.#keepsAll = keepsAll;
  }

  /** A file of the object's own shape that holds at least `ranges`. */
  fetch(object: ObjectInfo, ranges: readonly ByteRange[]): Promise<LocalFile> {
    return this.#filled(this.#hold(object, ''), object, ranges);
  }

  /** A file that holds at least `ranges`, inside a frame. `part` names the frame among those of the object. */
  fetchPart(object: ObjectInfo, part: string, frame: () => Frame, ranges: readonly ByteRange[]): Promise<LocalFile> {
    return this.#filled(this.#holdPart(object, part, frame), object, ranges);
  }

  /** The same for a part whose bytes `write` makes here. */
  writePart(
    object: ObjectInfo,
    part: string,
    frame: () => Frame,
    ranges: readonly ByteRange[],
    write: (path: string) => Promise<unknown>,
  ): Promise<void> {
    return this.#holdPart(object, part, frame).file.receive(ranges, write);
  }

  /** Runs `work` in its turn, with copies that outlive these, unless the cache has no room to spare. */
  withSpareRoom(bytes: number, work: (copies: Copies, signal: AbortSignal) => Promise<void>): Promise<void> {
    return this.#remote.cache.withSpareRoom(bytes, (signal) => {
      const copies = new Copies(this.#remote, this.#engine, signal, true);
      return work(copies, signal).finally(() => copies.release());
    });
  }

  /** Whether all of the object is here. */
  hasWhole(object: ObjectInfo): boolean {
    const held = this.#hold(object, '');
    this.#letGo(held);
    return held.file.missing([between(0, object.size)]).length === 0;
  }

  /** Whether `fetchPart` would have nothing to fetch. */
  hasPart(object: ObjectInfo, part: string, ranges: () => readonly ByteRange[]): boolean {
    return this.#remote.cache.peek(this.#keyOf(object, part))?.missing(ranges()).length === 0;
  }

  /** Fetches in growing windows, since many readers stop after the first bytes. */
  async *content(object: ObjectInfo, range: ByteRange | undefined): AsyncGenerator<Uint8Array> {
    const end = Math.min(object.size, range ? endOf(range) : object.size);
    let window = FIRST_WINDOW;
    for (let start = range?.offset ?? 0; start < end; window = Math.min(window * 8, LARGEST_WINDOW)) {
      const stop = Math.min(end, start + window);
      const { path, release } = await this.fetch(object, [between(start, stop)]);
      try {
        yield* createReadStream(path, { start, end: stop - 1, highWaterMark: 256 * 1024 });
      } finally {
        release();
      }
      start = stop;
    }
  }

  /** Takes in an object that came with its `body`. The result is like any other object until `release`. */
  async receive(object: ObjectInfo): Promise<ObjectInfo> {
    const { body, ...rest } = object;
    if (!body) return object;
    const named = { ...rest, version: `whole ${object.version}` };
    if (object.version && this.#remote.cache.peek(this.#keyOf(named, ''))) {
      return { ...named, size: this.#hold(named, '').file.bytes };
    }
    const hash = createHash('sha256');
    let size = 0;
    const copy = await spool(
      this.#counted(body, (chunk) => {
        hash.update(chunk);
        size += chunk.length;
      }),
      this.#engine,
    ).catch(blameDisk(object));
    const received = { ...named, size, version: object.version ? named.version : hash.digest('hex') };
    let kept = false;
    try {
      const create = () => new SparseFile(copy.path, { present: [between(0, size)] });
      kept = this.#hold(received, '', create).file.path === copy.path;
    } finally {
      if (!kept) copy.release();
    }
    return received;
  }

  /** Call once the signal has fired, so that nothing is held afterwards. */
  release(): void {
    for (const held of this.#held) held.release();
    this.#held.clear();
  }

  #keyOf({ key, version }: ObjectInfo, part: string): string {
    return JSON.stringify([this.#remote.owner, key, version, part]);
  }

  #hold(object: ObjectInfo, part: string, create = () => new SparseFile(this.#engine.scratchPath('.copy'))): HeldFile {
    throwIfAborted(this.#signal);
    const held = this.#remote.cache.hold(this.#keyOf(object, part), create);
    this.#held.add(held);
    return held;
  }

  #holdPart(object: ObjectInfo, part: string, frame: () => Frame): HeldFile {
    return this.#hold(object, part, () => new SparseFile(this.#engine.scratchPath('.part'), { frame: frame() }));
  }

  #letGo(held: HeldFile): void {
    if (!this.#keepsAll && this.#held.delete(held)) held.release();
  }

  async *#counted(bytes: AsyncIterable<Uint8Array>, see?: (chunk: Uint8Array) => void): AsyncGenerator<Uint8Array> {
    for await (const chunk of bytes) {
      this.bytesRead += chunk.length;
      see?.(chunk);
      yield chunk;
    }
  }

  async #filled(held: HeldFile, object: ObjectInfo, ranges: readonly ByteRange[]): Promise<LocalFile> {
    const { store, requests } = this.#remote;
    const signal = this.#signal;
    const download: Download = (range, write) =>
      requests.run(() => write(this.#counted(store.read(object, range, signal))), signal);
    await held.file.fill(ranges, download, signal).catch(blameDisk(object));
    return { path: held.file.path, release: () => this.#letGo(held) };
  }
}
