import type { AcceleratorEngine } from '../src/contracts/accelerator.ts';

/** Each `acceleration.engine`, imported only when a spicepod names it. */
export const accelerators: Record<string, () => Promise<AcceleratorEngine>> = {
  arrow: async () => (await import('./arrow/arrow.ts')).arrowAccelerator,
  cayenne: async () => (await import('./cayenne/cayenne.ts')).cayenneAccelerator,
  duckdb: async () => (await import('./duckdb/duckdb.ts')).duckdbAccelerator,
  postgres: async () => (await import('./postgres/postgres.ts')).postgresAccelerator,
  sqlite: async () => (await import('./sqlite/sqlite.ts')).sqliteAccelerator,
  turso: async () => (await import('./turso/turso.ts')).tursoAccelerator,
};
