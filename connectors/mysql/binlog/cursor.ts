/** Reads the little-endian fields of an event in turn. */
export class Cursor {
  readonly bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  uint(width: number): number {
    this.at += width;
    return this.bytes.readUIntLE(this.at - width, width);
  }

  /** The protocol's length-encoded integer. */
  packed(): number {
    const first = this.uint(1);
    if (first < 0xfc) return first;
    if (first < 0xfe) return this.uint(first - 0xfa);
    return this.uint(4) + this.uint(4) * 2 ** 32;
  }

  take(length: number): Buffer {
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  skip(length: number): this {
    this.at += length;
    return this;
  }

  rest(): Buffer {
    return this.take(this.bytes.length - this.at);
  }
}
