import { addAbortSignal, type Readable } from 'node:stream';
import { abortError, messageOf, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import { type ByteRange, ObjectChanged, type ObjectInfo, StoreError } from '../../contracts/object-store.ts';
import { pause } from '../../util/pause.ts';
import { retry } from '../../util/retry.ts';
import { between, endOf } from './ranges.ts';

const RESUME_DELAY = 100;
const LONGEST_TIMER = 2 ** 31 - 1;
const PASSING_CODES = new Set(
  'ECONNRESET ECONNREFUSED EPIPE ETIMEDOUT EAI_AGAIN ENETUNREACH EHOSTUNREACH ERR_STREAM_PREMATURE_CLOSE UND_ERR_SOCKET UND_ERR_CONNECT_TIMEOUT'.split(
    ' ',
  ),
);
const PASSING_STATUSES = new Set([408, 429, 500, 502, 503, 504]);

/** A failure that the same request may not meet again. */
export class PassingError extends StoreError {
  /** How long the server asked us to wait, in milliseconds. */
  wait = 0;
}

/** An HTTP error status as an error that is retried if it may pass. */
export function statusError(location: string, status: number, problem: string, retryAfter?: string): StoreError {
  if (!PASSING_STATUSES.has(status)) return new StoreError(location, problem);
  const wait = /^\d+$/.test(retryAfter ?? '') ? Number(retryAfter) * 1000 : Date.parse(retryAfter ?? '') - Date.now();
  return Object.assign(new PassingError(location, problem), { wait: wait || 0 });
}

export function networkError(location: string, cause: unknown): StoreError {
  const code = (cause as NodeJS.ErrnoException).code ?? '';
  const fix = /CERT|SIGNATURE/.test(code) ? ' To trust a private authority, name its file in NODE_EXTRA_CA_CERTS.' : '';
  const what = code === 'ECONNRESET' || code === 'UND_ERR_SOCKET' ? 'closed the connection' : 'cannot be reached';
  const problem = `the server ${what} (${messageOf(cause).split('\n', 1)[0] || code}).${fix}`;
  return new (PASSING_CODES.has(code) ? PassingError : StoreError)(location, problem, cause);
}

/** Throws unless a reply with this `Content-Range`, or with none, begins at `range`. */
export function checkContentRange(object: ObjectInfo, range: ByteRange, header: string | undefined): void {
  const [, start = 0, size = object.size] = /^bytes (\d+)-\d+\/(\d+)$/.exec(header ?? '') ?? [];
  if (Number(size) !== object.size) throw new ObjectChanged(object);
  if (Number(start) !== range.offset) throw new StoreError(object.location, 'the server ignored the byte range.');
}

/** Timeouts, retries and resumed downloads, alike for every remote store. */
export class Transfers {
  readonly #timeout: number;
  readonly #retries: number;

  constructor({ client_timeout, max_retries }: { client_timeout: number; max_retries: number }) {
    if (client_timeout <= 0) throw new SpiceError('configuration', 'client_timeout must be more than zero.');
    if (max_retries < 0) throw new SpiceError('configuration', 'max_retries must be zero or more.');
    this.#timeout = Math.min(client_timeout, LONGEST_TIMER);
    this.#retries = max_retries;
  }

  /** Runs `send` until it succeeds, or fails with something other than a `PassingError`. */
  request<Reply>(location: string, send: (signal: AbortSignal) => Promise<Reply>, signal: AbortSignal) {
    const policy = {
      retriesFor: (error: unknown) =>
        error instanceof PassingError && error.wait <= this.#timeout ? this.#retries : 0,
      requestedDelay: (error: unknown) => (error instanceof PassingError && error.wait > 0 ? error.wait : undefined),
    };
    return retry(() => this.#inTime(location, send, signal), policy, signal);
  }

  /** The bytes of `range`. A download that breaks goes on from where it was. `open` must check the version. */
  async *read(
    { location }: ObjectInfo,
    range: ByteRange,
    open: (range: ByteRange, signal: AbortSignal) => Promise<Readable>,
    signal: AbortSignal,
  ): AsyncGenerator<Uint8Array> {
    const end = endOf(range);
    for (let position = range.offset, breaks = 0; position < end; breaks++) {
      const stream = await this.request(location, (attempt) => open(between(position, end), attempt), signal);
      try {
        for await (const chunk of this.chunks(location, stream, signal)) {
          // Leaving at the last byte would cost the connection, so only a surplus ends the loop.
          const wanted = chunk.subarray(0, end - position);
          position += wanted.length;
          yield wanted;
          if (wanted.length < chunk.length) break;
        }
        if (position < end) throw new PassingError(location, 'the server sent too few bytes.');
      } catch (error) {
        if (!(error instanceof PassingError) || breaks >= this.#retries) throw error;
        await pause(RESUME_DELAY, signal);
      }
    }
  }

  /** A reply's body. Time counts only while a chunk is awaited, so a slow reader is not taken for a silent server. */
  async *chunks(location: string, stream: Readable, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    const watch = () => setTimeout(() => stream.destroy(this.#silence(location)), this.#timeout);
    let timer = watch();
    try {
      for await (const chunk of addAbortSignal(signal, stream)) {
        clearTimeout(timer);
        yield chunk;
        timer = watch();
      }
    } catch (error) {
      throwIfAborted(signal);
      throw error instanceof SpiceError ? error : networkError(location, error);
    } finally {
      clearTimeout(timer);
    }
  }

  #silence(location: string): StoreError {
    const fix = 'Check the server, or raise client_timeout.';
    return new StoreError(location, `the server sent nothing for ${this.#timeout / 1000}s. ${fix}`);
  }

  /** Does not wait for `send` to heed its signal, which a credential provider never does. */
  async #inTime<Reply>(location: string, send: (signal: AbortSignal) => Promise<Reply>, signal: AbortSignal) {
    throwIfAborted(signal);
    const attempt = new AbortController();
    const cancel = () => attempt.abort(abortError(signal));
    const timer = setTimeout(() => attempt.abort(this.#silence(location)), this.#timeout);
    signal.addEventListener('abort', cancel);
    try {
      return await new Promise<Reply>((resolve, reject) => {
        attempt.signal.addEventListener('abort', () => reject(attempt.signal.reason));
        send(attempt.signal).then(resolve, reject);
      });
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', cancel);
    }
  }
}
