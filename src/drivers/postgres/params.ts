import type { ParamSpecs, ParamValues } from '../../contracts/params.ts';

export const SSL_MODES = ['verify-full', 'verify-ca', 'require', 'prefer', 'disable'] as const;

/** How to reach a server. Those without a default here may also come from the connection string. */
export const connectionParams = {
  pg_connection_string: {
    description: 'A postgres:// URL, or key=value pairs as libpq takes them.',
    type: 'string',
    secret: true,
  },
  pg_host: { description: 'The host, or the folder of a Unix socket. Default: localhost.', type: 'string' },
  pg_port: { description: 'The port. Default: 5432.', type: 'integer' },
  pg_db: { description: "The database. Default: the user's name.", type: 'string' },
  pg_user: { description: 'The user. Default: postgres.', type: 'string' },
  pg_pass: { description: 'The password.', type: 'string', secret: true },
  pg_sslmode: { description: 'Whether TLS is needed, and what is verified. Default: verify-full.', type: SSL_MODES },
  pg_sslrootcert: { description: 'The certificates to trust: a PEM file, or its text.', type: 'string' },
  pg_connection_pool_min_idle: { description: 'Connections kept open while idle.', type: 'integer', default: '1' },
  connection_pool_size: {
    description: 'The most connections open at once.',
    type: 'integer',
    default: '5',
    aliases: ['pg_connection_pool_size'],
  },
} as const satisfies ParamSpecs;

export type ConnectionParams = ParamValues<typeof connectionParams>;
