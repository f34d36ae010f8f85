import { setMaxListeners } from 'node:events';
import { type Metadata, status } from '@grpc/grpc-js';
import { abortError, messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import { FLIGHT_METHODS, type Method } from '../../src/encoding/flight/flight.ts';
import type { Address } from './address.ts';
import { Channel } from './channel.ts';
import { failedWith } from './failures.ts';
import type { FlightSettings } from './settings.ts';

/** The server refused a token or a cookie of its own making, so a new login may succeed. */
export class LoginExpired extends SpiceError {}

/** What the server knows us by, from one login until it refuses that. */
class Identity {
  authorization: string | undefined;
  /** Dremio keeps its session in a cookie, and load balancers their choice of server. */
  readonly #cookies = new Map<string, string>();

  constructor(authorization: string | undefined) {
    this.authorization = authorization;
  }

  headers(): Record<string, string> {
    const cookie = [...this.#cookies.values()].join('; ');
    return { ...(this.authorization && { authorization: this.authorization }), ...(cookie && { cookie }) };
  }

  readonly learn = (metadata: Metadata): void => {
    const token = metadata.get('authorization').find((value) => /^Bearer \S/i.test(String(value)));
    if (token) this.authorization = String(token);
    for (const line of metadata.get('set-cookie').map(String)) {
      const [, pair = '', name = ''] = /^(([^=;]+)=[^;]*)/.exec(line) ?? [];
      if (/;\s*max-age=(0|-\d+)\s*(;|$)/i.test(line)) this.#cookies.delete(name);
      else if (name) this.#cookies.set(name, pair);
    }
  };
}

function untilAborted<Value>(work: Promise<Value>, signal: AbortSignal): Promise<Value> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(abortError(signal));
    signal.addEventListener('abort', onAbort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', onAbort));
  });
}

/** Makes calls to a server as one user. It logs in when first needed, and again once the server has forgotten it. */
export class FlightSession {
  readonly settings: FlightSettings;
  readonly #home: Channel;
  /** By address: the home, and other servers that have held parts of results. */
  readonly #channels = new Map<string, Channel>();
  readonly #closing = new AbortController();
  #identity: Promise<Identity> | undefined;

  constructor(settings: FlightSettings) {
    this.settings = settings;
    this.#home = this.#channelTo(settings.address);
  }

  async *call<Request, Response>(
    method: Method<Request, Response>,
    request: Partial<Request>,
    signal: AbortSignal,
    address?: Address,
  ): AsyncGenerator<Response, void> {
    throwIfAborted(signal);
    // All the scans of a query share one signal.
    setMaxListeners(0, signal);
    const login = this.#login();
    const identity = await untilAborted(login, signal);
    const channel = address ? this.#channelTo(address) : this.#home;
    const presented = identity.headers();
    try {
      yield* channel.call(method, request, {
        headers: { ...this.settings.headers, ...presented },
        signal,
        timeout: 'client_timeout',
        onMetadata: channel === this.#home ? identity.learn : () => {},
      });
    } catch (error) {
      if (!failedWith(error, status.UNAUTHENTICATED)) throw error;
      if (this.#identity === login) this.#identity = undefined;
      const granted = 'cookie' in presented || presented.authorization !== this.settings.login.direct;
      throw granted ? new LoginExpired('source', messageOf(error)) : error;
    } finally {
      // A query can outlive its table, and must then leave no connection behind.
      if (this.#closing.signal.aborted) channel.close();
    }
  }

  close(): void {
    this.#closing.abort();
    for (const channel of this.#channels.values()) channel.close();
  }

  #channelTo(address: Address): Channel {
    const key = JSON.stringify(address);
    const channel = this.#channels.get(key) ?? new Channel(address, this.settings);
    this.#channels.set(key, channel);
    return channel;
  }

  /** Calls that start together share one handshake, so none of their signals may stop it. */
  #login(): Promise<Identity> {
    this.#identity ??= this.#handshake().catch((error: unknown) => {
      this.#identity = undefined;
      throw error;
    });
    return this.#identity;
  }

  async #handshake(): Promise<Identity> {
    const { login, headers } = this.settings;
    const identity = new Identity(login.direct);
    if (!login.handshake) return identity;
    const responses = this.#home.call(
      FLIGHT_METHODS.handshake,
      {},
      {
        headers: { ...headers, authorization: login.handshake },
        signal: this.#closing.signal,
        timeout: 'connect_timeout',
        onMetadata: identity.learn,
      },
    );
    try {
      for await (const _ of responses);
    } catch (error) {
      // Such a server checks the credentials on each call.
      if (!failedWith(error, status.UNIMPLEMENTED)) throw error;
    }
    return identity;
  }
}
