import { type Dataset, StillConnecting, type Writable } from '../catalog/catalog.ts';
import type { Engine } from '../contracts/engine.ts';
import { kindOf, messageOf, SpiceError } from '../contracts/errors.ts';
import type { Table } from '../contracts/table.ts';
import { displayName, type TableName } from '../contracts/table-name.ts';
import type { Edit } from '../contracts/writer.ts';
import { Semaphore } from '../util/semaphore.ts';
import { Workspace } from './copy/workspace.ts';
import { WriteAttempt } from './writes/attempt.ts';

/** For this long after a table has failed to open, its queries get that failure without another try. */
const FAILURE_MS = 2000;

/** A table of a remote catalog. Unless it has been opened ahead, the first query that names it opens it. */
export class CatalogTable implements Dataset {
  readonly kind = 'dataset';
  readonly name: TableName;
  readonly writable: Writable | undefined;
  version = 0;
  readonly #open: () => Promise<Table>;
  readonly #writing = new Semaphore(1);
  #opening: Promise<Table> | undefined;
  #table: Table | undefined;
  #failure: { readonly error: unknown; readonly until: number } | undefined;

  /** With `engine` it takes writes. */
  constructor(name: TableName, open: () => Promise<Table>, engine: Engine | undefined) {
    this.name = name;
    this.#open = open;
    this.writable = engine && { source: () => this.open(), write: (edit, signal) => this.#write(edit, engine, signal) };
  }

  get isUnopened(): boolean {
    return !this.#table;
  }

  table(): Table {
    if (this.#table) return this.#table;
    const label = displayName(this.name);
    const { error, until = 0 } = this.#failure ?? {};
    if (Date.now() < until)
      throw new SpiceError(
        kindOf(error) === 'internal' ? 'internal' : 'source',
        `Table '${label}' cannot be opened. ${messageOf(error)}`,
      );
    throw new StillConnecting(
      `Table '${label}' is being opened. Try again shortly.`,
      this.open().catch(() => undefined),
    );
  }

  open(): Promise<Table> {
    this.#opening ??= this.#open().then(
      (table) => {
        this.#table = table;
        return table;
      },
      (error) => {
        this.#opening = undefined;
        this.#failure = { error, until: Date.now() + FAILURE_MS };
        throw error;
      },
    );
    return this.#opening;
  }

  /** Says that it has left the catalog. */
  retire(): void {
    this.version++;
  }

  async close(): Promise<void> {
    await (await this.#opening?.catch(() => undefined))?.close?.();
  }

  async #write(edit: Edit, engine: Engine, signal: AbortSignal): Promise<number> {
    const attempt = new WriteAttempt(await this.open(), edit, signal);
    const run = () => Workspace.lend(engine, attempt.signal, (work) => attempt.run(work, { returning: false }));
    try {
      return (await this.#writing.run(run, signal)).count;
    } finally {
      attempt.detach();
      // Even a write that failed may have reached the source.
      if (attempt.state !== 'open') this.version++;
    }
  }
}
