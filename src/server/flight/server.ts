import { createServer, type Socket } from 'node:net';
import { messageOf } from '../../contracts/errors.ts';
import type { Address, Backend, RunningServer } from '../backend.ts';
import { listen, SOCKET_OPTIONS } from '../listener.ts';
import type { FlightService } from './service.ts';

const DEFAULT_MAX_MESSAGE_SIZE = 100 * 1024 * 1024;
/** How long a client has to close a connection that we have ended. An idle one may never notice. */
const LINGER_MS = 500;

export interface FlightOptions {
  /** The largest gRPC message in either direction, in bytes. */
  readonly maxMessageSize?: number | undefined;
}

/** Opens the port at once, but loads the protocol only when the first client connects. */
export async function startFlightServer(
  backend: Backend,
  address: Address,
  { maxMessageSize = DEFAULT_MAX_MESSAGE_SIZE }: FlightOptions = {},
): Promise<RunningServer> {
  const { tls, log } = backend;
  let service: Promise<FlightService> | undefined;

  async function accept(plain: Socket): Promise<void> {
    service ??= import('./service.ts').then((module) => module.createFlightService(backend, maxMessageSize));
    const loaded = await service.catch((error) => log.error(`Cannot serve a Flight connection: ${messageOf(error)}`));
    const refused = (error: unknown): void =>
      log.debug(`A Flight client failed its TLS handshake: ${messageOf(error)}`);
    const socket = tls && !plain.destroyed ? await tls.secure(plain, 'h2').catch(refused) : plain;
    if (!loaded || !socket || socket.destroyed) return void plain.destroy();
    socket.once('finish', () => setTimeout(() => socket.destroy(), LINGER_MS).unref());
    loaded.accept(socket);
  }

  const listener = await listen(createServer(SOCKET_OPTIONS, accept), 'Flight', address, log);
  const drain = () => service?.then((loaded) => loaded.drain()).catch(() => undefined);
  return { address: listener.address, close: (graceMs) => listener.close(graceMs, drain) };
}
