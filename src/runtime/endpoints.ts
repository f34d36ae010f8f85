import { SpiceError } from '../contracts/errors.ts';
import { formatAddress, parseAddress } from '../server/address.ts';
import type { Address, RunningServer } from '../server/backend.ts';
import { startFlightServer } from '../server/flight/server.ts';
import { startHttpServer } from '../server/http/server.ts';
import type { RuntimeConfig } from '../spicepod/config.ts';
import type { QueryStack } from './query-stack.ts';
import type { Addresses, EndpointName, RuntimeBackend } from './runtime-backend.ts';

/** Each is `host:port`. `false` serves none, which is the default for the last two. */
export interface EndpointOptions {
  readonly http?: string | false | undefined;
  readonly flight?: string | false | undefined;
  readonly pg?: string | false | undefined;
  readonly metrics?: string | false | undefined;
}

const TITLES = { http: 'HTTP', flight: 'Flight', pg: 'Postgres', metrics: 'metrics' };

export function chooseAddresses(options: EndpointOptions, { httpAddress, tls }: RuntimeConfig): Addresses<Address> {
  const defaults: EndpointOptions = { http: httpAddress ?? '127.0.0.1:8090', flight: '127.0.0.1:50051' };
  const addresses: Addresses<Address> = {};
  for (const name of Object.keys(TITLES) as EndpointName[]) {
    const text = options[name] ?? defaults[name];
    if (text === undefined || text === false) continue;
    if (!tls && /^\s*(https|grpcs|grpc\+tls):/i.test(text)) {
      throw new SpiceError(
        'configuration',
        `Cannot serve ${text} without a certificate. Set runtime.tls, or give --tls-enabled.`,
      );
    }
    addresses[name] = parseAddress(text, `The ${TITLES[name]} endpoint`);
  }
  return addresses;
}

/** Opens each port, and adds its server to `servers` as soon as it has. */
export async function openEndpoints(
  backend: RuntimeBackend,
  stack: QueryStack,
  addresses: Addresses<Address>,
  servers: RunningServer[],
) {
  const { resultsCache: cache, flightMaxMessageSize: maxMessageSize } = backend.pod.runtime;
  const starters: Record<EndpointName, (address: Address) => Promise<RunningServer>> = {
    http: (address) => startHttpServer(backend, address, { cache }),
    flight: (address) => startFlightServer(backend, address, { maxMessageSize }),
    async pg(address) {
      const { pgCatalog, startPostgresServer } = await import('../server/postgres/server.ts');
      for (const table of pgCatalog(() => stack.planner.listTables('runtime'))) stack.catalog.add(table);
      return startPostgresServer(backend, address);
    },
    metrics: async (address) => (await import('../server/metrics-server.ts')).startMetricsServer(backend, address),
  };
  for (const [name, address] of Object.entries(addresses) as [EndpointName, Address][]) {
    const server = await starters[name](address);
    servers.push(server);
    backend.addresses[name] = formatAddress(server.address);
  }
}

/** The addresses as a client would write them. */
export function describeEndpoints({ addresses: { http, flight, pg, metrics }, tls }: RuntimeBackend): string {
  const web = tls ? 'https' : 'http';
  const parts = [
    http && `HTTP: ${web}://${http}`,
    flight && `Flight SQL: ${tls ? 'grpc+tls' : 'grpc'}://${flight}`,
    pg && `Postgres: postgres://${pg}/spice`,
    metrics && `Metrics: ${web}://${metrics}/metrics`,
  ];
  return parts.filter(Boolean).join('  ');
}
