import { resolve } from 'node:path';
import type { PluginContext } from '../../contracts/connector.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { parseConnectionString } from './connection-string.ts';
import { type ConnectionParams, SSL_MODES } from './params.ts';

/** Everything that decides a connection. Datasets with equal options share a pool. */
export interface ConnectionOptions {
  /** The connection speaks the replication protocol. */
  readonly replication?: boolean;
  readonly host: string;
  readonly port: number;
  readonly database: string;
  readonly user: string;
  readonly password: string | undefined;
  readonly sslMode: (typeof SSL_MODES)[number];
  /** Each is an absolute path, or PEM text. */
  readonly certificates: Readonly<Record<'ca' | 'cert' | 'key', string | undefined>>;
  readonly channelBinding: (typeof CHANNEL_BINDINGS)[number];
  /** In milliseconds. Zero waits for ever. */
  readonly connectTimeout: number;
  readonly applicationName: string;
  /** Server settings, such as `-c search_path=sales`. */
  readonly serverOptions: string | undefined;
  readonly poolSize: number;
  readonly minIdle: number;
}

const CHANNEL_BINDINGS = ['prefer', 'require', 'disable'] as const;

export const isPemText = (value: string): boolean => value.includes('-----BEGIN ');

export const isSocketFolder = (host: string): boolean => host.startsWith('/');

export const addressOf = ({ host, port }: ConnectionOptions): string =>
  isSocketFolder(host) ? `${host}/.s.PGSQL.${port}` : `${host.includes(':') ? `[${host}]` : host}:${port}`;

function inRange(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new SpiceError('configuration', `${name} must be a whole number from ${least} to ${most}.`);
}

/** The first choice is the default. */
function oneOf<Choice extends string>(keyword: string, value: string | undefined, choices: readonly Choice[]): Choice {
  const choice = choices.find((each) => value === undefined || each === value);
  if (choice) return choice;
  throw new SpiceError('configuration', `${keyword} in pg_connection_string must be one of ${choices.join(', ')}.`);
}

/** The connection string says where to connect and as whom, and parameters fill its gaps. For TLS, parameters win. */
export function connectionOptions(
  params: ConnectionParams,
  { projectDirectory, log }: Pick<PluginContext, 'projectDirectory' | 'log'>,
): ConnectionOptions {
  const written = parseConnectionString(params.pg_connection_string ?? '');
  const either = (keyword: keyof typeof written, name: keyof ConnectionParams): string | undefined => {
    const first = written[keyword];
    const second = params[name]?.toString();
    if (first && second && first !== second) log.warn(`${name} has no effect: pg_connection_string sets ${keyword}.`);
    const value = first ?? (second || undefined);
    if (value?.includes('\0')) throw new SpiceError('configuration', `${name} cannot hold a NUL character.`);
    return value;
  };
  const located = (value: string | undefined): string | undefined =>
    value && !isPemText(value) ? resolve(projectDirectory, value) : value || undefined;

  const host = either('host', 'pg_host') ?? 'localhost';
  if (host.includes(',')) throw new SpiceError('configuration', 'A list of Postgres hosts is not supported. Name one.');
  const user = either('user', 'pg_user') ?? 'postgres';
  const roots = params.pg_sslrootcert ?? written.sslrootcert;
  const poolSize = inRange('connection_pool_size', params.connection_pool_size, 1, 10_000);
  return {
    host,
    port: inRange('pg_port', Number(either('port', 'pg_port') ?? 5432), 1, 65_535),
    database: either('dbname', 'pg_db') ?? user,
    user,
    password: either('password', 'pg_pass'),
    sslMode: params.pg_sslmode ?? oneOf('sslmode', written.sslmode, SSL_MODES),
    certificates: {
      ca: roots === 'system' ? undefined : located(roots),
      cert: located(written.sslcert),
      key: located(written.sslkey),
    },
    channelBinding: oneOf('channel_binding', written.channel_binding, CHANNEL_BINDINGS),
    connectTimeout: inRange('connect_timeout', Number(written.connect_timeout ?? 10), 0, 86_400) * 1000,
    applicationName: written.application_name ?? 'Spice.ai',
    serverOptions: written.options,
    poolSize,
    minIdle: inRange('pg_connection_pool_min_idle', params.pg_connection_pool_min_idle, 0, poolSize),
  };
}
