import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, test } from 'vitest';
import { INT64 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { jsonFormat } from '../../src/encoding/json.ts';
import { streamOf } from '../../src/query/streams.ts';
import { eventually } from '../support/runtime.ts';
import { openCache, scripted } from './support.ts';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

/** The bytes that live objects and their buffers take. */
async function liveBytes() {
  for (let pass = 0; pass < 3; pass++) {
    collectGarbage();
    await setImmediate();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

describe('eviction', () => {
  const queries = (prefix, count) =>
    Array.from({ length: count }, (_, n) => scripted(`${prefix}${n}`, ['x'.repeat(10_000)]));
  // Each entry has its rows and their JSON, so this holds four.
  const maxSize = 100_000;

  test('lru drops the entry that was used longest ago', async () => {
    const { ask, holds } = openCache({ maxSize });
    const all = queries('q', 5);
    for (const index of [0, 1, 2, 3, 0, 4]) await ask(all[index]);
    expect(await Promise.all(all.map(holds))).toEqual([true, false, true, true, true]);
  });

  test.each([
    ['lru', false],
    ['tiny_lfu', true],
  ])('under %s, popular entries outlast a scan of one-off queries: %s', async (evictionPolicy, kept) => {
    const { ask, holds } = openCache({ maxSize, evictionPolicy });
    const popular = queries('popular', 3);
    for (let round = 0; round < 5; round++) for (const query of popular) await ask(query);
    for (const query of queries('once', 50)) await ask(query);
    expect(await Promise.all(popular.map(holds))).toEqual([kept, kept, kept]);
  });

  test('tiny_lfu admits a query once it has become popular', async () => {
    const { ask, holds } = openCache({ maxSize, evictionPolicy: 'tiny_lfu' });
    const [newcomer, ...residents] = queries('q', 5);
    for (let round = 0; round < 3; round++) for (const query of residents) await ask(query);
    await ask(newcomer);
    expect(await holds(newcomer)).toBe(false);
    for (let round = 0; round < 5; round++) await ask(newcomer);
    expect(await holds(newcomer)).toBe(true);
  });

  test('a result that cannot fit evicts nothing', async () => {
    const { ask, holds } = openCache({ maxSize });
    const small = scripted('small');
    const large = scripted('large', ['x'.repeat(maxSize - 1000)]);
    for (const query of [small, large]) await ask(query);
    expect([await holds(small), await holds(large)]).toEqual([true, false]);
  });

  test('expired entries are freed without a further request', async () => {
    const { ask, cache } = openCache({ itemTtl: 500 });
    await ask(scripted('q'));
    expect(cache.bytes).toBeGreaterThan(0);
    await eventually(() => expect(cache.bytes).toBe(0));
  });
});

describe('max_size bounds the real heap', () => {
  const maxSize = 4 * 2 ** 20;

  test.each([
    ['empty results', 10_000, { rows: 0, columns: 1, padding: '' }],
    ['one-row results', 5000, { rows: 1, columns: 3, padding: '' }],
    ['wide empty results', 1500, { rows: 0, columns: 50, padding: '' }],
    ['long SQL', 3000, { rows: 0, columns: 1, padding: '€'.repeat(900) }],
    ['larger results', 300, { rows: 1000, columns: 2, padding: '' }],
  ])('%s', async (_, count, { rows, columns, padding }) => {
    const fill = async (cache, queries) => {
      for (let n = 0; n < queries; n++) {
        // Decoded and parsed anew, as in a real request, so that entries share no strings.
        const sql = Buffer.from(`SELECT * FROM t WHERE id = ${n} -- ${padding}`).toString();
        const schema = Array.from({ length: columns }, (_, at) => ({ name: `column_${at}`, type: { ...INT64 } }));
        const batches = rows ? [batchFromRows(schema, Array(rows).fill(Array(columns).fill(BigInt(n))))] : [];
        const plan = {
          key: sql,
          cacheable: true,
          reads: [{ version: 1 }],
          open: async () => streamOf(schema, batches),
        };
        await cache.answer({
          request: { sql },
          format: jsonFormat,
          scope: '',
          signal: new AbortController().signal,
          plan: () => plan,
        });
      }
    };
    const freedByClosing = async () => {
      const { cache } = openCache({ maxSize });
      await fill(cache, count);
      expect(cache.bytes).toBeGreaterThan(0.95 * maxSize);
      const full = await liveBytes();
      cache.close();
      return full - (await liveBytes());
    };
    // The median, since what earlier test files left in this heap may be freed during any one reading.
    const [, real] = [await freedByClosing(), await freedByClosing(), await freedByClosing()].sort((a, b) => a - b);
    expect(real).toBeLessThan(1.1 * maxSize);
    // Counting far too much would waste the room that the user gave.
    expect(real).toBeGreaterThan(0.4 * maxSize);
  });
});
