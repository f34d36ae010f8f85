// A scan's few values go into the SQL, and must mean there what they do in a scratch table.
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { DATE, INT32, TIMESTAMP, TIMESTAMPTZ, UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { openEngine } from '../../src/engine/engine.ts';
import { inlinedOrStaged } from '../../src/sql/small-relation.ts';
import { tables } from '../accelerators/arbitraries.ts';

const engine = await openEngine({});
afterAll(() => engine.close());
const { signal } = new AbortController();
const column = (type) => [{ name: 'a "b\'', type }];

async function* batchesOf(schema, rows) {
  for (let at = 0; at < rows.length; at += 2) yield batchFromRows(schema, rows.slice(at, at + 2));
}

/** Gives whether the rows were inlined. */
async function expectAsStaged(schema, rows) {
  const relations = [
    await inlinedOrStaged(engine, schema, batchesOf(schema, rows), signal),
    await engine.stage(schema, batchesOf(schema, rows), signal),
  ];
  const read = async ({ sql }) => [await engine.describe(`FROM ${sql}`), await engine.rows(`FROM ${sql}`)];
  expect(await read(relations[0])).toEqual(await read(relations[1]));
  for (const { release } of relations) release?.();
  return !relations[0].release;
}

test('any rows read as they do when staged', async () => {
  let inlined = 0;
  await fc.assert(
    fc.asyncProperty(tables({ negativeZero: true }), async ({ schema, rows }) => {
      if ((await expectAsStaged(schema, rows)) && rows.length > 0) inlined++;
    }),
    { seed: 3, numRuns: 400 },
  );
  expect(inlined).toBeGreaterThan(50);
});

const unit = (name) => ({ kind: 'timestamp', unit: name, zoned: false });
const LARGEST = 2n ** 63n - 1n;

test.each([
  ['text', UTF8, ["'); DROP TABLE t; --", '\\', '$1', '$$', '\ufeffa\u00a0b', '/*', '\r\n', '']],
  ['dates', DATE, [-719_162, -719_163, -141_428, 2_932_896, 2_932_897, 2 ** 31 - 1, 1 - 2 ** 31]],
  ['timestamps', TIMESTAMP, [-1n, 253_402_300_799_999_999n, LARGEST, -LARGEST]],
  ['instants', TIMESTAMPTZ, [-1n, -62_135_596_800_000_000n, -12_219_724_800_000_001n, LARGEST]],
  ['milliseconds', unit('millisecond'), [-1n, 1n, LARGEST]],
  [
    'nanoseconds',
    unit('nanosecond'),
    [-1n, 999n, 9n * 10n ** 18n, -9n * 10n ** 18n, LARGEST, LARGEST - 1n, -LARGEST, 1n - LARGEST],
  ],
])('%s at the edges read as they do when staged', async (_, type, values) => {
  for (const value of values) await expectAsStaged(column(type), [[value], [null]]);
});

test.each([0, 1, 32, 33])('%i rows of no columns are counted', async (count) => {
  const { sql } = await inlinedOrStaged(engine, [], batchesOf([], Array(count).fill([])), signal);
  expect(await engine.rows(`SELECT count(*)::INTEGER AS n FROM ${sql}`)).toEqual([{ n: count }]);
});

test('text that is not UTF-8 is refused', async () => {
  async function* broken() {
    const batch = batchFromRows(column(UTF8), [['ab']]);
    batch.columns[0].values[0] = 0xff;
    yield batch;
  }
  await expect(inlinedOrStaged(engine, column(UTF8), broken(), signal)).rejects.toThrow('not valid UTF-8');
});

test.each([1, 100])('a failure after %i rows is no end', async (count) => {
  async function* failing() {
    yield* batchesOf(column(INT32), Array(count).fill([1]));
    throw new Error('lost');
  }
  await expect(inlinedOrStaged(engine, column(INT32), failing(), signal)).rejects.toThrow('lost');
});

test('a cancelled scan closes its source', async () => {
  const source = batchesOf(column(INT32), Array(100).fill([1]));
  await expect(inlinedOrStaged(engine, column(INT32), source, AbortSignal.abort())).rejects.toThrow('cancelled');
  expect((await source.next()).done).toBe(true);
});
