import { resolve } from 'node:path';
import type { PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Logger } from '../../src/contracts/logger.ts';
import { type MySqlParams, SSL_MODES } from './params.ts';

type SslMode = (typeof SSL_MODES)[number];

/** Everything that decides a connection. Datasets with equal options share a pool. */
export interface ConnectionOptions {
  readonly host: string;
  readonly port: number;
  /** A Unix socket, used in place of the host and port. */
  readonly socket: string | undefined;
  readonly database: string | undefined;
  readonly user: string;
  readonly password: string | undefined;
  /** With MySQL's own meanings, in which `required` only encrypts. */
  readonly sslMode: SslMode;
  readonly rootCertificate: string | undefined;
  readonly timeZone: string;
  readonly poolMin: number;
  readonly poolMax: number;
}

type Written = Partial<Record<'host' | 'port' | 'database' | 'user' | 'password' | 'socket' | 'sslMode', string>>;

const invalid = (message: string): SpiceError => new SpiceError('configuration', message);

export const addressOf = ({ host, port, socket }: ConnectionOptions): string =>
  socket ?? `${host.includes(':') ? `[${host}]` : host}:${port}`;

/** No message quotes the string: after a slip in its syntax, any part may be a piece of the password. */
function parseConnectionString(text: string, log: Logger): Written {
  const malformed = (): SpiceError =>
    invalid(
      'mysql_connection_string must look like mysql://user:password@host:3306/database, with characters such as @ / ? # % in the password percent-encoded.',
    );
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^(mysql|mariadb):\/\//i.test(text) || url.hash || /@/.test(url.pathname + url.search))
    throw malformed();
  const decoded = (part: string): string => {
    try {
      return decodeURIComponent(part);
    } catch {
      throw malformed();
    }
  };
  const written: Written = {
    host: decoded(url.hostname).replace(/^\[(.*)\]$/, '$1'),
    port: url.port,
    database: decoded(url.pathname.slice(1)),
    user: decoded(url.username),
    password: decoded(url.password),
  };
  for (const [key, value] of url.searchParams) {
    if (key === 'socket') written.socket = value;
    else if (/^ssl[-_]?mode$/i.test(key)) written.sslMode = value.toLowerCase();
    else if (/ssl|tls|verify/i.test(key)) {
      throw invalid(`'${key}' in mysql_connection_string is not supported. Use mysql_sslmode and mysql_sslrootcert.`);
    } else log.warn(`'${key}' in mysql_connection_string has no effect.`);
  }
  return written;
}

function inRange(name: string, value: number, least: number, most: number): number {
  if (value >= least && value <= most) return value;
  throw invalid(`${name} must be a whole number from ${least} to ${most}.`);
}

/** The runtime's zone goes as its present offset, since few servers know zones by name. */
function timeZoneOf(written: string): string {
  if (/^(utc|z)$/i.test(written)) return '+00:00';
  if (written.toLowerCase() !== 'local_system') return written;
  const minutes = -new Date().getTimezoneOffset();
  return `${minutes < 0 ? '-' : '+'}${new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16)}`;
}

/** Spice's `required` verifies everything. MySQL's, in a connection string, verifies only if it is given issuers. */
function sslModeOf({ mysql_sslmode: spices, mysql_sslrootcert: roots }: MySqlParams, written?: string): SslMode {
  if (spices) return spices === 'required' ? 'verify_identity' : spices;
  const mode = SSL_MODES.find((each) => each === (written ?? 'verify_identity'));
  if (!mode) throw invalid(`ssl-mode in mysql_connection_string must be one of ${SSL_MODES.join(', ')}.`);
  return mode === 'required' && roots ? 'verify_ca' : mode;
}

export function connectionOptions(
  params: MySqlParams,
  { projectDirectory, log }: Pick<PluginContext, 'projectDirectory' | 'log'>,
): ConnectionOptions {
  const written = params.mysql_connection_string ? parseConnectionString(params.mysql_connection_string, log) : {};
  const either = (part: keyof Written, name: keyof MySqlParams): string | undefined => {
    const first = written[part];
    const second = params[name]?.toString();
    if (first && second && first !== second)
      log.warn(`${name} has no effect: mysql_connection_string sets the ${part}.`);
    const value = first || second || undefined;
    if (value?.includes('\0')) throw invalid(`${name} cannot hold a NUL character.`);
    return value;
  };
  const user = either('user', 'mysql_user');
  if (!user) throw invalid("Set mysql_user under 'params', or name a user in mysql_connection_string.");
  const sslMode = sslModeOf(params, written.sslMode);
  const roots = params.mysql_sslrootcert;
  const verifies = sslMode.startsWith('verify');
  if (roots && !verifies) log.warn(`mysql_sslrootcert has no effect while mysql_sslmode is ${sslMode}.`);
  inRange('mysql_replication_server_id', params.mysql_replication_server_id ?? 1, 1, 2 ** 32 - 1);
  const poolMax = inRange('mysql_pool_max', params.mysql_pool_max, 1, 10_000);
  return {
    host: either('host', 'mysql_host') ?? 'localhost',
    port: inRange('mysql_tcp_port', Number(either('port', 'mysql_tcp_port') ?? 3306), 1, 65_535),
    socket: written.socket,
    database: either('database', 'mysql_db'),
    user,
    password: either('password', 'mysql_pass'),
    sslMode,
    rootCertificate: roots && verifies ? resolve(projectDirectory, roots) : undefined,
    timeZone: timeZoneOf(params.mysql_time_zone),
    poolMin: inRange('mysql_pool_min', params.mysql_pool_min, 0, poolMax),
    poolMax,
  };
}
