// A repeated query runs from a kept plan over tiny tables, and from a parsed statement over others. Its literals are then
// parameters, and must mean what they did in the text.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Session } from '../../src/engine/session.ts';
import { createHost } from '../accelerators/host.ts';
import { csv, start } from '../refresh/support.ts';
import { compiledAnew, outcome, UNCACHED } from '../support/long-ways.ts';
import { openFiles } from '../support/open-files.ts';
import { eventually } from '../support/runtime.ts';

const rowsOf = (count) => `SELECT i AS id, CAST(i % 7 AS TINYINT) AS small, CAST(i AS UBIGINT) * 5 AS unsigned,
  CAST(i / 4.0 AS DECIMAL(9, 2)) AS amount, CAST(i AS DECIMAL(38, 2)) AS vast, CAST(i AS DOUBLE) / 10 AS ratio,
  CAST(CAST(i AS DOUBLE) / 10 AS FLOAT) AS rough, ['it''s', 'é😀', '', '5', 'a_b', 'axb', NULL][i % 7 + 1] AS name,
  TIMESTAMP '2024-01-01 00:00:00' + to_hours(i) AS seen, DATE '2024-01-01' + i % 9 AS day, i % 2 = 0 AS even
  FROM range(${count}) AS r(i)`;

/** Tells how the last query reached the engine. */
function watchWays() {
  const [query, execute] = ['query', 'execute'].map((method) => vi.spyOn(Session.prototype, method));
  onTestFinished(() => [query, execute].map((spy) => spy.mockRestore()));
  return () => {
    const [texts, parsed] = [query, execute].map(({ mock }) => mock.calls.splice(0));
    return texts.some(([sql]) => sql.startsWith('EXECUTE')) ? 'kept' : parsed.length > 0 ? 'parsed' : 'text';
  };
}

/** Repeats a shape until it runs in the `wanted` way. */
async function reach(wanted, way, ask) {
  let turn = 0;
  await eventually(async () => {
    for (let run = 0; run < 4; run++) await ask(turn++);
    way();
    await ask(turn++);
    expect(way()).toBe(wanted);
  });
}

const integer = fc.oneof(fc.integer({ min: 0, max: 60 }), fc.constantFrom(127, 300, 2147483647, 2147483648, 2 ** 53));
const KINDS = {
  integer: [(turn) => turn, integer],
  decimal: [(turn) => `${turn}.5`, fc.constantFrom('0.1', '0.25', '0.3', '2.50', '7.000000001', '999999999.999999999')],
  text: [(turn) => `'${turn}'`, fc.constantFrom("'it''s'", "'é😀'", "''", "'5'", "'a_b'", "'%x%'", "'$1'", "') --'")],
  time: [
    (turn) => `'${2000 + turn}-01-01'`,
    fc.constantFrom("'2024-01-02'", "'2024-01-02 10:00:00'", "'2024-01-03T00:00:00.000001'", "'never'"),
  ],
};
const CONDITIONS = [
  ...['id', 'small', 'unsigned', 'amount', 'vast', 'ratio', 'rough'].flatMap((column) => [
    ['integer', `${column} <= ?`],
    ['decimal', `${column} = ? OR ${column} > 14`],
  ]),
  ['integer', 'small - 3 > -?'],
  ['integer', 'small * ? + 1 > id'],
  ['integer', 'id IN (?, 2.5, 4)'],
  ['integer', 'length(name) = ?'],
  ['integer', "day + ? > DATE '2024-01-20'"],
  ['integer', 'id IN (SELECT small FROM t WHERE id < ?)'],
  ['decimal', 'amount BETWEEN 1 AND ?'],
  ['text', 'name >= ?'],
  ['text', 'name LIKE ?'],
  ['text', "upper(name) IN (?, 'AXB')"],
  ['text', 'id = ?'],
  ['time', 'seen > ?'],
  ['time', 'day >= ?'],
  ['time', 'seen < CAST(? AS DATE)'],
];

describe.each([
  ['kept', 200],
  ['parsed', 5000],
])('%s statements', (wanted, count) => {
  test('any literal gives the answer of the same statement compiled anew', async () => {
    const views = [{ name: 't', sql: rowsOf(count), acceleration: { enabled: true } }];
    const server = await start({ ...UNCACHED, views });
    const way = watchWays();
    const reached = new Set();
    for (const [kind, condition] of CONDITIONS) {
      const sqlFor = (value) => `SELECT count(*), sum(id) FROM t WHERE ${condition.replace('?', () => value)}`;
      const [usual, unusual] = KINDS[kind];
      for (const value of fc.sample(unusual, { seed: 7, numRuns: 5 })) {
        // A failure, or a first long integer, starts the count again.
        for (let turn = 0; turn < 25; turn++) {
          await outcome(server, sqlFor(usual(turn)));
          if (turn > 0 && way() === wanted) break;
        }
        const expected = await outcome(server, compiledAnew(sqlFor(value)));
        way();
        expect(await outcome(server, sqlFor(value)), sqlFor(value)).toEqual(expected);
        if (way() === wanted) reached.add(condition);
      }
    }
    expect(reached.size).toBeGreaterThan(CONDITIONS.length / 2);
  });

  test('rows outside the statistics that it was planned with are found at once', async () => {
    const lines = Array.from({ length: count }, (_, id) => `${id},${id % 3},a`);
    const dataset = { from: 'file:t', name: 't', acceleration: { enabled: true, refresh_mode: 'append' } };
    const server = await start({ ...UNCACHED, datasets: [dataset] }, { 't/0.csv': csv('id,kind,name', lines) });
    const way = watchWays();
    const sqlFor = (id) =>
      `SELECT kind, max(name) FROM t WHERE id > ${id} AND kind IS DISTINCT FROM 1 GROUP BY kind ORDER BY kind`;
    const answers = ['0,a 2,a'];
    let isWriting = true;
    const read = async () => {
      while (isWriting) expect(answers).toContain((await server.lines(sqlFor(answers.length))).join(' '));
    };
    await reach(wanted, way, (turn) => server.rows(sqlFor(turn)));
    const readers = Promise.all([read(), read()]);
    try {
      for (let round = 1; round < 6; round++) {
        const [kind, name] = [1000 ** round, 'long'.repeat(round)];
        answers.push(`${answers.at(-1)} ${kind},${name}`);
        server.project.write(`t/${round}.csv`, csv('id,kind,name', [`${kind},${kind},${name}`]));
        await server.refresh('t');
        expect((await server.lines(sqlFor(9))).join(' ')).toBe(answers.at(-1));
        await eventually(() => expect(way()).toBe(wanted));
      }
    } finally {
      isWriting = false;
      await readers;
    }
  });

  test('a database file is closed when its dataset goes', async () => {
    const lines = Array.from({ length: count }, (_, id) => id);
    const acceleration = { engine: 'duckdb', mode: 'file', params: { duckdb_file: 'kept.duckdb' } };
    const datasets = [{ from: 'file:t.csv', name: 't', acceleration }];
    const server = await start({ ...UNCACHED, datasets }, { 't.csv': csv('id', lines) });
    await reach(wanted, watchWays(), (turn) => server.rows(`SELECT max(id) FROM t WHERE id < ${turn}`));
    const isOpen = () => openFiles().includes(server.project.path('kept.duckdb'));
    expect(isOpen()).toBe(true);
    server.project.writePod(UNCACHED);
    await server.runtime.reload();
    await eventually(() => expect(isOpen()).toBe(false), 5000);
  });

  test('a literal that cannot be a parameter stays in the text', async () => {
    const views = [{ name: 't', sql: rowsOf(count), acceleration: { enabled: true } }];
    const server = await start({ ...UNCACHED, views });
    for (let id = 1; id < 20; id++) {
      const sql = `SELECT id < ${id} AS low, count(*) FROM t GROUP BY id < ${id} ORDER BY low`;
      expect(await server.lines(sql)).toEqual([`false,${count - id}`, `true,${id}`]);
    }
  });
});

test('more shapes than there is room for all keep their own answers', async () => {
  const server = await start({ ...UNCACHED, views: [{ name: 't', sql: rowsOf(9), acceleration: { enabled: true } }] });
  for (let turn = 0; turn < 13; turn++)
    for (let shape = 0; shape < 70; shape++) {
      const sql = `SELECT max(id) + ${shape} AS n${shape} FROM t WHERE id <= ${turn % 9}`;
      expect(await server.lines(sql)).toEqual([`${shape + (turn % 9)}`]);
    }
});

test('a plan is given up at a write, and made again', async () => {
  const dataset = { from: 'file:t', name: 't', acceleration: { enabled: true, refresh_mode: 'append' } };
  const server = await start({ ...UNCACHED, datasets: [dataset] }, { 't/0.csv': csv('id', [1]) });
  const way = watchWays();
  const ask = (id) => server.lines(`SELECT max(id) FROM t WHERE id > ${id}`);
  await reach('kept', way, ask);
  server.project.write('t/1.csv', csv('id', [2]));
  await server.refresh('t');
  way();
  expect(await ask(0)).toEqual(['2']);
  expect(way()).toBe('parsed');
  await reach('kept', way, ask);
});

test('a write waits for the readers that rely on the rows, and ends their period', async () => {
  const host = await createHost();
  onTestFinished(() => host.stop());
  const accelerator = await host.open('arrow', 'memory', 't');
  const { table } = await host.load(accelerator, 'SELECT 1 AS id');
  const before = table.steadyRows();
  let finish = () => {};
  before.delayWrites(new Promise((resolve) => (finish = resolve)));
  const writing = host.apply(accelerator, { insert: 'SELECT 2 AS id' });
  await eventually(() => expect(table.steadyRows()).toBeUndefined());
  await sleep(50);
  expect(await host.read(table)).toEqual([[1]]);
  finish();
  await writing;
  expect(await host.read(table)).toEqual([[1], [2]]);
  expect([undefined, before]).not.toContain(table.steadyRows());
});
