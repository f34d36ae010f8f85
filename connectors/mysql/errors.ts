import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { addressOf, type ConnectionOptions } from './options.ts';

interface DriverError {
  readonly errno?: number;
  readonly code?: string;
  readonly fatal?: boolean;
  readonly sqlMessage?: string;
}

/** A server's numbers for a session that it has ended: shutdown, a kill, an idle timeout. */
const SESSION_ENDED = new Set([1053, 1927, 4031]);
/** Numbers for a statement that cannot run there: its syntax, size, collations, or a value out of range. */
const REJECTED = new Set([
  1038, 1052, 1056, 1064, 1104, 1111, 1114, 1116, 1117, 1118, 1235, 1247, 1253, 1264, 1267, 1270, 1271, 1292, 1305,
  1367, 1436, 1463, 1473, 1525, 1690, 3854,
]);
const UNKNOWN_COLUMN = 1054;

export const driverError = (error: unknown): DriverError => (error ?? {}) as DriverError;

const sentence = (text: string): string => text.replace(/\.?$/, '.');

function fixFor(error: unknown): string {
  const { errno = 0, code = '' } = driverError(error);
  if (code === 'HANDSHAKE_NO_SSL_SUPPORT') return 'Turn on TLS at the server, or set mysql_sslmode to disabled.';
  if (code === 'HANDSHAKE_SSL_ERROR') {
    return "Set mysql_sslrootcert to its issuer's certificate. If it names no host, as MySQL's generated one does not, also set mysql_sslmode to verify_ca.";
  }
  if (errno === 1045 || errno === 1698) return 'Check mysql_user and mysql_pass, and whether the user needs TLS.';
  if (errno === 1044 || errno === 1049) return 'Check mysql_db.';
  if (errno === 1040 || errno === 1203 || errno === 1226) return 'Lower mysql_pool_max, or allow more connections.';
  if (errno === 1298) return 'Set mysql_time_zone to an offset such as +02:00, or load the zone tables at the server.';
  if (errno === 3159) return 'Set mysql_sslmode to required.';
  return errno > 0 ? '' : 'Check mysql_host and mysql_tcp_port, and that the server is running.';
}

export function connectError(error: unknown, options: ConnectionOptions): SpiceError {
  // When every address of a host fails, Node's error has only a code.
  const cause = sentence(messageOf(error) || String(driverError(error).code));
  return new SpiceError(
    'source',
    `Cannot connect to MySQL at ${addressOf(options)}: ${cause} ${fixFor(error)}`.trimEnd(),
  );
}

export class ConnectionLost extends SpiceError {
  constructor(error: unknown) {
    super(
      'source',
      `The connection to MySQL was lost: ${sentence(messageOf(error).replace(/^Connection lost: /, ''))}`,
    );
  }
}

/** The server's answer to a statement that failed. */
export class StatementError extends SpiceError {
  readonly errno: number;

  constructor(errno: number, message: string) {
    // HAVING sees only the columns that are grouped by as they stand.
    const rejected = REJECTED.has(errno) || (errno === UNKNOWN_COLUMN && /having/i.test(message));
    super(rejected ? 'invalid_query' : 'source', `MySQL said: ${sentence(message)} (error ${errno})`);
    this.errno = errno;
  }
}

export function statementFailure(error: unknown): SpiceError {
  const { errno = 0, fatal, sqlMessage } = driverError(error);
  const lost = fatal || sqlMessage === undefined || SESSION_ENDED.has(errno);
  return lost ? new ConnectionLost(error) : new StatementError(errno, sqlMessage);
}
