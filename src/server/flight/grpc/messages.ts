/* gRPC's framing: each message follows a byte that says whether it is compressed, and four that give its length. */
import { promisify } from 'node:util';
import { gunzip, inflate } from 'node:zlib';
import { Refusal } from '../errors.ts';
import { status } from './status.ts';

const PREFIX_BYTES = 5;
const EXPANDERS = new Map([
  ['gzip', promisify(gunzip)],
  ['deflate', promisify(inflate)],
]);

export const ACCEPTED_ENCODINGS = ['identity', ...EXPANDERS.keys()].join();

export interface Frame {
  readonly isCompressed: boolean;
  readonly bytes: Buffer;
}

export function prefixOf({ length }: Uint8Array): Buffer {
  const prefix = Buffer.allocUnsafe(PREFIX_BYTES);
  prefix[0] = 0;
  prefix.writeUInt32BE(length, 1);
  return prefix;
}

const tooLarge = (limit: number): Refusal =>
  new Refusal(
    status.RESOURCE_EXHAUSTED,
    `A message is larger than the limit of ${limit} bytes. Send less in each, or raise runtime.flight.max_message_size.`,
  );

/** Cuts a request's bytes into messages. One that is too large is refused at its prefix. */
export class FrameReader {
  readonly #limit: number;
  #chunks: Buffer[] = [];
  #buffered = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** The bytes that are not yet part of a whole message. */
  get buffered(): number {
    return this.#buffered;
  }

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
  }

  next(): Frame | undefined {
    if (this.#buffered < PREFIX_BYTES) return undefined;
    const length = this.#first(PREFIX_BYTES).readUInt32BE(1);
    if (length > this.#limit) throw tooLarge(this.#limit);
    const end = PREFIX_BYTES + length;
    if (this.#buffered < end) return undefined;
    const bytes = this.#first(end);
    if (bytes.length === end) this.#chunks.shift();
    else this.#chunks[0] = bytes.subarray(end);
    this.#buffered -= end;
    return { isCompressed: bytes[0] !== 0, bytes: bytes.subarray(PREFIX_BYTES, end) };
  }

  #first(least: number): Buffer {
    if ((this.#chunks[0] as Buffer).length < least) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0] as Buffer;
  }
}

export async function expanded(bytes: Buffer, encoding: string | undefined, limit: number): Promise<Buffer> {
  const expand = EXPANDERS.get(encoding ?? '');
  if (!expand)
    throw new Refusal(status.UNIMPLEMENTED, `A message is compressed in an unknown way. Use ${ACCEPTED_ENCODINGS}.`);
  return expand(bytes, { maxOutputLength: limit }).catch((error) => {
    if (error instanceof RangeError) throw tooLarge(limit);
    throw new Refusal(status.INTERNAL, `A message does not hold valid ${encoding} data.`);
  });
}
