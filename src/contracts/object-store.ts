import { SpiceError } from './errors.ts';

export interface ObjectInfo {
  /** The store's own name for the object, with `/` between folders. */
  readonly key: string;
  /** The full URI, as users see it. */
  readonly location: string;
  readonly size: number;
  readonly lastModified: Date;
  /** Changes whenever the content does: an ETag, or size and time. `UNCHANGING` takes whatever is there. */
  readonly version: string;
  /** Set when the engine can read the object where it lies. */
  readonly localPath?: string | undefined;
  /**
   * Set by `head` when the object can only be had whole: its bytes, on their way until the call's signal
   * fires. `size` then means nothing, and `version` is empty unless the store vouches for one.
   */
  readonly body?: AsyncIterable<Uint8Array> | undefined;
}

/** The version of an object that is known from a table's metadata, which never rewrites one. */
export const UNCHANGING = 'unchanging';

export interface ListOptions {
  /** Names that begin with a dot are wanted too. Without this a store may leave them out. */
  readonly hidden?: boolean;
  /** Only the folder's own objects. */
  readonly shallow?: boolean;
}

export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** Anything that can list objects and read their bytes. File formats are built on this alone. */
export interface ObjectStore {
  /** The object at `key`, or undefined if there is none or `key` is a folder. */
  head(key: string, signal: AbortSignal): Promise<ObjectInfo | undefined>;
  /** Every object below a folder, at any depth, in any order. */
  list(folder: string, signal: AbortSignal, options?: ListOptions): AsyncIterable<ObjectInfo>;
  /** Bytes of exactly this version of the object. Throws `ObjectChanged` if that is gone, and never ends short. */
  read(object: ObjectInfo, range: ByteRange | undefined, signal: AbortSignal): AsyncIterable<Uint8Array>;
  /** Ends the store's connections. */
  close?(): void;
}

/** A failure whose message already names the object or folder. */
export class StoreError extends SpiceError {
  constructor(location: string, problem: string, cause?: unknown) {
    super('source', `Cannot read '${location}': ${problem}`, { cause });
  }
}

/** The listed version is gone. A reader may list again and start over. */
export class ObjectChanged extends StoreError {
  constructor(object: ObjectInfo) {
    const fix = 'Write each version to a new name, or replace it less often.';
    super(object.localPath ?? object.location, `it keeps changing or vanishing while it is read. ${fix}`);
  }
}

export interface WritableStore extends ObjectStore {
  /** Stores a local file's bytes. The object appears whole or not at all. */
  write(key: string, path: string, signal: AbortSignal): Promise<void>;
}

/** A folder that the runtime may add objects to. */
export interface WritableFolder {
  readonly store: WritableStore;
  readonly folder: string;
}
