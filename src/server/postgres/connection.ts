import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { kindOf, messageOf, SpiceError } from '../../contracts/errors.ts';
import type { QueryService } from '../../query/service.ts';
import { newTrace } from '../../telemetry/trace-context.ts';
import type { Backend } from '../backend.ts';
import { Conversation } from './conversation.ts';
import { failureOf, PgError, protocolViolation } from './errors.ts';
import { REPORTED } from './settings.ts';
import { greet, type Line, type Login, PASSWORD_HINT } from './startup.ts';
import { ConnectionClosed, type Fields, Inbox, int32, message, report } from './wire.ts';

export const MAX_MESSAGE_BYTES = 16 * 2 ** 20;
export const MAX_CONNECTIONS = 1000;
const LOGIN_TIMEOUT = 30_000;
const LINGER_MS = 500;
const FLUSHED_BYTES = 64 * 1024;
/** These name the connection, or are answered by what the server reports. */
const NOT_SETTINGS = /^(user|database|client_encoding|timezone|_pq_\..*)$/i;

/** One client, from its greeting to its leaving. */
export class Connection {
  /** What a request to cancel must present: the process id and the secret of BackendKeyData. */
  readonly key = Buffer.concat([int32(randomBytes(4).readUInt32BE() >>> 1), randomBytes(4)]);
  readonly #backend: Backend;
  readonly #all: Map<string, Connection>;
  readonly #line: Line;
  #conversation: Conversation | undefined;
  #pending: Uint8Array[] = [];
  #pendingBytes = 0;
  #isIdle = true;
  #isDraining = false;

  constructor(socket: Socket, backend: Backend, all: Map<string, Connection>) {
    this.#backend = backend;
    this.#all = all;
    this.#line = { socket, inbox: new Inbox(socket) };
  }

  async serve(): Promise<void> {
    const { socket } = this.#line;
    const { log } = this.#backend;
    const id = this.key.toString('hex');
    const deadline = setTimeout(() => socket.destroy(), LOGIN_TIMEOUT);
    this.#all.set(id, this);
    socket.once('close', () => {
      this.#all.delete(id);
      this.#conversation?.closePortals();
    });
    try {
      const opening = await greet(this.#line, this.#backend).finally(() => clearTimeout(deadline));
      if ('cancels' in opening) {
        const target = this.#all.get(opening.cancels.toString('hex'));
        if (target) target.#conversation?.cancel();
      } else if (this.#all.size > MAX_CONNECTIONS) {
        throw new PgError('53300', `There are ${MAX_CONNECTIONS} connections already, which is the limit. Close some.`);
      } else await this.#converse(opening);
      this.#hangUp();
    } catch (error) {
      if (!(error instanceof SpiceError) && (error instanceof ConnectionClosed || !this.#conversation)) {
        log.debug(`A Postgres client left. ${messageOf(error)}`);
        return void socket.destroy();
      }
      const { code, text } = failureOf(error, log);
      this.#hangUp(report('E', 'FATAL', code, text));
    }
  }

  /** Ends the connection as soon as it is between statements. */
  drain(): void {
    this.#isDraining = true;
    if (this.#isIdle) this.#hangUp(report('E', 'FATAL', '57P01', 'The runtime is shutting down.'));
  }

  #hangUp(last?: Buffer): void {
    const { socket } = this.#line;
    if (last) this.#pending.push(last);
    void this.#flush()?.catch(() => undefined);
    if (!socket.writableEnded) socket.end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
  }

  readonly #send = (bytes: Uint8Array): Promise<void> | undefined => {
    this.#pending.push(bytes);
    this.#pendingBytes += bytes.length;
    return this.#pendingBytes > FLUSHED_BYTES ? this.#flush() : undefined;
  };

  #flush(): Promise<void> | undefined {
    const { socket } = this.#line;
    const bytes = this.#pending.length === 1 ? (this.#pending[0] as Uint8Array) : Buffer.concat(this.#pending);
    [this.#pending, this.#pendingBytes] = [[], 0];
    if (!socket.writable) return Promise.reject(new ConnectionClosed());
    if (socket.write(bytes)) return undefined;
    return new Promise((resolve) => {
      const onward = (): void => resolve(void socket.off('drain', onward).off('close', onward));
      socket.on('drain', onward).on('close', onward);
    });
  }

  async #ready({ state }: Conversation): Promise<void> {
    if (!state.inTransaction) this.#conversation?.closePortals();
    this.#pending.push(message('Z', Buffer.from(state.inTransaction ? 'T' : 'I')));
    await this.#flush();
    this.#isIdle = true;
    if (this.#isDraining) this.drain();
  }

  #welcome({ parameters }: Login, { state }: Conversation): void {
    this.#pending.push(message('R', int32(0)));
    for (const [name, value] of parameters) {
      try {
        if (!NOT_SETTINGS.test(name)) state.settings.set(name, value);
      } catch (error) {
        this.#pending.push(report('N', 'WARNING', '01000', messageOf(error)));
      }
    }
    this.#pending.push(
      ...Object.entries(REPORTED).map(([name, value]) => message('S', name, value)),
      message('K', this.key),
    );
  }

  async #converse(login: Login): Promise<void> {
    const { access, log } = this.#backend;
    const conversation = new Conversation(login.user, this.#send);
    // The key is checked for each statement, so that removing it from the spicepod ends its connections.
    const queries = (): QueryService =>
      this.#backend.queries({
        caller: access.admit(login.password, PASSWORD_HINT),
        protocol: 'postgres',
        trace: newTrace(),
      });
    const handlers: Record<string, (fields: Fields) => Promise<void> | undefined> = {
      Q: (fields) => conversation.simpleQuery(fields.text(), queries),
      P: (fields) => conversation.parse(fields),
      B: (fields) => conversation.bind(fields, queries()),
      D: (fields) => conversation.describe(fields, queries()),
      E: (fields) => conversation.execute(fields, queries()),
      C: (fields) => conversation.close(fields),
      H: () => this.#flush(),
      S: () => undefined,
    };
    this.#conversation = conversation;
    this.#welcome(login, conversation);
    await this.#ready(conversation);
    for (let skipsToSync = false; ; ) {
      const { type, fields } = await this.#line.inbox.message(MAX_MESSAGE_BYTES);
      if (type === 'X' || this.#line.socket.writableEnded) return;
      const handle = handlers[type];
      if (!handle) throw protocolViolation(`The message type ${JSON.stringify(type)} is not supported.`);
      if (skipsToSync && type !== 'S') continue;
      this.#isIdle = false;
      try {
        await handle(fields);
        skipsToSync = false;
      } catch (error) {
        if (error instanceof ConnectionClosed || kindOf(error) === 'unauthenticated') throw error;
        const { code, text } = failureOf(error, log);
        this.#pending.push(report('E', 'ERROR', code, text));
        skipsToSync = type !== 'Q';
        if (skipsToSync) await this.#flush();
      }
      if (type === 'Q' || type === 'S') await this.#ready(conversation);
    }
  }
}
