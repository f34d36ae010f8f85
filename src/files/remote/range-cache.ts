import { setMaxListeners } from 'node:events';
import { rm } from 'node:fs/promises';
import { Semaphore } from '../../util/semaphore.ts';
import type { SparseFile } from './sparse-file.ts';

/** Charged for each file, which also bounds their number. */
const FILE_OVERHEAD = 16 * 1024;

interface Entry {
  readonly file: SparseFile;
  holders: number;
  charged: number;
}

export interface HeldFile {
  readonly file: SparseFile;
  release(): void;
}

/**
 * Copies of remote bytes on disk. Once they pass the limit, those unused for longest are removed.
 * A copy that a query holds always stays.
 */
export class RangeCache {
  readonly #limit: number;
  readonly #entries = new Map<string, Entry>();
  /** Unused for longest first. */
  readonly #idle = new Map<string, Entry>();
  #bytes = 0;
  readonly #closing = new AbortController();
  readonly #spareWork = new Semaphore(1);

  constructor(limit: number) {
    this.#limit = limit;
    setMaxListeners(0, this.#closing.signal);
  }

  peek(key: string): SparseFile | undefined {
    return this.#entries.get(key)?.file;
  }

  /** `key` must name the object's version, since a copy is never checked again. */
  hold(key: string, create: () => SparseFile): HeldFile {
    const entry = this.#entries.get(key) ?? { file: create(), holders: 0, charged: 0 };
    this.#entries.set(key, entry);
    this.#idle.delete(key);
    entry.holders++;
    entry.file.onGrowth = () => this.#charge(entry);
    this.#charge(entry);
    let released = false;
    const release = () => {
      if (released) return;
      released = true;
      if (--entry.holders === 0) this.#idle.set(key, entry);
      this.#trim();
    };
    return { file: entry.file, release };
  }

  /** Runs work that only makes reading quicker, one at a time. The rest of the cache is left for what must be fetched. */
  withSpareRoom(bytes: number, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const { signal } = this.#closing;
    return this.#spareWork.run(async () => {
      if (this.#bytes + bytes <= this.#limit / 2) await work(signal);
    }, signal);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#trim();
  }

  #charge(entry: Entry): void {
    const bytes = entry.file.bytes + FILE_OVERHEAD;
    this.#bytes += bytes - entry.charged;
    entry.charged = bytes;
    this.#trim();
  }

  #trim(): void {
    for (const [key, { file, charged }] of this.#idle) {
      if (this.#bytes <= this.#limit && !this.#closing.signal.aborted) return;
      this.#idle.delete(key);
      this.#entries.delete(key);
      this.#bytes -= charged;
      // A cancelled download may still be ending, and may even create the file.
      file.onGrowth = undefined;
      // What cannot be removed now goes with the scratch folder.
      file
        .settled()
        .then(() => rm(file.path, { force: true }))
        .catch(() => undefined);
    }
  }
}
