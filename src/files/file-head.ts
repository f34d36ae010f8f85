import { ObjectChanged, type ObjectInfo } from '../contracts/object-store.ts';
import { decompressed, detectCompression, leadingBytes } from './compression.ts';
import type { FileContext } from './file-format.ts';

const HEAD_BYTES = 4096;

/** A local file may have grown since it was listed. */
async function current(listed: ObjectInfo, { store, signal }: FileContext): Promise<ObjectInfo> {
  const object = listed.localPath === undefined ? listed : await store.head(listed.key, signal);
  if (!object) throw new ObjectChanged(listed);
  return object;
}

export async function endsInMidLine(listed: ObjectInfo, context: FileContext): Promise<boolean> {
  const object = await current(listed, context);
  if (object.size === 0) return false;
  const range = { offset: object.size - 1, length: 1 };
  return String(await leadingBytes(context.store.read(object, range, context.signal), 1)) !== '\n';
}

/** The first bytes of a file. Those of a text file are the same once it has been compressed. */
export async function headOf(listed: ObjectInfo, isText: boolean, context: FileContext): Promise<Buffer> {
  const { store, signal } = context;
  const object = await current(listed, context);
  const length = Math.min(object.size, HEAD_BYTES);
  const stored = await leadingBytes(store.read(object, { offset: 0, length }, signal), length);
  const compression = isText ? detectCompression(object, stored, context) : 'uncompressed';
  if (compression === 'uncompressed') return stored;
  return Buffer.copyBytesFrom(
    await leadingBytes(decompressed(object, compression, context), HEAD_BYTES),
    0,
    HEAD_BYTES,
  );
}
