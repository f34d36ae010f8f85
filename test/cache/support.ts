import { onTestFinished, vi } from 'vitest';
import { UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { jsonFormat } from '../../src/encoding/json.ts';
import { ResultsCache } from '../../src/query/cache/results-cache.ts';
import { streamOf } from '../../src/query/streams.ts';

/** Lets a test move the cache's clock forward. Returns the function that does it, which takes seconds. */
export function movableClock() {
  const realNow = performance.now.bind(performance);
  let offset = 0;
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => realNow() + offset);
  onTestFinished(() => spy.mockRestore());
  return (seconds) => {
    offset += seconds * 1000;
  };
}

export const SCHEMA = [{ name: 'v', type: UTF8 }];
export const batchOf = (value) => batchFromRows(SCHEMA, [[value]]);

/** A query whose result is a row for each of `values`, in a batch each. A value may be a promise. */
export function scripted(sql, values = [sql], reads = []) {
  const query = {
    sql,
    key: sql,
    cacheable: true,
    reads,
    /** The signal of each run so far. */
    runs: [],
    async open(signal) {
      query.runs.push(signal);
      const left = [...(typeof values === 'function' ? values() : values)];
      return { ...streamOf(SCHEMA, []), next: async () => (left.length > 0 ? batchOf(await left.shift()) : undefined) };
    },
  };
  return query;
}

/** The real cache over scripted queries, for the orders of events that a real engine gives only by chance. */
export function openCache(settings = {}) {
  const warnings = [];
  const config = {
    enabled: true,
    maxSize: 2 ** 27,
    itemTtl: 3_600_000,
    staleWhileRevalidateTtl: 0,
    evictionPolicy: 'lru',
    keyType: 'plan',
    encoding: 'none',
    ...settings,
  };
  const cache = new ResultsCache(config, { warn: (line) => warnings.push(line) });
  onTestFinished(() => cache.close());

  /** Asks as a server does, and reads the whole answer. */
  async function ask(query, { signal = new AbortController().signal, format = jsonFormat, cacheControl } = {}) {
    const request = { sql: query.sql, cacheControl };
    const answer = await cache.answer({ request, format, scope: '', signal, plan: async () => query });
    const parts = [...answer.parts];
    for await (const part of answer.rest ?? []) parts.push(part);
    return { status: answer.cacheStatus, values: JSON.parse(Buffer.concat(parts).toString()).map((row) => row.v) };
  }
  const holds = (query) =>
    ask(query, { cacheControl: 'only-if-cached' }).then(
      () => true,
      () => false,
    );
  return { cache, ask, holds, warnings };
}

export function deferred() {
  const held = {};
  held.promise = new Promise((resolve, reject) => Object.assign(held, { resolve, reject }));
  return held;
}
