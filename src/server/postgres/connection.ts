import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { kindOf, messageOf, SpiceError } from '../../contracts/errors.ts';
import type { QueryService } from '../../query/service.ts';
import { newTrace } from '../../telemetry/trace-context.ts';
import { andThen, type MaybePromise } from '../../util/maybe-promise.ts';
import type { Backend } from '../backend.ts';
import { Conversation } from './conversation.ts';
import { failureOf, PgError, protocolViolation } from './errors.ts';
import { REPORTED } from './settings.ts';
import { greet, type Line, type Login, PASSWORD_HINT } from './startup.ts';
import { ConnectionClosed, type Fields, Inbox, int32, message, Outbox, report } from './wire.ts';

export const MAX_MESSAGE_BYTES = 16 * 2 ** 20;
export const MAX_CONNECTIONS = 1000;
const LOGIN_TIMEOUT = 30_000;
const LINGER_MS = 500;
const READY = message('Z', Buffer.from('I'));
const READY_IN_TRANSACTION = message('Z', Buffer.from('T'));
/** These name the connection, or are answered by what the server reports. */
const NOT_SETTINGS = /^(user|database|client_encoding|timezone|_pq_\..*)$/i;

/** One client, from its greeting to its leaving. */
export class Connection {
  /** What a request to cancel must present: the process id and the secret of BackendKeyData. */
  readonly key = Buffer.concat([int32(randomBytes(4).readUInt32BE() >>> 1), randomBytes(4)]);
  readonly #backend: Backend;
  readonly #all: Map<string, Connection>;
  readonly #line: Line;
  readonly #outbox: Outbox;
  #conversation: Conversation | undefined;
  #isIdle = true;
  #isDraining = false;

  constructor(socket: Socket, backend: Backend, all: Map<string, Connection>) {
    this.#backend = backend;
    this.#all = all;
    this.#line = { socket, inbox: new Inbox(socket) };
    this.#outbox = new Outbox(this.#line);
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
    if (last) this.#outbox.add(last);
    void this.#outbox.flush()?.catch(() => undefined);
    if (!socket.writableEnded) socket.end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
  }

  #ready(conversation: Conversation): MaybePromise<void> {
    const { inTransaction } = conversation.state;
    if (!inTransaction) conversation.closePortals();
    this.#outbox.add(inTransaction ? READY_IN_TRANSACTION : READY);
    return andThen(this.#outbox.flush(), () => {
      this.#isIdle = true;
      if (this.#isDraining) this.drain();
    });
  }

  #welcome({ parameters }: Login, { state }: Conversation): void {
    this.#outbox.add(message('R', int32(0)));
    for (const [name, value] of parameters) {
      try {
        if (!NOT_SETTINGS.test(name)) state.settings.set(name, value);
      } catch (error) {
        this.#outbox.add(report('N', 'WARNING', '01000', messageOf(error)));
      }
    }
    for (const [name, value] of Object.entries(REPORTED)) this.#outbox.add(message('S', name, value));
    this.#outbox.add(message('K', this.key));
  }

  async #converse(login: Login): Promise<void> {
    const { access, log } = this.#backend;
    // The key is checked for each statement, so that removing it from the spicepod ends its connections.
    const queries = (): QueryService => {
      const caller = access.admit(login.password, PASSWORD_HINT);
      return this.#backend.queries({ caller, protocol: 'postgres', trace: newTrace(caller.id) });
    };
    const conversation = new Conversation(login.user, this.#outbox, queries);
    const handlers: Record<string, (fields: Fields) => MaybePromise<void>> = {
      Q: (fields) => conversation.simpleQuery(fields.text()),
      P: (fields) => conversation.parse(fields),
      B: (fields) => conversation.bind(fields),
      D: (fields) => conversation.describe(fields),
      E: (fields) => conversation.execute(fields),
      C: (fields) => conversation.close(fields),
      H: () => this.#outbox.flush(),
      S: () => undefined,
    };
    this.#conversation = conversation;
    this.#welcome(login, conversation);
    await this.#ready(conversation);
    // Nothing is awaited that is there already, so a packet from Bind to Sync is read, answered and written in one go.
    const { inbox } = this.#line;
    for (let skipsToSync = false; ; ) {
      const received = inbox.poll(MAX_MESSAGE_BYTES);
      if (!received) {
        await inbox.more();
        continue;
      }
      const { type, fields } = received;
      if (type === 'X' || this.#line.socket.writableEnded) return;
      const handle = handlers[type];
      if (!handle) throw protocolViolation(`The message type ${JSON.stringify(type)} is not supported.`);
      if (skipsToSync && type !== 'S') continue;
      this.#isIdle = false;
      try {
        const handling = handle(fields);
        if (handling) await handling;
        skipsToSync = false;
      } catch (error) {
        if (error instanceof ConnectionClosed || kindOf(error) === 'unauthenticated') throw error;
        const { code, text } = failureOf(error, log);
        this.#outbox.add(report('E', 'ERROR', code, text));
        skipsToSync = type !== 'Q';
        if (skipsToSync) await this.#outbox.flush();
      }
      const sending = type === 'Q' || type === 'S' ? this.#ready(conversation) : this.#outbox.flushIfFull();
      if (sending) await sending;
    }
  }
}
