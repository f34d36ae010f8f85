import { EventEmitter, once } from 'node:events';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { changeSchema } from '../../src/contracts/feed.ts';
import { INT32, UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { eventually } from '../support/runtime.ts';
import { ENGINES, restart, start } from './support.ts';

const SCHEMA = [
  { name: 'id', type: INT32 },
  { name: 'a', type: UTF8 },
  { name: 'b', type: UTF8 },
];

/** A connector whose feed replays a list of steps, to put exact sequences before the runtime. */
function scripted(mode) {
  const steps = [];
  const events = new EventEmitter();
  const source = { positions: [], stored: 0 };
  async function* follow({ position, signal }) {
    source.positions.push(position);
    for (let at = Number(position ?? 0); ; source.stored = ++at) {
      while (at >= steps.length) await once(events, 'step', { signal });
      const { kind = mode, rows, caughtUp = true, error, stalls } = steps[at];
      if (error) throw steps.splice(at, 1)[0].error;
      async function* batches() {
        yield batchFromRows(kind === 'changes' ? changeSchema(SCHEMA) : SCHEMA, rows);
        if (stalls) await new Promise(() => steps.splice(at, 1));
      }
      yield {
        kind,
        rows: { kind: 'batches', batches: batches() },
        progress: () => ({ position: `${at + 1}`, caughtUp }),
      };
    }
  }
  const table = {
    schema: SCHEMA,
    refresh: { feeds: { [mode]: { replayable: false, follow, lag: () => source.lag } } },
  };
  connectors.scripted = async () => ({ params: {}, streamsOnly: mode, open: async () => table });
  source.push = (step) => {
    steps.push(step);
    events.emit('step');
  };
  source.store = (step) => {
    source.push(step);
    return eventually(() => expect(source.stored).toBe(steps.length));
  };
  return source;
}

const pod = (acceleration) => ({ datasets: [{ from: 'scripted:t', name: 't', acceleration }] });
const contents = (server) => server.lines('FROM t ORDER BY id, a');

describe.each(ENGINES)('feeds on $engine', (engine) => {
  test('any run of changes, with moved keys and unchanged values, gives the rows of a model', async () => {
    const source = scripted('changes');
    source.push({ kind: 'idle' });
    const server = await start(pod({ ...engine, primary_key: 'id' }));
    const action = fc.record({
      kind: fc.constantFrom(...'set set set set move move delete'.split(' ')),
      truncates: fc.nat(60).map((n) => n === 30),
      id: fc.nat(5),
      to: fc.nat(5),
      kept: fc.constantFrom(null, '010', '001', '011'),
    });
    const model = new Map();
    let serial = 0;
    for (const actions of fc.sample(fc.array(action, { minLength: 1, maxLength: 12 }), { seed: 7, numRuns: 30 })) {
      const rows = [];
      for (const { kind, truncates, id, to, kept } of actions) {
        if (truncates) {
          model.clear();
          rows.push([null, null, null, 'truncate', null]);
        }
        const old = model.get(id);
        const moves = kind === 'move' && old && !model.has(to);
        if (moves || kind === 'delete') {
          model.delete(id);
          rows.push([id, null, null, 'delete', null]);
        }
        if (kind === 'delete') continue;
        const mask = old ? kept : null;
        const sent = [1, 2].map((column) => (mask?.[column] === '1' ? null : `v${++serial}`));
        model.set(
          moves ? to : id,
          sent.map((value, at) => value ?? old[at]),
        );
        rows.push([moves ? to : id, ...sent, moves ? 'move' : 'upsert', mask]);
      }
      await source.store({ rows });
      expect(await contents(server)).toEqual([...model].map(([id, values]) => `${id},${values}`).sort());
    }
  });

  test('a row that leaves the filter of refresh_sql leaves the copy', async () => {
    const source = scripted('changes');
    source.push({
      kind: 'snapshot',
      rows: [
        [1, 'in', 'x'],
        [2, 'out', 'x'],
      ],
    });
    const server = await start(
      pod({ ...engine, primary_key: 'id', refresh_sql: "SELECT id, a FROM t WHERE a = 'in'" }),
    );
    expect(await contents(server)).toEqual(['1,in']);
    await source.store({
      rows: [
        [1, 'out', 'x', 'upsert', null],
        [2, 'in', null, 'upsert', '001'],
      ],
    });
    expect(await contents(server)).toEqual(['2,in']);
  });

  test('the last row of a key wins within one step of an append stream', async () => {
    const source = scripted('append');
    source.push({
      rows: [
        [1, 'a', null],
        [1, 'b', null],
      ],
    });
    const server = await start(pod({ ...engine, primary_key: 'id', on_conflict: { id: 'upsert' } }));
    expect(await contents(server)).toEqual(['1,b,']);
  });
});

test.each(ENGINES.filter(({ mode }) => mode === 'file'))(
  '$engine serves nothing until the first load has caught up, even across a restart',
  async (engine) => {
    const source = scripted('append');
    const first = await start(pod(engine), {}, { ready: false });
    await source.store({ rows: [[1, 'a', null]], caughtUp: false });
    await expect(contents(first)).rejects.toThrow('still loading');
    await first.stop();
    const second = await restart(first.project, { ready: false });
    await eventually(() => expect(source.positions).toEqual([undefined, '1']));
    expect((await second.fetch('/v1/ready')).status).toBe(503);
    await source.store({ kind: 'idle' });
    expect(await contents(second)).toEqual(['1,a,']);
  },
);

test('a broken stream is reported and resumed, while the rows are served', async () => {
  const source = scripted('append');
  source.push({ rows: [[1, 'a', null]] });
  const server = await start(pod({ refresh_retry_enabled: false }));
  source.push({ error: new Error('The broker left') });
  await eventually(async () =>
    expect(await server.dataset('t')).toMatchObject({ status: 'Error', error_message: 'The broker left' }),
  );
  expect(await contents(server)).toEqual(['1,a,']);
  await source.store({ rows: [[2, 'b', null]] });
  expect(await contents(server)).toEqual(['1,a,', '2,b,']);
  await eventually(async () =>
    expect(await server.dataset('t')).toMatchObject({ status: 'Ready', error_message: null }),
  );
});

test.each([
  [undefined, /reads a stream, which must be stored\. Enable acceleration, with refresh_mode changes/],
  [{ enabled: true }, /needs a key\. Set the acceleration's 'primary_key'/],
])('changes with acceleration %j are explained', async (acceleration, message) => {
  scripted('changes');
  const server = await start(pod(acceleration), {}, { ready: false });
  await eventually(async () => expect((await server.dataset('t')).error_message).toMatch(message));
});

test('a first load that stalls is reported and tried again', async () => {
  const source = scripted('changes');
  source.push({ kind: 'snapshot', rows: [[1, 'a', 'b']], stalls: true });
  source.push({ kind: 'snapshot', rows: [[2, 'a', 'b']] });
  const server = await start(pod({ primary_key: 'id', refresh_stall_timeout: '200ms' }));
  expect(server.logs.join('\n')).toContain('The source has stalled');
  expect(await contents(server)).toEqual(['2,a,b']);
});

test("a feed's lag is in the listing and the metrics", async () => {
  const source = scripted('changes');
  source.push({ kind: 'idle' });
  source.lag = { seconds: 1.5, bytes: 2048 };
  const server = await start(pod({ primary_key: 'id' }), {}, { metrics: '127.0.0.1:0' });
  expect(await server.dataset('t')).toMatchObject({ lag_seconds: 1.5, lag_bytes: 2048 });
  const metrics = await (await fetch(`http://${server.runtime.addresses.metrics}/metrics`)).text();
  expect(metrics).toMatch(/dataset_acceleration_lag_seconds{.*dataset="t".*} 1.5\n/);
  expect(metrics).toMatch(/dataset_acceleration_lag_bytes{.*dataset="t".*} 2048\n/);
});
