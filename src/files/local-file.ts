import { sep } from 'node:path';
import type { ByteRange, ObjectInfo } from '../contracts/object-store.ts';
import { quoteString } from '../sql/quote.ts';
import type { ReadContext } from './file-format.ts';
import { type LocalFile, spool } from './spool.ts';

const GLOB_CHARACTER = /[*?[]/g;

/** The engine takes every path as a pattern, so its special characters are bracketed. */
const pathText = (path: string): string => quoteString(path.replace(GLOB_CHARACTER, '[$&]'));

/** For a reader function. A list takes longer to bind than one path. */
export const pathList = (paths: readonly string[]): string =>
  paths.length === 1 ? pathText(paths[0] as string) : `[${paths.map(pathText).join(', ')}]`;

/** In a pattern the engine also splits folders at backslashes, and there is no escape for those. */
const engineCanName = (path: string): boolean =>
  sep === '\\' || !path.includes('\\') || path.search(GLOB_CHARACTER) < 0;

/** The path by which the engine can read an object where it lies, if there is one. */
export const pathInPlace = ({ localPath }: ObjectInfo): string | undefined =>
  localPath !== undefined && engineCanName(localPath) ? localPath : undefined;

export const contentOf = (object: ObjectInfo, range: ByteRange | undefined, { copies, store, signal }: ReadContext) =>
  copies ? copies.content(object, range) : store.read(object, range, signal);

/** The one place where an object becomes a path: where it lies if possible, otherwise a copy. */
export async function localFile(object: ObjectInfo, context: ReadContext): Promise<LocalFile> {
  if (context.copies) return context.copies.fetch(object, [{ offset: 0, length: object.size }]);
  const path = pathInPlace(object);
  if (path !== undefined) return { path, release() {} };
  return spool(contentOf(object, undefined, context), context.engine);
}

export async function withFile<T>(opening: Promise<LocalFile>, use: (path: string) => Promise<T>): Promise<T> {
  const file = await opening;
  try {
    return await use(file.path);
  } finally {
    file.release();
  }
}
