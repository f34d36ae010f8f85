// Each runtime here is a process of its own, so that a statement that ends or fills one harms no other test.
import { connect } from 'node:net';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launch, whenReady } from '../cli/launch.ts';
import { createProject, eventually } from '../support/runtime.ts';

const DEEP = "repeat('[', 200000) || repeat(']', 200000)";

async function run(pod, files, env) {
  const project = createProject(pod, files);
  const server = await whenReady((http, flight) =>
    launch('spiced', [project.directory, '--http', http, '--flight', flight], { env }),
  );
  const get = (path, options) => fetch(`http://${server.http}${path}`, options);
  return {
    ...server,
    get,
    ask: (body) =>
      get('/v1/sql', { method: 'POST', body }).then(async (reply) => `${reply.status} ${await reply.text()}`),
    remove: () => server.stop('SIGKILL').then(project.remove),
  };
}

describe('under a limit of 128 MiB', () => {
  let server;
  beforeAll(async () => {
    const datasets = [{ from: 'file:deep.jsonl', name: 'deep' }];
    const files = { 'deep.jsonl': `{"a": ${'['.repeat(200_000)}${']'.repeat(200_000)}}\n` };
    server = await run(
      { runtime: { ready_state: 'on_registration', query: { memory_limit: '128MiB' } }, datasets },
      files,
    );
  });
  afterAll(() => server.remove());

  test.each([
    "length(repeat('a', 2000000000))",
    "length(repeat(repeat(repeat('a', 1000), 1000), 1000))",
    "max(length(repeat('a', 1000000 + i))) FROM range(3000) t(i)",
    "length(lpad('a', 2000000000, 'x'))",
    "length(replace(repeat('a', 100000), 'a', repeat('b', 20000)))",
    "length(regexp_replace(repeat('a', 100000), 'a', repeat('b', 20000), 'g'))",
    "length(printf('%2000000000d', 1))",
    "length(format('{:>2000000000}', 1))",
    "length(printf('%*d', 2000000000, 1))",
    "length(printf('%s %% %.*f', 'a', 2000000000, 1.5::DOUBLE))",
    "length(format('{} {:>{}}', 'a', 1, 2000000000))",
    "length(format('{0:>{1}}', 1, 2000000000))",
    "length(format(repeat('{0}', 20000), repeat('a', 100000)))",
    "array_length(string_to_array(repeat('a,', 10000000), ','))",
    "array_length(string_to_array(repeat('a', 20000000), NULL))",
    "array_length(string_split(repeat('a', 20000000), ''))",
    "array_length(regexp_extract_all(repeat('a', 4200000), 'a'))",
    "split_part(repeat(',', 20000000), ',', 2)",
    'array_length(flatten(list_transform(range(1100), lambda x: range(100000))))',
    "array_length(list_transform(range(20000), lambda x: s || x)) FROM (SELECT repeat('a', 100000) AS s)",
    "repeat('a', 500000) FROM range(2000)",
    "length(array_to_string(range(100000), repeat('b', 20000)))",
    'array_length(range(1000000000))',
    'array_length(generate_series(1, 1000000000))',
    "array_length(range(TIMESTAMP '2000-01-01', TIMESTAMP '2100-01-01', INTERVAL '1 second'))",
    'array_length(array_repeat(1, 1000000000))',
    'array_length(flatten(array_repeat(range(100000), 10000)))',
    "array_repeat(repeat('x', 1000000), 3000)",
    'array_length(array_resize([1], 1000000000))',
    'length(list_reduce(CAST(range(40) AS TEXT[]), lambda a, b: a || a))',
    "damerau_levenshtein(repeat('a', 9000), repeat('b', 9000))",
    'median(i) FROM range(200000000) t(i)',
    'percentile_cont(0.9) WITHIN GROUP (ORDER BY i) FROM range(200000000) t(i)',
  ])('refuses %s', async (sql) => {
    expect(await server.ask(`SELECT ${sql}`)).toMatch(/^503 .*memory_limit/s);
  });

  test.each(['a', 'é'])('refuses an edit distance of long texts of %s beforehand', async (letter) => {
    expect(await server.ask(`SELECT levenshtein(repeat('${letter}', 200000), repeat('b', 200000))`)).toMatch(
      /^400 .*limit/,
    );
  });

  test('answers what is large but fits', async () => {
    const sql = `SELECT length(repeat('ab', 5000000)) AS a, array_length(range(1000000)) AS b, repeat('a', 300) LIKE '%a%a%a%a%a%a%a%a%a%a_b' AS c,
      length(replace(repeat('a', 5000000) || 'b', 'b', repeat('c', 1000))) AS d,
      length(array_to_string(range(200000), ',')) AS e, length(initcap(repeat('ab ', 100000))) AS f`;
    expect(await server.rows(sql)).toEqual([
      { a: 10_000_000, b: 1_000_000, c: false, d: 5_001_000, e: 1_288_889, f: 300_000 },
    ]);
  });

  test('takes no value for a width, and no long text for many pieces', async () => {
    const sql = `SELECT printf('%*d|%d', 3, 1, 2000000000) AS a, format('{:*>{}}|{}', 1, 3, 2000000000) AS b, printf('x') AS c,
      array_length(string_to_array(repeat('a', 20000000) || ',b', ',')) AS d,
      list_transform([1, 2], lambda x: list_transform(range(x), lambda y: repeat('a', y) || s)) AS e,
      list_transform([1], lambda x: {x: x, s: s}) AS f FROM (SELECT 'bcd' AS s)`;
    expect(await server.rows(sql)).toEqual([
      {
        a: '  1|2000000000',
        b: '**1|2000000000',
        c: 'x',
        d: 2,
        e: [['bcd'], ['bcd', 'abcd']],
        f: [{ x: 1, s: 'bcd' }],
      },
    ]);
  });

  test('estimates percentiles of more rows than it could hold', async () => {
    const [{ median }] = await server.rows('SELECT approx_median(i) / 2e7 AS median FROM range(20000000) t(i)');
    expect(median).toBeCloseTo(0.5, 1);
    // With weights that grow as the values do, half of the weight lies below 1 / sqrt(2).
    const [{ weighted }] = await server.rows(
      'SELECT approx_percentile_cont_with_weight(i, i, 0.5) / 3e5 AS weighted FROM range(300000) t(i)',
    );
    expect(weighted).toBeCloseTo(Math.SQRT1_2, 1);
  });

  test.each([
    `json_structure(${DEEP})`,
    `json_contains(${DEEP}, '2')`,
    `json_contains(CAST(${DEEP} AS JSON), CAST('2' AS JSON))`,
    `CAST(CAST(${DEEP} AS JSON) AS VARIANT)`,
    `variant_typeof(CAST(${DEEP} AS JSON))`,
    `from_json(${DEEP}, '"VARIANT"')`,
    `from_json('1', repeat('[', 200000) || '"INT"' || repeat(']', 200000))`,
  ])('outlives %s', async (sql) => {
    expect(await server.ask(`SELECT ${sql}`)).toMatch(/^(200|400) /);
  });

  test('names a file that is nested too deeply', () =>
    eventually(() => expect(server.output.stdout).toMatch(/deep\.jsonl.*nested deeper than the limit of 128/)));

  test('shares one budget among unfinished bodies, and goes on answering', async () => {
    const [host, port] = server.http.split(':');
    const replies = [];
    const sockets = [];
    for (let count = 0; count < 3; count++) {
      const socket = connect(port, host).on('data', (reply) => replies.push(`${reply}`));
      sockets.push(socket.on('error', () => {}));
      socket.write('POST /v1/sql HTTP/1.1\r\nhost: localhost\r\ncontent-length: 120000000\r\n\r\n');
      await new Promise((done) => socket.write(Buffer.alloc(100_000_000, ' '), done));
    }
    await eventually(() => expect(replies).toEqual([expect.stringMatching(/^HTTP\/1.1 503.*shared limit/s)]));
    expect(await server.ask('SELECT 1 AS n')).toBe('200 [{"n":1}]');
    for (const socket of sockets) socket.destroy();
    await eventually(async () => expect(await server.ask(' '.repeat(40_000_000))).toMatch(/^400 /));
  });

  test('stops a query whose values the engine does not count', async () => {
    const sql = 'SELECT array_length(flatten(list_transform(range(200000), lambda x: range(x, x + 1000))))';
    expect(await server.ask(sql)).toMatch(/^503 The query took more memory/);
    await eventually(async () => expect(await (await server.get('/v1/sql/active')).text()).not.toContain('flatten'));
  });
});

test('a query that cannot be interrupted loses its turn, stays listed, shows in the probes and delays no shutdown', async () => {
  const runtime = { shutdown_timeout: '1s', query: { timeout: '300ms', max_concurrent_queries: 1 } };
  const server = await run({ runtime }, {}, { UV_THREADPOOL_SIZE: '4' });
  onTestFinished(server.remove);
  // One batch of rows, each just under the limit, takes minutes.
  const stuck = (n) =>
    `SELECT max(levenshtein(repeat('a', 9000 + i % 2), repeat('b', ${9000 + n}))) FROM range(2000) t(i)`;
  const probes = () => Promise.all(['/health', '/v1/ready'].map(async (path) => (await server.get(path)).status));
  const listed = async () => (await (await server.get('/v1/sql/active')).text()).match(/levenshtein/g) ?? [];
  // On a busy machine the time may be up before the engine has begun.
  const addStuck = (count) =>
    eventually(async () => {
      if ((await listed()).length < count) expect(await server.ask(stuck(count))).toMatch(/^504 /);
      expect(await listed()).toHaveLength(count);
    });

  await addStuck(1);
  await eventually(async () => expect(await server.ask('SELECT 1 AS n')).toBe('200 [{"n":1}]'));
  expect(await probes()).toEqual([200, 200]);
  await addStuck(2);
  await addStuck(3);
  await eventually(async () => expect(await probes()).toEqual([503, 503]));
  expect(await server.ask('SELECT 2')).toMatch(/^503 .*cannot be interrupted/);
  expect((await server.stop()).stderr).toContain('could not be interrupted');
});
