import type { Socket } from 'node:net';
import type pg from 'pg';
import { abortError, throwIfAborted } from '../../contracts/errors.ts';
import { socketOf } from './connect.ts';
import { ConnectionLost, StatementError } from './errors.ts';

/** A result's column, as the server describes it. */
export interface ResultColumn {
  readonly name: string;
  /** Zero when the column is computed. */
  readonly tableId: number;
  readonly typeId: number;
  readonly modifier: number;
}

/** Rows in the binary format: each is a 16-bit count of fields, and then a length and the bytes of each. */
export interface Page {
  readonly columns: readonly ResultColumn[];
  readonly bytes: Buffer;
  readonly view: DataView;
  /** Where each row's first field starts. */
  readonly rows: Int32Array;
}

/** One step of a round trip: have a statement's columns described, run it, or both. */
export interface Step {
  readonly sql: string;
  readonly action: 'describe' | 'run' | 'both';
  /** The parameters, in the binary format. */
  readonly values?: readonly Buffer[] | undefined;
}

const [PARSED, COPY_DATA, COPY_BEGINS, DATA_ROW, ERROR, READY, ROW_DESCRIPTION] = Buffer.from('1dHDEZT');
const MESSAGE_HEADER = 5;
const COPY_HEADER = 19;
/** A page is cut at this size, and the socket waits while one lies unread. */
const PAGE_BYTES = 512 * 1024;

const viewOf = (bytes: Buffer): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

function resultColumns(body: Buffer): ResultColumn[] {
  let at = 2;
  return Array.from({ length: body.readInt16BE(0) }, () => {
    const end = body.indexOf(0, at);
    const name = body.toString('utf8', at, end);
    at = end + 19;
    const tableId = body.readUInt32BE(end + 1);
    const typeId = body.readUInt32BE(end + 7);
    return { name, tableId, typeId, modifier: body.readInt32BE(end + 13) };
  });
}

export function failureIn(body: Buffer): Error {
  const fields = body.toString().split('\0');
  const field = (tag: string): string => fields.find((text) => text[0] === tag)?.slice(1) ?? '';
  return /FATAL|PANIC/.test(field('V') || field('S'))
    ? new ConnectionLost(field('M'))
    : new StatementError(field('C'), field('M'));
}

/**
 * One round trip, read straight from the socket. pg's parser makes an object of each row and a string of
 * each value, which costs more than all else in a load and damages binary values, so it is set aside meanwhile.
 */
export class Exchange {
  /** Of the last statement that was described. */
  columns: readonly ResultColumn[] = [];
  /** The server is known to have read a statement. */
  begun = false;
  /** The server has answered everything, and waits for more. */
  ready = false;

  readonly #socket: Socket;
  readonly #parsers: ((bytes: Buffer) => void)[];
  readonly #pages: Page[] = [];
  #chunks: Buffer[] = [];
  #buffered = 0;
  /** Bytes enough to be worth reading: a page, or all of a longer message. */
  #wanted = PAGE_BYTES;
  #copyHeaderDue = false;
  #discarding = false;
  #failure: Error | undefined;
  #socketError = 'the server closed it';
  #wake = (): void => {};

  /** The message boundaries are followed as bytes arrive, to see the end of the answer without joining them. */
  #skip = 0;
  #partialHeader: Buffer | undefined;
  #ending = false;

  constructor(client: pg.Client, steps: readonly Step[]) {
    const socket = socketOf(client);
    this.#socket = socket;
    this.#parsers = socket.listeners('data') as ((bytes: Buffer) => void)[];
    socket.removeAllListeners('data').on('data', this.#onData).on('error', this.#onError).on('close', this.#onClose);
    if (socket.destroyed) this.#onClose();

    const wire = client.connection;
    socket.cork();
    for (const { sql, action, values } of steps) {
      wire.parse({ name: '', text: sql, types: [] }, true);
      if (action !== 'describe') wire.bind({ binary: true, values } as unknown as pg.BindConfig, true);
      if (action !== 'run') wire.describe({ type: action === 'both' ? 'P' : 'S' }, true);
      if (action !== 'describe') wire.execute({}, true);
    }
    wire.sync();
    socket.uncork();
  }

  /** The next rows, or undefined once the server has confirmed that there are no more. */
  async next(signal: AbortSignal): Promise<Page | undefined> {
    for (;;) {
      throwIfAborted(signal);
      // An error may have ended the statement and not yet the round trip.
      if (this.#failure && (this.ready || this.#failure instanceof ConnectionLost)) throw this.#failure;
      const page = this.#pages.shift();
      if (this.#pages.length === 0) this.#socket.resume();
      if (page || this.ready) return page;
      await this.#change(signal);
    }
  }

  /** Drops whatever else arrives. Resolves once the server has finished or gone. */
  async drain(): Promise<void> {
    this.#discarding = true;
    this.#pages.length = 0;
    this.#socket.resume();
    while (!this.ready && !this.#socket.destroyed) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  #change(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const onAbort = (): void => reject(abortError(signal));
      signal.addEventListener('abort', onAbort, { once: true });
      this.#wake = () => {
        signal.removeEventListener('abort', onAbort);
        resolve();
      };
    });
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    this.#follow(chunk);
    if (this.#ending || this.#buffered >= this.#wanted) this.#cutPage();
  };

  readonly #onError = (error: Error): void => {
    this.#socketError = error.message;
  };

  readonly #onClose = (): void => {
    this.#cutPage();
    if (!(this.#failure instanceof ConnectionLost)) this.#failure = new ConnectionLost(this.#socketError);
    this.#wake();
  };

  #follow(chunk: Buffer): void {
    const bytes = this.#partialHeader ? Buffer.concat([this.#partialHeader, chunk]) : chunk;
    const view = viewOf(bytes);
    let at = this.#skip;
    while (at + MESSAGE_HEADER <= bytes.length) {
      if (bytes[at] === READY) this.#ending = true;
      at += 1 + view.getUint32(at + 1);
    }
    this.#skip = Math.max(0, at - bytes.length);
    this.#partialHeader = at < bytes.length ? bytes.subarray(at) : undefined;
  }

  #cutPage(): void {
    const bytes = this.#chunks.length === 1 ? (this.#chunks[0] as Buffer) : Buffer.concat(this.#chunks);
    const view = viewOf(bytes);
    const rows: number[] = [];
    let at = 0;
    this.#wanted = PAGE_BYTES;
    while (!this.ready && at + MESSAGE_HEADER <= bytes.length) {
      const type = bytes[at];
      const end = at + 1 + view.getUint32(at + 1);
      if (end > bytes.length) {
        this.#wanted = Math.max(PAGE_BYTES, end - at);
        break;
      }
      let body = at + MESSAGE_HEADER;
      if (type === COPY_DATA || type === DATA_ROW) {
        if (this.#copyHeaderDue) body += COPY_HEADER + bytes.readUInt32BE(body + COPY_HEADER - 4);
        this.#copyHeaderDue = false;
        // COPY ends with a count of minus one.
        if (body < end && bytes[body] !== 0xff) rows.push(body + 2);
      } else this.#onMessage(type, bytes.subarray(body, end));
      at = end;
    }
    const rest = bytes.subarray(at);
    this.#chunks = rest.length > 0 ? [rest] : [];
    this.#buffered = rest.length;
    if (rows.length > 0 && !this.#discarding) {
      this.#pages.push({ columns: this.columns, bytes, view, rows: new Int32Array(rows) });
      if (this.#pages.length > 1) this.#socket.pause();
    }
    if (this.ready) this.#handBack(rest);
    this.#wake();
  }

  #onMessage(type: number | undefined, body: Buffer): void {
    if (type === ROW_DESCRIPTION) this.columns = resultColumns(body);
    else if (type === PARSED) this.begun = true;
    else if (type === COPY_BEGINS) this.#copyHeaderDue = true;
    else if (type === ERROR) this.#failure = failureIn(body);
    else if (type === READY) this.ready = true;
  }

  #handBack(rest: Buffer): void {
    const socket = this.#socket.off('data', this.#onData).off('error', this.#onError).off('close', this.#onClose);
    for (const parser of this.#parsers) {
      socket.on('data', parser);
      if (rest.length > 0) parser(rest);
    }
    socket.resume();
  }
}
