import { readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { seeded } from '../federation/random.ts';
import { csv, ENGINES, restart, start } from '../refresh/support.ts';
import { startPostgres } from '../support/postgres.ts';
import { post, startProvider } from '../support/provider.ts';
import { createProject, eventually } from '../support/runtime.ts';

let provider;
let postgres;
let serial = 0;
beforeAll(async () => {
  [provider, postgres] = await Promise.all([startProvider(), startPostgres({ settings: { wal_level: 'logical' } })]);
});
beforeEach(() => void provider.reset());
afterAll(() => Promise.all([provider.stop(), postgres.stop()]));

const WORDS = ['apple', 'birch', 'cedar', 'daisy', 'elder'];
const FILE = { engine: 'duckdb', mode: 'file' };
const columns = [{ name: 'body', full_text_search: 'enabled', embeddings: [{ from: 'small', vector_size: 32 }] }];
const podOf = (dataset, acceleration, model = 'openai:embed') => ({
  embeddings: [provider.model('small', model)],
  datasets: [{ name: 't', from: 'file:t.csv', columns, ...dataset, acceleration }],
});
const rowsOf = (...bodies) =>
  csv(
    'id,body',
    bodies.map((body, id) => `${id},${body}`),
  );
const found = (server, word) => server.lines(`SELECT id FROM text_search(t, '${word}') ORDER BY id`);
/** The texts of rows that have been embedded since the last call. Queries start with a question mark. */
const embedded = () =>
  provider.embedded
    .splice(0)
    .filter((text) => !text.startsWith('?'))
    .sort();

/** Both searches give what a scan of the rows does. */
async function expectCurrent(server) {
  for (const word of WORDS)
    expect(await found(server, word), word).toEqual(
      await server.lines(`SELECT id FROM t WHERE body LIKE '%${word}%' ORDER BY id`),
    );
  expect(await server.lines("SELECT id FROM vector_search(t, '? apple') ORDER BY id")).toEqual(
    await server.lines('SELECT id FROM t WHERE body IS NOT NULL ORDER BY id'),
  );
  const bodies = await server.lines("SELECT body FROM t WHERE body LIKE '%apple%' ORDER BY body");
  const { results } = await (
    await post(server, '/v1/search', { text: '? apple', keywords: ['apple'], limit: 100 })
  ).json();
  expect(results.map(({ matches }) => matches.body[0]).sort()).toEqual(bodies);
}

describe.each(ENGINES)('on $engine', (engine) => {
  it('a full refresh embeds only new text, and a restart none', async () => {
    const server = await start(podOf({}, engine), { 't.csv': rowsOf('apple', 'birch', 'apple') });
    expect(embedded()).toEqual(['apple', 'birch']);
    server.project.write('t.csv', rowsOf('birch', 'cedar apple', ''));
    await server.refresh('t');
    expect([embedded(), await found(server, 'apple')]).toEqual([['cedar apple'], ['1']]);
    await expectCurrent(server);
    if (engine.mode !== 'file') return;
    await server.stop();
    rmSync(server.project.path('t.csv'));
    const again = await restart(server.project);
    await expectCurrent(again);
    expect(embedded()).toEqual([]);
  });

  it.each([
    ['changes', { refresh_mode: 'changes' }],
    ['writes with a key', { primary_key: 'id' }],
    ['writes without one', {}],
  ])('%s reach the indexes', async (how, settings) => {
    const name = `searched_${++serial}`;
    const random = seeded(serial);
    await postgres.query(
      `CREATE TABLE ${name} (id int PRIMARY KEY, n int, body text); INSERT INTO ${name} VALUES (0, 0, 'apple'), (1, 0, NULL)`,
    );
    const server = await start(
      podOf({ from: `postgres:${name}`, params: postgres.params, access: 'read_write' }, { ...engine, ...settings }),
    );
    const phrase = () => `${random.pick(WORDS)} ${random.pick(WORDS)}`;
    for (const sql of [
      `INSERT INTO $t VALUES ${random.some(5, 5, (at) => `(${at + 2}, 0, '${phrase()}')`)}`,
      `UPDATE $t SET body = 'apple elder birch' WHERE id < 3`,
      'DELETE FROM $t WHERE id IN (0, 4)',
      'UPDATE $t SET n = 1',
    ]) {
      if (sql.endsWith('n = 1')) embedded();
      await (how === 'changes' ? postgres.query(sql.replace('$t', name)) : server.rows(sql.replace('$t', 't')));
      const expected = await postgres.query(`SELECT id, n, body FROM ${name} ORDER BY id`);
      await eventually(async () =>
        expect(await server.rows('SELECT id, n, body FROM t ORDER BY id')).toEqual(expected),
      );
    }
    await expectCurrent(server);
    expect(embedded()).toEqual([]);
  });
});

it('append and retention reach the indexes, and rows that are not kept are not embedded', async () => {
  const soon = new Date(Date.now() - 3_600_000 + 4000).toISOString();
  const lines = [`0,apple,${soon}`, '1,birch,2001-01-01T00:00:00Z'];
  const retention = { retention_check_enabled: true, retention_check_interval: '100ms', retention_period: '1h' };
  const server = await start(podOf({ time_column: 'at' }, { refresh_mode: 'append', ...retention }), {
    't.csv': csv('id,body,at', lines),
  });
  server.project.write('t.csv', csv('id,body,at', [...lines, `2,apple cedar,${new Date().toISOString()}`]));
  await server.refresh('t');
  await eventually(async () => expect(await found(server, 'apple')).toEqual(['2']));
  await expectCurrent(server);
  expect(embedded()).not.toContain('birch');
});

it('no search sees half of a refresh', async () => {
  const version = (n) =>
    csv(
      'id,body,v',
      Array.from({ length: 600 }, (_, id) => `${id},${(id + n) % 2 ? 'apple' : 'birch'} x${n},${n}`),
    );
  const server = await start(podOf({}, { primary_key: 'id' }), { 't.csv': version(0) });
  let isRefreshing = true;
  const readers = [
    "text_search(t, 'apple', 5000)",
    "rrf(text_search(t, 'apple', 5000), vector_search(t, '? apple', 100))",
  ].map(async (call) => {
    const seen = new Set();
    while (isRefreshing)
      seen.add(
        String(
          await server
            .rows(`SELECT count(*) || ' ' || count(DISTINCT v) AS s FROM ${call}`, { 'cache-control': 'no-cache' })
            .then(([{ s }]) => s),
        ),
      );
    return [...seen];
  });
  for (let n = 1; n <= 6; n++) {
    server.project.write('t.csv', version(n));
    await server.refresh('t');
  }
  isRefreshing = false;
  expect(await Promise.all(readers)).toEqual([['300 1'], ['300 1']]);
});

it('a failing provider leaves the old rows searchable, and what it did embed is not sent again', async () => {
  const server = await start(podOf({}, { refresh_retry_enabled: false }), { 't.csv': rowsOf('apple') });
  provider.reset(({ body }) => body.input.includes('birch 599') && { status: 400, wait: 200 });
  server.project.write('t.csv', rowsOf(...Array.from({ length: 600 }, (_, at) => `birch ${at}`)));
  expect((await server.refresh('t')).error_message).toContain("model 'small' answered 400");
  expect([await found(server, 'apple'), await found(server, 'birch')]).toEqual([['0'], []]);
  provider.script = undefined;
  await server.refresh('t');
  expect([(await found(server, 'birch')).length, provider.embedded.length]).toEqual([600, 600]);
});

it('indexes persist beside a file acceleration, and damaged ones are made again', async () => {
  const many = rowsOf(...Array.from({ length: 10_500 }, (_, id) => `${WORDS[id % 5]} n${id}`));
  const server = await start(podOf({}, { ...FILE, primary_key: 'id' }), { 't.csv': many });
  await server.stop();
  const folder = server.project.path('.spice/data/search');
  const files = readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());
  const graph = files.find((path) => path.endsWith('.hnsw'));
  const written = statSync(graph).mtimeMs;
  embedded();
  for (const damaged of [[], [graph], files]) {
    for (const path of damaged) writeFileSync(path, 'not an index'.repeat(1000));
    const again = await restart(server.project);
    expect(
      await again.lines(
        "SELECT id FROM vector_search(t, '? cedar n77', 1) UNION ALL SELECT id FROM text_search(t, 'n77')",
      ),
    ).toEqual(['77', '77']);
    await again.stop();
    expect(statSync(graph).mtimeMs === written).toBe(damaged.length === 0);
  }
  expect(embedded()).toEqual([]);
});

it('another model embeds the stored rows anew, and without one the column goes', async () => {
  const server = await start(podOf({}, FILE), { 't.csv': rowsOf('apple') });
  const columnsNow = () => server.rows('FROM t').then(([row]) => Object.keys(row));
  rmSync(server.project.path('t.csv'));
  embedded();
  const edits = [
    [podOf({}, FILE, 'openai:other'), ['id', 'body', 'body_embedding']],
    [podOf({ columns: [] }, FILE), ['id', 'body']],
  ];
  for (const [at, [pod, expected]] of edits.entries()) {
    server.project.writePod(pod);
    await server.runtime.reload();
    await eventually(() => expect(server.logs.filter((line) => line.includes('stored copy of'))).toHaveLength(at + 1));
    expect(await columnsNow()).toEqual(expected);
  }
  expect(embedded()).toEqual(['apple']);
});

it('a replica takes the embeddings from a snapshot', async () => {
  const bucket = createProject();
  onTestFinished(bucket.remove);
  const pod = { ...podOf({}, { snapshots: 'enabled' }), snapshots: { location: bucket.path('snapshots') } };
  const writer = await start(pod, { 't.csv': rowsOf('apple', 'birch') });
  await eventually(() => expect(writer.logs.join()).toContain('has written the snapshot'));
  embedded();
  await expectCurrent(await start(pod));
  expect(embedded()).toEqual([]);
});

it('a source that is not text, or a wrong size, is reported by name', async () => {
  for (const [column, message] of [
    [{ name: 'id', full_text_search: 'enabled' }, 'needs a column of text'],
    [{ name: 'bdy', full_text_search: 'enabled' }, "'body'"],
    [{ name: 'body', embeddings: [{ vector_size: 5 }] }, 'vector_size: 32'],
  ]) {
    const server = await start(podOf({ columns: [column] }, {}), { 't.csv': rowsOf('apple') }, { ready: false });
    await eventually(async () => expect((await server.dataset('t')).error_message).toContain(message));
  }
});
