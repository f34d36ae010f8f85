import { damaged } from './damage.ts';

/** Reads exact numbers of bytes from chunks of any size. */
export class ByteQueue {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #head: Uint8Array = new Uint8Array(0);
  /** How many bytes have been taken. */
  position = 0;

  constructor(bytes: AsyncIterable<Uint8Array>) {
    this.#chunks = bytes[Symbol.asyncIterator]();
  }

  /** Up to `length` bytes: none only at the end. */
  async some(length: number): Promise<Uint8Array> {
    const taken = (await this.isEmpty()) ? this.#head : this.#head.subarray(0, length);
    this.#head = this.#head.subarray(taken.length);
    this.position += taken.length;
    return taken;
  }

  async isEmpty(): Promise<boolean> {
    while (this.#head.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) return true;
      this.#head = next.value;
    }
    return false;
  }

  /** Memory grows with the bytes that arrive, so a false length costs nothing. */
  async take(length: number): Promise<Buffer> {
    if (length < 0) throw damaged('a length is negative');
    const pieces: Uint8Array[] = [];
    for (const end = this.position + length; this.position < end; ) {
      const piece = await this.some(end - this.position);
      if (piece.length === 0) throw damaged('it is cut short');
      pieces.push(piece);
    }
    return Buffer.concat(pieces, length);
  }

  async int32(): Promise<number> {
    return (await this.take(4)).readInt32LE();
  }

  close(): void {
    this.#chunks.return?.().catch(() => undefined);
  }
}
