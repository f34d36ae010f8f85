import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { abortError } from '../../contracts/errors.ts';
import type { ByteRange } from '../../contracts/object-store.ts';
import { between, inPieces, merged, overlap, totalLength, without } from './ranges.ts';

/** Longer ranges are fetched in several requests at once. */
const LONGEST_REQUEST = 8 * 2 ** 20;
const WRITE_BYTES = 2 ** 20;

/** Hands the object's bytes in `range` to `write`. */
export type Download = (range: ByteRange, write: (bytes: AsyncIterable<Uint8Array>) => Promise<void>) => Promise<void>;

/** Makes a span of an object a file in its own right. */
export interface Frame {
  readonly span: ByteRange;
  readonly header: Uint8Array;
  readonly trailer: Uint8Array;
}

export async function writeAt(file: FileHandle, bytes: Uint8Array, position: number): Promise<void> {
  // A disk that fills up takes part of a write without an error.
  for (let done = 0; done < bytes.length; ) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}

/** Settles when `work` does, however it ends, or rejects when `signal` fires. */
const ended = (work: Promise<unknown>, signal: AbortSignal): Promise<void> =>
  new Promise((resolve, reject) => {
    const stop = () => reject(abortError(signal));
    const finish = () => {
      signal.removeEventListener('abort', stop);
      resolve();
    };
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    work.then(finish, finish);
  });

/** A local copy of one version of an object, with holes where nothing has been fetched. */
export class SparseFile {
  readonly path: string;
  /** Hears of each change in `bytes`. */
  onGrowth: (() => void) | undefined;
  readonly #frame: Frame | undefined;
  #framing: Promise<void> | undefined;
  #present: readonly ByteRange[];
  readonly #downloads = new Map<ByteRange, Promise<void>>();

  constructor(path: string, { frame, present = [] }: { frame?: Frame; present?: readonly ByteRange[] } = {}) {
    this.path = path;
    this.#frame = frame;
    this.#present = present;
  }

  get bytes(): number {
    return totalLength(this.#present) + (this.#frame?.trailer.length ?? 0);
  }

  missing(ranges: readonly ByteRange[]): ByteRange[] {
    return without(merged(ranges), this.#present);
  }

  /** Fetches what is missing of `ranges`. Bytes that another reader is fetching are waited for. */
  async fill(ranges: readonly ByteRange[], download: Download, signal: AbortSignal): Promise<void> {
    await this.#framed();
    // Another reader may fail or be cancelled, and what it leaves is then ours to fetch.
    for (let missing = this.missing(ranges); missing.length > 0; missing = this.missing(ranges)) {
      const theirs = [...this.#downloads].filter(([range]) => missing.some((wanted) => overlap(range, wanted)));
      const ours = without(missing, merged(theirs.map(([range]) => range)));
      await Promise.all([
        ...ours.flatMap((range) => inPieces(range, LONGEST_REQUEST)).map((range) => this.#start(range, download)),
        ...theirs.map(([, done]) => ended(done, signal)),
      ]);
    }
  }

  /** Has `write` put `ranges` in the file by itself. */
  async receive(ranges: readonly ByteRange[], write: (path: string) => Promise<unknown>): Promise<void> {
    await this.#framed();
    await write(this.path);
    this.#present = merged([...this.#present, ...ranges]);
    this.onGrowth?.();
  }

  /** Resolves once nothing is writing to the file. */
  async settled(): Promise<void> {
    await Promise.allSettled([this.#framing, ...this.#downloads.values()]);
  }

  async #opened(use: (file: FileHandle) => Promise<void>): Promise<void> {
    const file = await open(this.path, constants.O_WRONLY | constants.O_CREAT);
    await use(file).finally(() => file.close());
  }

  #framed(): Promise<void> {
    this.#framing ??= this.#writeFrame().catch((error) => {
      this.#framing = undefined;
      throw error;
    });
    return this.#framing;
  }

  async #writeFrame(): Promise<void> {
    const frame = this.#frame;
    if (!frame) return;
    await this.#opened(async (file) => {
      await writeAt(file, frame.header, 0);
      await writeAt(file, frame.trailer, frame.header.length + frame.span.length);
    });
  }

  #start(range: ByteRange, download: Download): Promise<void> {
    const done = download(range, (bytes) => this.#opened((file) => this.#write(file, range, bytes))).finally(() =>
      this.#downloads.delete(range),
    );
    this.#downloads.set(range, done);
    return done;
  }

  async #write(file: FileHandle, range: ByteRange, bytes: AsyncIterable<Uint8Array>): Promise<void> {
    const shift = this.#frame ? this.#frame.header.length - this.#frame.span.offset : 0;
    const chunks: Uint8Array[] = [];
    let written = range.offset;
    let received = range.offset;
    const flush = async () => {
      await writeAt(file, Buffer.concat(chunks.splice(0)), written + shift);
      this.#present = merged([...this.#present, between(written, received)]);
      written = received;
      this.onGrowth?.();
    };
    for await (const chunk of bytes) {
      chunks.push(chunk);
      received += chunk.length;
      if (received - written >= WRITE_BYTES) await flush();
    }
    if (received - range.offset !== range.length) throw new Error('the store sent too few or too many bytes');
    await flush();
  }
}
