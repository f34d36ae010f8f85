import type { Socket } from 'node:net';
import type pg from 'pg';
import { socketOf } from '../../../src/drivers/postgres/connect.ts';
import { ConnectionLost } from '../../../src/drivers/postgres/errors.ts';
import { failureIn } from '../../../src/drivers/postgres/exchange.ts';

const [COPY_DATA, ERROR, READY] = Buffer.from('dEZ');
const HEADER = 5;
const HEARTBEAT = 1000;
/** A sender that is busy with other tables' changes answers only when half of this has passed, so each session sets it. */
export const SENDER_TIMEOUT_SECONDS = 30;
const SILENT_HEARTBEATS = SENDER_TIMEOUT_SECONDS;
/** The socket waits while this much lies unread. */
const BUFFER_BYTES = 16 * 2 ** 20;
const EPOCH_2000 = 946_684_800_000;

/** The messages of a started replication, read straight from the socket, and the reports that go back. */
export class WalStream {
  /** The current message is `bytes` from `start` to `end`. */
  bytes: Buffer = Buffer.alloc(0);
  start = 0;
  end = 0;
  /** The last position that the server is known to have sent. */
  received = 0n;

  readonly #client: pg.Client;
  readonly #socket: Socket;
  readonly #wake: () => void;
  #chunks: Buffer[] = [];
  #buffered = 0;
  #silence = 0;
  #failure: Error | undefined;

  /** It runs until the client's socket closes. `wake` is called then, and when bytes arrive. */
  constructor(client: pg.Client, startCommand: string, wake: () => void) {
    this.#client = client;
    this.#wake = wake;
    this.#socket = socketOf(client);
    const heartbeat = setInterval(() => {
      if (this.#socket.isPaused() || ++this.#silence <= SILENT_HEARTBEATS) return this.ask();
      this.#fail(`the server has sent nothing for ${SILENT_HEARTBEATS} s`);
    }, HEARTBEAT);
    const onClose = (): void => {
      clearInterval(heartbeat);
      this.#fail('the server closed it');
    };
    this.#socket.removeAllListeners('data').on('data', this.#onData).on('close', onClose);
    if (this.#socket.destroyed) onClose();
    client.connection.query(startCommand);
  }

  /** Moves to the next message, if all of it has arrived. Throws if it never will. */
  advance(): boolean {
    while (this.#gather(HEADER) && this.#gather(1 + this.bytes.readUInt32BE(this.end + 1))) {
      const type = this.bytes[this.end];
      this.start = this.end + HEADER;
      this.end += 1 + this.bytes.readUInt32BE(this.end + 1);
      if (type === COPY_DATA) return true;
      if (type === ERROR) throw failureIn(this.bytes.subarray(this.start, this.end));
      if (type === READY) throw new ConnectionLost('the server ended the replication');
    }
    if (this.#failure) throw this.#failure;
    this.#socket.resume();
    return false;
  }

  /** Lets the server discard the log before this point. */
  acknowledge(lsn: bigint): void {
    this.#socket.cork();
    this.#report(lsn, false);
    this.#report(0n, false);
    this.#socket.uncork();
  }

  /** The answer says how far the server has read its log. */
  ask(): void {
    this.#report(0n, true);
  }

  /**
   * Between acknowledgements no position is reported as flushed. The server then never takes this connection for a
   * synchronous standby, and at its shutdown waits only until everything has been received.
   */
  #report(flushed: bigint, wantsAnswer: boolean): void {
    if (!this.#socket.writable) return;
    const message = Buffer.alloc(34, 'r');
    message.writeBigUInt64BE(this.received, 1);
    for (const at of [9, 17]) message.writeBigUInt64BE(flushed, at);
    message.writeBigInt64BE(BigInt(Date.now() - EPOCH_2000) * 1000n, 25);
    message[33] = Number(wantsAnswer);
    (this.#client.connection as unknown as { sendCopyFromChunk(chunk: Buffer): void }).sendCopyFromChunk(message);
  }

  /** Makes this many unread bytes lie together, if they have arrived. */
  #gather(length: number): boolean {
    const left = this.bytes.length - this.end;
    if (left >= length) return true;
    if (left + this.#buffered < length) return false;
    this.bytes = Buffer.concat([this.bytes.subarray(this.end), ...this.#chunks]);
    this.end = 0;
    this.#chunks = [];
    this.#buffered = 0;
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
