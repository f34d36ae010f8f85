import { throwIfAborted } from '../contracts/errors.ts';
import type { ObjectInfo } from '../contracts/object-store.ts';
import { EmptyFile, type FileContext, type FileReader } from './file-format.ts';

interface Check<Layout> {
  readonly version: string;
  readonly signal?: AbortSignal;
  readonly layout: Promise<Layout>;
}

/** Remembers which version of each file passed the reader's check, so that it runs once. */
export class CheckedFiles<Layout> {
  readonly #reader: FileReader<Layout>;
  readonly #checks = new Map<string, Check<Layout>>();

  constructor(reader: FileReader<Layout>) {
    this.#reader = reader;
    for (const [{ key, version }, layout] of reader.checked) {
      this.#checks.set(key, { version, layout: Promise.resolve(layout) });
    }
  }

  has(object: ObjectInfo): boolean {
    return this.#checks.get(object.key)?.version === object.version;
  }

  async layoutOf(object: ObjectInfo, context: FileContext): Promise<Layout> {
    const { signal } = context;
    throwIfAborted(signal);
    if (object.size === 0 && !this.#reader.takesEmptyFiles) throw new EmptyFile(object);
    let check = this.#checks.get(object.key);
    if (check?.version !== object.version) {
      check = { version: object.version, signal, layout: this.#reader.check(object, context) };
      this.#checks.set(object.key, check);
    }
    try {
      return await check.layout;
    } catch (error) {
      if (this.#checks.get(object.key) === check) this.#checks.delete(object.key);
      // The scan that began this check was cancelled, which is no reason for another to fail.
      if (check.signal?.aborted) return this.layoutOf(object, context);
      throw error;
    }
  }

  keepOnly(objects: readonly ObjectInfo[]): void {
    if (this.#checks.size <= objects.length) return;
    const keys = new Set(objects.map((object) => object.key));
    for (const key of this.#checks.keys()) if (!keys.has(key)) this.#checks.delete(key);
  }
}
