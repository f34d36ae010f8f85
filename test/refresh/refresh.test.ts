import { rmSync } from 'node:fs';
import { afterEach, describe, expect, test } from 'vitest';
import { retryDelay } from '../../src/datasets/schedule.ts';
import { createProject, eventually, serve } from '../support/runtime.ts';

const cleanUps = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

const csv = (...ids) => `id,kind\n${ids.map((id) => `${id},${id % 2 ? 'odd' : 'even'}\n`).join('')}`;
const podOf = (acceleration, dataset = {}) => ({
  runtime: { caching: { sql_results: { item_ttl: '1h' } } },
  datasets: [{ name: 't', from: 'file:t.csv', acceleration: { enabled: true, ...acceleration }, ...dataset }],
});
const ids = async (server, where = '') =>
  (await server.rows(`SELECT id FROM t ${where} ORDER BY id`)).map((row) => row.id);

function projectOf(pod, files = { 't.csv': csv(1, 2) }) {
  const project = createProject(pod, files);
  cleanUps.push(project.remove);
  return project;
}

async function start(project, options) {
  const server = await serve(project, options);
  cleanUps.push(server.stop);
  return server;
}

const patch = (server, sql) =>
  server.fetch('/v1/datasets/t/acceleration', { method: 'PATCH', body: JSON.stringify({ refresh_sql: sql }) });

describe.each(['arrow', 'duckdb', 'sqlite'])('%s', (engine) => {
  test('serves its copy until a refresh is asked for, and keeps it when one fails', async () => {
    const server = await start(projectOf(podOf({ engine })));
    server.project.write('t.csv', csv(3));
    expect(await ids(server)).toEqual([1, 2]);
    await server.refresh('t');
    expect(await ids(server)).toEqual([3]);

    rmSync(server.project.path('t.csv'));
    expect(await server.refresh('t')).toMatchObject({
      status: 'Error',
      error_message: expect.stringContaining('t.csv'),
    });
    expect(await ids(server, 'WHERE true')).toEqual([3]);
    expect((await server.fetch('/v1/ready')).status).toBe(200);

    server.project.write('t.csv', csv(4));
    await eventually(async () => expect(await ids(server)).toEqual([4]));
    expect((await server.dataset('t')).status).toBe('Ready');
  });

  test('no reader sees half a refresh, or two copies in one query', async () => {
    const generation = (n) => `id,kind\n${`${n},x\n`.repeat(5000)}`;
    const server = await start(projectOf(podOf({ engine }), { 't.csv': generation(0) }));
    let refreshing = true;
    const reader = async () => {
      while (refreshing) {
        const sql =
          'SELECT count(*) AS n, count(DISTINCT id) AS copies FROM (SELECT id FROM t UNION ALL SELECT abs(id) FROM t)';
        expect(await server.rows(sql, { 'cache-control': 'no-cache' })).toEqual([{ n: 10_000, copies: 1 }]);
      }
    };
    const writer = async () => {
      for (let n = 1; n <= 10; n++) {
        server.project.write('t.csv', generation(n));
        await server.refresh('t');
        expect(await server.rows('SELECT max(id) AS id FROM t')).toEqual([{ id: n }]);
      }
    };
    await Promise.all([writer().finally(() => (refreshing = false)), reader(), reader()]);
  });

  test('refresh_sql narrows the copy; a request overrides it once and PATCH from then on', async () => {
    const server = await start(
      projectOf(podOf({ engine, refresh_sql: "SELECT id FROM t WHERE kind = 'odd'" }), { 't.csv': csv(1, 2, 3) }),
    );
    expect(await server.rows('SELECT * FROM t')).toEqual([{ id: 1 }, { id: 3 }]);
    await server.refresh('t', { refresh_sql: 'SELECT id FROM t WHERE id = 2' });
    expect(await ids(server)).toEqual([2]);
    await server.refresh('t');
    expect(await ids(server)).toEqual([1, 3]);
    expect((await patch(server, 'SELECT * FROM t WHERE id > 1')).status).toBe(200);
    await server.refresh('t');
    expect(await ids(server)).toEqual([2, 3]);
  });

  test('on_zero_results: use_source asks the source for what the copy lacks', async () => {
    const pod = podOf({ engine, on_zero_results: 'use_source', refresh_sql: 'SELECT * FROM t WHERE id < 2' });
    const server = await start(projectOf(pod));
    expect(await ids(server)).toEqual([1]);
    expect(await ids(server, 'WHERE id = 2')).toEqual([2]);
    expect(await ids(server, "WHERE upper(kind) = 'EVEN'")).toEqual([2]);
    expect(await server.rows('SELECT count(*) AS n FROM t WHERE id = 2')).toEqual([{ n: 1 }]);
    expect(await ids(server, 'WHERE id = 9')).toEqual([]);
  });
});

describe.each(['duckdb', 'sqlite'])('%s in a file', (engine) => {
  async function restarted(before, change) {
    const project = projectOf(podOf({ engine, mode: 'file', ...before }));
    await (await start(project)).stop();
    change(project);
    return project;
  }

  test('serves after a restart with its source gone', async () => {
    const server = await start(await restarted({}, (project) => rmSync(project.path('t.csv'))));
    expect(await ids(server)).toEqual([1, 2]);
    expect((await server.dataset('t')).status).toBe('Ready');
  });

  test('does not serve a copy made under another definition', async () => {
    const project = await restarted({}, (changed) => {
      rmSync(changed.path('t.csv'));
      changed.writePod(podOf({ engine, mode: 'file', refresh_sql: 'SELECT * FROM t WHERE id > 1' }));
    });
    const server = await start(project, { ready: false });
    await eventually(async () => expect((await server.dataset('t')).status).toBe('Error'));
    await expect(ids(server)).rejects.toThrow(/not ready/);
    project.write('t.csv', csv(1, 2));
    await eventually(async () => expect(await ids(server)).toEqual([2]));
  });

  test.each([{ refresh_on_startup: 'always' }, { mode: 'file_create' }, { refresh_check_interval: '50ms' }])(
    'loads again at start under %o',
    async (setting) => {
      const server = await start(await restarted(setting, (project) => project.write('t.csv', csv(7))));
      await eventually(async () => expect(await ids(server)).toEqual([7]));
    },
  );
});

test.each([{ refresh_check_interval: '100ms' }, { refresh_cron: '* * * * * *' }])(
  'refreshes under %o',
  async (setting) => {
    const server = await start(projectOf(podOf(setting)));
    for (const id of [5, 6]) {
      server.project.write('t.csv', csv(id));
      await eventually(async () => expect(await ids(server)).toEqual([id]));
    }
  },
);

test('an interval longer than a timer can hold does not fire at once', async () => {
  const server = await start(projectOf(podOf({ refresh_check_interval: '52w' })));
  const { last_refresh: last, next_refresh: next } = await server.dataset('t');
  expect(Math.round((Date.parse(next) - Date.parse(last)) / 86_400_000)).toBe(364);
  expect(server.logs.join('\n')).not.toContain('refreshed');
});

test.each([
  [{ refresh_retry_enabled: false }, 1],
  [{ refresh_retry_max_attempts: 1 }, 2],
])('retries stop under %o', async (setting, attempts) => {
  const server = await start(projectOf(podOf(setting)));
  rmSync(server.project.path('t.csv'));
  await server.refresh('t');
  await eventually(() => expect(server.logs.join('\n')).toContain('No retry is left'));
  expect(server.logs.filter((line) => line.includes('failed to load'))).toHaveLength(attempts);
});

test('retries back off along the Fibonacci numbers, up to five minutes', () => {
  expect([1, 2, 3, 4, 5, 6, 1e6].map(retryDelay)).toEqual([1000, 1000, 2000, 3000, 5000, 8000, 300_000]);
});

test.each([
  ['SELECT * FROM other', /must select from 't'/],
  ["SELECT * FROM read_csv('t.csv')", /not available/],
  ['DELETE FROM t', /refresh_sql is not valid/],
  ['SELECT nope FROM t', /"nope" not found/],
])('%s is refused as refresh_sql', async (sql, message) => {
  const server = await start(projectOf(podOf({})));
  const response = await patch(server, sql);
  expect([response.status, await response.text()]).toEqual([
    400,
    expect.stringMatching(message.source.replaceAll('"', '\\\\"')),
  ]);
  await expect(server.refresh('t', { refresh_sql: sql })).rejects.toThrow(/^400/);
  expect(await ids(server)).toEqual([1, 2]);
});

test('a broken dataset reports its error and keeps retrying while the rest serve', async () => {
  const pod = podOf({});
  pod.datasets.push(
    { name: 'late', from: 'file:late.csv', acceleration: { enabled: true } },
    { name: 'later', from: 'file:late.csv' },
  );
  const server = await start(projectOf(pod), { ready: false });
  await eventually(() =>
    expect(server.logs.at(-1)).toMatch(/Serving 1 of 3 datasets \(failed: late, later\)\. HTTP: http/),
  );
  expect(await ids(server)).toEqual([1, 2]);
  expect((await server.fetch('/v1/ready')).status).toBe(503);
  await expect(server.rows('SELECT * FROM late')).rejects.toThrow(
    /Dataset 'late' is not ready: it failed to load.*late\.csv/,
  );

  server.project.write('late.csv', csv(9));
  await eventually(async () => expect((await server.fetch('/v1/ready')).status).toBe(200));
  expect(await server.rows('SELECT id FROM late UNION ALL SELECT id FROM later')).toEqual([{ id: 9 }, { id: 9 }]);
});

describe('during a first load that does not end', () => {
  const endless = { refresh_sql: 'SELECT * FROM t WHERE id < (SELECT max(range * 2) FROM range(1000000000000))' };

  test('the runtime is not ready and queries fail, rather than find no rows', async () => {
    const server = await start(projectOf(podOf(endless)), { ready: false });
    await eventually(() => expect(server.logs.join('\n')).toMatch(/Loading dataset t: .* so far/));
    expect((await server.fetch('/v1/ready')).status).toBe(503);
    await expect(ids(server)).rejects.toThrow(/Dataset 't' is not ready: it is still loading/);
  });

  test.each(['on_registration', 'on_schema_resolved'])('ready_state: %s answers from the source', async (state) => {
    const server = await start(projectOf(podOf(endless, { ready_state: state })));
    expect(await ids(server)).toEqual([1, 2]);
    expect((await server.dataset('t')).status).toBe('Initializing');
  });
});
