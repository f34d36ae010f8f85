import { afterAll, beforeAll, beforeEach, expect, it } from 'vitest';
import { jsonLines, startProvider, vectorOf } from '../support/provider.ts';
import { eventually, servePod } from '../support/runtime.ts';

const rows = Array.from({ length: 5000 }, (_, id) => ({ id, word: id === 3 ? null : `w${id}`, kind: `k${id % 3}` }));

let provider;
let server;

beforeAll(async () => {
  provider = await startProvider();
  const from = 'file:rows.jsonl';
  server = await servePod(
    {
      runtime: { query: { max_concurrent_queries: 2 } },
      models: [provider.model('gpt', 'openai:gpt', { max_concurrency: 4 })],
      embeddings: [provider.model('small')],
      datasets: [
        { from, name: 'fast', acceleration: { enabled: true } },
        { from, name: 'plain' },
      ],
      views: [{ name: 'answered', sql: 'SELECT id, ai(word) AS answer FROM fast' }],
    },
    { 'rows.jsonl': jsonLines(rows) },
  );
});
beforeEach(() => void provider.reset());
afterAll(() => server.stop().then(provider.stop));

const prompts = () => provider.requests.map(({ body }) => body.messages.at(-1).content).sort();

const CASES = [
  [
    'SELECT id, ai(word) AS a FROM $t WHERE id IN (1, 3) ORDER BY id',
    [
      [1, 'echo: w1'],
      [3, null],
    ],
    ['w1'],
  ],
  [
    "SELECT ai('say ' || word, 'gpt') AS a, id FROM $t ORDER BY id DESC LIMIT 2 OFFSET 1",
    [
      ['echo: say w4998', 4998],
      ['echo: say w4997', 4997],
    ],
    ['say w4997', 'say w4998'],
  ],
  ['SELECT *, upper(ai(word)) AS a FROM $t ORDER BY id LIMIT 1', [[0, 'w0', 'k0', 'ECHO: W0']], ['w0']],
  ["SELECT id FROM $t WHERE ai(word) = 'echo: w1' AND id % 4000 < 2", [[1]], ['w0', 'w1', 'w4000', 'w4001']],
  [
    "SELECT kind, ai(kind || ' ' || count(*)) AS a FROM $t GROUP BY kind ORDER BY kind LIMIT 1",
    [['k0', 'echo: k0 1667']],
    ['k0 1667'],
  ],
  [
    'SELECT ai(kind) AS a, count(*) AS n FROM $t GROUP BY 1 ORDER BY 1 LIMIT 1',
    [['echo: k0', 1667]],
    ['k0', 'k1', 'k2'],
  ],
  ['SELECT ai(ai(word)) AS a FROM $t WHERE id = 7', [['echo: echo: w7']], ['echo: w7', 'w7']],
  [
    "SELECT CASE WHEN id > 0 THEN ai((10 / id)::text) ELSE 'none' END AS a FROM $t ORDER BY id LIMIT 2",
    [['none'], ['echo: 10']],
    ['10'],
  ],
  ['SELECT count(a) AS n FROM (SELECT ai(word) AS a FROM $t ORDER BY id LIMIT 3)', [[3]], ['w0', 'w1', 'w2']],
  ["SELECT count(*) AS n FROM $t WHERE ai('x') = 'echo: x'", [[5000]], ['x']],
  ['SELECT ai(word) AS a FROM $t WHERE id < 0', [], []],
  ['SELECT DISTINCT ai(kind) AS a FROM $t ORDER BY a', [['echo: k0'], ['echo: k1'], ['echo: k2']], ['k0', 'k1', 'k2']],
  [
    'SELECT ai(word) AS a FROM $t WHERE id = 1 UNION ALL SELECT word FROM $t WHERE id = 2 ORDER BY 1',
    [['echo: w1'], ['w2']],
    ['w1'],
  ],
  ['SELECT answer FROM answered WHERE id = 9', [['echo: w9']], ['w9']],
];

it.each(CASES.flatMap(([sql, ...rest]) => ['fast', 'plain'].map((table) => [sql.replaceAll('$t', table), ...rest])))(
  'calls only for the rows that are kept: %s',
  async (sql, expected, asked) => {
    expect((await server.rows(sql)).map(Object.values)).toEqual(expected);
    expect(prompts()).toEqual(asked);
  },
);

it('calls once for each row of a random choice, within the limit on concurrency, and never caches', async () => {
  provider.script = () => ({ wait: 20 });
  const response = await server.sql('SELECT ai(id::text || random()::text) FROM plain ORDER BY random() LIMIT 12');
  expect((await response.json()).map((row) => Object.values(row)[0]).sort()).toEqual(
    prompts().map((text) => `echo: ${text}`),
  );
  expect([provider.requests.length, provider.mostRunning, response.headers.get('results-cache-status')]).toEqual([
    12,
    4,
    null,
  ]);
});

it('embeds texts and lists in batches, and a constant once', async () => {
  const found = await server.rows('SELECT embed(word) AS v FROM fast WHERE id < 600 ORDER BY id');
  expect([found[3].v, found[599].v.map(Math.fround), provider.requests.length]).toEqual([
    null,
    [...vectorOf('w599')],
    3,
  ]);
  const [{ v }] = await server.rows("SELECT embed(['a', NULL, ''], 'small') AS v");
  expect([v[0].map(Math.fround), v[1], v[2]]).toEqual([[...vectorOf('a')], null, null]);
  expect(
    await server.rows(
      "SELECT id FROM fast WHERE id < 50 ORDER BY cosine_distance(embed(word), embed('w42')) NULLS LAST LIMIT 1",
    ),
  ).toEqual([{ id: 42 }]);
});

it('describes and explains without calling, and refuses wrong calls', async () => {
  expect(await server.rows('DESCRIBE SELECT ai(word) AS a, embed(word) AS v FROM plain')).toMatchObject([
    { data_type: 'Utf8' },
    { data_type: 'List(Float32)' },
  ]);
  expect((await server.sql('EXPLAIN SELECT ai(word) FROM plain')).status).toBe(200);
  await expect(server.rows("SELECT ai('x', 'gtp')")).rejects.toThrow("'gpt'");
  await expect(server.rows('SELECT ai()')).rejects.toThrow('ai takes 1 to 2 arguments');
  await expect(server.rows('SELECT embed(1)')).rejects.toThrow('embed takes a text');
  await expect(server.rows("SELECT spice_ai(1, 'x', NULL)")).rejects.toThrow('does not exist');
  await expect(server.rows("SELECT ai(repeat('x', 2000000))")).rejects.toThrow('at most');
  await expect(server.rows('SELECT ai(i::text) FROM range(200000) AS r(i)')).rejects.toThrow('at most 100000 texts');
  expect(provider.requests).toEqual([]);
});

it('a slow provider holds up no plain SQL, and a cancelled query stops its calls', async () => {
  provider.script = () => ({ wait: 60_000 });
  const leaving = new AbortController();
  const slow = [0, 1, 2].map((at) =>
    server
      .fetch('/v1/sql', { method: 'POST', body: `SELECT ai(word), ${at} FROM fast`, signal: leaving.signal })
      .catch(() => 'left'),
  );
  await eventually(() => expect(provider.running).toBe(4));
  expect(await server.rows('SELECT count(*) AS n FROM plain')).toEqual([{ n: 5000 }]);
  leaving.abort();
  await Promise.all(slow);
  await eventually(async () =>
    expect([provider.running, (await (await server.fetch('/v1/sql/active')).json()).total_count]).toEqual([0, 0]),
  );
  expect(provider.requests.length).toBeLessThan(20);
});

it('a failing provider fails the query by name, and stops the other calls', async () => {
  provider.script = () => ({ status: 500 });
  await expect(server.rows('SELECT ai(word) FROM fast')).rejects.toThrow("The provider of model 'gpt' answered 500");
  expect(provider.requests.length).toBeLessThan(20);
});
