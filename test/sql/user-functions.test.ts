import { expect, onTestFinished, test } from 'vitest';
import { scalarFunction, start as startInProcess, tableFunction } from '../../src/library/index.ts';
import { PEOPLE } from '../flight/pod.ts';
import { start } from '../refresh/support.ts';
import { createProject, eventually } from '../support/runtime.ts';

const FILES = {
  'people.csv': PEOPLE,
  'older.sql': 'SELECT id, name FROM people, args WHERE born < before ORDER BY id',
};
const people = { name: 'people', from: 'file:people.csv' };
const args = (...pairs) => pairs.map((pair) => ({ name: pair.split(' ')[0], type: pair.split(' ')[1] }));
const scalar = (name, given, returns, body, more) => ({
  name,
  from: 'sql',
  signature: { args: args(...given), returns },
  body,
  ...more,
});
const podWith = (functions, more) => ({
  runtime: { functions: { enabled: true }, caching: { sql_results: { item_ttl: '1h' } } },
  datasets: [people],
  functions,
  ...more,
});

const SQUARE = scalar('square', ['x int64'], 'int64', 'x * x', {
  volatility: 'immutable',
  description: 'Times itself',
});
const FUNCTIONS = [
  SQUARE,
  scalar('half_square', ['id int64'], 'float64', "square(id) / 2 + length('$1') -- whole halves"),
  scalar('minus_itself', ['x float64'], 'float64', 'x - x'),
  {
    name: 'born_before',
    from: 'sql',
    kind: 'table',
    body_ref: 'older.sql',
    signature: { args: args('before date32'), returns: args('n int32', 'who utf8') },
  },
  scalar('switched_off', [], 'int64', '1', { enabled: false }),
];

test('functions in SQL work in queries and views, under their own names and types', async () => {
  const server = await start(
    podWith(FUNCTIONS, { views: [{ name: 'squares', sql: 'SELECT square(id) AS s FROM people' }] }),
    FILES,
  );
  expect(
    await server.rows(
      "SELECT square(id + 1), half_square('3') AS h, minus_itself(random()) AS z FROM people WHERE id = 2",
    ),
  ).toEqual([{ 'square(people.id + Int64(1))': 9, h: 6, z: 0 }]);
  expect(await server.lines('SELECT sum(s) FROM squares')).toEqual(['14']);
  expect(await server.lines(`SELECT ${'square('.repeat(60)}id${')'.repeat(60)} AS n FROM people WHERE id = 1`)).toEqual(
    ['1'],
  );
  expect(await server.rows("WITH people AS (SELECT 1) SELECT * FROM born_before('1900-01-01')")).toEqual([
    { n: 1, who: 'Ada' },
  ]);
  expect(await server.lines('SELECT p.id, b.who FROM people p, born_before(p.born) b WHERE p.id = 2')).toEqual([
    '2,Ada',
  ]);
  await expect(server.rows('SELECT square(1, 2)')).rejects.toThrow('square takes 1 arguments, not 2');
  await expect(server.rows('SELECT switched_off()')).rejects.toThrow('does not exist');
  expect((await (await server.fetch('/v1/functions')).json())[0]).toEqual({
    name: 'square',
    kind: 'scalar',
    volatility: 'immutable',
    from: 'sql',
    description: 'Times itself',
  });
  const status = async (sql) => (await server.sql(sql)).headers.get('results-cache-status');
  expect([await status('SELECT square(2)'), await status('SELECT half_square(2)')]).toEqual(['MISS', null]);
});

test('an edited function reaches cached answers and stored rows', async () => {
  const acceleration = { engine: 'duckdb', mode: 'file' };
  const more = {
    datasets: [
      people,
      { ...people, name: 'copy', acceleration: { ...acceleration, refresh_sql: 'SELECT square(id) AS s FROM copy' } },
    ],
    views: [{ name: 'squares', sql: 'SELECT square(id) AS s FROM people', acceleration }],
  };
  const server = await start(podWith([SQUARE], more), FILES);
  const answers = () =>
    Promise.all(['square(3)', 'max(s) FROM copy', 'max(s) FROM squares'].map((sql) => server.lines(`SELECT ${sql}`)));
  expect(await answers()).toEqual([['9'], ['9'], ['9']]);
  server.project.writePod(podWith([{ ...SQUARE, body: 'x * x * x' }], more));
  await server.runtime.reload();
  await eventually(async () => expect(await answers()).toEqual([['27'], ['27'], ['27']]));
});

test.each([
  [{ body: 'y' }, /spicepod.yaml:\d+: Function 'square' is not valid.*"y"/s],
  [{ body: 'square(x)' }, "The function 'square' does not exist"],
  [{ body: "read_text('x')" }, "The function 'read_text' does not exist"],
  [{ body: '(SELECT 1)' }, 'must be one expression'],
  [{ name: 'upper' }, 'Another function has that name'],
  [{ from: 'https://example.com' }, "Only 'from: sql'"],
  [{ body_ref: 'x.sql' }, "either 'body' or 'body_ref'"],
  [{ kind: 'table' }, 'a list of columns'],
  [{ signature: { returns: 'int65' } }, "'int65' is not an Arrow type"],
])('refuses %j', (change, message) =>
  expect(start(podWith([{ ...SQUARE, ...change }]), FILES)).rejects.toThrow(message),
);

test('says when functions are declared but not switched on', async () => {
  const server = await start({ functions: [SQUARE] });
  expect(server.logs.join()).toContain("without 'runtime.functions.enabled: true'");
});

async function inProcess(functions, pod = { datasets: [people] }) {
  const project = createProject(pod, FILES);
  const spice = await startInProcess({ spicepod: project.directory, functions, log() {} });
  onTestFinished(() => spice.stop().finally(project.remove));
  return spice;
}

test('every kind of function may have no arguments', async () => {
  const fives = (_, length) => Array.from({ length }, () => 5);
  const spice = await inProcess(
    [
      scalarFunction({ name: 'five', args: [], returns: 'int32', call: fives }),
      tableFunction({ name: 'six', args: [], columns: { n: 'int32' }, call: () => [[{ n: 6 }]] }),
    ],
    podWith([
      scalar('seven', [], 'int32', '7'),
      scalar('chance', [], 'float64', 'random()'),
      { name: 'eight', from: 'sql', kind: 'table', body: 'SELECT 8', signature: { returns: args('n int32') } },
    ]),
  );
  expect(await spice.rows('SELECT five() AS a, s.n AS b, seven() AS c, e.n AS d FROM six() s, eight() e')).toEqual([
    { a: 5, b: 6, c: 7, d: 8 },
  ]);
  expect(await spice.rows('SELECT count(DISTINCT chance()) AS n FROM range(100)')).toEqual([{ n: 100n }]);
});

test('a scalar function in TypeScript gets a batch at a time', async () => {
  const lengths = [];
  const tagged = scalarFunction({
    name: 'tagged',
    args: ['utf8', 'int64'],
    returns: 'list<utf8>',
    call([names, ids], length) {
      lengths.push(length);
      return names.map((name, row) => (name === null ? null : [name, `#${ids[row]}`]));
    },
  });
  const spice = await inProcess([tagged], {
    datasets: [people],
    views: [{ name: 'tags', sql: 'SELECT tagged(name, id) AS t FROM people WHERE id = 1' }],
  });
  expect(await spice.rows('SELECT t, tagged(NULL, 1) AS n FROM tags')).toEqual([{ t: ['Ada', '#1'], n: null }]);
  lengths.length = 0;
  expect(await spice.rows("SELECT count(DISTINCT tagged('a', i)[2]) AS n FROM range(5000) t(i)")).toEqual([
    { n: 5000n },
  ]);
  expect(lengths).toEqual([2048, 2048, 904]);
  await spice.reload();
});

test('a table function in TypeScript streams its batches', async () => {
  const countTo = tableFunction({
    name: 'count_to',
    args: ['int32'],
    columns: { n: 'int64', even: 'boolean' },
    volatility: 'immutable',
    async *call([last]) {
      for (let n = 1; n <= last; n++) yield [{ n: BigInt(n), even: n % 2 === 0 }];
    },
  });
  const spice = await inProcess([countTo]);
  const names = (last) =>
    spice.rows('SELECT name FROM count_to($1) c JOIN people p ON p.id = c.n WHERE even', { parameters: [last] });
  expect([await names(3), await names(1)]).toEqual([[{ name: 'Grace' }], []]);
  await expect(spice.rows("FROM count_to('x')")).rejects.toThrow('a constant of type int32');
  await expect(spice.rows('FROM people, count_to(id)')).rejects.toThrow('only constants');
});

test.each([
  [() => [1], /broken failed: it gave a value that is not int64/],
  [() => [], /must give 1 values/],
  [async () => [1n], /cannot be async/],
  [() => JSON.parse('{'), /The function broken failed: .*JSON/],
])('a function that misbehaves fails its query alone', async (call, message) => {
  const spice = await inProcess([scalarFunction({ name: 'broken', args: [], returns: 'int64', call })]);
  await expect(spice.rows('SELECT broken()')).rejects.toThrow(message);
  expect(await spice.rows('SELECT 1 AS n')).toEqual([{ n: 1n }]);
});
