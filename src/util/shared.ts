import type { Engine } from '../contracts/engine.ts';

export interface Closable {
  close(): Promise<void>;
}

/** One user's hold on something that is closed when the last hold is released. */
export interface Lease<Resource> {
  readonly resource: Resource;
  release(): Promise<void>;
}

interface Entry<Resource> {
  readonly opening: Promise<Resource>;
  users: number;
  closing?: Promise<void>;
}

/** Databases that the datasets of one runtime have in common. */
export class Shared<Resource extends Closable> {
  readonly #byEngine = new WeakMap<Engine, Map<string, Entry<Resource>>>();

  async lease(engine: Engine, key: string, open: () => Promise<Resource>): Promise<Lease<Resource>> {
    const entries = this.#byEngine.get(engine) ?? new Map<string, Entry<Resource>>();
    this.#byEngine.set(engine, entries);
    // Whoever closes the database hears of a failure to do so.
    while (entries.get(key)?.closing) await entries.get(key)?.closing?.catch(() => {});

    const entry = entries.get(key) ?? { opening: open(), users: 0 };
    entries.set(key, entry);
    entry.users++;
    const resource = await entry.opening.catch((error: unknown) => {
      if (entries.get(key) === entry) entries.delete(key);
      throw error;
    });

    let released = false;
    const release = async (): Promise<void> => {
      if (released) return;
      released = true;
      if (--entry.users > 0) return;
      entry.closing = resource.close().finally(() => entries.delete(key));
      await entry.closing;
    };
    return { resource, release };
  }
}
