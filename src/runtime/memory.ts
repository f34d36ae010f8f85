import type { Spicepod } from '../spicepod/config.ts';
import { parseSize } from '../spicepod/units.ts';
import { availableMemory } from '../util/memory.ts';

/** The rest is for Node, the drivers and results on their way out, none of which the engine counts. */
const ENGINE_SHARE = 0.8;
const PROCESS_BYTES = 200 * 2 ** 20;
const MIN_BYTES = 64 * 2 ** 20;

/**
 * What the engine may hold before it spills to disk. In Spice, queries and the DuckDB accelerator have a
 * budget each. Here one engine does both jobs, so it gets the sum of those that are set.
 */
export function engineMemoryLimit({ runtime, datasets, views }: Spicepod, available = availableMemory()): number {
  const limits = [...datasets, ...views].map(({ acceleration }) =>
    acceleration?.engine === 'duckdb' ? (parseSize(acceleration.params.values.duckdb_memory_limit ?? '') ?? 0) : 0,
  );
  const cache = runtime.resultsCache.enabled ? runtime.resultsCache.maxSize : 0;
  const byDefault = Math.max(MIN_BYTES, Math.floor((available - PROCESS_BYTES - cache) * ENGINE_SHARE));
  return (runtime.query.memoryLimit ?? 0) + Math.max(0, ...limits) || byDefault;
}
