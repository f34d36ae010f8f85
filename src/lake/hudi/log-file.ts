/* The framing of Hudi's log files. */

const MAGIC = Buffer.from('#HUDI#');
const FORMAT_VERSION = 1;

export const BLOCK = { command: 0, deletes: 1, corrupt: 2, avro: 3, hfile: 4, parquet: 5, changes: 6 } as const;
export const HEADER = { instant: 0, target: 1, schema: 2, compacted: 4, partial: 7 } as const;

export interface RawBlock {
  readonly type: number;
  readonly header: ReadonlyMap<number, string>;
  /** Undefined if its writer did not finish it. */
  readonly content: Buffer | undefined;
}

/** Reads big-endian numbers, and throws at the end of its bytes. */
export class Cursor {
  readonly #bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at = 0) {
    this.#bytes = bytes;
    this.at = at;
  }

  take(length: number): Buffer {
    if (length < 0 || this.at + length > this.#bytes.length) throw new RangeError('a block ends too soon');
    this.at += length;
    return this.#bytes.subarray(this.at - length, this.at);
  }

  int(): number {
    return this.take(4).readInt32BE();
  }

  long(): number {
    return Number(this.take(8).readBigInt64BE());
  }

  entries(): Map<number, string> {
    const entries = new Map<number, string>();
    for (let left = this.int(); left > 0; left--) entries.set(this.int(), this.take(this.int()).toString());
    return entries;
  }
}

/** A block that was cut short is given without content, and the next is found by its magic. */
export function* blocksIn(bytes: Buffer): Generator<RawBlock> {
  if (bytes.length >= MAGIC.length && !bytes.subarray(0, MAGIC.length).equals(MAGIC))
    throw new Error('it is not a Hudi log file');
  for (let start = bytes.indexOf(MAGIC); start >= 0; ) {
    const cursor = new Cursor(bytes, start + MAGIC.length);
    let block: RawBlock = { type: BLOCK.corrupt, header: new Map(), content: undefined };
    try {
      const end = cursor.long() + cursor.at;
      const version = cursor.int();
      if (version !== FORMAT_VERSION) throw new Error(`its log format version ${version} is not supported`);
      block = { type: cursor.int(), header: cursor.entries(), content: undefined };
      const content = cursor.take(cursor.long());
      cursor.entries();
      // The block's length is written again at its end, counting the magic but not itself.
      if (cursor.long() === end - start - 8 && cursor.at === end) block = { ...block, content };
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
    }
    yield block;
    start = bytes.indexOf(MAGIC, block.content ? cursor.at : start + 1);
  }
}
