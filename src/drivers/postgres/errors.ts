import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { addressOf, type ConnectionOptions } from './options.ts';

/** What pg says when the server declines TLS. The error has no code. */
export const NO_TLS = 'The server does not support SSL connections';

/** An SQLSTATE, or one of Node's codes. */
export const codeOf = (error: unknown): string => String((error as { code?: unknown } | undefined)?.code ?? '');

const sentence = (text: string): string => text.replace(/[.?]?$/, (end) => end || '.');

function fixFor(error: unknown): string {
  const code = codeOf(error);
  const message = messageOf(error);
  if (message === NO_TLS) return 'Turn on TLS at the server, or set pg_sslmode to prefer or disable.';
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return 'Use a host that it names, or set pg_sslmode to verify-ca.';
  if (/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code)) return "Set pg_sslrootcert to its issuer's certificate.";
  if (message.includes('no encryption')) return 'Check pg_sslmode, and that the server admits this user and host.';
  if (code.startsWith('28')) return 'Check pg_user and pg_pass.';
  if (code === '3D000') return 'Check pg_db.';
  if (code === '53300') return 'Lower connection_pool_size, or allow more connections at the server.';
  return /^E[A-Z_]+$/.test(code) ? 'Check pg_host and pg_port, and that the server is running.' : '';
}

export function connectError(error: unknown, options: ConnectionOptions): SpiceError {
  // When every address of a host fails, Node's error has only a code.
  const cause = sentence(messageOf(error) || codeOf(error));
  const message = `Cannot connect to Postgres at ${addressOf(options)}: ${cause} ${fixFor(error)}`;
  return new SpiceError('source', message.trimEnd());
}

/** The connection ended under a statement. */
export class ConnectionLost extends SpiceError {
  constructor(cause: string) {
    super('source', `The connection to Postgres was lost: ${sentence(cause)}`);
  }
}

/** The server's answer to a statement that failed. */
export class StatementError extends SpiceError {
  readonly code: string;

  constructor(code: string, message: string) {
    // Unsupported features, bad values, bad SQL and exceeded limits, but not a missing table, column or privilege.
    const rejected = /^(0A|21|22|42|54)/.test(code) && !['42501', '42P01', '42703'].includes(code);
    super(rejected ? 'invalid_query' : 'source', `Postgres said: ${sentence(message)} (SQLSTATE ${code})`);
    this.code = code;
  }
}
