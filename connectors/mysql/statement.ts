import { abortError, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import { statementFailure } from './errors.ts';
import type { MySqlSession } from './session.ts';

const PAGE_BYTES = 2 ** 18;
const PAGES_AHEAD = 4;

/** Rows as the text protocol has them: for each value a length, or 0xfb for NULL, and its text. */
export interface Page {
  readonly bytes: Buffer;
  /** Where each row begins. */
  readonly rows: Int32Array;
}

/** The driver's packet, which it reuses. */
export interface Packet {
  readonly buffer: Buffer;
  readonly offset: number;
  readonly end: number;
  isEOF(): boolean;
}

/** The state of the driver's query that takes each row's packet, and returns the next state. */
type RowState = (packet: Packet, connection: unknown) => unknown;

/** Gathers rows into a page. Those that arrived in one chunk are copied in one piece. */
class PageBuilder {
  #pieces: Buffer[] = [];
  #rows: number[] = [];
  #chunk: Buffer | undefined;
  #from = 0;
  #to = 0;
  /** The bytes in `#pieces`. */
  #before = 0;

  get size(): number {
    return this.#before + this.#to - this.#from;
  }

  add({ buffer, offset, end }: Packet): void {
    if (buffer !== this.#chunk) {
      this.#endPiece();
      this.#chunk = buffer;
      this.#from = offset;
    }
    this.#rows.push(this.#before + offset - this.#from);
    this.#to = end;
  }

  take(): Page {
    this.#endPiece();
    const page = { bytes: Buffer.concat(this.#pieces), rows: new Int32Array(this.#rows) };
    this.#pieces = [];
    this.#rows = [];
    this.#before = 0;
    return page;
  }

  #endPiece(): void {
    if (this.#chunk) this.#pieces.push(this.#chunk.subarray(this.#from, this.#to));
    this.#before = this.size;
    this.#chunk = undefined;
    this.#from = 0;
    this.#to = 0;
  }
}

/** How a statement left its connection: fit for another, broken, or still at work on this one. */
export type Outcome = 'ready' | 'lost' | 'abandoned';

/**
 * Runs a statement, no faster than its pages are taken. `onEnd` is called once, as soon as the connection is no
 * longer needed, even if the pages' reader never comes back.
 */
export async function* pagesOf(
  session: MySqlSession,
  sql: string,
  onEnd: (outcome: Outcome) => void,
  signal: AbortSignal,
): AsyncGenerator<Page> {
  const { driver, incoming } = session;
  const builder = new PageBuilder();
  const pages: Page[] = [];
  let ended = false;
  let failure: SpiceError | undefined;
  let wake = (): void => {};

  function end(outcome: Outcome, error?: SpiceError): void {
    if (ended) return;
    ended = true;
    failure = error;
    signal.removeEventListener('abort', onAbort);
    driver.off('error', onError);
    if (outcome === 'ready') incoming.resume();
    onEnd(outcome);
    wake();
  }
  const onAbort = (): void => end('abandoned', abortError(signal));
  const onError = (cause: unknown): void => {
    const error = statementFailure(cause);
    end('errno' in error ? 'ready' : 'lost', error);
  };

  if (signal.aborted) {
    end('ready');
    throw abortError(signal);
  }
  signal.addEventListener('abort', onAbort);
  driver.on('error', onError);
  const query = driver.query(sql);
  // The driver would make an object of each row and a JavaScript value of each field, only for them to be unmade.
  const states = query as unknown as { row: RowState };
  const finishRows = states.row;
  states.row = function row(packet, connection) {
    if (packet.isEOF()) return finishRows.call(query, packet, connection);
    builder.add(packet);
    if (builder.size >= PAGE_BYTES) {
      if (pages.push(builder.take()) >= PAGES_AHEAD) incoming.pause();
      wake();
    }
    return row;
  };
  query.on('result', () => end('abandoned', new SpiceError('internal', 'This version of mysql2 is not supported.')));
  query.on('error', onError);
  query.on('end', () => {
    if (builder.size > 0) pages.push(builder.take());
    end('ready');
  });

  try {
    while (!ended || pages.length > 0 || failure) {
      throwIfAborted(signal);
      if (failure) throw failure;
      const page = pages.shift();
      if (!ended) incoming.resume();
      if (page) yield page;
      else {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
  } finally {
    end('abandoned');
  }
}
