import { close, open, read } from 'node:fs';
import { promisify } from 'node:util';
import { ObjectChanged, type ObjectInfo } from '../contracts/object-store.ts';

const [openFile, readFrom] = [promisify(open), promisify(read)];

/** One byte more than was listed shows that the file has grown, however much. */
async function bytesOf({ localPath, size }: ObjectInfo): Promise<Buffer> {
  const file = await openFile(localPath as string, 'r');
  try {
    const { buffer, bytesRead } = await readFrom(file, Buffer.allocUnsafe(size + 1), 0, size + 1, 0);
    return buffer.subarray(0, bytesRead);
  } finally {
    close(file, () => {});
  }
}

/**
 * Reads small local files, and gives a check that they are still the same. It compares bytes, since size and time can be
 * stale on a network's file system, and miss a write through a memory map.
 */
export async function rememberFiles(objects: readonly ObjectInfo[]): Promise<() => Promise<boolean>> {
  const checks = await Promise.all(
    objects.map(async (object) => {
      const remembered = await bytesOf(object);
      if (remembered.length !== object.size) throw new ObjectChanged(object);
      return async () => (await bytesOf(object).catch(() => undefined))?.equals(remembered);
    }),
  );
  return async () => (await Promise.all(checks.map((check) => check()))).every(Boolean);
}
