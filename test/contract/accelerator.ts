import fc from 'fast-check';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { fullScan } from '../../src/contracts/table.ts';
import { BOOLEAN, INT64 } from '../../src/contracts/types.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { filterCases, matchingIds, tables } from '../accelerators/arbitraries.ts';
import { createHost, rowsOf } from '../accelerators/host.ts';
import { TYPE_CASES, valuesQuery } from '../accelerators/type-cases.ts';
import { testChanges } from './accelerator-changes.ts';

const numbers = (count, tag) => `SELECT i, '${tag}' AS tag FROM range(${count}) t(i)`;
const tagsOf = (rows) => [rows.length, ...new Set(rows.map((row) => row[1]))];

/**
 * What every accelerator promises. The options:
 *
 * - `keepsSignOfZero: false` is for storage that may take 0.0 and -0.0, which are equal, for one value.
 * - `typeCases` leaves out values that the storage refuses.
 * - `persists` says whether a copy outlives the process.
 * - `params()` gives the parameters of a new, empty store.
 * - `footprint(host, table)` measures storage that is neither the engine's memory nor the project's files.
 */
export function describeAccelerator(engine, mode, options = {}) {
  const { keepsSignOfZero = true, typeCases = TYPE_CASES, persists = mode === 'file', params, footprint } = options;
  const newHost = async () => createHost(undefined, await params?.());
  describe(`${engine} accelerator, ${mode} mode`, () => {
    let host;
    let opened = [];
    let serial = 0;
    const open = async (name = `dataset_${++serial}`) => {
      opened.push(await host.open(engine, mode, name));
      return opened.at(-1);
    };
    const closeAll = async () => {
      await Promise.all(opened.map((accelerator) => accelerator.close()));
      opened = [];
    };

    beforeAll(async () => {
      host = await newHost();
      // Keeps the shared database open between tests.
      await host.open(engine, mode, 'neighbour');
    });
    afterEach(async () => {
      await closeAll();
      expect(host.warnings).toEqual([]);
    });
    afterAll(() => host.remove());

    async function expectRoundTrip(sql) {
      const copy = await host.load(await open(), sql);
      const expected = await host.query(sql);
      expect(copy.table.schema).toEqual(await host.engine.describe(sql));
      expect(await host.read(copy.table)).toEqual(expected);
      expect(copy.rowCount).toBe(expected.length);
    }

    test.each(typeCases)('keeps %s', (type, values) => expectRoundTrip(valuesQuery(type, values)));

    if (keepsSignOfZero)
      test('keeps both zeros side by side', () =>
        expectRoundTrip(`SELECT v::DOUBLE AS d, v::FLOAT AS f, [v::DOUBLE] AS l FROM (VALUES ('0.0'), ('-0.0')) t(v)`));

    test('keeps awkward column names, and the order of rows', () => {
      const names = ['rowid', '_rowid_', 'oid', 'c0', 'a"b', "it's", 'a.b', 'Select', ' ', 'É', 'é', '?', '$1'];
      const columns = names.map((name, index) => `(i * 7919 + ${index}) % 1000 AS ${quoteIdentifier(name)}`);
      return expectRoundTrip(`SELECT ${columns} FROM range(300) t(i)`);
    });

    test('keeps the order of many rows', async () => {
      const copy = await host.load(await open(), 'SELECT i::INTEGER AS i FROM range(260000) t(i) ORDER BY i DESC');
      const rows = await host.read(copy.table);
      expect(rows.length).toBe(260_000);
      expect(rows.findIndex(([i], index) => i !== 259_999 - index)).toBe(-1);
    });

    test('keeps many columns', () =>
      expectRoundTrip(`SELECT ${Array.from({ length: 600 }, (_, n) => `i + ${n} AS v${n}`)} FROM range(3) t(i)`));

    test('keeps large values', () => expectRoundTrip(`SELECT repeat('é', 700000) || i AS text, i FROM range(3) t(i)`));

    test('keeps the schema of an empty table', () => expectRoundTrip(numbers(0, 'none')));

    test('keeps look-alike datasets apart while they load together', async () => {
      const names = ['orders', 'Orders', 'a.b', 'a"; DROP', "a'b", 'a\0b', 'a_b', 'sqlite_master', '../up', '日本'];
      const copies = await Promise.all(
        names.map(async (name, index) => host.load(await open(name), numbers(3000 + index, index))),
      );
      for (const [index, copy] of copies.entries()) {
        expect(tagsOf(await host.read(copy.table))).toEqual([3000 + index, String(index)]);
      }
    });

    test('returns the requested columns, or only a count', async () => {
      const { table } = await host.load(await open(), numbers(20_000, 'x'));
      expect((await host.read(table, { columns: ['tag', 'i'], filters: [] }))[7]).toEqual(['x', 7n]);
      expect((await host.read(table, { columns: [], filters: [] })).length).toBe(20_000);
    });

    test('returns at least the rows that a limit asks for', async () => {
      const { table } = await host.load(await open(), 'SELECT i, i % 9000 = 0 AS rare FROM range(40000) t(i)');
      const filters = [{ kind: 'compare', column: 'rare', operator: '=', value: { type: BOOLEAN, text: 'true' } }];
      const rows = await host.read(table, { columns: ['i', 'rare'], filters, limit: 3 });
      expect(rows.filter(([, rare]) => rare).slice(0, 3)).toEqual([0n, 9000n, 18_000n].map((i) => [i, true]));
    });

    test('takes a new schema', async () => {
      const accelerator = await open();
      await host.load(accelerator, numbers(5, 'old'));
      const copy = await host.load(accelerator, 'SELECT 9::BIGINT AS tag', 'second');
      expect(copy).toMatchObject({
        definition: 'second',
        rowCount: 1,
        table: { schema: [{ name: 'tag', type: INT64 }] },
      });
      expect(await host.read(copy.table)).toEqual([[9n]]);
    });

    test('finishes a query on the rows it started with, even in a second scan', async () => {
      const accelerator = await open();
      const { table } = await host.load(accelerator, numbers(150_000, 'old'));
      const { signal } = new AbortController();
      async function* scanTwice() {
        if (table.relation) {
          yield* await host.batches(`SELECT * FROM ${table.relation} UNION ALL SELECT * FROM ${table.relation}`);
          return;
        }
        for (const _ of [1, 2]) {
          const scan = await table.scan(fullScan(table.schema), signal);
          yield* scan.batches ?? (await host.batches(`FROM ${scan.sql}`));
          onTestFinished(() => scan.release?.());
        }
      }
      const batches = [];
      let copy;
      for await (const batch of scanTwice()) {
        batches.push(batch);
        copy ??= await host.load(accelerator, numbers(10, 'new'));
      }
      expect(tagsOf(await rowsOf(table.schema, batches))).toEqual([300_000, 'old']);
      expect(tagsOf(await host.read(copy.table))).toEqual([10, 'new']);
    });

    test('shows readers one whole copy while it is replaced again and again', async () => {
      const accelerator = await open();
      let copy = await host.load(accelerator, numbers(5000, 0));
      let refreshing = true;
      const readers = [1, 2, 3].map(async () => {
        do {
          const [count, ...tags] = tagsOf(await host.read(copy.table));
          expect(tags).toEqual([String(count - 5000)]);
        } while (refreshing);
      });
      const refresh = async () => {
        for (let round = 1; round <= 8; round++) copy = await host.load(accelerator, numbers(5000 + round, round));
      };
      await Promise.all([refresh().finally(() => (refreshing = false)), ...readers]);
      expect(copy.rowCount).toBe(5008);
    });

    test.each([
      ['fails', `SELECT if(i = 140000, error('bad row'), i) AS i FROM range(150000) t(i)`, () => undefined, /bad row/],
      ['is aborted', numbers(1e10, 'new'), () => AbortSignal.timeout(60), /cancel/i],
      ['is aborted beforehand', numbers(1, 'new'), () => AbortSignal.abort(), /cancel/i],
    ])('keeps the old rows when a load %s', async (name, sql, signal, message) => {
      const accelerator = await open(name);
      const { table } = await host.load(accelerator, numbers(7, 'old'), 'first');
      await expect(host.load(accelerator, sql, 'second', { signal: signal() })).rejects.toThrow(message);
      expect(tagsOf(await host.read(table))).toEqual([7, 'old']);
      expect(tagsOf(await host.read((await host.load(accelerator, numbers(2, 'next'))).table))).toEqual([2, 'next']);
    });

    test(persists ? 'restores the last copy after a restart' : 'restores nothing', async () => {
      const first = await newHost();
      const sql = `SELECT ${typeCases.map(([type, values], n) => `CAST(${values[0]} AS ${type}) AS v${n}`)}`;
      const accelerator = await first.open(engine, mode, 'Kept');
      expect(accelerator.restored).toBeUndefined();
      await first.load(accelerator, numbers(3, 'old'));
      const { table, hold: _, ...stored } = await first.load(accelerator, sql, "it's\0new");
      await expect(first.load(accelerator, `SELECT error('no')::INT AS i FROM range(1)`)).rejects.toThrow('no');

      const second = await first.restart();
      const { restored } = await second.open(engine, mode, 'Kept');
      if (persists) {
        expect(restored).toMatchObject({ ...stored, table: { schema: table.schema } });
        expect(await second.read(restored.table)).toEqual(await second.query(sql));
      } else {
        expect(restored).toBeUndefined();
      }
      await second.remove();
    });

    test('keeps any table', async () => {
      const accelerator = await open();
      await fc.assert(
        fc.asyncProperty(tables({ negativeZero: keepsSignOfZero }), async ({ schema, rows }) => {
          const { table } = await host.loadRows(accelerator, schema, rows);
          expect(await host.read(table)).toEqual(rows);
        }),
        { seed: 1, numRuns: 30 },
      );
    });

    test('never filters out a row that matches', async () => {
      const accelerator = await open();
      await fc.assert(
        fc.asyncProperty(filterCases, async ({ schema, rows, filters }) => {
          const copy = await host.loadRows(accelerator, schema, rows);
          const matching = await matchingIds(host, { schema, rows, filters });
          for (const [index, filter] of filters.entries()) {
            const found = await host.read(copy.table, { columns: ['id'], filters: [filter] });
            expect(found).toEqual(expect.arrayContaining(matching[index]));
          }
        }),
        { seed: 2, numRuns: 8 },
      );
    });

    testChanges({ engine, mode, persists, typeCases, footprint, newHost, use: () => ({ host, open }) });
  });
}
