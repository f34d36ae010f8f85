import { expect, onTestFinished, test } from 'vitest';
import { MAX_CACHE_HITS } from '../../src/telemetry/task-history.ts';
import { connect } from '../flight/client.ts';
import { start } from '../refresh/support.ts';
import { FILES, podWith } from '../security/support.ts';
import { eventually, servePod } from '../support/runtime.ts';

const TRACE = '0af7651916cd43dd8448eb211c80319c';
const tasks = (server, where) =>
  server.rows(`SELECT * FROM runtime.task_history WHERE ${where} ORDER BY start_time, parent_span_id NULLS FIRST`);
const ofTrace = (server, trace = TRACE) => tasks(server, `trace_id = '${trace}'`);
const withHistory = (settings) => start(podWith({ task_history: settings }), FILES);

test("has Spice's columns, and is listed", async () => {
  const server = await withHistory({});
  expect((await server.lines('DESCRIBE runtime.task_history')).map((line) => line.split(',')[0]).join(' ')).toBe(
    'trace_id span_id parent_span_id task input captured_output start_time end_time execution_duration_ms error_message labels',
  );
  expect(await server.lines('SHOW TABLES')).toContain('spice,runtime,task_history,BASE TABLE');
});

test("a query joins its caller's trace, and so do its hit and its failure", async () => {
  const server = await withHistory({ captured_output: 'truncated' });
  const traceparent = `00-${TRACE}-b7ad6b7169203331-01`;
  for (const sql of ['FROM range(10)', 'FROM range(10)', 'SELECT nope']) {
    expect((await server.sql(sql, { traceparent })).headers.get('spice-trace-id')).toBe(TRACE);
  }
  const found = await ofTrace(server);
  expect(found).toHaveLength(3);
  const common = { task: 'sql_query', parent_span_id: 'b7ad6b7169203331' };
  for (const own of [
    {
      captured_output: '[{"value":0},{"value":1},{"value":2}]',
      labels: { protocol: 'http', plan: 'engine', rows_produced: '10' },
    },
    { input: 'FROM range(10)', labels: { protocol: 'http', results_cache_hit: 'true', rows_produced: '10' } },
    { input: 'SELECT nope', error_message: expect.stringContaining('nope') },
  ])
    expect(found).toContainEqual(expect.objectContaining({ ...common, ...own }));
});

test('a Flight query is recorded once, when its last row has gone', async () => {
  const server = await withHistory({});
  const flight = connect(server.flightAddress);
  onTestFinished(flight.close);
  for (const sql of ['FROM range(500000)', 'SELECT 1', 'SELECT 1'])
    await flight.fetch(sql, { 'spice-trace-id': TRACE });
  const found = await ofTrace(server);
  expect(found).toHaveLength(3);
  expect(found[0].labels).toEqual({ protocol: 'flight', plan: 'engine', rows_produced: '500000' });
});

test('calls to a source are children of their query or refresh', async () => {
  const upstream = await servePod(podWith({}), FILES);
  onTestFinished(upstream.stop);
  const remote = { from: 'flightsql:people', params: { flightsql_endpoint: `grpc://${upstream.flightAddress}` } };
  const server = await start({
    datasets: [
      { ...remote, name: 'remote' },
      { ...remote, name: 'copy', acceleration: { enabled: true } },
    ],
  });
  async function treeOf(digit, send) {
    const trace = digit.repeat(32);
    await send({ 'spice-trace-id': trace });
    return eventually(async () => {
      const [parent, child] = await ofTrace(server, trace);
      expect(child.parent_span_id).toBe(parent.span_id);
      return [parent.task, child.task, child.labels.datasets];
    });
  }
  expect(await treeOf('1', (headers) => server.rows('SELECT id FROM remote WHERE id > 1', headers))).toEqual([
    'sql_query',
    'source_query',
    'remote',
  ]);
  expect(await treeOf('2', (headers) => server.rows('FROM remote JOIN copy USING (id)', headers))).toEqual([
    'sql_query',
    'source_scan',
    'remote',
  ]);
  const refresh = (headers) => server.fetch('/v1/datasets/copy/acceleration/refresh', { method: 'POST', headers });
  expect(await treeOf('3', refresh)).toEqual(['acceleration_refresh', 'source_scan', 'copy']);
});

test('a flood of cache hits is bounded, and pushes out no other task', async () => {
  const server = await withHistory({});
  for (let count = 0; count < MAX_CACHE_HITS + 50; count++) await server.rows('SELECT 1');
  expect(await tasks(server, "input = 'SELECT 1'")).toHaveLength(MAX_CACHE_HITS + 1);
  expect(await tasks(server, "task = 'acceleration_refresh'")).toHaveLength(1);
  await server.rows(`SELECT '${'x'.repeat(100_000)}'`);
  expect(await server.lines('SELECT max(length(input)) FROM runtime.task_history')).toEqual(['4099']);
});

test('captures a plan', async () => {
  const server = await withHistory({ captured_plan: 'explain' });
  await server.rows('SELECT name FROM people WHERE id = 1', { 'spice-trace-id': TRACE });
  await eventually(async () =>
    expect((await ofTrace(server))[1]).toMatchObject({
      task: 'plan',
      captured_output: expect.stringContaining('people'),
    }),
  );
});

test('keeps only what its settings ask for', async () => {
  const slowOnly = await withHistory({ min_sql_duration: '1m' });
  await slowOnly.rows('SELECT 1');
  expect(await tasks(slowOnly, "task = 'sql_query'")).toEqual([]);
  const brief = await withHistory({ retention_period: '200ms' });
  await eventually(async () => expect(await tasks(brief, "task = 'acceleration_refresh'")).toEqual([]));
  await expect(tasks(await withHistory({ enabled: false }), 'true')).rejects.toThrow('not found');
});
