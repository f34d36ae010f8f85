import type { Socket } from 'node:net';
import type pg from 'pg';
import { socketOf } from '../../../src/drivers/postgres/connect.ts';
import { ConnectionLost } from '../../../src/drivers/postgres/errors.ts';
import { failureIn } from '../../../src/drivers/postgres/exchange.ts';

const [COPY_DATA, ERROR, READY] = Buffer.from('dEZ');
const HEADER = 5;
const HEARTBEAT = 1000;
const SILENT_HEARTBEATS = 60;
/** The socket waits while this much lies unread. It is also about the most that one step stores. */
export const BUFFER_BYTES = 16 * 2 ** 20;
const EPOCH_2000 = 946_684_800_000;

/** The messages of a started replication, read straight from the socket, and the reports that go back. */
export class WalStream {
  /** The current message is `bytes` from `start` on. */
  bytes: Buffer = Buffer.alloc(0);
  start = 0;

  readonly #client: pg.Client;
  readonly #socket: Socket;
  readonly #heartbeat: NodeJS.Timeout;
  #next = 0;
  #chunks: Buffer[] = [];
  #buffered = 0;
  #silence = 0;
  #stored: bigint;
  #failure: Error | undefined;
  #wake = (): void => {};

  constructor(client: pg.Client, startCommand: string, stored: bigint) {
    this.#client = client;
    this.#stored = stored;
    this.#socket = socketOf(client);
    this.#socket
      .removeAllListeners('data')
      .on('data', this.#onData)
      .on('close', () => this.#fail('the server closed it'));
    if (this.#socket.destroyed) this.#fail('the server closed it');
    client.connection.query(startCommand);
    this.#heartbeat = setInterval(() => {
      if (!this.#socket.isPaused() && ++this.#silence > SILENT_HEARTBEATS)
        this.#fail('the server has stopped answering');
      else this.report(true);
    }, HEARTBEAT);
  }

  /** Moves to the next message, if all of it has arrived. */
  advance(): boolean {
    for (;;) {
      if (!this.#gather(HEADER)) return false;
      const length = 1 + this.bytes.readUInt32BE(this.#next + 1);
      if (!this.#gather(length)) return false;
      const at = this.#next;
      this.#next += length;
      this.start = at + HEADER;
      const type = this.bytes[at];
      if (type === COPY_DATA) return true;
      if (type === ERROR) throw failureIn(this.bytes.subarray(this.start, this.#next));
      if (type === READY) throw new ConnectionLost('the server ended the replication');
    }
  }

  /** Resolves when bytes arrive or `wake` is called. Call it only when `advance` has found nothing. */
  more(): Promise<void> {
    if (this.#failure) return Promise.reject(this.#failure);
    this.#socket.resume();
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }

  wake(): void {
    this.#wake();
  }

  /** Lets the server discard the log before this point. */
  get stored(): bigint {
    return this.#stored;
  }

  acknowledge(lsn: bigint): void {
    this.#stored = lsn;
    this.report(false);
  }

  /** An answer says how far the server has read its log. */
  report(wantsAnswer: boolean): void {
    if (!this.#socket.writable) return;
    const message = Buffer.alloc(34, 'r');
    for (const at of [1, 9, 17]) message.writeBigUInt64BE(this.#stored, at);
    message.writeBigInt64BE(BigInt(Date.now() - EPOCH_2000) * 1000n, 25);
    message[33] = Number(wantsAnswer);
    (this.#client.connection as unknown as { sendCopyFromChunk(chunk: Buffer): void }).sendCopyFromChunk(message);
  }

  close(): void {
    clearInterval(this.#heartbeat);
  }

  /** Makes this many unread bytes lie together, if they have arrived. */
  #gather(length: number): boolean {
    const left = this.bytes.length - this.#next;
    if (left >= length) return true;
    if (left + this.#buffered < length) return false;
    this.bytes = Buffer.concat([this.bytes.subarray(this.#next), ...this.#chunks]);
    [this.#next, this.#chunks, this.#buffered] = [0, [], 0];
    this.#socket.resume();
    return true;
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    this.#silence = 0;
    if (this.#buffered > BUFFER_BYTES) this.#socket.pause();
    this.#wake();
  };

  #fail(cause: string): void {
    this.#failure ??= new ConnectionLost(cause);
    this.#wake();
  }
}
