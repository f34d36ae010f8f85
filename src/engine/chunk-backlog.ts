/*
 * The engine works in bursts: it starts again only when its buffer is empty, and then takes some milliseconds. So its
 * chunks are fetched well ahead of their reader, who works through them meanwhile. A larger buffer of the engine's would
 * not do, since it counts any text as 16 bytes.
 */
import { setImmediate } from 'node:timers/promises';
import { type DataChunk, duckdb } from './bindings.ts';

const MAX_CHUNKS = 32;
const MAX_BYTES = 4 * 2 ** 20;
/** For all streams together, since slow clients may leave any number open. */
const MAX_SHARED_BYTES = 32 * 2 ** 20;
/** A chunk that is ready takes less than this to fetch. Only this thread can ask for the next, so it stays at hand. */
const READY_MS = 0.1;

let sharedBytes = 0;

export class ChunkBacklog {
  /** The likely size of a chunk. Until the reader has set it, only one is fetched ahead. */
  chunkBytes = Number.POSITIVE_INFINITY;
  readonly #fetch: () => Promise<DataChunk | null>;
  readonly #chunks: DataChunk[] = [];
  #bytes = 0;
  #fetching: Promise<void> | undefined;
  #fetchStart = 0;
  #end: { readonly failure?: unknown } | undefined;

  constructor(fetch: () => Promise<DataChunk | null>) {
    this.#fetch = fetch;
  }

  /** Undefined after the last chunk, or once closed. */
  async take(): Promise<DataChunk | undefined> {
    this.#fill();
    if (this.#chunks.length === 0) await this.#fetching;
    // A reader that never left the event loop would keep the next fetch from starting.
    // Before the first chunk that does not matter, and most results have no second.
    if (this.#isFetching && Number.isFinite(this.chunkBytes)) {
      do await setImmediate();
      while (this.#isFetching && performance.now() - this.#fetchStart < READY_MS);
    }
    const chunk = this.#chunks.shift();
    if (!chunk && this.#end?.failure) throw this.#end.failure;
    this.#fill();
    return chunk;
  }

  close(): void {
    this.#end = {};
    for (const chunk of this.#chunks.splice(0)) duckdb.data_chunk_reset(chunk);
    this.#fill();
  }

  get #isFetching(): boolean {
    return this.#fetching !== undefined;
  }

  #fill(): void {
    const { length } = this.#chunks;
    const bytes = length > 1 ? (length - 1) * this.chunkBytes : 0;
    sharedBytes += bytes - this.#bytes;
    this.#bytes = bytes;
    const hasRoom =
      length < MAX_CHUNKS && bytes + this.chunkBytes <= MAX_BYTES && sharedBytes + this.chunkBytes <= MAX_SHARED_BYTES;
    if (this.#fetching || this.#end || (length > 0 && !hasRoom)) return;
    this.#fetchStart = performance.now();
    this.#fetching = this.#fetch().then(this.#add, (failure) => {
      this.#fetching = undefined;
      this.#end ??= { failure };
    });
  }

  readonly #add = (chunk: DataChunk | null): void => {
    this.#fetching = undefined;
    if (!chunk || duckdb.data_chunk_get_size(chunk) === 0) this.#end ??= {};
    else if (!this.#end) this.#chunks.push(chunk);
    this.#fill();
  };
}
