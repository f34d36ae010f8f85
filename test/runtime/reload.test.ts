import { mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { csv, ENGINES, restart, start } from '../refresh/support.ts';
import { ALL_PORTS, as, pgClient } from '../security/support.ts';
import { createProject, eventually } from '../support/runtime.ts';
import { store } from '../writes/support.ts';

const numbers = (count) =>
  csv(
    'n',
    Array.from({ length: count }, (_, at) => at + 1),
  );
const FILES = { 'a.csv': numbers(3), 'b.csv': numbers(5), 'c.csv': numbers(7) };
const dataset = (name, file, acceleration = { enabled: true }, more = {}) => ({
  name,
  from: `file:${file}`,
  acceleration,
  ...more,
});
const CACHED = { caching: { sql_results: { item_ttl: '1h' } } };

const edit = (server, pod) => {
  server.project.writePod({ runtime: CACHED, ...pod });
  return server.runtime.reload();
};
const count = async (server, name) => (await server.lines(`SELECT count(*) FROM ${name}`))[0];
const becomes = (server, name, rows) => eventually(async () => expect(await count(server, name)).toBe(rows));

/** Runs `work` under constant queries and probes, none of which may fail. Returns the answers that were seen. */
async function underLoad(server, sql, work) {
  const seen = new Set();
  let isRunning = true;
  async function read(headers) {
    while (isRunning) {
      seen.add(Object.values((await server.rows(sql, headers))[0]).join());
      expect((await server.fetch('/v1/ready')).status).toBe(200);
      await setImmediate();
    }
  }
  const stop = () => {
    isRunning = false;
  };
  await Promise.all([read(), read({ 'cache-control': 'no-cache' }), work().finally(stop)]).finally(stop);
  return [...seen].sort();
}

describe.each(ENGINES)('$engine', (engine) => {
  test('no query fails while its dataset is edited', async () => {
    const server = await start({ datasets: [dataset('t', 'a.csv', engine)] }, FILES);
    const steps = [
      [dataset('t', 'b.csv', engine), '5'],
      [dataset('t', 'c.csv', { enabled: false }), '7'],
      [dataset('t', 'a.csv', engine), '3'],
      [dataset('t', 'b.csv', { engine: 'duckdb' }), '5'],
      [dataset('t', 'c.csv', engine), '7'],
    ];
    const seen = await underLoad(server, 'SELECT count(*) AS rows, max(n) AS top FROM t', async () => {
      for (const [next, rows] of steps) {
        await edit(server, { datasets: [next] });
        await becomes(server, 't', rows);
      }
    });
    expect(['3,3', '5,5', '7,7']).toEqual(expect.arrayContaining(seen));
    expect(server.logs.join()).not.toMatch(/ERROR|WARN/);
  });

  test('a repeated query follows its dataset to another source', async () => {
    const server = await start({ datasets: [dataset('t', 'a.csv', engine)] }, FILES);
    const counted = (end) => server.lines(`SELECT count(*) FROM t WHERE n < ${end}`);
    for (let end = 100; end < 140; end++) expect(await counted(end)).toEqual(['3']);
    await edit(server, { datasets: [dataset('t', 'b.csv', { engine: 'duckdb' })] });
    await becomes(server, 't', '5');
    expect(await counted(200)).toEqual(['5']);
  });

  test('a new schedule keeps the rows, and applies', async () => {
    const server = await start({ datasets: [dataset('t', 'a.csv', engine)] }, FILES);
    await server.refresh('t');
    server.project.write('a.csv', numbers(4));
    await edit(server, { datasets: [dataset('t', 'a.csv', { ...engine, refresh_check_interval: '1h' })] });
    await eventually(async () =>
      expect(await server.dataset('t')).toMatchObject({
        status: 'Ready',
        row_count: 3,
        next_refresh: expect.any(String),
      }),
    );
    await server.refresh('t');
    expect(await count(server, 't')).toBe('4');
  });
});

test('only what changed is touched', async () => {
  const kept = dataset('kept', 'a.csv');
  const changed = dataset('changed', 'a.csv');
  const server = await start({ datasets: [kept, changed, dataset('gone', 'a.csv')] }, FILES);
  for (const name of ['kept', 'changed', 'gone']) await count(server, name);
  const { last_refresh } = await server.dataset('kept');
  await edit(server, { datasets: [dataset('added', 'c.csv'), dataset('changed', 'b.csv'), kept] });
  await Promise.all([becomes(server, 'added', '7'), becomes(server, 'changed', '5')]);
  expect(server.logs.join()).toContain('reloaded. Added: added. Changed: changed. Removed: gone.');
  expect((await server.sql('SELECT count(*) FROM kept')).headers.get('results-cache-status')).toBe('HIT');
  expect(await server.dataset('kept')).toMatchObject({ last_refresh });
  await expect(count(server, 'gone')).rejects.toThrow('not found');
});

test('an edit reaches views and datasets that read the edited one', async () => {
  const pod = (file, floor) => ({
    datasets: [
      dataset('t', file),
      { name: 'child', from: 'localpod:t' },
      { name: 'copy', from: 'localpod:t', acceleration: { enabled: true } },
    ],
    views: [
      { name: 'plain', sql: `FROM t WHERE n > ${floor}` },
      { name: 'stored', sql: 'FROM plain', acceleration: { enabled: true } },
    ],
  });
  const server = await start(pod('a.csv', 0), FILES);
  const all =
    "SELECT concat_ws(' ', (SELECT count(*) FROM child), (SELECT count(*) FROM copy), (SELECT count(*) FROM plain), (SELECT count(*) FROM stored)) AS counts";
  await underLoad(server, all, async () => {
    for (const [file, floor, counts] of [
      ['b.csv', 0, '5 5 5 5'],
      ['b.csv', 4, '5 5 1 1'],
      ['c.csv', 4, '7 7 3 3'],
    ]) {
      await edit(server, pod(file, floor));
      await eventually(async () => expect(await server.lines(all)).toEqual([counts]));
    }
  });
});

test('a view keeps answering when it moves to a new dataset, and when it becomes accelerated', async () => {
  const server = await start({ datasets: [dataset('old', 'a.csv')], views: [{ name: 'v', sql: 'FROM old' }] }, FILES);
  await underLoad(server, 'SELECT count(*) FROM v', async () => {
    for (const enabled of [false, true, false]) {
      await edit(server, {
        datasets: [dataset('fresh', 'b.csv')],
        views: [{ name: 'v', sql: 'FROM fresh', acceleration: { enabled } }],
      });
      await becomes(server, 'v', '5');
    }
  });
});

test('a query that is under way finishes on a dataset that has been removed', async () => {
  const server = await start({ datasets: [dataset('t', 'a.csv', { engine: 'duckdb' })] }, FILES);
  const response = await server.sql("SELECT n, repeat('x', 200) AS wide FROM t, range(100000)", {
    'cache-control': 'no-cache',
  });
  await edit(server, {});
  expect(await response.json()).toHaveLength(300_000);
});

test('the rows of a memory dataset outlive an edit', async () => {
  const server = await start({ datasets: [store('notes')] });
  await server.rows("INSERT INTO notes (id) VALUES ('a')");
  await edit(server, { datasets: [store('notes', { acceleration: { enabled: true } })] });
  await server.rows("INSERT INTO notes (id) VALUES ('b')");
  expect(await server.lines('SELECT id FROM notes ORDER BY id')).toEqual(['a', 'b']);
});

test('a dataset whose new source fails goes on serving its old rows', async () => {
  const server = await start({ datasets: [dataset('t', 'a.csv')] }, FILES);
  await underLoad(server, 'SELECT count(*) FROM t', async () => {
    await edit(server, { datasets: [dataset('t', 'typo.csv'), dataset('also', 'typo.csv')] });
    await eventually(async () => expect((await server.dataset('t')).error_message).toContain('typo.csv'));
    expect(await count(server, 't')).toBe('3');
    await edit(server, { datasets: [dataset('t', 'b.csv')] });
    await becomes(server, 't', '5');
  });
});

test('a broken edit changes nothing, and says why', async () => {
  const onDisk = { engine: 'duckdb', mode: 'file' };
  const server = await start({ datasets: [dataset('t', 'a.csv', onDisk)] }, FILES);
  for (const [pod, reason] of [
    [{ datasets: [dataset('t', 'b.csv', { engin: 'duckdb' })] }, /spicepod.yaml:\d+: Unknown key 'engin'/],
    [{ datasets: [{ name: 't', from: 'postgress:t' }] }, /Did you mean 'postgres'/],
    [{ views: [{ name: 'v', sql: 'FROM t' }] }, /Table 't' not found/],
    [
      { datasets: [dataset('t', 'b.csv', { ...onDisk, params: { duckdb_file: 'other.db' } })] },
      /cannot change while it is open/,
    ],
  ]) {
    await expect(edit(server, pod)).rejects.toThrow(reason);
    await eventually(() => expect(server.logs.at(-1)).toMatch(reason));
    expect(await server.rows('SELECT count(*) AS n FROM t', { 'cache-control': 'no-cache' })).toEqual([{ n: 3 }]);
  }
  await edit(server, { runtime: { query: { timeout: '1s' } }, datasets: [dataset('t', 'a.csv', onDisk)] });
  expect(server.logs.join()).toContain('runtime.query takes effect at the next start');
});

test('a key can be rotated in .env, which also ends its Postgres connections', async () => {
  const runtime = { auth: { api_key: { keys: ['${env:ROTATED_KEY}'] } } };
  const server = await start({ runtime }, { '.env': 'ROTATED_KEY=first-key' }, { ...ALL_PORTS, watch: true });
  const client = await pgClient(server, { password: 'first-key' });
  server.project.write('.env.local', 'ROTATED_KEY=second-key');
  await eventually(async () => expect((await server.sql('SELECT 1', as('second-key'))).status).toBe(200));
  expect((await server.sql('SELECT 1', as('first-key'))).status).toBe(401);
  await expect(client.query('SELECT 1')).rejects.toMatchObject({ code: '28P01' });
});

test('notices Kubernetes swapping a mounted ConfigMap', async ({ onTestFinished }) => {
  const project = createProject({}, FILES);
  onTestFinished(project.remove);
  function mount(folder, file) {
    project.writePod({ datasets: [dataset('t', file)] });
    mkdirSync(project.path(folder));
    renameSync(project.path('spicepod.yaml'), project.path(`${folder}/spicepod.yaml`));
  }
  mount('..first', 'a.csv');
  mount('..second', 'b.csv');
  symlinkSync('..first', project.path('..data'));
  symlinkSync('..data/spicepod.yaml', project.path('spicepod.yaml'));
  const server = await restart(project, { watch: true });
  symlinkSync('..second', project.path('..next'));
  renameSync(project.path('..next'), project.path('..data'));
  rmSync(project.path('..first'), { recursive: true });
  await becomes(server, 't', '5');
});

test('a catalog is added, changed and removed', async () => {
  const upstream = await start({ datasets: [dataset('a', 'a.csv'), dataset('b', 'b.csv')] }, FILES);
  const catalogs = (include) => [
    { from: 'flightsql', name: 'far', include, params: { flightsql_endpoint: `grpc://${upstream.flightAddress}` } },
  ];
  const server = await start({});
  await edit(server, { catalogs: catalogs(['public.a']) });
  await becomes(server, 'far.public.a', '3');
  await underLoad(server, 'SELECT count(*) FROM far.public.a', async () => {
    await edit(server, { catalogs: catalogs(['public.*']) });
    await becomes(server, 'far.public.b', '5');
  });
  await edit(server, {});
  await expect(count(server, 'far.public.a')).rejects.toThrow('not found');
});
