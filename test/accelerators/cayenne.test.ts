import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { INT64 } from '../../src/contracts/types.ts';
import { describeAccelerator } from '../contract/accelerator.ts';
import { createHost } from './host.ts';

describeAccelerator('cayenne', 'file');

let host;
beforeEach(async () => {
  host = await createHost();
});
afterEach(() => host.remove());

const open = () => host.open('cayenne', 'file', 'orders');
const numbers = (from, to) => `SELECT i, hash(i) AS noise FROM range(${from}, ${to}) t(i)`;
const folders = () => readdirSync(host.path('.spice/data')).filter((name) => name.startsWith('orders-'));
const files = (folder = folders()[0]) =>
  readdirSync(host.path(`.spice/data/${folder}`)).map((name) => join(host.path(`.spice/data/${folder}`), name));
const filesRead = (table, filters = []) => table.explain({ columns: [], filters });

test('a large load makes many files, and statistics leave out those that a filter cannot match', async () => {
  const { table } = await host.load(await open(), numbers(0, 600_000));
  const filters = [{ kind: 'compare', column: 'i', operator: '=', value: { type: INT64, text: '300000' } }];
  expect(files().length).toBeGreaterThan(2);
  expect(await filesRead(table, filters)).toBe(`cayenne: 1 of ${files().length} files`);
  expect(await host.read(table, { columns: ['i'], filters })).toContainEqual([300_000n]);
});

test('a removal adds a deletion list and rewrites nothing', async () => {
  const accelerator = await open();
  await host.load(accelerator, numbers(0, 1000));
  const [data] = files();
  const before = readFileSync(data);
  const { rowCount } = await host.apply(accelerator, { remove: 'SELECT 7::BIGINT AS i' });
  expect(rowCount).toBe(999);
  expect(files().filter((path) => path !== data)).toEqual([expect.stringMatching(/-deleted\.parquet$/)]);
  expect(readFileSync(data).equals(before)).toBe(true);
});

test.each(['BIGINT', 'DOUBLE'])('files and lists are merged, while rows go on being removed by a %s', async (type) => {
  const accelerator = await open();
  let copy = await host.load(accelerator, numbers(0, 1000));
  const live = new Set(Array.from({ length: 1000 }, (_, i) => i));
  for (let step = 0; step < 80; step++) {
    const first = 1000 + 20 * step;
    // From each of the last files, and now and then the whole of one.
    const gone = [step, ...[1, 2, 3, 5, 8].map((back) => first - 20 * back + back)];
    if (step % 17 === 0) gone.push(...Array.from({ length: 20 }, (_, i) => first - 60 + i));
    const remove = `SELECT unnest([${gone}])::${type} AS i`;
    copy = await host.apply(accelerator, { remove, insert: numbers(first, first + 20) });
    for (const i of gone) live.delete(i);
    for (let i = first; i < first + 20; i++) live.add(i);
    expect(copy.rowCount).toBe(live.size);
  }
  const stored = async ({ table }) => (await host.read(table)).map(([i]) => Number(i)).sort((a, b) => a - b);
  expect(await stored(copy)).toEqual([...live]);
  host = await host.restart();
  expect(files().length).toBeLessThan(60);
  expect(await stored((await open()).restored)).toEqual([...live]);
});

test('the keys held in memory stay right through repeats, other removals and a failed change', async () => {
  const accelerator = await open();
  await host.load(accelerator, 'SELECT nullif(n % 50, 49) AS i, n FROM range(100) t(n)');
  const without = async (remove, insert) => (await host.apply(accelerator, { remove, insert })).rowCount;
  const keys = (...values) => `SELECT unnest([${values}])::BIGINT AS i`;
  for (const key of [0, 1, 2, 3]) expect(await without(keys(key, key, 0, 'NULL'))).toBe(98 - 2 * key);
  await expect(without(keys(4), "SELECT 1::BIGINT AS i, error('no')::BIGINT AS n")).rejects.toThrow('no');
  expect(await without('SELECT unnest([5, 6])::BIGINT AS n')).toBe(90);
  for (const key of [4, 7, 8]) await without(keys(key));
  expect(await without('SELECT 9::BIGINT AS i, 9::BIGINT AS n')).toBe(83);
  expect(await without(keys(4, 5, 6, 9))).toBe(80);
});

test('intervals and unions keep their values at any depth', async () => {
  const sql = `SELECT [INTERVAL '1 us', NULL] AS list, MAP {INTERVAL '-13 months': [INTERVAL '25 hours']::INTERVAL[1]} AS map,
    {'u': union_value(t := INTERVAL '3 us')::UNION(n INT, t INTERVAL)} AS nested`;
  expect(await host.read((await host.load(await open(), sql)).table)).toEqual(await host.query(sql));
});

test('a damaged file has its folder set aside, and a file that a crash left is removed', async () => {
  await host.load(await open(), numbers(0, 1000));
  const [data] = files();
  const stray = data.replace(/[\da-f]{16}-0-0/, `${'0'.repeat(16)}-0-0`);
  writeFileSync(stray, 'half written');
  host = await host.restart();
  expect((await open()).restored.rowCount).toBe(1000);
  expect(files()).toEqual([data]);

  host = await host.restart();
  const damaged = readFileSync(data).fill(7, 100, 110);
  writeFileSync(data, damaged);
  expect((await open()).restored).toBeUndefined();
  expect(host.warnings).toEqual([expect.stringContaining('does not match its checksum')]);
  expect(readFileSync(files(folders().find((name) => name.includes('.damaged-')))[0]).equals(damaged)).toBe(true);
});

test('a damaged catalog is set aside, and the files that it listed stay', async () => {
  await host.load(await open(), numbers(0, 10));
  const [kept] = folders();
  host = await host.restart();
  writeFileSync(host.path('.spice/data/metadata/cayenne.db'), Buffer.alloc(9000, 'junk'));
  expect((await open()).restored).toBeUndefined();
  expect(files(kept)).toHaveLength(1);
});

test('a search for zero finds -0.0', async () => {
  const { table } = await host.load(
    await open(),
    "SELECT ['-0.0', '1.5'][i % 2 + 1]::DOUBLE AS x FROM range(300) t(i)",
  );
  const { sql, release } = await table.scan({ columns: ['x'], filters: [] }, new AbortController().signal);
  expect(await host.query(`SELECT count(*) FROM ${sql} WHERE x = 0`).finally(release)).toEqual([[150n]]);
});
