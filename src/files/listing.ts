import { SpiceError } from '../contracts/errors.ts';
import type { ObjectInfo, ObjectStore } from '../contracts/object-store.ts';

/** A file or a folder in a store. */
export interface FileLocation {
  readonly store: ObjectStore;
  readonly key: string;
  /** The path or URI that messages show. */
  readonly label: string;
}

export interface Listing {
  readonly isFolder: boolean;
  /** Sorted by key. */
  readonly objects: readonly ObjectInfo[];
  /** Files that are passed over only because their own names start with `_`. */
  readonly underscored: readonly ObjectInfo[];
  readonly hasDeltaLog: boolean;
}

/** The folder names and file name that lead from the dataset's folder to an object. */
export const segmentsBelow = (folder: string, object: ObjectInfo): string[] =>
  object.key.slice(folder.length).split('/').filter(Boolean);

/** Writers keep markers and unfinished files under such names, and Office its locks. `_key=value` is a partition. */
const isHidden = (name: string): boolean =>
  name.startsWith('.') || name.startsWith('~$') || (name.startsWith('_') && !name.includes('='));

/** The file at a location, or the visible files below it. Throws when there are none. */
export async function listFiles(
  { store, key, label }: FileLocation,
  signal: AbortSignal,
  knownFolder = false,
): Promise<Listing> {
  const file = knownFolder ? undefined : await store.head(key, signal);
  if (file) return { isFolder: false, objects: [file], underscored: [], hasDeltaLog: false };
  const objects: ObjectInfo[] = [];
  const underscored: ObjectInfo[] = [];
  let hasDeltaLog = false;
  for await (const object of store.list(key, signal)) {
    const segments = segmentsBelow(key, object);
    hasDeltaLog ||= segments[0] === '_delta_log';
    if (!segments.some(isHidden)) objects.push(object);
    else if (segments.at(-1)?.startsWith('_') && !segments.slice(0, -1).some(isHidden)) underscored.push(object);
  }
  if (objects.length === 0) {
    throw new SpiceError(
      'source',
      `No file found at '${label}': it does not exist or is an empty folder. Put the data there, or correct 'from'.`,
    );
  }
  return { isFolder: true, objects: objects.sort((a, b) => (a.key < b.key ? -1 : 1)), underscored, hasDeltaLog };
}
