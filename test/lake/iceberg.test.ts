import { cpSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { INT32, INT64, UTF8 } from '../../src/contracts/types.ts';
import { bucketOf } from '../../src/lake/iceberg/values.ts';
import { seeded } from '../federation/random.ts';
import { failureOf } from './compare.ts';
import { start } from './serve.ts';
import { useTables } from './tables.ts';

const tables = useTables();
const serve = ({ from }, more) => start({ datasets: [{ from, name: 't', access: 'read_write', ...more }] });

test("hashes values as the specification's examples do", () => {
  const hashes = [
    [{ type: INT32 }, 34, 2017239379],
    [{ type: INT64 }, 34n, 2017239379],
    [{ type: { kind: 'decimal' } }, 1420n, -500754589],
    [{ type: { kind: 'date' } }, 17486, -653330422],
    [{ type: UTF8 }, 'iceberg', 1210000089],
    [{ type: UTF8, isUuid: true }, 'f79c3e09-677c-4bbd-a479-3f349cb785e7', 1488055340],
  ];
  for (const [column, cell, hash] of hashes) expect(bucketOf(column, cell, 2 ** 31)).toBe(hash & 0x7fffffff);
});

test('a filter finds the same rows whatever the partitioning', async () => {
  const random = seeded(8);
  const columns = { n: 'int', word: 'string', at: 'timestamptz', price: 'decimal(9, 2)', id: 'uuid', ratio: 'double' };
  const values = {
    n: () => String(random.below(21) - 10),
    word: () => `'${random.pick(['', 'a', 'ab', 'abc', 'é', 'éa', '😀x'])}'`,
    at: () =>
      `TIMESTAMPTZ '${random.pick(['1969-12-31 23:59:59.999999', '1970-01-01 00:00:00', '1968-02-29 12:00:00', '2024-12-31 23:30:00'])}Z'`,
    price: () => (random.below(700) / 100 - 3).toFixed(2),
    id: () => `'${random.pick(['0', 'f'])}79c3e09-677c-4bbd-a479-3f349cb785e7'`,
    ratio: () => `'${random.pick(['NaN', '-0.0', '0', '1.5', '-Infinity'])}'::DOUBLE`,
  };
  const specs = [
    [],
    [
      [1, 'truncate[4]'],
      [2, 'truncate[1]'],
    ],
    [
      [3, 'month'],
      [4, 'truncate[250]'],
    ],
    [
      [1, 'bucket[3]'],
      [3, 'bucket[2]'],
      [5, 'bucket[2]'],
    ],
    [
      [3, 'hour'],
      [5, 'identity'],
      [2, 'void'],
    ],
    [
      [2, 'bucket[3]'],
      [4, 'bucket[2]'],
      [6, 'identity'],
    ],
  ];
  const datasets = specs.map((spec, at) => ({
    from: tables.iceberg(columns, spec).from,
    name: `t${at}`,
    access: 'read_write',
  }));
  const server = await start({ datasets });
  const rows = Array.from(
    { length: 25 },
    () => `(${Object.values(values).map((make) => (random.chance(0.1) ? 'NULL' : make()))})`,
  );
  for (const { name } of datasets) await server.rows(`INSERT INTO ${name} VALUES ${rows}`);
  for (let round = 0; round < 40; round++) {
    const name = random.pick(Object.keys(values));
    const where = `"${name}" ${random.chance(0.1) ? 'IS NULL' : `${random.pick(['=', '=', '<', '>=', '<>'])} ${values[name]()}`}`;
    const counts = await server.column(
      datasets.map((each) => `SELECT count(*) FROM ${each.name} WHERE ${where}`).join(' UNION ALL '),
    );
    const [expected] = await server.column(`SELECT count(*) FILTER (${where}) FROM t0`);
    expect(counts, where).toEqual(datasets.map(() => expected));
  }
  expect(await server.plan('FROM t3 WHERE n = 4')).toMatch(/: [0-6] of \d\d files/);
});

test('a write that does not fit changes nothing', async () => {
  const point = { type: 'struct', fields: [{ id: 9, name: 'x', type: 'int', required: true }] };
  const table = tables.iceberg({ 'n!': 'int', id: 'uuid', point });
  const server = await serve(table);
  await expect(server.rows('INSERT INTO t (n) VALUES (1), (NULL)')).rejects.toThrow(/'n' is given NULL/);
  await expect(server.rows("INSERT INTO t (n, point) VALUES (1, named_struct('x', NULL))")).rejects.toThrow(
    /'point' is given NULL/,
  );
  await expect(server.rows("INSERT INTO t (n, id) VALUES (1, 'no uuid')")).rejects.toThrow(/^400.*no uuid/);
  await expect(server.rows('DELETE FROM t')).rejects.toThrow('takes INSERT, and not DELETE');
  expect(await server.rows('INSERT INTO t (n) SELECT 1 WHERE false')).toEqual([{ count: 0 }]);
  expect(readdirSync(table.folder, { recursive: true })).toEqual(['metadata', 'metadata/v1.metadata.json']);
});

test('writers that race by path each commit once', async () => {
  const table = tables.iceberg({ n: 'int' });
  const servers = [await serve(table), await serve(table), await serve(table)];
  await Promise.all(Array.from({ length: 9 }, (_, n) => servers[n % 3].rows(`INSERT INTO t VALUES (${n})`)));
  expect(await servers[0].column('FROM t ORDER BY n')).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8]);
});

test.each(['full', 'append'])('refresh_mode %s shows a write at once, and once', async (refresh_mode) => {
  const server = await serve(tables.iceberg({ n: 'int' }), { acceleration: { engine: 'sqlite', refresh_mode } });
  for (const n of [1, 1, 2]) await server.rows(`INSERT INTO t VALUES (${n})`);
  expect(await server.column('FROM t ORDER BY n')).toEqual([1, 1, 2]);
  await server.refresh('t');
  expect(await server.column('FROM t ORDER BY n')).toEqual([1, 1, 2]);
});

test('a copied table is read where it lies, at any of its versions, and takes no writes', async () => {
  const table = tables.iceberg({ n: 'int' });
  const copy = tables.newFolder();
  const writer = await serve(table);
  for (const n of [1, 2]) await writer.rows(`INSERT INTO t VALUES (${n})`);
  cpSync(table.folder, copy, { recursive: true });
  const server = await start({
    datasets: [
      { from: `iceberg:file://${copy}`, name: 't', access: 'read_write' },
      { from: `iceberg:${copy}`, name: 'old', params: { metadata_path: 'v2.metadata.json' } },
    ],
  });
  expect([await server.column('FROM t ORDER BY n'), await server.column('FROM old')]).toEqual([[1, 2], [1]]);
  await expect(server.rows('INSERT INTO t VALUES (3)')).rejects.toThrow('has been moved');
  expect(await failureOf({ from: table.from, params: { iceberg_snapshot: 'nightly' } })).toContain(
    "no snapshot, branch or tag 'nightly'",
  );
});

test('refuses by name what it cannot read', async () => {
  expect(await failureOf({ from: tables.iceberg({ n: 'int' }, [], { 'format-version': 3 }).from })).toContain(
    "Iceberg's format version 3",
  );
  expect(await failureOf({ from: tables.iceberg({ g: 'geometry' }).from })).toContain(
    "the type geometry in the column 'g'",
  );
  expect(await failureOf({ from: 'iceberg:nowhere' })).toContain('No Iceberg table is at');
});
