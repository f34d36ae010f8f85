import { getBOMEncoding } from '@exodus/bytes/encoding-lite.js';
import { SpiceError } from '../../contracts/errors.ts';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import { type Compression, decompressed, detectCompression, leadingBytes } from '../compression.ts';
import { type FileContext, fileError } from '../file-format.ts';
import { contentOf, localFile } from '../local-file.ts';
import { type LocalFile, spool } from '../spool.ts';

/** How a text file's characters are stored. */
export interface TextStorage {
  readonly compression: Compression;
  /** Set when the engine needs a copy in plain UTF-8, made from this encoding. */
  readonly recodeFrom: string | undefined;
}

export interface TextStart extends TextStorage {
  readonly hasUtf8Mark: boolean;
  /** Without a byte-order mark. Bytes that are not valid appear as U+FFFD. */
  readonly text: string;
  readonly isWhole: boolean;
}

export const SAVE_AS_UTF8 =
  'Set file_encoding to the encoding that it has, such as windows-1252 or utf-16le, or save it as UTF-8.';

export function declaredEncoding({ params }: Pick<FileContext, 'params'>): string {
  const name = params.file_encoding ?? 'utf-8';
  try {
    return new TextDecoder(name).encoding;
  } catch {
    throw new SpiceError(
      'configuration',
      `Unknown file_encoding '${name}'. Use a name such as utf-8, windows-1252, iso-8859-2 or shift_jis.`,
    );
  }
}

/** Reads about `length` bytes from the start of a text file. A byte-order mark outranks `file_encoding`. */
export async function readStart(object: ObjectInfo, length: number, context: FileContext): Promise<TextStart> {
  let head = await leadingBytes(contentOf(object, { offset: 0, length }, context), length);
  const compression = detectCompression(object, head, context);
  if (compression !== 'uncompressed') {
    head = await leadingBytes(decompressed(object, compression, context), length);
  }
  const declared = declaredEncoding(context);
  const marked = getBOMEncoding(head);
  const encoding = marked ?? declared;
  const text = new TextDecoder(encoding).decode(head, { stream: true });
  if (text.slice(0, 8).includes('\0'))
    throw fileError(object, `it is binary, or text in an unusual encoding. ${SAVE_AS_UTF8}`);
  const recodeFrom = encoding === 'utf-8' ? undefined : encoding;
  return { compression, recodeFrom, hasUtf8Mark: marked === 'utf-8', text, isWhole: head.length < length };
}

export function refuseWebPage(object: ObjectInfo, { text }: TextStart): void {
  if (!/^\s*<(!doctype html|html)[\s>]/i.test(text)) return;
  throw fileError(object, "it is a web page, such as a login form, and not data. Point 'from' at the raw file.");
}

/** The whole file, a piece at a time. */
export async function* textOf(
  object: ObjectInfo,
  { compression, recodeFrom = 'utf-8' }: TextStorage,
  context: FileContext,
): AsyncGenerator<string> {
  const decoder = new TextDecoder(recodeFrom, { fatal: true });
  function decode(chunk?: Uint8Array): string {
    try {
      return decoder.decode(chunk, { stream: chunk !== undefined });
    } catch (error) {
      throw fileError(
        object,
        `it is not ${recodeFrom.toUpperCase()}, or is truncated or damaged. ${SAVE_AS_UTF8}`,
        error,
      );
    }
  }
  for await (const chunk of decompressed(object, compression, context)) yield decode(chunk);
  yield decode();
}

/** The file as uncompressed UTF-8, for checking. */
export function plainFile(object: ObjectInfo, storage: TextStorage, context: FileContext): Promise<LocalFile> {
  const { compression, recodeFrom } = storage;
  if (compression === 'uncompressed' && !recodeFrom) return localFile(object, context);
  return spool(
    recodeFrom ? textOf(object, storage, context) : decompressed(object, compression, context),
    context.engine,
  );
}

const needsCopy = ({ compression, recodeFrom }: TextStorage): boolean => compression === 'bzip2' || !!recodeFrom;

/** The file for a scan, in which the engine does the decompressing if it can. */
export const scannedFile = (object: ObjectInfo, storage: TextStorage, context: FileContext): Promise<LocalFile> =>
  needsCopy(storage) ? plainFile(object, storage, context) : localFile(object, context);

export const scannedCompression = (storage: TextStorage): Compression =>
  needsCopy(storage) ? 'uncompressed' : storage.compression;
