import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { fullScan } from '../../src/contracts/table.ts';
import { FLOAT64, INT32, INT64, UTF8 } from '../../src/contracts/types.ts';
import { committed, rowsOf, stateOf } from '../accelerators/host.ts';
import { valuesQuery } from '../accelerators/type-cases.ts';

const rows = (from, to, tag) => `SELECT i, '${tag}' AS tag FROM range(${from}, ${to}) t(i)`;
const keys = (from, to) => `SELECT i FROM range(${from}, ${to}) t(i)`;
const upsert = (from, to, tag) => ({ remove: keys(from, to), insert: rows(from, to, tag) });
const index = (...columns) => ({ columns, declared: true });
const KEYED = { indexes: [{ columns: ['i'], declared: false }] };

/** A change need not keep the order of rows. */
const lines = (found) => found.map((row) => row.map(String).join(' ')).sort();

function tally(found) {
  const counts = {};
  for (const [, tag] of found) counts[tag] = (counts[tag] ?? 0) + 1;
  return counts;
}

/** The bytes in the engine's memory and in the project's files. */
async function engineAndFiles(host) {
  const [{ n }] = await host.engine.rows('SELECT sum(memory_usage_bytes)::BIGINT AS n FROM duckdb_memory()');
  const sizeOf = (name) => statSync(join(host.directory, name), { throwIfNoEntry: false })?.size ?? 0;
  // SQLite's log grows to a fixed size, and is then reused.
  const names = readdirSync(host.directory, { recursive: true }).filter((name) => !name.endsWith('.db-wal'));
  return names.reduce((sum, name) => sum + sizeOf(name), Number(n));
}

const SCHEMA = [
  { name: 'k', type: INT32 },
  { name: 's', type: UTF8 },
  { name: 'f', type: FLOAT64 },
];
/** Few values, so that removals often find rows. */
const modelRows = fc.array(
  fc.tuple(
    fc.constantFrom(null, 0, 1, 2, 3),
    fc.constantFrom(null, '', 'a', 'A', 'a ', 'a\0', 'a\x01'),
    fc.constantFrom(null, 0, 1.5, Number.NaN),
  ),
  { maxLength: 8 },
);
const modelColumns = fc.shuffledSubarray([0, 1, 2], { minLength: 1 });
const modelSteps = fc.oneof(fc.record({ load: modelRows, indexes: fc.array(modelColumns, { maxLength: 2 }) }), {
  weight: 6,
  arbitrary: fc.record({
    remove: fc.option(modelRows, { nil: undefined }),
    by: modelColumns,
    insert: fc.option(modelRows, { nil: undefined }),
  }),
});

/** What every accelerator promises of `apply`. Called within `describeAccelerator`, which passes its fixtures. */
export function testChanges({ engine, mode, persists, typeCases, footprint = engineAndFiles, newHost, use }) {
  async function loaded(sql, options = KEYED) {
    const { host, open } = use();
    const accelerator = await open();
    const copy = await host.load(accelerator, sql, 'digest', options);
    return { host, accelerator, copy, apply: (...change) => host.apply(accelerator, ...change) };
  }

  test('removes before it inserts, and keeps duplicates', async () => {
    const { host, apply } = await loaded(rows(0, 3, 'old'));
    const copy = await apply({ remove: keys(1, 9), insert: `${rows(2, 4, 'new')} UNION ALL ${rows(3, 4, 'new')}` });
    expect(lines(await host.read(copy.table))).toEqual(['0 old', '2 new', '3 new', '3 new']);
    expect(await host.read(copy.table, { columns: [], filters: [] })).toHaveLength(4);
    expect(copy.rowCount).toBe(4);
  });

  test.each([
    ['no index', []],
    ['an index', [index('a', 'b')]],
    ['indexes on parts of them', [index('c'), index('b', 'c')]],
  ])('removes by some columns, with %s', async (_, indexes) => {
    const all = `FROM (VALUES (1, 'x', 1), (1, 'x', 2), (1, 'y', 3), (2, 'x', 4), (NULL, 'x', 5), (NULL, NULL, 6)) t(a, b, c)`;
    const { host, apply } = await loaded(all, { indexes });
    const left = async (change) => {
      const { table, rowCount } = await apply(change);
      return [rowCount, lines(await host.read(table, { columns: ['c'], filters: [] })).join('')];
    };
    expect(await left({ remove: `FROM (VALUES ('x', 1), ('x', 1), ('y', 2)) t(b, a)` })).toEqual([4, '3456']);
    expect(await left({ remove: `FROM (VALUES (NULL, 'x'), (1, NULL)) t(a, b)`, removesNulls: true })).toEqual([
      3,
      '346',
    ]);
    expect(await left({ remove: 'SELECT NULL::INT AS a, NULL::TEXT AS b', removesNulls: true })).toEqual([2, '34']);
  });

  test('removes by, and inserts, a value of any type', async () => {
    // An interval equals others that are spelt differently, which `remove` need not find.
    const cases = typeCases.filter(([type]) => type !== 'INTERVAL');
    const row = (pick) => `SELECT ${cases.map(([type, values], n) => `CAST(${pick(values)} AS ${type}) AS v${n}`)}`;
    const [first, last, nulls] = [(values) => values[0], (values) => values.at(-1), () => 'NULL'].map(row);
    const { host, apply } = await loaded(`${first} UNION ALL ${nulls}`, {});
    const copy = await apply({ remove: `${first} UNION ALL ${nulls}`, removesNulls: true, insert: last });
    expect(await host.read(copy.table)).toEqual(await host.query(last));
  });

  test('tells near values apart when it removes', async () => {
    for (const [type, values] of typeCases.filter(([type]) => /^(U?BIGINT|DOUBLE|VARCHAR|TIMESTAMP_NS)$/.test(type))) {
      const { apply } = await loaded(valuesQuery(type, values), { indexes: [index('v')] });
      const copy = await apply({ remove: `SELECT CAST(${values.at(-1)} AS ${type}) AS v` });
      expect(copy.rowCount, type).toBe(values.length);
    }
  });

  test('records a state without a change, and changes an empty copy', async () => {
    const { host, accelerator, apply } = await loaded(rows(0, 0, 'none'));
    const state = { definition: 'other', refreshedAt: new Date(1234), position: `{"it's": "\0\\"}` };
    expect(await committed(accelerator.apply({}, state, {}))).toMatchObject({ ...state, rowCount: 0 });
    expect((await apply(upsert(0, 0, 'none'))).rowCount).toBe(0);
    expect((await apply(upsert(0, 2, 'first'))).rowCount).toBe(2);
    expect((await apply({ remove: keys(0, 2) })).rowCount).toBe(0);
    expect(lines(await host.read((await apply(upsert(1, 2, 'again'))).table))).toEqual(['1 again']);
  });

  test('finds changed rows through an index', async () => {
    const { host, apply } = await loaded(rows(0, 5000, 'old'), { indexes: [index('i'), index('tag', 'i')] });
    await apply(upsert(4998, 5002, 'new'));
    const { table } = await apply({ remove: keys(4999, 5000) });
    const found = async (filter, wanted) =>
      lines((await host.read(table, { columns: ['i', 'tag'], filters: [filter] })).filter(wanted));
    const value = (i) => ({ type: INT64, text: String(i) });
    const late = { kind: 'compare', column: 'i', operator: '>', value: value(4996) };
    expect(await found(late, ([i]) => i > 4996)).toEqual(['4997 old', '4998 new', '5000 new', '5001 new']);
    const listed = { kind: 'in', column: 'i', values: [4998, 4999].map(value) };
    expect(await found(listed, ([i]) => i === 4998n || i === 4999n)).toEqual(['4998 new']);
  });

  test('replaces a changed copy with rows read from it', async () => {
    const { host, accelerator, apply } = await loaded(rows(0, 3, 'old'));
    const { table } = await apply(upsert(2, 4, 'new'));
    const { signal } = new AbortController();
    const scan = await table.scan(fullScan(table.schema), signal);
    const held = scan.kind === 'relation' ? scan : await host.engine.stage(table.schema, scan.batches, signal);
    await host.load(accelerator, `SELECT tag, i + 10 AS j FROM ${held.sql}`, 'digest', { indexes: [index('j')] });
    held.release?.();
    const copy = await apply({ remove: 'SELECT 10::BIGINT AS j' });
    expect(lines(await host.read(copy.table))).toEqual(['new 12', 'new 13', 'old 11']);
  });

  test('shows a slow query none of the changes that overtake it, even in a second scan', async () => {
    const { host, apply, copy: loadedCopy } = await loaded(rows(0, 40_000, 'old'));
    const { table } = await apply(upsert(0, 10, 'seen'));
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
    let copy = loadedCopy;
    for await (const batch of scanTwice()) {
      if (batches.push(batch) > 1) continue;
      await apply(upsert(20_000, 41_000, 'new'));
      await apply({ remove: keys(0, 39_000) });
      for (const tag of ['newer', 'newest']) copy = await apply(upsert(0, 5, tag));
    }
    expect(tally(await rowsOf(table.schema, batches))).toEqual({ old: 79_980, seen: 20 });
    expect(tally(await host.read(copy.table))).toEqual({ new: 2000, newest: 5 });
  });

  test('shows readers each change whole', async () => {
    const { host, apply, ...latest } = await loaded(rows(0, 3000, 0));
    let changing = true;
    const readers = [1, 2].map(async () => {
      do {
        const counts = Object.entries(tally(await host.read(latest.copy.table)));
        expect(counts).toEqual([[counts[0][0], 3000 + Number(counts[0][0])]]);
      } while (changing);
    });
    const change = async () => {
      for (let round = 1; round <= 6; round++) latest.copy = await apply(upsert(0, 3000 + round, round));
    };
    await Promise.all([change().finally(() => (changing = false)), ...readers]);
    expect(latest.copy.rowCount).toBe(3006);
  });

  const failing = (columns) => `SELECT if(i = 130000, error('bad row'), i) AS i${columns} FROM range(130001) t(i)`;
  test.each([
    ['fails to insert', { remove: keys(0, 5), insert: failing(", 'new' AS tag") }, () => undefined, /bad row/],
    ['fails to remove', { remove: failing(''), insert: rows(0, 5, 'new') }, () => undefined, /bad row/],
    ['is aborted', { remove: keys(0, 5), insert: rows(0, 1e10, 'new') }, () => AbortSignal.timeout(60), /cancel/i],
    ['is aborted beforehand', {}, () => AbortSignal.abort(), /cancel/i],
  ])('keeps the rows when a change %s', async (_, change, signal, message) => {
    const { host, apply, copy } = await loaded(rows(0, 7, 'old'));
    await expect(apply(change, 'lost', { signal: signal() })).rejects.toThrow(message);
    expect(tally(await host.read(copy.table))).toEqual({ old: 7 });
    const next = await apply(upsert(6, 8, 'next'));
    expect(tally(await host.read(next.table))).toEqual({ old: 6, next: 2 });
    expect(next.rowCount).toBe(8);
  });

  if (persists)
    test('restores the last whole change after a restart, and goes on from it', async () => {
      let host = await newHost();
      onTestFinished(() => host.remove());
      const first = await host.open(engine, mode, 'changed');
      await host.load(first, rows(0, 5, 'old'), 'digest', { indexes: [index('i')] });
      await host.apply(first, upsert(3, 7, 'new'), 'one');
      await host.apply(first, { remove: keys(6, 7) }, 'two');
      const { table: _, hold: __, ...stored } = await host.apply(first, {}, 'three');
      const broken = { remove: keys(0, 2), insert: failing(", 'lost' AS tag") };
      await expect(host.apply(first, broken, 'lost')).rejects.toThrow('bad row');

      host = await host.restart();
      const second = await host.open(engine, mode, 'changed');
      expect(second.restored).toMatchObject({ ...stored, position: 'three', rowCount: 6 });
      expect(tally(await host.read(second.restored.table))).toEqual({ old: 3, new: 3 });
      const copy = await host.apply(second, upsert(5, 8, 'next'));
      expect(tally(await host.read(copy.table))).toEqual({ old: 3, new: 2, next: 3 });
      expect(host.warnings).toEqual([]);
    });

  test('stops growing under endless upserts', async () => {
    const host = await newHost();
    onTestFinished(() => host.remove());
    const accelerator = await host.open(engine, mode, 'churning');
    // A column store tidies up only after many more rows than a row store.
    const { table } = await host.load(accelerator, rows(0, 0, 'none'), 'digest', KEYED);
    const count = table.relation ? 40_000 : 4000;
    const sizes = [];
    for (let round = 0; round < 20; round++) {
      const copy = await host.apply(accelerator, upsert(0, count, round));
      sizes.push(await footprint(host, copy.table));
    }
    expect(Math.max(...sizes.slice(10))).toBeLessThan(1.4 * Math.max(...sizes.slice(0, 10)));
  });

  test('agrees with a list of rows through any loads and changes', async () => {
    const { host, open } = use();
    const accelerator = await open();
    async function check(steps) {
      let model = [];
      await host.loadRows(accelerator, SCHEMA, model);
      for (const [number, { load, indexes, remove, by, insert }] of steps.entries()) {
        const state = stateOf('digest', String(number));
        let copy;
        if (load) {
          const options = { indexes: indexes.map((columns) => index(...columns.map((at) => SCHEMA[at].name))) };
          copy = await host.withStaged(SCHEMA, load, (all) => committed(accelerator.replace(all, state, options)));
          model = load;
        } else {
          const part = (row) => by.map((at) => row[at]);
          const gone = remove?.map(part);
          const removesNulls = gone?.some((key) => key.includes(null));
          copy = await host.withStaged(part(SCHEMA), gone, (keyRows) =>
            host.withStaged(SCHEMA, insert, (newRows) =>
              committed(accelerator.apply({ remove: keyRows, removesNulls, insert: newRows }, state, {})),
            ),
          );
          const isGone = (row) => gone?.some((key) => part(row).every((cell, at) => Object.is(cell, key[at])));
          model = [...model.filter((row) => !isGone(row)), ...(insert ?? [])];
        }
        expect(copy).toMatchObject({ ...state, rowCount: model.length });
        expect(lines(await host.read(copy.table))).toEqual(lines(model));
      }
    }
    await fc.assert(fc.asyncProperty(fc.array(modelSteps, { minLength: 6, maxLength: 10 }), check), {
      seed: 4,
      numRuns: 6,
    });
  });
}
