import { posix } from 'node:path';
import { PassThrough, type Readable, Writable } from 'node:stream';
import { SpiceError } from '../../contracts/errors.ts';
import {
  type ByteRange,
  ObjectChanged,
  type ObjectInfo,
  type ObjectStore,
  StoreError,
} from '../../contracts/object-store.ts';
import { abortable } from '../../drivers/sources/kit.ts';
import { Pool } from '../../util/pool.ts';
import { between } from './ranges.ts';
import type { Transfers } from './transfers.ts';

/** Servers limit a user's logins. */
const CONNECTIONS = 4;
const MAX_DEPTH = 32;
/** Times count in seconds here, so a file that is this new may yet change without showing it. */
const SETTLING_MS = 2000;

export interface Entry {
  readonly size: number;
  readonly modified: Date;
}

/** One login to a server of files and folders. It does one thing at a time. */
export interface TreeSession {
  readonly isAlive: boolean;
  /** Undefined for a folder, or for nothing. */
  stat(path: string): Promise<Entry | undefined>;
  /** `file` is undefined for a folder. A folder that does not exist is empty. */
  children(path: string): Promise<{ readonly name: string; readonly file: Entry | undefined }[]>;
  /** Writes at least the range, without ending `into`. */
  copy(path: string, range: ByteRange, into: Writable): Promise<void>;
  close(): void;
}

export interface TreeServer {
  /** What a path follows in a file's URI. */
  readonly root: string;
  connect(signal: AbortSignal): Promise<TreeSession>;
  failure(location: string, error: unknown): StoreError;
}

const stampOf = ({ size, modified }: Entry): string => `${size} ${modified.getTime()}`;

/** A store over a file server. It has no versions, so a file is looked at again after each read. */
export function treeStore(server: TreeServer, transfers: Transfers): ObjectStore {
  const pool = new Pool<TreeSession>({
    min: 0,
    max: CONNECTIONS,
    open: (signal) => server.connect(signal),
    isAlive: ({ isAlive }) => isAlive,
    close: (session) => session.close(),
  });

  function describe(key: string, entry: Entry): ObjectInfo {
    const isSettled = Math.abs(Date.now() - entry.modified.getTime()) > SETTLING_MS;
    const version = `${stampOf(entry)} ${isSettled ? '' : performance.now()}`;
    return { key, location: server.root + key, size: entry.size, lastModified: entry.modified, version };
  }

  async function withSession<Result>(
    key: string,
    signal: AbortSignal,
    use: (session: TreeSession) => Promise<Result>,
  ): Promise<Result> {
    try {
      const { connection, end } = await pool.borrow(signal);
      const result = await abortable(use(connection), signal).catch((error) => {
        end(false);
        throw error;
      });
      end(true);
      return result;
    } catch (error) {
      throw error instanceof SpiceError ? error : server.failure(server.root + key, error);
    }
  }
  const request = <Result>(key: string, signal: AbortSignal, use: (session: TreeSession) => Promise<Result>) =>
    transfers.request(server.root + key, (attempt) => withSession(key, attempt, use), signal);

  async function* below(folder: string, depth: number, signal: AbortSignal): AsyncGenerator<ObjectInfo> {
    if (depth > MAX_DEPTH)
      throw new StoreError(server.root + folder, `its folders are nested deeper than ${MAX_DEPTH}.`);
    for (const { name, file } of await request(folder, signal, (session) => session.children(folder))) {
      if (name.startsWith('.') || name.includes('/')) continue;
      if (file) yield describe(posix.join(folder, name), file);
      else yield* below(posix.join(folder, name), depth + 1, signal);
    }
  }

  /** The last byte is held back until the file is known not to have changed, since a reader stops at it. */
  function open(object: ObjectInfo, range: ByteRange): Readable {
    const out = new PassThrough();
    const leaving = new AbortController();
    const { key, version } = object;
    let left = range.length;
    let last = Buffer.alloc(0);
    const into = new Writable({
      write(chunk: Buffer, _, done) {
        const wanted = chunk.subarray(0, left);
        left -= wanted.length;
        if (left === 0 && wanted.length > 0) last = Buffer.from(wanted.subarray(-1));
        out.write(left === 0 ? wanted.subarray(0, -1) : wanted, () => done());
      },
    });
    out.once('close', () => leaving.abort());
    withSession(key, leaving.signal, async (session) => {
      const failure = await session.copy(key, range, into).then(
        () => undefined,
        (error) => error,
      );
      if (failure && !session.isAlive) throw failure;
      const now = await session.stat(key);
      if (!now || !version.startsWith(`${stampOf(now)} `)) throw new ObjectChanged(object);
      if (failure) throw failure;
    }).then(
      () => out.end(last),
      (error) => out.destroy(error),
    );
    return out;
  }

  return {
    async head(key, signal) {
      const entry = key.endsWith('/') ? undefined : await request(key, signal, (session) => session.stat(key));
      return entry && describe(key, entry);
    },
    list: (folder, signal) => below(folder, 0, signal),
    read: (object, range, signal) =>
      transfers.read(object, range ?? between(0, object.size), async (rest) => open(object, rest), signal),
    close: () => void pool.close(),
  };
}
