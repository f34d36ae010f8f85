import { messageOf, SpiceError } from '../contracts/errors.ts';
import type { Address } from './backend.ts';

export const formatAddress = ({ host, port }: Address): string =>
  host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;

/** Reads `host:port` or `[::1]:port`, with or without a URL scheme. No host means loopback. */
export function parseAddress(text: string, setting: string): Address {
  const match = /^(?:[a-z+]+:\/\/)?(?:\[([^\]]+)\]|([^:/]*)):(\d{1,5})\/?$/i.exec(text.trim());
  if (!match || Number(match[3]) > 65535) {
    throw new SpiceError('configuration', `${setting} must be host:port, such as 127.0.0.1:8090, not '${text}'.`);
  }
  return { host: match[1] ?? (match[2] || '127.0.0.1'), port: Number(match[3]) };
}

const FLAGS = {
  HTTP: '--http-endpoint',
  Flight: '--flight-endpoint',
  Postgres: '--pg-endpoint',
  metrics: '--metrics-endpoint',
  'JSON-RPC': '--listen',
};

export type ServedProtocol = keyof typeof FLAGS;

/** One line that says why a server could not bind, and which flag moves it. */
export function listenError(cause: unknown, protocol: ServedProtocol, address: Address): SpiceError {
  const message = messageOf(cause);
  const reason = message.includes('EADDRINUSE') ? 'the port is already in use' : message;
  return new SpiceError(
    'configuration',
    `Cannot serve ${protocol} on ${formatAddress(address)}: ${reason}. Choose another address with ${FLAGS[protocol]}.`,
    { cause },
  );
}
