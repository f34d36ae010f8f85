import type { BigIntStats } from 'node:fs';
import { copyFile, mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { posix, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import {
  type ListOptions,
  ObjectChanged,
  type ObjectInfo,
  type ObjectStore,
  StoreError,
  UNCHANGING,
} from '../../src/contracts/object-store.ts';
import { flushToDisk } from '../../src/files/durable.ts';

const CHUNK_BYTES = 64 * 1024;

export const keyOf = (path: string): string => path.replaceAll(sep, '/');

const unreadable = (path: string, cause: unknown): StoreError => new StoreError(path, messageOf(cause), cause);

const versionOf = (stats: BigIntStats): string => `${stats.ino}-${stats.size}-${stats.mtimeNs}-${stats.ctimeNs}`;

const describe = (key: string, stats: BigIntStats): ObjectInfo => ({
  key,
  location: pathToFileURL(key).href,
  size: Number(stats.size),
  lastModified: stats.mtime,
  version: versionOf(stats),
  localPath: key,
});

/** Follows links. Undefined when nothing is there, or a link leads nowhere. */
async function statIfPresent(path: string): Promise<BigIntStats | undefined> {
  try {
    return await stat(path, { bigint: true });
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ELOOP'].includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw unreadable(path, error);
  }
}

/** Enters each folder once, however many links lead to it, so a loop ends and no row is read twice. */
async function* walk(
  folder: string,
  visited: Set<string>,
  signal: AbortSignal,
  options: ListOptions,
): AsyncGenerator<ObjectInfo> {
  throwIfAborted(signal);
  const stats = await statIfPresent(folder);
  if (!stats?.isDirectory() || visited.has(`${stats.dev}-${stats.ino}`)) return;
  visited.add(`${stats.dev}-${stats.ino}`);
  const names = await readdir(folder).catch((error) => Promise.reject(unreadable(folder, error)));
  // Kubernetes keeps the real files in dot folders, and links to them by their visible names.
  const keys = names
    .filter((name) => options.hidden || !name.startsWith('.'))
    .sort()
    .map((name) => posix.join(folder, name));
  const entries = await Promise.all(keys.map(async (key) => ({ key, entry: await statIfPresent(key) })));
  for (const { key, entry } of entries) {
    if (entry?.isFile()) yield describe(key, entry);
    else if (entry?.isDirectory() && !options.shallow) yield* walk(key, visited, signal, options);
  }
}

/** The local file system. Keys are absolute paths. */
export const localStore: ObjectStore = {
  async head(key) {
    const stats = await statIfPresent(key);
    return stats?.isFile() ? describe(key, stats) : undefined;
  },

  list: (folder, signal, options = {}) => walk(folder, new Set(), signal, options),

  async *read(object, range, signal) {
    const file = await open(object.key).catch((error) => Promise.reject(unreadable(object.key, error)));
    try {
      const end = Math.min(object.size, range ? range.offset + range.length : object.size);
      for (let position = range?.offset ?? 0; position < end; ) {
        throwIfAborted(signal);
        const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - position));
        const { bytesRead } = await file.read({ buffer, position });
        const isSame = object.version === UNCHANGING || versionOf(await file.stat({ bigint: true })) === object.version;
        if (!isSame || bytesRead === 0) throw new ObjectChanged(object);
        position += bytesRead;
        yield buffer.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  },
};

/** The bytes go under a hidden name first, which listings pass over. */
export async function writeObject(key: string, path: string): Promise<void> {
  const folder = posix.dirname(key);
  const partial = posix.join(folder, `.${posix.basename(key)}.partial`);
  try {
    await mkdir(folder, { recursive: true });
    await copyFile(path, partial);
    await flushToDisk(partial, 'file');
    await rename(partial, key);
    await flushToDisk(folder, 'folder');
  } catch (cause) {
    await rm(partial, { force: true }).catch(() => {});
    throw new SpiceError('source', `Cannot write ${key}: ${messageOf(cause)}`, { cause });
  }
}
