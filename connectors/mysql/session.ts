import { readFile } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import mysql from 'mysql2';
import { abortError, messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import { quoteText } from '../../src/sql/dialects/mysql.ts';
import { connectError, driverError } from './errors.ts';
import type { ConnectionOptions } from './options.ts';

const LOGIN_SECONDS = 10;
const KEEP_ALIVE_MILLISECONDS = 30_000;
/** The server sorts and groups long values by this many of their bytes. */
export const SORT_LENGTH = 1024;

/** Overrides each default of the server's that would change an answer or cut one short. */
const settings = (timeZone: string): string =>
  `SET NAMES utf8mb4, time_zone = ${quoteText(timeZone)}, sql_mode = 'NO_UNSIGNED_SUBTRACTION', autocommit = 1,
    sql_auto_is_null = 0, sql_quote_show_create = 1, sql_select_limit = 18446744073709551615, max_sort_length = ${SORT_LENGTH},
    net_write_timeout = 86400 /*M! , join_cache_level = 4 */`;

async function tlsOptions({
  sslMode,
  rootCertificate: path,
}: ConnectionOptions): Promise<mysql.SslOptions | undefined> {
  if (sslMode === 'disabled') return undefined;
  if (sslMode === 'preferred' || sslMode === 'required') return { rejectUnauthorized: false };
  const verifyIdentity = sslMode === 'verify_identity';
  if (path === undefined) return { verifyIdentity };
  const ca = await readFile(path, 'utf8').catch((error: unknown) => {
    throw new SpiceError('source', `Cannot read mysql_sslrootcert: ${messageOf(error)}`);
  });
  if (!ca.includes('-----BEGIN ')) throw new SpiceError('source', `mysql_sslrootcert, ${path}, is not a PEM file.`);
  return { verifyIdentity, ca };
}

/** One logged-in connection. */
export class MySqlSession {
  readonly driver: mysql.Connection;
  readonly encrypted: boolean;
  /** Tells apart the servers behind one address. */
  server = '';
  readonly #socket: Socket;
  #failed = false;

  private constructor(options: ConnectionOptions, ssl: mysql.SslOptions | undefined) {
    const { host, port, socket, user, password, database } = options;
    const tcp = { host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MILLISECONDS };
    // The driver names no host when given an IP address, and Node would then check the certificate for localhost.
    this.#socket = Object.assign(connect(socket ? { path: socket } : tcp), { _host: host });
    this.encrypted = ssl !== undefined;
    this.driver = mysql.createConnection({
      stream: this.#socket,
      host,
      port,
      user,
      ...(password && { password }),
      ...(database && { database }),
      ...(ssl && { ssl }),
      charset: 'utf8mb4',
      connectTimeout: 0,
      flags: ['-LOCAL_FILES'],
      // Without TLS, MySQL 8 takes a password only when it is encrypted with the server's key.
      allowPublicKeyRetrieval: true,
      // Rows are decoded here, so the driver need not compile a parser for each shape.
      disableEval: true,
      trace: false,
    });
    this.driver.on('error', () => {
      this.#failed = true;
    });
  }

  /** `setUp` is one more statement to run as part of logging in. */
  static async open(options: ConnectionOptions, signal: AbortSignal, setUp?: string): Promise<MySqlSession> {
    const ssl = await tlsOptions(options);
    try {
      return await MySqlSession.#logIn(options, ssl, setUp, signal).catch((error: unknown) => {
        const declined = options.sslMode === 'preferred' && driverError(error).code === 'HANDSHAKE_NO_SSL_SUPPORT';
        if (!declined) throw error;
        return MySqlSession.#logIn(options, undefined, setUp, signal);
      });
    } catch (error) {
      throw signal.aborted ? abortError(signal) : connectError(error, options);
    }
  }

  static async #logIn(
    options: ConnectionOptions,
    ssl: mysql.SslOptions | undefined,
    setUp: string | undefined,
    signal: AbortSignal,
  ): Promise<MySqlSession> {
    throwIfAborted(signal);
    const session = new MySqlSession(options, ssl);
    let giveUp = (): void => {};
    const timer = setTimeout(() => giveUp(), LOGIN_SECONDS * 1000);
    try {
      await new Promise<void>((resolve, reject) => {
        giveUp = () => reject(new Error(`It did not answer within ${LOGIN_SECONDS} seconds`));
        signal.addEventListener('abort', giveUp);
        session.driver.once('error', reject);
        session.#prepare(options.timeZone, setUp).then(resolve, reject);
      });
      return session;
    } catch (error) {
      session.destroy();
      throw error;
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', giveUp);
    }
  }

  get isAlive(): boolean {
    return !this.#failed && this.#socket.writable;
  }

  /** The decrypted bytes from the server. Pausing them makes it wait. */
  get incoming(): Socket {
    return (this.driver as unknown as { stream: Socket }).stream;
  }

  /** For a short statement. */
  rows(sql: string): Promise<unknown[][]> {
    return new Promise((resolve, reject) => {
      this.driver.query({ sql, rowsAsArray: true }, (error, rows) => (error ? reject(error) : resolve(rows as [])));
    });
  }

  /** Says goodbye, so that the server logs no aborted connection. */
  close(): void {
    if (this.isAlive) this.driver.end(() => {});
    this.incoming.destroySoon();
  }

  destroy(): void {
    this.#failed = true;
    this.driver.destroy();
    this.incoming.destroy();
  }

  async #prepare(timeZone: string, setUp: string | undefined): Promise<void> {
    await this.rows(settings(timeZone));
    // A server may let queries see rows that are never committed.
    await this.rows('SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ');
    if (setUp) await this.rows(setUp);
    this.server = String(await this.rows('SELECT @@hostname, @@server_id'));
  }
}
