import { once } from 'node:events';
import type { AddressInfo, Server, Socket } from 'node:net';
import type { Logger } from '../contracts/logger.ts';
import { listenError, type ServedProtocol } from './address.ts';
import type { Address } from './backend.ts';

export const SOCKET_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };

export interface Listener {
  readonly address: Address;
  /** Stops accepting, calls `drain`, and after `graceMs` drops the connections that are left. */
  close(graceMs: number, drain: () => unknown): Promise<void>;
}

export async function listen(
  server: Server,
  protocol: ServedProtocol,
  address: Address,
  log: Logger,
): Promise<Listener> {
  const sockets = new Set<Socket>();
  server.prependListener('connection', (socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    socket.on('error', () => socket.destroy());
  });
  try {
    await once(server.listen(address.port, address.host === 'localhost' ? '127.0.0.1' : address.host), 'listening');
  } catch (error) {
    throw listenError(error, protocol, address);
  }
  server.on('error', (error) => log.error(`Cannot accept a ${protocol} connection: ${error.message}`));
  return {
    address: { host: address.host, port: (server.address() as AddressInfo).port },
    async close(graceMs, drain) {
      const closed = new Promise((resolve) => server.close(resolve));
      const dropAll = (): void => {
        for (const socket of sockets) socket.destroy();
      };
      const deadline = setTimeout(dropAll, Math.min(graceMs, 2 ** 31 - 1));
      await drain();
      await closed;
      clearTimeout(deadline);
    },
  };
}
