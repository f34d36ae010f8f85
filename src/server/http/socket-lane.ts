/*
 * Node's request and response objects cost more than a small statement itself, so queries are read and answered straight
 * from the socket. This is transport only: the statement starts exactly as it would from the route, and only once. If its
 * answer is an error, or has to be streamed or compressed, Node gets the request's bytes and the route sends that answer.
 *
 * The lane takes only a plain request that arrives by itself, and only while it has seen Node end a request on the byte
 * before. Everything else goes to Node as it came, so the two can never disagree on where a request starts.
 */
import type { IncomingHttpHeaders, IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { bufferOf } from '../../encoding/layout.ts';
import type { Answer } from '../../query/request.ts';
import type { MaybePromise } from '../../util/maybe-promise.ts';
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

export interface Reply {
  /** Names and values in turn. */
  readonly headers: string[];
  readonly parts: readonly Uint8Array[];
  readonly bytes: number;
}

/** A statement that has been started. */
export interface Started {
  readonly answer: MaybePromise<Answer>;
  /** Undefined unless the answer can be sent in one piece. */
  reply(answer: Answer): Reply | undefined;
}

/** It never throws: a refusal is the statement's answer. */
type Start<Statement> = (request: PlainRequest, body: string) => Statement;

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

class Lane<Statement extends Started> {
  readonly #socket: Socket;
  readonly #lanes: SocketLanes<Statement>;
  readonly #server: Server;
  readonly #toNode: Reader;
  #last: Head | undefined;
  /** The head before that, since a client's queries mostly have one of a few lengths. */
  #earlier: Head | undefined;
  /** The response to the last request that Node was given, if it read that request as the lane did. */
  #passed: ServerResponse | undefined;
  /** The bytes of that request's body that are still to come. */
  #owed = 0;
  /** A head whose body is still to come, which is how Python's clients send one. */
  #awaitsBody: Buffer | undefined;
  /** Set while an answer is awaited. It leaves that request to Node. */
  handOver: (() => void) | undefined;

  constructor(socket: Socket, lanes: SocketLanes<Statement>, toNode: Reader) {
    this.#socket = socket;
    this.#lanes = lanes;
    this.#server = lanes.server;
    this.#toNode = toNode;
  }

  take(chunk: Buffer): void {
    // Node keeps pipelined answers in order.
    this.handOver?.();
    if (this.#owed > 0) {
      this.#owed -= chunk.length;
      if (this.#owed < 0) this.#passed = undefined;
      this.#toNode(chunk);
      return;
    }
    const bytes = this.#awaitsBody ? Buffer.concat([this.#awaitsBody, chunk]) : chunk;
    this.#awaitsBody = undefined;
    const start = bytes.toString('latin1', 0, MAX_HEAD_BYTES);
    const text = start.slice(0, Math.max(0, start.indexOf('\r\n\r\n')));
    const head = this.#headOf(text);
    const bodyStart = text.length + 4;
    const missing = bodyStart + (head?.bodyBytes ?? 0) - bytes.length;
    const isAlone = head !== undefined && (missing === 0 || missing === head.bodyBytes);
    if (isAlone && head.isQuery && this.#passed?.req.complete && this.#passed.writableFinished) {
      if (missing > 0) this.#awaitsBody = bytes;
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
  #leaveToNode(bytes: Buffer, head: Head | undefined, missing: number, started?: Statement): void {
    const response = this.#pass(bytes);
    if (response && started) this.#lanes.handedOver.set(response.req, started);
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
    const socket = this.#socket;
    const body = bytes.toString('utf8', bodyStart);
    const isTurn = !socket.writableNeedDrain && socket.writable && this.#server.listening;
    if (!isTurn || /^\ufeff|\ufffd/.test(body)) {
      this.#leaveToNode(bytes, head, 0);
      return;
    }
    const started = this.#lanes.start(head, body);
    const finish = (answer?: Answer): void => {
      const reply = answer && started.reply(answer);
      if (reply) this.#send(reply);
      else this.#leaveToNode(bytes, head, 0, started);
    };
    if (started.answer instanceof Promise) this.#await(started.answer, finish);
    else finish(started.answer);
  }

  #await(answer: Promise<Answer>, finish: (answer?: Answer) => void): void {
    const socket = this.#socket;
    // Node takes the connection for an idle one, and would end it after a while.
    const idleLimit = socket.timeout ?? 0;
    socket.setTimeout(0);
    const settle = (found?: Answer): void => {
      if (this.handOver !== settle) return;
      this.handOver = undefined;
      if (!socket.writable) return;
      socket.setTimeout(idleLimit);
      finish(found);
    };
    this.handOver = settle;
    answer.then(settle, () => settle());
  }

  #send({ headers, parts, bytes }: Reply): void {
    const socket = this.#socket;
    let headerLines = '';
    for (let at = 0; at < headers.length; at += 2) headerLines += `${headers[at]}: ${headers[at + 1]}\r\n`;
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

/** The connections of one server that are in the lane. The others keep Node's native reading, which is faster for them. */
export class SocketLanes<Statement extends Started> {
  readonly server: Server;
  readonly start: Start<Statement>;
  /** The requests whose statements have been started already. */
  readonly handedOver = new WeakMap<IncomingMessage, Statement>();
  readonly #lanes = new Map<Socket, Lane<Statement> | undefined>();

  constructor(server: Server, start: Start<Statement>) {
    this.server = server;
    this.start = start;
  }

  join(socket: Socket): void {
    if (this.#lanes.has(socket) || socket.destroyed) return;
    this.#lanes.set(socket, undefined);
    socket.once('close', () => this.#lanes.delete(socket));
    // Not while Node's parser is at work.
    setImmediate(() => {
      const [toNode, ...others] = socket.listeners('data') as Reader[];
      if (!toNode || others.length > 0 || socket.isPaused() || !socket.writable) return;
      const lane = new Lane(socket, this, toNode);
      this.#lanes.set(socket, lane);
      socket.on('data', (chunk) => lane.take(chunk)).off('data', toNode);
    });
  }

  /** Shows Node the requests that await their answers, so that closing the server does not drop them. */
  handOver(): void {
    for (const lane of this.#lanes.values()) lane?.handOver?.();
  }
}
