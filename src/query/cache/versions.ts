import type { Versioned } from '../../catalog/catalog.ts';

/** The versions that a query's tables had before it was opened. */
export class ReadVersions {
  readonly #tables: readonly Versioned[];
  readonly #versions: readonly number[];

  constructor(tables: readonly Versioned[]) {
    this.#tables = tables.slice();
    this.#versions = tables.map((table) => table.version);
  }

  get count(): number {
    return this.#tables.length;
  }

  /** False for good once any of the tables has changed. */
  get current(): boolean {
    for (let index = 0; index < this.#tables.length; index++) {
      if (this.#tables[index]?.version !== this.#versions[index]) return false;
    }
    return true;
  }
}
