/*
 * The local files as `append` sees them. A log that is written to all the time never stays at one version for long
 * enough to be read. So a text file that has just been modified is taken as the bytes that it had when it was listed,
 * less a last line that is plainly unfinished. They are copied for the engine, and their end is checked afterwards, in
 * case the file was rewritten and not added to.
 */
import { buffer } from 'node:stream/consumers';
import { ObjectChanged, type ObjectInfo, type ObjectStore, UNCHANGING } from '../../src/contracts/object-store.ts';
import { localStore } from './local-store.ts';

const RECENT = 60_000;
const SAMPLE_BYTES = 16 * 1024;
const TEXT_FILE = /\.(csv|tsv|json|jsonl|ndjson|ldjson|log)$/i;
const JSON_LINES_FILE = /\.(jsonl|ndjson|ldjson)$/i;
const DELIMITED_FILE = /\.(csv|tsv)$/i;

interface GrowingFile extends ObjectInfo {
  /** The last of its bytes. */
  readonly tail?: Buffer;
}

function sample(object: ObjectInfo, end: number, signal: AbortSignal): Promise<Buffer> {
  const length = Math.min(end, SAMPLE_BYTES);
  return buffer(localStore.read({ ...object, version: UNCHANGING }, { offset: end - length, length }, signal));
}

function isJsonObject(line: string): boolean {
  try {
    return JSON.parse(line)?.constructor === Object;
  } catch {
    return false;
  }
}

/** A wrong yes only delays the line until the file has been still for a minute. */
function isUnfinished(name: string, first: string, last: string): boolean {
  if (JSON_LINES_FILE.test(name) || isJsonObject(first)) return !isJsonObject(last);
  if (!DELIMITED_FILE.test(name)) return false;
  const delimiters = (line: string): number => line.replace(/"[^"]*"|[^,;\t|]/g, '').length;
  return last.split('"').length % 2 === 0 || delimiters(last) < delimiters(first);
}

async function asListed(object: ObjectInfo, signal: AbortSignal): Promise<GrowingFile> {
  const { key, size, version } = object;
  if (!TEXT_FILE.test(key) || Date.now() - object.lastModified.getTime() > RECENT) return object;
  const tail = await sample(object, size, signal);
  const last = tail.subarray(tail.lastIndexOf('\n') + 1);
  const head = last.length > 0 && size > SAMPLE_BYTES ? await sample(object, SAMPLE_BYTES, signal) : tail;
  // Zeros are a sign of UTF-16 or of compression, in which lines end otherwise.
  const canCut = last.length > 0 && last.length < SAMPLE_BYTES && !head.includes(0);
  const cut = canCut && isUnfinished(key, String(head).split('\n', 1).join(), String(last)) ? last.length : 0;
  return {
    ...object,
    localPath: undefined,
    size: size - cut,
    version: cut > 0 ? `${version} unfinished` : version,
    tail: tail.subarray(0, tail.length - cut),
  };
}

export const growingStore: ObjectStore = {
  async head(key, signal) {
    const object = await localStore.head(key, signal);
    return object && asListed(object, signal);
  },

  async *list(folder, signal, options) {
    for await (const object of localStore.list(folder, signal, options)) yield await asListed(object, signal);
  },

  async *read(object: GrowingFile, range, signal) {
    const { tail } = object;
    if (!tail) return yield* localStore.read(object, range, signal);
    yield* localStore.read({ ...object, version: UNCHANGING }, range, signal);
    const now = await sample(object, object.size, signal);
    if (!tail.equals(now.subarray(now.length - tail.length))) throw new ObjectChanged(object);
  },
};
