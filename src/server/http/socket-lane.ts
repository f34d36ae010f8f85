/*
 * Node's request and response objects cost more than a cache hit itself, so hits and lookups by key are answered straight
 * from the socket.
 * The lane takes only a plain request that arrives by itself, and only while it has seen Node end a request on the byte
 * before. Everything else goes to Node as it came, so the two can never disagree on where a request starts.
 */
import type { IncomingHttpHeaders, IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { bufferOf } from '../../encoding/layout.ts';
import type { AtHand } from '../../query/request.ts';
import { JOINED_BYTES } from './send-answer.ts';

const QUERY_LINE = 'POST /v1/sql HTTP/1.1\r\n';
const PLAIN_HEAD = /^(?:GET|POST|PATCH) \/[!-~]* HTTP\/1\.1(?:\r\n[\w-]+: [!-~](?:[ -~]*[!-~])?){1,64}$/;
const SPECIAL_HEADER = /^(?:transfer-encoding|content-encoding|expect|upgrade|origin|proxy-connection)$/;
const MAX_HEAD_BYTES = 8192;
const MAX_BODY_BYTES = 64 * 1024;

export interface PlainRequest {
  readonly headers: IncomingHttpHeaders;
  readonly socket: Socket;
}

export interface Hit {
  /** Each ends with CRLF. */
  readonly headerLines: string;
  readonly parts: readonly Uint8Array[];
  readonly bytes: number;
}

/** Undefined, with nothing recorded, leaves the query to its route. */
export type FindHit = (request: PlainRequest, body: string) => AtHand<Hit>;

interface Head extends PlainRequest {
  readonly text: string;
  readonly isQuery: boolean;
  readonly bodyBytes: number;
}

function readHead(text: string, socket: Socket): Head | undefined {
  if (!PLAIN_HEAD.test(text)) return undefined;
  const headers: Record<string, string> = {};
  for (const line of text.split('\r\n').slice(1)) {
    const colon = line.indexOf(':');
    const name = line.slice(0, colon).toLowerCase();
    if (name in headers || SPECIAL_HEADER.test(name)) return undefined;
    headers[name] = line.slice(colon + 2);
  }
  const { host, connection = 'keep-alive', 'content-length': length = '0' } = headers;
  if (!host || connection.toLowerCase() !== 'keep-alive' || !/^\d{1,5}$/.test(length)) return undefined;
  if (Number(length) > MAX_BODY_BYTES) return undefined;
  return { text, headers, socket, isQuery: text.startsWith(QUERY_LINE), bodyBytes: Number(length) };
}

let date: string | undefined;

function httpDate(): string {
  if (date === undefined) {
    date = new Date().toUTCString();
    setTimeout(() => (date = undefined), 1000 - (Date.now() % 1000)).unref();
  }
  return date;
}

type Reader = (bytes: Buffer) => void;

class Lane {
  readonly #socket: Socket;
  readonly #server: Server;
  readonly #findHit: FindHit;
  readonly #toNode: Reader;
  #last: Head | undefined;
  /** The head before that, since a client's queries mostly have one of a few lengths. */
  #earlier: Head | undefined;
  /** The response to the last request that Node was given, if it read that request as the lane did. */
  #passed: ServerResponse | undefined;
  /** The bytes of that request's body that are still to come. */
  #owed = 0;
  /** A head whose body is still to come, which is how Python's clients send one. */
  #held: Buffer | undefined;
  /** Set while an answer is awaited: what has arrived since. */
  #later: Buffer[] | undefined;

  constructor(socket: Socket, server: Server, findHit: FindHit, toNode: Reader) {
    this.#socket = socket;
    this.#server = server;
    this.#findHit = findHit;
    this.#toNode = toNode;
  }

  take(chunk: Buffer): void {
    if (this.#later) {
      this.#later.push(chunk);
      this.#socket.pause();
      return;
    }
    if (this.#owed > 0) {
      this.#owed -= chunk.length;
      if (this.#owed < 0) this.#passed = undefined;
      this.#toNode(chunk);
      return;
    }
    const bytes = this.#held ? Buffer.concat([this.#held, chunk]) : chunk;
    this.#held = undefined;
    const start = bytes.toString('latin1', 0, MAX_HEAD_BYTES);
    const text = start.slice(0, Math.max(0, start.indexOf('\r\n\r\n')));
    const head = this.#headOf(text);
    const bodyStart = text.length + 4;
    const missing = bodyStart + (head?.bodyBytes ?? 0) - bytes.length;
    const isAlone = head !== undefined && (missing === 0 || missing === head.bodyBytes);
    if (isAlone && head.isQuery && this.#passed?.req.complete && this.#passed.writableFinished) {
      if (missing > 0) this.#held = bytes;
      else this.#answer(head, bytes, bodyStart);
    } else this.#leaveToNode(bytes, isAlone ? head : undefined, missing);
  }

  #headOf(text: string): Head | undefined {
    if (this.#last?.text === text) return this.#last;
    const known = this.#earlier;
    this.#earlier = this.#last;
    this.#last = known?.text === text ? known : readHead(text, this.#socket);
    return this.#last;
  }

  /** `head` is set if the bytes are one request, or only its head. */
  #leaveToNode(bytes: Buffer, head: Head | undefined, missing: number): void {
    const response = this.#pass(bytes);
    const agrees = head && response?.req.headers['content-length'] === head.headers['content-length'];
    this.#passed = agrees && (missing > 0 || response?.req.complete) ? response : undefined;
    this.#owed = this.#passed ? missing : 0;
  }

  /** Gives the response to the first request whose head ends in these bytes. */
  #pass(bytes: Buffer): ServerResponse | undefined {
    let first: ServerResponse | undefined;
    const note = (_: IncomingMessage, response: ServerResponse): void => {
      first ??= response;
    };
    this.#server.on('request', note);
    this.#toNode(bytes);
    this.#server.off('request', note);
    return first;
  }

  #answer(head: Head, bytes: Buffer, bodyStart: number): void {
    const [socket, body] = [this.#socket, bytes.toString('utf8', bodyStart)];
    const isTurn = !socket.writableNeedDrain && socket.writable && this.#server.listening;
    const hit = isTurn && !/^\ufeff|\ufffd/.test(body) ? this.#findHit(head, body) : undefined;
    if (hit instanceof Promise) void this.#answerSoon(hit, head, bytes);
    else if (hit) this.#send(hit);
    else this.#leaveToNode(bytes, head, 0);
  }

  async #answerSoon(finding: Promise<Hit | undefined>, head: Head, bytes: Buffer): Promise<void> {
    const later: Buffer[] = [];
    this.#later = later;
    const hit = await finding;
    this.#later = undefined;
    if (!this.#socket.writable) return;
    if (later.length > 0) this.#socket.resume();
    if (hit) this.#send(hit);
    else this.#leaveToNode(bytes, head, 0);
    if (later.length > 0) this.take(Buffer.concat(later));
  }

  #send({ headerLines, parts, bytes }: Hit): void {
    const socket = this.#socket;
    const keepAlive = `Connection: keep-alive\r\nKeep-Alive: timeout=${Math.floor(this.#server.keepAliveTimeout / 1000)}`;
    const top = `HTTP/1.1 200 OK\r\n${headerLines}content-length: ${bytes}\r\nDate: ${httpDate()}\r\n${keepAlive}\r\n\r\n`;
    if (bytes <= JOINED_BYTES) {
      let text = top;
      for (const part of parts) text += bufferOf(part).toString('latin1');
      socket.write(text, 'latin1');
      return;
    }
    socket.cork();
    for (const part of [top, ...parts]) socket.write(part);
    socket.uncork();
  }
}

/** Gives a function that puts a connection in the lane. The others keep Node's native reading, which is faster for them. */
export function socketLane(server: Server, findHit: FindHit): (socket: Socket) => void {
  const joined = new WeakSet<Socket>();
  function join(socket: Socket): void {
    const [toNode, ...others] = socket.listeners('data') as Reader[];
    if (!toNode || others.length > 0 || socket.isPaused() || !socket.writable) return;
    const lane = new Lane(socket, server, findHit, toNode);
    socket.on('data', (chunk) => lane.take(chunk)).off('data', toNode);
  }
  return (socket) => {
    if (joined.has(socket)) return;
    joined.add(socket);
    // Not while Node's parser is at work.
    setImmediate(join, socket);
  };
}
