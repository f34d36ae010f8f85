import { SpiceError } from '../../src/contracts/errors.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';

/** The parameters that every Flight connector has. */
export const transportParams = {
  connect_timeout: { description: 'The longest wait for a connection or a login.', type: 'duration', default: '10s' },
  client_timeout: { description: "The longest wait for a server's next message.", type: 'duration', default: '5m' },
  max_retries: {
    description: 'How often a query is repeated after a passing failure, if it has given no rows yet.',
    type: 'integer',
    default: '3',
  },
  max_message_size: { description: 'The largest gRPC message to accept.', type: 'size', default: '100MiB' },
} as const satisfies ParamSpecs;

export type Limits = ParamValues<typeof transportParams>;

const TLS_PARAMS = {
  tls_ca_certificate_file: { description: 'A PEM file of the authorities to trust for this server.', type: 'string' },
  tls_client_certificate_file: { description: 'A PEM file of the certificate chain for mutual TLS.', type: 'string' },
  tls_client_key_file: { description: 'A PEM file of the private key for mutual TLS.', type: 'string' },
  tls_client_certificate: { description: 'The certificate chain for mutual TLS, as PEM text.', type: 'string' },
  tls_client_key: { description: 'The private key for mutual TLS, as PEM text.', type: 'string', secret: true },
} as const satisfies ParamSpecs;

export type TlsParam = keyof typeof TLS_PARAMS;

const LOGIN_PARAMS = {
  endpoint: { description: "The server's address, such as grpc+tls://host:443.", type: 'string', required: true },
  username: { description: 'The user name for the handshake.', type: 'string', secret: true },
  password: { description: 'The password for the handshake.', type: 'string', secret: true },
  token: { description: 'A bearer token, sent with each call in place of a handshake.', type: 'string', secret: true },
} as const satisfies ParamSpecs;

type Prefixed<Prefix extends string, Specs> = { [Name in keyof Specs & string as `${Prefix}_${Name}`]: Specs[Name] };

function prefixed<Prefix extends string, Specs extends ParamSpecs>(prefix: Prefix, specs: Specs) {
  const entries = Object.entries(specs).map(([name, spec]) => [`${prefix}_${name}`, spec]);
  return Object.fromEntries(entries) as Prefixed<Prefix, Specs>;
}

export const tlsParams = <Prefix extends string>(prefix: Prefix) => prefixed(prefix, TLS_PARAMS);

/** The parameters of a connector that logs in with a user and password, or with a token. */
export const serverParams = <Prefix extends string>(prefix: Prefix) => ({
  ...prefixed(prefix, LOGIN_PARAMS),
  ...tlsParams(prefix),
  ...transportParams,
});

export const misconfigured = (message: string): SpiceError => new SpiceError('configuration', message);

/** The most that a timer, and gRPC's message length, can hold. */
const LARGEST = 2 ** 31 - 1;

export function limitsOf(params: Limits): Limits {
  const positive = (name: keyof Limits): number => {
    if (params[name] <= 0) throw misconfigured(`${name} must be more than zero.`);
    return Math.min(params[name], LARGEST);
  };
  if (params.max_retries < 0) throw misconfigured('max_retries must be zero or more.');
  return {
    connect_timeout: positive('connect_timeout'),
    client_timeout: positive('client_timeout'),
    max_message_size: positive('max_message_size'),
    max_retries: params.max_retries,
  };
}
