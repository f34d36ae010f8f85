// The framing of version 3 of the Postgres protocol.
import { isUtf8 } from 'node:buffer';
import type { Socket } from 'node:net';
import { budgetSpent, Upload } from '../upload-budget.ts';
import { PgError, protocolViolation } from './errors.ts';

const MAX_BUFFERED_BYTES = 1024 * 1024;
const FLUSHED_BYTES = 64 * 1024;

/** The fields of one message from the client. */
export class Fields {
  readonly #bytes: Buffer;
  readonly #end: number;
  #at: number;

  constructor(bytes: Buffer, start = 0, end = bytes.length) {
    this.#bytes = bytes;
    this.#at = start;
    this.#end = end;
  }

  get isSpent(): boolean {
    return this.#at === this.#end;
  }

  bytes(length: number): Buffer {
    return this.#bytes.subarray(this.#pass(length), this.#at);
  }

  character(): string {
    return String.fromCharCode(this.#bytes[this.#pass(1)] as number);
  }

  int16(): number {
    return this.#bytes.readUInt16BE(this.#pass(2));
  }

  int32(): number {
    return this.#bytes.readInt32BE(this.#pass(4));
  }

  rest(): Buffer {
    return this.bytes(this.#bytes.length - this.#at);
  }

  /** A length, and that many bytes. A length of -1 is NULL. */
  value(): Buffer | null {
    const length = this.int32();
    return length === -1 ? null : this.bytes(length);
  }

  text(): string {
    let end = this.#at;
    while (end < this.#end && this.#bytes[end] !== 0) end++;
    return utf8Text(this.#bytes, this.#pass(end + 1 - this.#at), end);
  }

  /** A count, and that many fields of one kind. */
  list<Kind extends 'int16' | 'int32' | 'value'>(kind: Kind): ReturnType<Fields[Kind]>[] {
    const items: ReturnType<Fields[Kind]>[] = [];
    for (let left = this.int16(); left > 0; left--) items.push(this[kind]() as ReturnType<Fields[Kind]>);
    return items;
  }

  /** Returns where the bytes that it passes start. */
  #pass(length: number): number {
    if (length < 0 || this.#at + length > this.#end) throw protocolViolation('A message ends too early.');
    this.#at += length;
    return this.#at - length;
  }
}

export function utf8Text(bytes: Buffer, start = 0, end = bytes.length): string {
  const text = bytes.toString('utf8', start, end);
  if (!text.includes('\ufffd') || isUtf8(bytes.subarray(start, end))) return text;
  throw new PgError('22021', "The text is not UTF-8. Set the client's encoding to UTF8.");
}

export interface Message {
  readonly type: string;
  readonly fields: Fields;
}

export class ConnectionClosed extends Error {}

/** A socket's bytes on demand. It reads ahead, so that a client's leaving is noticed during a query. */
export class Inbox {
  readonly #socket: Socket;
  /** The unread bytes are these from `#at` on, and then `#later`. */
  #bytes: Buffer = Buffer.alloc(0);
  #at = 0;
  #later: Buffer[] = [];
  #size = 0;
  #wanted = 0;
  readonly #upload = new Upload(() => this.#socket.destroy());
  #isRefused = false;
  #wake = (): void => {};

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.on('data', this.#receive).once('close', () => {
      this.#upload.release();
      this.#wake();
    });
  }

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  /** Leaves the socket to another reader. */
  detach(): void {
    this.#socket.off('data', this.#receive).pause();
  }

  /** The next message, if all of it has arrived. If not, await `more`. */
  poll(limit: number): Message | undefined {
    if (!this.#has(1)) return undefined;
    const type = String.fromCharCode(this.#bytes[this.#at] as number);
    const fields = this.#fields(1, limit);
    return fields && { type, fields };
  }

  /** Resolves when what the last read lacked has arrived, or the client has left. */
  more(): Promise<void> {
    if (this.#isRefused) throw budgetSpent();
    if (this.#socket.destroyed) throw new ConnectionClosed();
    if (this.#socket.isPaused()) this.#socket.resume();
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }

  async message(limit: number): Promise<Message> {
    for (;;) {
      const found = this.poll(limit);
      if (found) return found;
      await this.more();
    }
  }

  /** A message without a type, as a connection starts with. */
  async body(limit: number): Promise<Fields> {
    for (;;) {
      const found = this.#fields(0, limit);
      if (found) return found;
      await this.more();
    }
  }

  /** After `skipped` bytes come a length that counts itself, and then the fields. */
  #fields(skipped: number, limit: number): Fields | undefined {
    const head = skipped + 4;
    if (!this.#has(head)) return undefined;
    const length = this.#bytes.readInt32BE(this.#at + skipped) - 4;
    if (length < 0 || length > limit) throw protocolViolation(`A message is larger than the limit of ${limit} bytes.`);
    if (!this.#has(head + length)) return undefined;
    this.#at += head + length;
    this.#size -= head + length;
    return new Fields(this.#bytes, this.#at - length, this.#at);
  }

  /** Whether so many bytes have arrived. They then lie in one piece. */
  #has(length: number): boolean {
    this.#wanted = this.#size < length ? length : 0;
    if (this.#wanted > 0) return false;
    if (this.#at + length <= this.#bytes.length) return true;
    this.#bytes = Buffer.concat([this.#bytes.subarray(this.#at), ...this.#later]);
    this.#at = 0;
    this.#later = [];
    return true;
  }

  readonly #receive = (chunk: Buffer): void => {
    if (this.#isRefused) return;
    if (this.#size > 0) this.#later.push(chunk);
    else {
      this.#bytes = chunk;
      this.#at = 0;
    }
    this.#size += chunk.length;
    if (this.#size > this.#wanted + MAX_BUFFERED_BYTES) this.#socket.pause();
    if (this.#size >= this.#wanted) this.#upload.release();
    else this.#isRefused = !this.#upload.hold(this.#size);
    if (this.#size >= this.#wanted || this.#isRefused) this.#wake();
  };
}

export function int16(value: number): Buffer {
  return Buffer.from([value >> 8, value]);
}

export function int32(value: number): Buffer {
  return Buffer.from([value >> 24, value >> 16, value >> 8, value]);
}

/** A message to the client. Each string is ended by a zero. */
export function message(type: string, ...fields: (Uint8Array | string)[]): Buffer {
  const parts = fields.map((field) =>
    typeof field === 'string' ? Buffer.from(`${field.replaceAll('\0', ' ')}\0`) : field,
  );
  const length = parts.reduce((sum, part) => sum + part.length, 4);
  return Buffer.concat([Buffer.from(type), int32(length), ...parts]);
}

/** The messages that wait to be written, so that one write carries a whole reply. */
export class Outbox {
  readonly #line: { readonly socket: Socket };
  #pending: Uint8Array[] = [];
  #size = 0;

  constructor(line: { readonly socket: Socket }) {
    this.#line = line;
  }

  add(bytes: Uint8Array): void {
    this.#pending.push(bytes);
    this.#size += bytes.length;
  }

  /** These two return a promise only when the client is behind. */
  flushIfFull(): Promise<void> | undefined {
    return this.#size > FLUSHED_BYTES ? this.flush() : undefined;
  }

  flush(): Promise<void> | undefined {
    const { socket } = this.#line;
    const bytes =
      this.#pending.length === 1 ? (this.#pending[0] as Uint8Array) : Buffer.concat(this.#pending, this.#size);
    this.#pending = [];
    this.#size = 0;
    if (!socket.writable) return Promise.reject(new ConnectionClosed());
    if (socket.write(bytes)) return undefined;
    return new Promise((resolve) => {
      const onward = (): void => resolve(void socket.off('drain', onward).off('close', onward));
      socket.on('drain', onward).on('close', onward);
    });
  }
}

export const report = (type: 'E' | 'N', severity: string, code: string, text: string): Buffer =>
  message(type, `S${severity}`, `V${severity}`, `C${code}`, `M${text}`, '');
