import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { SpiceError } from '../../../contracts/errors.ts';
import { budgetSpent, Upload } from '../../upload-budget.ts';
import { Refusal } from '../errors.ts';
import { ACCEPTED_ENCODINGS, expanded, FrameReader, prefixOf } from './messages.ts';
import { type Outcome, status } from './status.ts';

/** Messages up to this size in all are joined, and leave in one write. */
const JOINED_BYTES = 16 * 1024;
/** The client is behind once this much waits for it. */
const MAX_WAITING_BYTES = 1024 * 1024;
const MAX_TIMER_MS = 2 ** 31 - 1;
const MILLISECONDS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
const OK_TRAILERS = { 'grpc-status': status.OK };
const WITH_TRAILERS = { waitForTrailers: true };

/** May be called once the message's memory is no longer needed. */
export type OnSent = (message: Uint8Array) => void;

const ignore = (): void => {};

/** One gRPC call on an HTTP/2 stream: its messages in both directions, its deadline and its status. */
export class GrpcStream {
  /** Sent with the first message, or with the status. */
  readonly responseHeaders: OutgoingHttpHeaders = { ':status': 200, 'content-type': 'application/grpc' };
  /** The client has left, or its deadline has passed. */
  cancelled = false;
  onCancel: (() => void) | undefined;
  /** Whether a message has been sent. */
  hasBegun = false;
  readonly #stream: ServerHttp2Stream;
  readonly #headers: IncomingHttpHeaders;
  readonly #limit: number;
  readonly #frames: FrameReader;
  readonly #upload = new Upload(() => this.#cancel());
  readonly #deadline: NodeJS.Timeout | undefined;
  #unsent: Uint8Array[] = [];
  #unsentBytes = 0;
  #isListening = false;
  #inputEnded = false;
  #finished = false;
  #onInput: (() => void) | undefined;

  constructor(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, maxMessageSize: number) {
    this.#stream = stream;
    this.#headers = headers;
    this.#limit = maxMessageSize;
    this.#frames = new FrameReader(maxMessageSize);
    // A reset or a lost connection also closes the stream.
    stream.on('error', ignore).on('close', () => this.#cancel());
    const [, amount, unit = ''] = /^(\d+)([HMSmun])$/.exec(this.header('grpc-timeout') ?? '') ?? [];
    const milliseconds = Number(amount) * (MILLISECONDS[unit] as number);
    const expire = (): void => this.#cancel({ code: status.DEADLINE_EXCEEDED, details: 'The deadline has passed.' });
    if (milliseconds <= MAX_TIMER_MS) this.#deadline = setTimeout(expire, milliseconds);
  }

  header(name: string): string | undefined {
    return this.#headers[name]?.toString();
  }

  /** The client's next message, or undefined after its last. The client can send more only while this waits. */
  async receive(): Promise<Buffer | undefined> {
    for (;;) {
      // A request that was cut short must not pass for a whole one.
      if (this.cancelled) throw new SpiceError('cancelled', 'The call was cancelled.');
      const frame = this.#frames.next();
      if (frame) {
        this.#upload.release();
        return frame.isCompressed ? this.#expand(frame.bytes) : frame.bytes;
      }
      if (!this.#upload.hold(this.#frames.buffered)) throw budgetSpent();
      if (this.#inputEnded) {
        if (this.#frames.buffered > 0) throw new Refusal(status.INTERNAL, 'The request ends inside a message.');
        return undefined;
      }
      await this.#moreInput();
    }
  }

  /** False when the client is behind. */
  send(message: Uint8Array, onSent?: OnSent): boolean {
    if (this.#finished) return true;
    this.hasBegun = true;
    if (this.#unsentBytes + message.length > JOINED_BYTES) {
      this.#unsent.push(prefixOf(message));
      // Otherwise the prefix would leave alone, and the message wait for that.
      this.#stream.cork();
      this.#flush();
      // A closed stream calls back while the connection may still be writing the start of the message.
      if (this.#isOpen) this.#stream.write(message, (error) => !error && this.#isOpen && onSent?.(message));
      this.#stream.uncork();
    } else {
      // By the next tick a small answer has ended, and has left in one piece.
      if (this.#unsent.length === 0) process.nextTick(() => this.#flush());
      this.#unsent.push(prefixOf(message), message);
      this.#unsentBytes += message.length;
    }
    return this.#stream.writableLength < MAX_WAITING_BYTES;
  }

  /** Calls back when a client that was behind has caught up. */
  onceDrained(listener: () => void): void {
    this.#stream.once('drain', listener);
  }

  finish(failure?: Outcome): void {
    if (this.#finished) return;
    this.#finished = true;
    clearTimeout(this.#deadline);
    this.#upload.release();
    if (!this.#isOpen) return;
    const stream = this.#stream;
    const trailers = failure
      ? { 'grpc-status': failure.code, 'grpc-message': encodeURI(failure.details) }
      : OK_TRAILERS;
    if (this.hasBegun) {
      this.#flush();
      stream.once('wantTrailers', () => stream.sendTrailers(trailers)).end();
    } else {
      stream.respond({ ...this.responseHeaders, ...trailers }, { endStream: true });
    }
    // What the client still sends is dropped, or it could not finish sending and read the status.
    stream.resume();
  }

  get #isOpen(): boolean {
    return !this.#stream.destroyed && !this.#stream.closed;
  }

  #flush(): void {
    const unsent = this.#unsent;
    if (unsent.length === 0 || !this.#isOpen) return;
    this.#unsent = [];
    this.#unsentBytes = 0;
    if (!this.#stream.headersSent) this.#stream.respond(this.responseHeaders, WITH_TRAILERS);
    this.#stream.write(Buffer.concat(unsent));
  }

  #expand(bytes: Buffer): Promise<Buffer> {
    this.responseHeaders['grpc-accept-encoding'] = ACCEPTED_ENCODINGS;
    return expanded(bytes, this.header('grpc-encoding'), this.#limit);
  }

  #moreInput(): Promise<void> {
    const stream = this.#stream;
    if (!this.#isListening) {
      this.#isListening = true;
      stream.on('data', (chunk: Buffer) => {
        if (this.#finished) return;
        this.#frames.push(chunk);
        if (!this.#wake()) stream.pause();
      });
      stream.on('end', () => {
        // Node ends the readable side of a stream that was reset, too.
        if (stream.aborted || stream.rstCode) return this.#cancel();
        this.#inputEnded = true;
        this.#wake();
      });
    }
    stream.resume();
    return new Promise((resolve) => {
      this.#onInput = resolve;
    });
  }

  #wake(): boolean {
    const wake = this.#onInput;
    this.#onInput = undefined;
    wake?.();
    return wake !== undefined;
  }

  #cancel(outcome: Outcome = { code: status.CANCELLED, details: '' }): void {
    if (!this.#finished) {
      this.cancelled = true;
      this.finish(outcome);
      this.onCancel?.();
    }
    this.#inputEnded = true;
    this.#wake();
  }
}
