import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import pg from 'pg';
import { abortError, messageOf, throwIfAborted } from '../../contracts/errors.ts';
import { codeOf, connectError, NO_TLS } from './errors.ts';
import { addressOf, type ConnectionOptions, isPemText, isSocketFolder } from './options.ts';

const KEEP_ALIVE_DELAY = 30_000;

/** The parts of pg's connection that its type declarations leave out. */
interface Wire extends pg.Connection {
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processId: number, secretKey: number): void;
}

export const socketOf = (client: pg.Client): Socket => client.connection.stream as Socket;

/** Read for each connection, so that a renewed certificate needs no restart. */
async function pemOf(source: string | undefined): Promise<string | undefined> {
  if (source === undefined || isPemText(source)) return source;
  const text = await readFile(source, 'utf8').catch((error) => {
    throw new Error(`a certificate file cannot be read (${messageOf(error)})`);
  });
  if (!isPemText(text)) throw new Error(`${source} is not a PEM file`);
  return text;
}

async function tlsOptions({ host, sslMode, certificates }: ConnectionOptions): Promise<TlsOptions | false> {
  if (sslMode === 'disable' || isSocketFolder(host)) return false;
  const [ca, cert, key] = await Promise.all([certificates.ca, certificates.cert, certificates.key].map(pemOf));
  return {
    ca,
    cert,
    key,
    rejectUnauthorized: sslMode === 'verify-full' || sslMode === 'verify-ca',
    ...(sslMode === 'verify-ca' && { checkServerIdentity: () => undefined }),
  };
}

async function logIn(options: ConnectionOptions, ssl: TlsOptions | false, signal: AbortSignal): Promise<pg.Client> {
  const { host, port, database, user, password, channelBinding, connectTimeout } = options;
  let bound = false;
  const checkBinding = (): void => {
    if (channelBinding === 'require' && !bound) throw new Error('channel_binding is required, and was not offered');
  };
  const client = new pg.Client({
    host,
    port,
    database,
    user,
    password() {
      checkBinding();
      if (password === undefined) throw new Error('the server wants a password. Set pg_pass');
      return password;
    },
    ssl,
    enableChannelBinding: channelBinding !== 'disable',
    application_name: options.applicationName,
    options: options.serverOptions,
    ...(options.replication && { replication: 'database' }),
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_DELAY,
  });
  // Whoever uses the connection learns of its end from the statement that fails.
  client.on('error', () => {});
  client.connection.once('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    bound = ssl !== false && mechanisms.includes('SCRAM-SHA-256-PLUS');
  });

  const giveUp = (reason: string) => () => socketOf(client).destroy(new Error(reason));
  const onAbort = giveUp('cancelled');
  const timer = connectTimeout && setTimeout(giveUp(`no answer in ${connectTimeout / 1000}s`), connectTimeout);
  signal.addEventListener('abort', onAbort);
  try {
    throwIfAborted(signal);
    await client.connect();
    checkBinding();
    return client;
  } catch (error) {
    socketOf(client).destroy();
    throw error;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', onAbort);
  }
}

/** A logged-in connection. A failure names the server, the cause and the fix. */
export async function connect(options: ConnectionOptions, signal: AbortSignal): Promise<pg.Client> {
  try {
    const ssl = await tlsOptions(options);
    return await logIn(options, ssl, signal).catch((error) => {
      // The server has no TLS, or its rules admit this user only without.
      const declined = messageOf(error) === NO_TLS || codeOf(error) === '28000';
      if (ssl && declined && options.sslMode === 'prefer') return logIn(options, false, signal);
      throw error;
    });
  } catch (error) {
    throw signal.aborted ? abortError(signal) : connectError(error, options);
  }
}

/** Asks the server, over a connection of its own, to stop what `client` runs. Resolves whether or not it could. */
export function requestCancel(client: pg.Client, options: ConnectionOptions, timeout: number): Promise<void> {
  const { processID, secretKey, ssl } = client as unknown as { processID: number; secretKey: number; ssl: unknown };
  const wire = new pg.Connection({ ssl } as pg.ConnectionConfig) as Wire;
  const send = (): void => wire.cancel(processID, secretKey);
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      wire.stream.destroy();
      resolve();
    };
    const timer = setTimeout(end, timeout);
    wire.on('error', end).on('end', end).on('sslconnect', send);
    wire.on('connect', () => (ssl ? wire.requestSsl() : send()));
    // A name may stand for several servers, so this goes to the address that was reached.
    const address = ssl ? options.host : (socketOf(client).remoteAddress ?? options.host);
    if (isSocketFolder(options.host)) wire.connect(addressOf(options));
    else wire.connect(options.port, address);
  });
}
