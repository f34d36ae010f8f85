import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import { Client, connectivityState, credentials, Metadata, type StatusObject, status } from '@grpc/grpc-js';
import { abortError, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import { FLIGHT_METHODS, type Method } from '../../src/encoding/flight/flight.ts';
import { type Address, labelOf } from './address.ts';
import { aboutServer, CallFailure, failureOf } from './failures.ts';
import type { FlightSettings } from './settings.ts';

/** What a server may send ahead of a reader, for each call. The default of 64 KiB starves a fast link. */
const RECEIVE_WINDOW = 4 * 1024 * 1024;

/** A subscription may be silent for ever, so only pings find a connection that has died under it. */
const PING_INTERVAL_MS = 60_000;

/** grpc-js always sends a TLS server name, and Node objects to an IP address as one. */
const NO_SERVER_NAME = 'unnamed.invalid';

export interface CallOptions {
  readonly headers: Readonly<Record<string, string>>;
  readonly signal: AbortSignal;
  /** The limit on the wait for each message. */
  readonly timeout: 'connect_timeout' | 'client_timeout';
  /** Gets the response's headers, and its trailers. */
  onMetadata(metadata: Metadata): void;
}

const asItIs = (bytes: Buffer): Buffer => bytes;
const pem = (text: string | undefined): Buffer | null => (text === undefined ? null : Buffer.from(text));

/** A connection to one address. It is made by the first call, and again by the first after a failure. */
export class Channel {
  readonly address: Address;
  readonly #settings: FlightSettings;
  #client: Client | undefined;

  constructor(address: Address, settings: FlightSettings) {
    this.address = address;
    this.#settings = settings;
  }

  /** Sends one request and yields the responses, as fast as they are taken. It ends quietly only on the server's OK. */
  async *call<Request, Response>(
    method: Method<Request, Response>,
    request: Partial<Request>,
    { headers, signal, timeout, onMetadata }: CallOptions,
  ): AsyncGenerator<Response, void> {
    throwIfAborted(signal);
    this.#client ??= this.#connect();
    const client = this.#client;
    const metadata = new Metadata();
    for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
    // On the wire, a call with one request is the same whichever of its sides may stream.
    const call = client.makeServerStreamRequest(method.path, asItIs, asItIs, method.request.encode(request), metadata);
    const ended = new Promise<StatusObject>((resolve) => call.on('status', resolve));
    call.on('metadata', onMetadata).on('error', () => {});

    let stopped: SpiceError | undefined;
    const stop = (reason: SpiceError): void => {
      stopped ??= reason;
      call.cancel();
    };
    const onAbort = (): void => stop(abortError(signal));
    const giveUp = (limit: CallOptions['timeout']): void => {
      stop(this.#timedOut(limit, isConnected(client)));
      this.#discard(client);
    };
    const { limits } = this.#settings;
    const connecting = isConnected(client)
      ? undefined
      : setTimeout(() => isConnected(client) || giveUp('connect_timeout'), limits.connect_timeout);
    const isSubscription = method.path === FLIGHT_METHODS.doExchange.path;
    const messages = call[Symbol.asyncIterator]();
    signal.addEventListener('abort', onAbort);
    try {
      for (;;) {
        // The clock runs only while we wait, so a slow reader is not taken for a slow server.
        const silence = isSubscription ? undefined : setTimeout(giveUp, limits[timeout], timeout);
        const step = await messages.next().catch(() => undefined);
        clearTimeout(silence);
        if (stopped) throw stopped;
        if (!step || step.done) break;
        clearTimeout(connecting);
        yield this.#decode(method, step.value);
      }
      const outcome = await ended;
      onMetadata(outcome.metadata);
      if (outcome.code === status.OK) return;
      if (!isConnected(client)) this.#discard(client);
      throw failureOf(outcome, this.address, this.#settings, headers.authorization);
    } finally {
      clearTimeout(connecting);
      signal.removeEventListener('abort', onAbort);
      call.cancel();
    }
  }

  /** Calls under way run to their end. */
  close(): void {
    if (this.#client) this.#discard(this.#client);
  }

  #connect(): Client {
    const { tls, limits } = this.#settings;
    const host = this.address.host.replace(/^\[|\]$/g, '');
    const security = this.address.encrypted
      ? credentials.createSsl(pem(tls.ca), pem(tls.key), pem(tls.cert), {
          checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
        })
      : credentials.createInsecure();
    return new Client(`dns:${labelOf(this.address)}`, security, {
      ...(isIP(host) && { 'grpc.ssl_target_name_override': NO_SERVER_NAME }),
      ...(this.#settings.kind === 'spice.ai' && { 'grpc.keepalive_time_ms': PING_INTERVAL_MS }),
      'grpc.primary_user_agent': 'spice-ts',
      'grpc.max_receive_message_length': limits.max_message_size,
      'grpc-node.flow_control_window': RECEIVE_WINDOW,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.service_config_disable_resolution': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_channelz': 0,
    });
  }

  /** A gRPC client that failed to connect fails every call until its backoff ends, while a new one tries at once. */
  #discard(client: Client): void {
    if (this.#client !== client) return;
    this.#client = undefined;
    client.close();
  }

  #decode<Response>({ response }: Method<unknown, Response>, bytes: Buffer): Response {
    try {
      return response.decode(bytes);
    } catch {
      throw new SpiceError('source', aboutServer(this.address, `sent a damaged ${response.name} message.`));
    }
  }

  #timedOut(limit: CallOptions['timeout'], connected: boolean): CallFailure {
    const time = `${this.#settings.limits[limit] / 1000}s`;
    const problem = connected
      ? aboutServer(this.address, `sent nothing for ${time}.`)
      : `Failed to connect to the Flight server at ${labelOf(this.address)} within ${time}.`;
    return new CallFailure(status.DEADLINE_EXCEEDED, `${problem} Check the server, or raise ${limit}.`);
  }
}

const isConnected = (client: Client): boolean =>
  client.getChannel().getConnectivityState(false) === connectivityState.READY;
