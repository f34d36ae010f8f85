import { once } from 'node:events';
import { posix, resolve } from 'node:path';
import { promisify } from 'node:util';
import type * as Ssh from 'ssh2';
import { defineConnector } from '../../src/contracts/connector.ts';
import { messageOf } from '../../src/contracts/errors.ts';
import { type ByteRange, StoreError } from '../../src/contracts/object-store.ts';
import { abortable } from '../../src/drivers/sources/kit.ts';
import { remoteFileParams } from '../../src/files/params.ts';
import { inPieces } from '../../src/files/remote/ranges.ts';
import { networkError, PassingError, Transfers } from '../../src/files/remote/transfers.ts';
import { type Entry, type TreeServer, type TreeSession, treeStore } from '../../src/files/remote/tree-store.ts';
import { openAtUri, parseUri } from '../../src/files/remote/uri-table.ts';
import { importOptional } from '../../src/util/optional.ts';
import { fingerprintOf, type KnownKey, knownKeys } from './known-hosts.ts';

const EXAMPLE = 'sftp://host/folder/';
const NO_SUCH_FILE = 2;
/** Every server takes reads of this size. Many are in flight at once, or each would cost a round trip. */
const READ_BYTES = 32 * 1024;
const WINDOW_BYTES = 2 ** 21;
/** Best first. */
const HOST_KEY_ALGORITHMS: readonly Ssh.ServerHostKeyAlgorithm[] = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
  'ssh-rsa',
];

const unlessAbsent = (error: unknown): undefined | Promise<never> =>
  Object(error).code === NO_SUCH_FILE ? undefined : Promise.reject(error);
const entryOf = ({ size, mtime }: Ssh.Attributes): Entry => ({ size, modified: new Date(mtime * 1000) });

function sessionOf(client: Ssh.Client, sftp: Ssh.SFTPWrapper): TreeSession {
  const stat = (path: string) => promisify(sftp.stat.bind(sftp))(path).catch(unlessAbsent);
  async function read(handle: Buffer, { offset, length }: ByteRange): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(length);
    for (let filled = 0; filled < length; ) {
      const count = await new Promise<number>((done, fail) =>
        sftp.read(handle, bytes, filled, length - filled, offset + filled, (error, got) =>
          error ? fail(error) : done(got),
        ),
      );
      if (count === 0) throw new Error('the file ends early');
      filled += count;
    }
    return bytes;
  }
  const session: TreeSession = {
    isAlive: true,
    async stat(path) {
      const found = await stat(path);
      return found?.isFile() ? entryOf(found) : undefined;
    },
    async children(path) {
      const listed = await new Promise<Ssh.FileEntryWithStats[]>((done, fail) =>
        sftp.readdir(path, (error, list) => (error ? fail(error) : done(list))),
      ).catch(unlessAbsent);
      const children = (listed ?? []).map(async ({ filename: name, attrs }) => {
        // A link to a folder is not followed, since it may lead round in a circle.
        const target = attrs.isSymbolicLink() ? await stat(posix.join(path, name)) : attrs;
        return target?.isFile()
          ? { name, file: entryOf(target) }
          : attrs.isDirectory()
            ? { name, file: undefined }
            : [];
      });
      return (await Promise.all(children)).flat();
    },
    async copy(path, range, into) {
      const handle = await new Promise<Buffer>((done, fail) =>
        sftp.open(path, 'r', (error, opened) => (error ? fail(error) : done(opened))),
      );
      for (const window of inPieces(range, WINDOW_BYTES)) {
        const pieces = await Promise.all(inPieces(window, READ_BYTES).map((piece) => read(handle, piece)));
        await new Promise((done) => into.write(Buffer.concat(pieces), done));
      }
      await promisify(sftp.close.bind(sftp))(handle);
    },
    close: () => void client.destroy(),
  };
  for (const part of [client, sftp] as NodeJS.EventEmitter[])
    part.on('error', () => {}).once('close', () => Object.assign(session, { isAlive: false }));
  return session;
}

class UntrustedKey extends Error {}

/** Why the server's key is not trusted, if it is not. */
function distrust(shown: string, pinned: string | undefined, known: readonly KnownKey[]): string | undefined {
  if (pinned)
    return shown === pinned.trim() ? undefined : `the server's key is ${shown}, not sftp_host_key. Check both.`;
  const same = known.filter(({ fingerprint }) => fingerprint === shown);
  if (same.some(({ isRevoked }) => isRevoked)) return `the server's key ${shown} is revoked in known_hosts.`;
  if (same.length > 0) return undefined;
  const problem = known.some(({ isRevoked }) => !isRevoked) ? 'is not the one in known_hosts' : 'is not known';
  return `the server's key ${shown} ${problem}. If its owner confirms it, set sftp_host_key to that, or add it to known_hosts.`;
}

/** A server has several keys, and shows the one that the client prefers. So the known types go first. */
function algorithmsFor(known: readonly KnownKey[]): Ssh.ServerHostKeyAlgorithm[] {
  const isKnown = (algorithm: string) =>
    Number(known.some(({ type }) => type === algorithm.replace(/^rsa-.*/, 'ssh-rsa')));
  return HOST_KEY_ALGORITHMS.toSorted((a, b) => isKnown(b) - isKnown(a));
}

function failure(location: string, error: unknown): StoreError {
  const { level, code } = Object(error);
  if (level === 'client-authentication')
    return new StoreError(
      location,
      'the server refused the login. Check sftp_user, and sftp_pass or sftp_private_key.',
    );
  if (error instanceof UntrustedKey) return new StoreError(location, error.message);
  if (typeof code === 'string') return networkError(location, error);
  return new (/No response|closed|lost/i.test(messageOf(error)) ? PassingError : StoreError)(
    location,
    `${messageOf(error)}.`,
  );
}

export const sftpConnector = defineConnector({
  params: {
    ...remoteFileParams,
    sftp_user: { description: 'The user.', type: 'string' },
    sftp_pass: { description: "The password, or the private key's passphrase.", type: 'string', secret: true },
    sftp_private_key: { description: 'The text of a private key.', type: 'string', secret: true },
    sftp_port: { description: "Takes the place of the port in 'from', or of 22.", type: 'integer' },
    sftp_host_key: {
      description: "The server's fingerprint, as ssh-keygen -l prints it. It takes the place of the known hosts.",
      type: 'string',
      keepsCopy: true,
    },
    sftp_known_hosts: {
      description: 'A known_hosts file. By default ~/.ssh/known_hosts and /etc/ssh/ssh_known_hosts.',
      type: 'string',
      keepsCopy: true,
    },
  },
  async open(source, context, signal) {
    const { params } = source;
    const { host, user, ...uri } = parseUri(source.from, EXAMPLE);
    const port = params.sftp_port ?? uri.port;
    const { sftp_pass: password, sftp_private_key: privateKey, sftp_host_key: pinned } = params;
    const file = params.sftp_known_hosts && resolve(context.projectDirectory, params.sftp_known_hosts);
    const known = pinned ? [] : await knownKeys(file, host, port);
    const { Client } = await importOptional<typeof Ssh>('ssh2', context.projectDirectory, 'The sftp connector');
    const config: Ssh.ConnectConfig = {
      ...{ host, port, username: params.sftp_user ?? user, readyTimeout: 0 },
      ...(privateKey ? { privateKey, passphrase: password } : { password }),
      algorithms: { serverHostKey: algorithmsFor(known) },
    };
    const server: TreeServer = {
      root: `sftp://${host}`,
      failure,
      async connect(until) {
        const client = new Client().on('error', () => {});
        let refusal: string | undefined;
        const hostVerifier = (key: Buffer): boolean => {
          refusal = distrust(fingerprintOf(key), pinned, known);
          return refusal === undefined;
        };
        const opening = async () =>
          once(client.connect({ ...config, hostVerifier }), 'ready').then(() => promisify(client.sftp.bind(client))());
        const sftp = await abortable(opening(), until).catch((error) => {
          client.destroy();
          throw refusal ? new UntrustedKey(refusal) : error;
        });
        return sessionOf(client, sftp);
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
