import type { AcceleratorEngine } from '../src/contracts/accelerator.ts';

const indexable =
  (load: () => Promise<AcceleratorEngine>, byDefault: 'enabled' | 'disabled' = 'disabled') =>
  async () =>
    (await import('./common/with-indexes.ts')).withIndexes(await load(), byDefault);

/** Each `acceleration.engine`, imported only when a spicepod names it. */
export const accelerators: Record<string, () => Promise<AcceleratorEngine>> = {
  arrow: indexable(async () => (await import('./arrow/arrow.ts')).arrowAccelerator, 'enabled'),
  cayenne: indexable(async () => (await import('./cayenne/cayenne.ts')).cayenneAccelerator),
  duckdb: indexable(async () => (await import('./duckdb/duckdb.ts')).duckdbAccelerator),
  postgres: indexable(async () => (await import('./postgres/postgres.ts')).postgresAccelerator),
  sqlite: indexable(async () => (await import('./sqlite/sqlite.ts')).sqliteAccelerator),
  turso: indexable(async () => (await import('./turso/turso.ts')).tursoAccelerator),
};
