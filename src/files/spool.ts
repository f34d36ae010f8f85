import { rmSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import type { Engine } from '../contracts/engine.ts';

/** A file that the engine can open, until it is released. */
export interface LocalFile {
  readonly path: string;
  release(): void;
}

/** Writes bytes to a scratch file. */
export async function spool(
  bytes: AsyncIterable<Uint8Array | string> | Iterable<Uint8Array>,
  engine: Engine,
): Promise<LocalFile> {
  const path = engine.scratchPath('.data');
  const release = () => rmSync(path, { force: true });
  try {
    await writeFile(path, bytes);
  } catch (error) {
    release();
    throw error;
  }
  return { path, release };
}
