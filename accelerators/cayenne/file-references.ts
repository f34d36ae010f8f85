import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { filesOf, type Version } from './version.ts';

/** Deletes each file once no version that is current or being read holds it. */
export class FileReferences {
  readonly #folder: string;
  readonly #holds = new Map<Version, number>();
  /** For each file, the number of held versions that list it. */
  readonly #listings = new Map<string, number>();
  readonly #removals = new Set<Promise<void>>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  has(version: Version): boolean {
    return this.#holds.has(version);
  }

  /** Keeps a version's files until the returned function is called. */
  hold(version: Version): () => void {
    if (count(this.#holds, version, 1) === 1) for (const { name } of filesOf(version)) count(this.#listings, name, 1);
    return () => {
      if (count(this.#holds, version, -1) > 0) return;
      for (const { name } of filesOf(version)) if (count(this.#listings, name, -1) === 0) this.#remove(name);
    };
  }

  async settled(): Promise<void> {
    await Promise.all(this.#removals);
  }

  /** A file that stays behind is removed when the dataset is next opened. */
  #remove(name: string): void {
    const removal: Promise<void> = rm(join(this.#folder, name), { force: true })
      .catch(() => {})
      .finally(() => this.#removals.delete(removal));
    this.#removals.add(removal);
  }
}

function count<Key>(counts: Map<Key, number>, key: Key, step: number): number {
  const next = (counts.get(key) ?? 0) + step;
  if (next > 0) counts.set(key, next);
  else counts.delete(key);
  return next;
}
