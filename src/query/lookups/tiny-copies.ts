import { LRUCache } from 'lru-cache';
import { contentBytes } from '../../formats/batch-ops.ts';
import { type Batch, batchesOf } from '../../spi/batch.ts';
import type { Engine } from '../../spi/engine.ts';
import { fullScan, type SteadyRows, type Table } from '../../spi/table.ts';
import { columnList } from '../../sql/relations.ts';
import type { Dataset } from '../catalog.ts';
import { FEW_ROWS } from '../few-rows.ts';

const MAX_COPIES = 64;
const MAX_BYTES = 4 * 2 ** 20;
const IDLE_MS = 60_000;
const COPYING_MS = 1000;
/** A copy costs about as much as this many queries, so rows that change all the time get none. */
const ASKS_BEFORE_COPYING = 8;

export const isTinyAndFixed = ({ fixedRows = Number.POSITIVE_INFINITY }: Table): boolean => fixedRows <= FEW_ROWS;

interface Entry {
  readonly source: Table;
  asks: number;
  copy?: Table;
  release?: (() => void) | undefined;
}

async function* limitedRows(engine: Engine, table: Table, signal: AbortSignal): AsyncGenerator<Batch> {
  const scan = await table.scan(fullScan(table.schema), signal);
  try {
    const batches =
      scan.kind === 'batches'
        ? scan.batches
        : batchesOf(await engine.stream(`SELECT ${columnList(table.schema)} FROM ${scan.sql}`, { signal }));
    let bytes = 0;
    for await (const batch of batches) {
      bytes += contentBytes(batch.columns);
      if (bytes > MAX_BYTES) throw new RangeError('The rows are too long to copy.');
      yield batch;
    }
  } finally {
    if (scan.kind === 'relation') scan.release?.();
  }
}

/**
 * Tiny accelerated tables that the engine does not hold are copied into it while quick queries keep asking for them. A
 * copy is dropped without regard for its readers: one that had not begun fails, and goes the long way.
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
    let entry = this.#entries.get(dataset);
    if (entry?.source !== source) {
      // Copies that pushed each other out would cost more than they save.
      if (!entry && this.#entries.size === MAX_COPIES) return undefined;
      entry = { source, asks: 0 };
      this.#entries.set(dataset, entry);
    } else if (this.#entries.getRemainingTTL(dataset) < IDLE_MS / 2) this.#entries.set(dataset, entry);
    // Without a copy the queries go on as before.
    if (++entry.asks === ASKS_BEFORE_COPYING) this.#copy(dataset, entry).catch(() => undefined);
    return entry.copy;
  }

  async #copy(dataset: Dataset, entry: Entry): Promise<void> {
    const [engine, { source }, signal] = [this.#engine, entry, AbortSignal.timeout(COPYING_MS)];
    const { schema, fixedRows } = source;
    const { sql, release } = await engine.stage(schema, limitedRows(engine, source, signal), signal);
    if (this.#entries.peek(dataset) !== entry) return release?.();
    const steady: SteadyRows = { delayWrites() {} };
    entry.release = release;
    entry.copy = {
      schema,
      relation: sql,
      heldRows: () => fixedRows,
      steadyRows: () => steady,
      scan: async () => ({ kind: 'relation', sql }),
    };
  }
}
