import { posix } from 'node:path';
import { Writable } from 'node:stream';
import type * as Ftp from 'basic-ftp';
import { defineConnector } from '../../src/contracts/connector.ts';
import { messageOf } from '../../src/contracts/errors.ts';
import { type ByteRange, StoreError } from '../../src/contracts/object-store.ts';
import { abortable } from '../../src/drivers/sources/kit.ts';
import { remoteFileParams } from '../../src/files/params.ts';
import { networkError, PassingError, Transfers } from '../../src/files/remote/transfers.ts';
import { type Entry, type TreeServer, type TreeSession, treeStore } from '../../src/files/remote/tree-store.ts';
import { openAtUri, parseUri } from '../../src/files/remote/uri-table.ts';
import { importOptional } from '../../src/util/optional.ts';

const EXAMPLE = 'ftp://host/folder/';
const UNAVAILABLE = 550;
const NOT_LOGGED_IN = 530;

const unlessAbsent = (error: unknown): undefined | Promise<never> =>
  Object(error).code === UNAVAILABLE ? undefined : Promise.reject(error);

class FtpSession implements TreeSession {
  readonly #client: Ftp.Client;
  readonly #login: (client: Ftp.Client) => Promise<unknown>;

  constructor(client: Ftp.Client, login: (client: Ftp.Client) => Promise<unknown>) {
    this.#client = client;
    this.#login = login;
  }

  get isAlive(): boolean {
    return !this.#client.closed;
  }

  async stat(path: string): Promise<Entry | undefined> {
    const size = await this.#client.size(path).catch(unlessAbsent);
    const modified = size === undefined ? undefined : await this.#client.lastMod(path).catch(unlessAbsent);
    return modified && { size: size as number, modified };
  }

  /** A listing's times may lack the seconds and the zone, so each file is asked for its own. LIST would take a path for a pattern. */
  async children(path: string): ReturnType<TreeSession['children']> {
    if (!(await this.#client.cd(path).catch(unlessAbsent))) return [];
    const children = [];
    for (const { name, isDirectory } of await this.#client.list()) {
      const file = isDirectory ? undefined : await this.stat(posix.join(path, name));
      if (file || isDirectory) children.push({ name, file });
    }
    return children;
  }

  /** FTP can start anywhere, but sends on to the end. So the connection is dropped once much more has come than is wanted. */
  async copy(path: string, { offset, length }: ByteRange, into: Writable): Promise<void> {
    let surplus = -length;
    const sink = new Writable({
      write: (chunk: Buffer, _, done) => {
        if (surplus > 2 ** 20) return this.#client.close();
        surplus += chunk.length;
        into.write(chunk, () => done());
      },
    });
    await this.#client
      .downloadTo(sink, path, offset)
      .catch((error) => (surplus >= 0 ? this.#login(this.#client) : Promise.reject(error)));
  }

  close(): void {
    this.#client.close();
  }
}

function failure(location: string, error: unknown): StoreError {
  const { code } = Object(error);
  if (code === NOT_LOGGED_IN)
    return new StoreError(location, 'the server refused the login. Check ftp_user, ftp_pass and ftp_tls.');
  if (typeof code === 'string') return networkError(location, error);
  // Codes from 400 to 499 are the protocol's passing failures. Without a code, the connection has closed.
  return new (code >= 500 ? StoreError : PassingError)(location, `the server said: ${messageOf(error)}`);
}

export const ftpConnector = defineConnector({
  params: {
    ...remoteFileParams,
    ftp_user: { description: 'The user. By default anonymous.', type: 'string' },
    ftp_pass: { description: 'The password.', type: 'string', secret: true },
    ftp_port: { description: "Takes the place of the port in 'from', or of 21.", type: 'integer' },
    ftp_tls: {
      description: 'Encrypts the login and the data, by AUTH TLS.',
      type: 'boolean',
      default: 'false',
      keepsCopy: true,
    },
  },
  async open(source, context, signal) {
    const { host, port, user } = parseUri(source.from, EXAMPLE);
    const { params } = source;
    const { Client } = await importOptional<typeof Ftp>('basic-ftp', context.projectDirectory, 'The ftp connector');
    const access = {
      host,
      port: params.ftp_port ?? port,
      user: params.ftp_user ?? user,
      password: params.ftp_pass,
      secure: params.ftp_tls,
    };
    const login = (client: Ftp.Client) => client.access(access);
    const server: TreeServer = {
      root: `ftp://${host}`,
      failure,
      async connect(until) {
        // The server may not send the data connection to another host. The store keeps the time.
        const client = new Client(0, { allowSeparateTransferHost: false });
        await abortable(login(client), until).catch((error) => {
          client.close();
          throw error;
        });
        return new FtpSession(client, login);
      },
    };
    const store = treeStore(server, new Transfers(params));
    return openAtUri(
      { store, root: server.root, keyOf: (uri) => `/${parseUri(uri, EXAMPLE).path}` },
      source,
      context,
      signal,
    );
  },
});
