import { LRUCache } from 'lru-cache';
import type { Dataset } from '../../catalog/catalog.ts';
import { type Batch, batchesOf } from '../../contracts/batch.ts';
import type { Engine } from '../../contracts/engine.ts';
import { fullScan, type Loan, type Scan, type SteadyRows, type Table, TINY_LOAN_BYTES } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import { contentBytes } from '../../encoding/batch-ops.ts';
import { columnList } from '../../sql/relations.ts';
import { FEW_ROWS } from '../few-rows.ts';

const MAX_COPIES = 64;
const MAX_BYTES = 4 * 2 ** 20;
const IDLE_MS = 60_000;
const COPYING_MS = 1000;
/** A copy costs about as much as this many queries, so rows that change all the time get none. */
const ASKS_BEFORE_COPYING = 8;

export const isTinyAndFixed = ({ fixedRows = Number.POSITIVE_INFINITY }: Table): boolean => fixedRows <= FEW_ROWS;

export const isTinyLoan = (loan: Loan | undefined): loan is Loan => loan !== undefined && loan.bytes <= TINY_LOAN_BYTES;

interface Entry {
  readonly source: Table | Loan;
  asks: number;
  copy?: Table;
  /** For a copy of files. */
  isUnchanged?: (() => Promise<boolean>) | undefined;
  release?: (() => void) | undefined;
}

async function* rowsOf(engine: Engine, schema: Schema, scan: Scan, signal: AbortSignal): AsyncGenerator<Batch> {
  if (scan.kind === 'batches') return yield* scan.batches;
  try {
    yield* batchesOf(await engine.stream(`SELECT ${columnList(schema)} FROM ${scan.sql}`, { signal }));
  } finally {
    scan.release?.();
  }
}

/**
 * Tiny tables that the engine does not hold are copied into it while quick queries keep asking for them. A copy is dropped
 * without regard for its readers: one that had not begun fails, and goes the long way.
 */
export class TinyCopies {
  readonly #engine: Engine;
  readonly #entries = new LRUCache<Dataset, Entry>({
    max: MAX_COPIES,
    ttl: IDLE_MS,
    ttlAutopurge: true,
    dispose: (entry) => entry.release?.(),
  });

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** A table of the engine's with the same rows, once there is one. */
  of(dataset: Dataset, source: Table): Table | undefined {
    return this.#ask(dataset, source, source)?.copy;
  }

  /** The same for lent files, which are read meanwhile to prove that they hold what was copied. */
  async ofFiles(dataset: Dataset, table: Table, lending: Promise<Loan | undefined>): Promise<Table | undefined> {
    const checked = this.#entries.peek(dataset);
    const [loan, isUnchanged] = await Promise.all([lending, checked?.isUnchanged?.()]);
    if (isUnchanged === false) this.#drop(dataset, checked);
    if (!isTinyLoan(loan) || !loan.remember) return undefined;
    const entry = this.#ask(dataset, table, loan);
    return isUnchanged && entry === checked ? entry?.copy : undefined;
  }

  #ask(dataset: Dataset, table: Table, source: Entry['source']): Entry | undefined {
    let entry = this.#entries.get(dataset);
    if (entry?.source !== source) {
      // Copies that pushed each other out would cost more than they save.
      if (!entry && this.#entries.size === MAX_COPIES) return undefined;
      entry = { source, asks: 0 };
      this.#entries.set(dataset, entry);
    } else if (this.#entries.getRemainingTTL(dataset) < IDLE_MS / 2) this.#entries.set(dataset, entry);
    // Without a copy the queries go on as before.
    if (++entry.asks === ASKS_BEFORE_COPYING) this.#copy(dataset, table.schema, entry).catch(() => undefined);
    return entry;
  }

  #drop(dataset: Dataset, entry: Entry | undefined): void {
    if (this.#entries.peek(dataset) === entry) this.#entries.delete(dataset);
  }

  async #copy(dataset: Dataset, schema: Schema, entry: Entry): Promise<void> {
    const [engine, { source }, signal] = [this.#engine, entry, AbortSignal.timeout(COPYING_MS)];
    const isUnchanged = 'scan' in source ? undefined : await source.remember?.();
    let [rows, bytes] = [0, 0];
    async function* limitedRows(): AsyncGenerator<Batch> {
      const scan: Scan =
        'scan' in source ? await source.scan(fullScan(schema), signal) : { kind: 'relation', sql: source.sql };
      for await (const batch of rowsOf(engine, schema, scan, signal)) {
        rows += batch.length;
        bytes += contentBytes(batch.columns);
        if (rows > FEW_ROWS || bytes > MAX_BYTES) throw new RangeError('The rows are too many or too long to copy.');
        yield batch;
      }
    }
    const { sql, release } = await engine.stage(schema, limitedRows(), signal);
    // The engine may have read other bytes than were remembered.
    if ((await isUnchanged?.()) === false) this.#drop(dataset, entry);
    if (this.#entries.peek(dataset) !== entry) return release?.();
    const steady: SteadyRows = { delayWrites() {} };
    entry.release = release;
    entry.isUnchanged = isUnchanged;
    entry.copy = {
      schema,
      relation: sql,
      heldRows: () => rows,
      steadyRows: () => steady,
      scan: async () => ({ kind: 'relation', sql }),
    };
  }
}
