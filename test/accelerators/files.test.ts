import { fork } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import Database from 'better-sqlite3';
import { build } from 'esbuild';
import Libsql from 'libsql';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { createHost } from './host.ts';

// Inside the package, so that the bundle finds its dependencies and the worker.
const script = fileURLToPath(new URL(`../../dist/crashing-load-${process.pid}.js`, import.meta.url));
let host;

beforeAll(() =>
  build({
    entryPoints: [fileURLToPath(new URL('crashing-load.ts', import.meta.url))],
    outfile: script,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  }),
);
afterAll(() => rmSync(script));
beforeEach(async () => {
  host = await createHost();
});
afterEach(() => host.remove());

/** Runs SQL on a file as another program would, and returns the rows of the last statement. */
const directly = {
  async duckdb(path, ...statements) {
    await host.engine.run(`ATTACH '${path}' AS other`);
    let rows;
    for (const sql of statements) rows = await host.engine.rows(sql.replaceAll('$db', 'other'));
    await host.engine.run('DETACH other');
    return rows;
  },
  async sqlite(path, ...statements) {
    const database = new Database(path);
    let rows;
    for (const sql of statements) {
      const statement = database.prepare(sql.replaceAll('$db', 'main'));
      rows = statement.reader ? statement.all() : statement.run();
    }
    database.close();
    return rows;
  },
};
directly.turso = directly.sqlite;

describe.each([
  {
    engine: 'duckdb',
    other: 'sqlite',
    stampNewer: 'UPDATE $db.spice_ts.format SET version = 2',
    listTables: "SELECT table_name FROM duckdb_tables() WHERE database_name = '$db' AND schema_name = 'main'",
  },
  ...['sqlite', 'turso'].map((engine) => ({
    engine,
    other: 'duckdb',
    stampNewer: 'PRAGMA user_version = 2',
    listTables: "SELECT name FROM sqlite_schema WHERE name LIKE 'copy%'",
  })),
])('$engine files', ({ engine, other, stampNewer, listTables }) => {
  const param = `${engine}_file`;
  const path = () => host.path(`.spice/data/accelerated_${engine}.db`);
  const open = (params, name = 'orders') => host.open(engine, 'file', name, params);
  const noise = (count) => `SELECT hash(i) >> 12 AS i FROM range(${count}) t(i)`;

  async function storeCopy() {
    const accelerator = await open();
    await host.load(accelerator, noise(100_000));
    await accelerator.close();
  }

  function startChild(ending) {
    const child = fork(script, [engine, host.directory, ending], { execArgv: [] });
    onTestFinished(() => void child.kill('SIGKILL'));
    return child;
  }

  test('two spellings of a path share one file', async () => {
    const first = await open({ [param]: "it's here/a.db" });
    symlinkSync(host.path("it's here"), host.path('link'));
    const second = await open({ [param]: 'link/a.db' }, 'customers');
    await first.close();
    expect((await host.load(second, noise(2))).rowCount).toBe(2);
    expect(existsSync(path())).toBe(false);
  });

  test("someone else's database is left alone", async () => {
    mkdirSync(dirname(path()), { recursive: true });
    await directly[engine](path(), 'CREATE TABLE $db.orders AS SELECT 1 AS mine');
    const before = readFileSync(path());
    await expect(open()).rejects.toThrow(new RegExp(`did not write.*set '${param}'`));
    expect(readFileSync(path()).equals(before)).toBe(true);
  });

  test('a file of another kind is left alone', async () => {
    writeFileSync(host.path('orders.csv'), 'id\n1\n');
    await directly[other](host.path('other.db'), 'CREATE TABLE $db.orders AS SELECT 1 AS mine');
    for (const name of ['orders.csv', 'other.db']) {
      await expect(open({ [param]: name })).rejects.toThrow(/is not a (DuckDB|SQLite|libSQL) database/);
    }
    await expect(open({ [param]: '.' })).rejects.toThrow('is not a regular file');
    expect(readdirSync(host.directory)).toEqual(['orders.csv', 'other.db']);
  });

  test('a newer format is refused', async () => {
    await storeCopy();
    await directly[engine](path(), stampNewer);
    await expect(open()).rejects.toThrow('newer release (format 2; this one reads 1)');
  });

  test.each([
    ['overwritten', () => Buffer.alloc(20_000, 'junk')],
    ['cut short', (bytes) => bytes.subarray(0, 20_000)],
    ['damaged in its rows', (bytes) => bytes.fill(7, (bytes.length * 0.3) >> 0, (bytes.length * 0.6) >> 0)],
  ])('a file that is %s is set aside and rebuilt', async (_, damage) => {
    await storeCopy();
    const damaged = damage(readFileSync(path()));
    writeFileSync(path(), damaged);
    const [accelerator] = await Promise.all([open(), open({}, 'customers')]);
    expect(accelerator.restored).toBeUndefined();
    expect(host.warnings).toEqual([expect.stringContaining('is damaged')]);
    const [, aside] = /kept as (\S+),/.exec(host.warnings[0]);
    expect(readFileSync(aside).equals(damaged)).toBe(true);
    expect(await host.read((await host.load(accelerator, 'SELECT 1 AS i')).table)).toEqual([[1]]);
  });

  test('a second runtime in this process waits its turn', async () => {
    const second = await createHost(host.directory);
    onTestFinished(() => second.stop());
    const accelerator = await open();
    await expect(second.open(engine, 'file', 'orders')).rejects.toThrow('in use by another runtime');
    await host.load(accelerator, noise(4));
    await accelerator.close();
    expect((await second.open(engine, 'file', 'orders')).restored.rowCount).toBe(4);
  });

  test('another process holds the file, and when killed in mid-load leaves only the old copy', async () => {
    const child = startChild('never');
    await once(child, 'message');
    await expect(open()).rejects.toMatchObject({ kind: 'source', message: expect.stringContaining('in use by') });
    child.kill('SIGKILL');
    await once(child, 'exit');

    const accelerator = await open();
    expect(accelerator.restored).toMatchObject({ definition: 'complete', rowCount: 3 });
    expect(await host.read(accelerator.restored.table)).toEqual([[0n], [1n], [2n]]);
    await accelerator.close();
    expect(await directly[engine](path(), listTables)).toHaveLength(1);
    expect(host.warnings).toEqual([]);
  });

  test('a process exits by itself after closing', async () => {
    expect(await once(startChild('close'), 'exit')).toEqual([0, null]);
  });

  test('the file stops growing under refreshes that always overlap a reader', async () => {
    const accelerator = await open();
    const rows = 130_000;
    let copy = await host.load(accelerator, noise(rows));
    const sizes = [];
    for (let round = 0; round < 12; round++) {
      const scan = await copy.table.scan({ columns: ['i'], filters: [] }, new AbortController().signal);
      let read = 0;
      for await (const batch of scan.batches ?? (await host.batches(`FROM ${scan.sql}`))) {
        if (read === 0) copy = await host.load(accelerator, noise(rows));
        read += batch.length;
      }
      expect(read).toBe(rows);
      sizes.push(statSync(path()).size);
    }
    expect(Math.max(...sizes)).toBeLessThan(1.3 * Math.max(...sizes.slice(0, 6)));
  });
});

test("duckdb never replaces a table that someone added under a dataset's name", async () => {
  await (await host.open('duckdb', 'file', 'first', { duckdb_data_dir: 'data' })).close();
  await directly.duckdb(host.path('data/accelerated_duckdb.db'), 'CREATE TABLE $db.ORDERS AS SELECT 1');
  await expect(host.open('duckdb', 'file', 'orders', { duckdb_data_dir: 'data' })).rejects.toThrow(
    "holds a table 'ORDERS' that this runtime did not write",
  );
});

test('duckdb_file wins over duckdb_data_dir, with a warning', async () => {
  await host.open('duckdb', 'file', 'orders', { duckdb_file: 'a.db', duckdb_data_dir: 'data' });
  expect(existsSync(host.path('a.db'))).toBe(true);
  expect(host.warnings).toEqual([expect.stringContaining("'duckdb_data_dir' has no effect")]);
});

test.each(['sqlite', 'turso'])('%s waits for another writer as long as busy_timeout says', async (engine) => {
  const params = (timeout) => ({ [`${engine}_file`]: 'a.db', busy_timeout: timeout });
  const accelerator = await host.open(engine, 'file', 'orders', params(10));
  await host.load(accelerator, 'SELECT 1 AS i');
  // Two builds of SQLite in one process do not see each other's locks.
  const writer = new (engine === 'turso' ? Libsql : Database)(host.path('a.db'));
  writer.exec('BEGIN IMMEDIATE');
  await expect(host.load(accelerator, 'SELECT 1')).rejects.toThrow('database is locked');
  await expect(host.apply(accelerator, { insert: 'SELECT 2 AS i' })).rejects.toThrow('database is locked');
  await host.open(engine, 'file', 'patient', params(30_000));
  setTimeout(() => writer.close(), 100);
  expect((await host.apply(accelerator, { insert: 'SELECT 2 AS i' })).rowCount).toBe(2);
});
