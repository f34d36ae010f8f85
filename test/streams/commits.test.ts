import { EventEmitter, once } from 'node:events';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { Commits } from '../../src/catalog/commits.ts';
import { changeSchema } from '../../src/contracts/feed.ts';
import { StepGroup } from '../../src/contracts/step-group.ts';
import { INT32 } from '../../src/contracts/types.ts';
import { Workspace } from '../../src/datasets/copy/workspace.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { restart, start } from '../refresh/support.ts';
import { eventually } from '../support/runtime.ts';

const SCHEMA = [
  { name: 'id', type: INT32 },
  { name: 'amount', type: INT32 },
];

/** A connector whose tables share one stream, to put exact groups of steps before the runtime. */
function scriptedStream({ keyIsDeferrable = false } = {}) {
  const events = new EventEmitter().setMaxListeners(0);
  const inboxes = new Map();
  let position = 0;

  async function* follow(name, { signal }) {
    const inbox = [];
    inboxes.set(name, inbox);
    try {
      for (;;) {
        while (inbox.length === 0) await once(events, 'step', { signal });
        yield inbox[0].step;
        inbox.shift().done();
      }
    } finally {
      inboxes.delete(name);
      for (const { step, done } of inbox) {
        step.group?.leave();
        done();
      }
    }
  }

  function send(name, kind, rows, group) {
    async function* batches() {
      yield batchFromRows(kind === 'changes' ? changeSchema(SCHEMA) : SCHEMA, rows);
    }
    const progress = () => ({ position: `${position}`, caughtUp: true });
    const step = { kind, rows: { kind: 'batches', batches: batches() }, group: group?.join(), progress };
    return new Promise((done) => {
      inboxes.get(name).push({ step, done });
      events.emit('step');
    });
  }

  async function together(kind, tables) {
    const group = new StepGroup();
    group.position = `${++position}`;
    await Promise.all(Object.entries(tables).map(([name, rows]) => send(name, kind, rows, group)));
  }

  connectors.scripted = async () => ({
    params: {},
    streamsOnly: 'changes',
    open: async ({ path }) => ({
      schema: SCHEMA,
      refresh: {
        feeds: { changes: { stream: 'log', key: ['id'], keyIsDeferrable, follow: (options) => follow(path, options) } },
      },
    }),
  });
  return {
    followed: (...names) => eventually(() => expect([...inboxes.keys()]).toEqual(expect.arrayContaining(names))),
    snapshot: (name, rows) => send(name, 'snapshot', rows),
    align: (...names) => together('idle', Object.fromEntries(names.map((name) => [name, []]))),
    commit: (tables) => together('changes', tables),
  };
}

const set = (id, amount) => [id, amount, 'upsert', null];
const remove = (id, amount = null) => [id, amount, 'delete', null];
const TOTAL = 'SELECT (SELECT sum(amount) FROM a) + (SELECT sum(amount) FROM b) AS total';
/** A table function has no index, so the engine runs the query. */
const inEngine = (sql) => `SELECT q.* FROM (${sql}) q, range(1)`;
const UNCACHED = { 'cache-control': 'no-cache' };

async function bank(accelerations, extra = {}) {
  const stream = scriptedStream();
  const datasets = ['a', 'b'].map((name, at) => ({ from: `scripted:${name}`, name, acceleration: accelerations[at] }));
  const server = await start({ datasets, ...extra }, {}, { ready: false });
  await stream.followed('a', 'b');
  await Promise.all([stream.snapshot('a', [[1, 100]]), stream.snapshot('b', [[1, 0]])]);
  await stream.align('a', 'b');
  return { stream, server };
}

const ARROW = { engine: 'arrow' };
const inFile = (engine) => ({ engine, mode: 'file' });

describe('a transaction over two tables', () => {
  test.each([
    ['arrow', ARROW, ARROW],
    ['one duckdb file', inFile('duckdb'), inFile('duckdb')],
    ['one sqlite file', inFile('sqlite'), inFile('sqlite')],
    ['cayenne', inFile('cayenne'), inFile('cayenne')],
    ['arrow and sqlite', ARROW, inFile('sqlite')],
    ['duckdb and cayenne', inFile('duckdb'), inFile('cayenne')],
    ['arrow and turso', ARROW, inFile('turso')],
  ])('is never seen in part on %s', async (_, ...accelerations) => {
    const { stream, server } = await bank(accelerations);
    const queries = [TOTAL, 'SELECT a.amount + b.amount AS total FROM a JOIN b USING (id)', inEngine(TOTAL)];
    let isWriting = true;
    const reading = queries.flatMap((sql) =>
      [{}, UNCACHED].map(async (headers) => {
        const seen = new Set();
        do seen.add(JSON.stringify(await server.rows(sql, headers)));
        while (isWriting);
        return [...seen];
      }),
    );
    // The row's key moves too, so a join that took its keys from another commit would find nothing.
    for (let id = 2; id <= 30; id++) {
      await stream.commit({ a: [remove(id - 1), set(id, 100 - id)], b: [remove(id - 1), set(id, id)] });
    }
    isWriting = false;
    expect(await Promise.all(reading)).toEqual(Array(6).fill(['[{"total":100}]']));
    expect(await server.rows('FROM b')).toEqual([{ id: 30, amount: 30 }]);
  });

  test('is never seen in part by an accelerated view', async () => {
    const views = [{ name: 'v', sql: TOTAL, acceleration: { enabled: true } }];
    const { stream, server } = await bank([ARROW, inFile('sqlite')], { views });
    await eventually(() => server.rows('FROM v'));
    for (let amount = 1; amount <= 60; amount++) {
      await stream.commit({ a: [set(1, 100 - amount)], b: [set(1, amount)] });
      expect(await server.rows('FROM v')).toEqual([{ total: 100 }]);
    }
  });

  test.each(['duckdb', 'sqlite', 'cayenne'])('is whole in %s after a restart', async (engine) => {
    const { stream, server } = await bank([inFile(engine), inFile(engine)]);
    await stream.commit({ a: [set(1, 60)], b: [set(1, 40)] });
    await server.stop();
    const again = await restart(server.project);
    await stream.followed('a', 'b');
    await stream.align('a', 'b');
    expect(await again.rows('SELECT a.amount AS a, b.amount AS b FROM a, b')).toEqual([{ a: 60, b: 40 }]);
  });

  test('is published once, with its position and the old and new rows', async () => {
    const recorded = vi.spyOn(Commits.prototype, 'record');
    const opened = vi.spyOn(Workspace, 'lend');
    onTestFinished(() => vi.restoreAllMocks());
    const { stream } = await bank([ARROW, inFile('sqlite')]);
    const [commits] = recorded.mock.contexts;
    const [[engine]] = opened.mock.calls;
    const read = async (rows) =>
      'sql' in rows ? (await engine.rows(`FROM ${rows.sql}`)).map(({ amount }) => amount) : rows.rowCount;
    for (const [replica] of recorded.mock.calls) replica.keepsOldRows = true;
    const published = [];
    commits.listen(async ({ position, changes }) => {
      const tables = [...changes.values()].map(async (each) => [
        await read(each.removed),
        await read(each.change.insert),
      ]);
      published.push({ position, tables: (await Promise.all(tables)).sort() });
    });
    await stream.commit({ a: [set(1, 60)], b: [set(1, 30), set(2, 10)] });
    expect(published).toEqual([
      {
        position: '2',
        tables: [
          [[0], 2],
          [[100], 1],
        ],
      },
    ]);
  });
});

test('a table that fails leaves the others following, and is not read with them until it has caught up', async () => {
  const { stream, server } = await bank([inFile('duckdb'), inFile('duckdb')]);
  await stream.commit({ a: [set(1, 60)], b: [set(null, 40)] });
  expect(await server.rows('FROM a')).toEqual([{ id: 1, amount: 60 }]);
  expect(await server.rows('FROM b')).toEqual([{ id: 1, amount: 0 }]);
  await eventually(async () => expect((await server.dataset('b')).error_message).toMatch('no value for its key'));

  const total = server.rows(TOTAL);
  await stream.followed('b');
  await stream.snapshot('b', [[1, 45]]);
  await stream.commit({ a: [set(1, 50)], b: [set(1, 50)] });
  expect(await total).toEqual([{ total: 100 }]);
});

test.each([
  ['a few', 0],
  ['many', 5000],
])('%s changes give the rows of a model', async (_, padding) => {
  const { stream, server } = await bank([ARROW, ARROW]);
  const model = new Map([[1, 100]]);
  const change = fc.tuple(fc.nat(5), fc.option(fc.nat(99), { freq: 3 }));
  for (const changes of fc.sample(fc.array(change, { minLength: 1, maxLength: 12 }), { seed: 3, numRuns: 20 })) {
    for (const [id, amount] of changes) amount === null ? model.delete(id) : model.set(id, amount);
    const rows = changes.map(([id, amount]) => (amount === null ? remove(id) : set(id, amount)));
    await stream.commit({ a: [...Array(padding).fill(remove(-1)), ...rows] });
    expect(await server.lines('FROM a ORDER BY id')).toEqual([...model].map(String).sort());
  }
});

test('the engine reads what the indexes hold, however many commits it has yet to take', async () => {
  const { stream, server } = await bank([ARROW, ARROW]);
  expect((await server.rows(`EXPLAIN ${inEngine('FROM a')}`)).at(-1).plan).toBe('engine');
  const model = new Map([[1, 100]]);
  const change = fc.tuple(fc.nat(1500), fc.option(fc.nat(99), { freq: 4 }));
  const commits = fc.array(fc.array(change, { minLength: 1, maxLength: 900, size: 'max' }), { maxLength: 12 });
  for (const run of fc.sample(commits, { seed: 5, numRuns: 12 })) {
    for (const changes of run) {
      for (const [id, amount] of changes) amount === null ? model.delete(id) : model.set(id, amount);
      await stream.commit({ a: changes.map(([id, amount]) => (amount === null ? remove(id) : set(id, amount))) });
    }
    const numbered = inEngine('SELECT *, row_number() OVER () AS n FROM a');
    const rows = await server.lines(`SELECT id, amount FROM (${numbered}) ORDER BY n`);
    expect(rows).toEqual(await server.lines('FROM a'));
    expect(rows.sort()).toEqual([...model].map(String).sort());
  }
});

test('rows that share a deferrable key inside a transaction all arrive', async () => {
  const stream = scriptedStream({ keyIsDeferrable: true });
  const server = await start(
    { datasets: [{ from: 'scripted:a', name: 'a', acceleration: ARROW }] },
    {},
    { ready: false },
  );
  await stream.followed('a');
  await stream.snapshot('a', [
    [1, 10],
    [2, 20],
    [3, 30],
  ]);
  const shifted = [1, 2, 3].flatMap((id) => [remove(id, 10 * id), set(id + 1, 10 * id)]);
  await stream.commit({ a: [...shifted, set(2, 99), remove(2, 99)] });
  expect(await server.lines('FROM a ORDER BY id')).toEqual(['2,10', '3,20', '4,30']);
});
