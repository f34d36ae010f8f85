import { readdirSync } from 'node:fs';
import { SpiceClient } from '@spiceai/spice';
import { tableFromIPC } from 'apache-arrow';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { MAX_UNFINISHED_JOBS } from '../../src/query/jobs/jobs.ts';
import { connect } from '../flight/client.ts';
import { failingQuery, servePeople } from '../flight/pod.ts';
import { start } from '../refresh/support.ts';
import { ENDLESS } from '../security/support.ts';
import { eventually } from '../support/runtime.ts';

let server;
let sdk;
beforeAll(async () => {
  server = await servePeople();
  sdk = new SpiceClient({ httpUrl: server.url, flightUrl: server.flightAddress, httpOnly: true, logging: false });
  sdk.setMaxRetries(0);
});
afterAll(() => server.stop());

const post = (path, body, target = server) => target.fetch(path, { method: 'POST', body: JSON.stringify(body) });
const get = async (path, target = server) => (await target.fetch(path)).json();
const submit = async (body, target) =>
  `/v1/queries/${(await (await post('/v1/queries', body, target)).json()).query_id}`;

async function finished(body, target) {
  const path = await submit(body, target);
  await eventually(async () => expect((await get(`${path}/status`, target)).status).not.toBe('RUNNING'));
  return path;
}

test('a result comes in chunks that follow each other, with every digit', async () => {
  const path = await finished({
    sql: 'SELECT i, 9007199254740993 + $1 AS big FROM range(25000) t(i)',
    parameters: [2],
  });
  const report = await get(path);
  expect(report).toMatchObject({
    status: 'SUCCEEDED',
    manifest: {
      format: 'ARROW_IPC',
      total_row_count: 25_000,
      schema: { column_count: 2, columns: [{ name: 'i', type_name: 'Int64', position: 0 }, {}] },
    },
    expires_at: expect.any(String),
  });
  expect(report).not.toHaveProperty('error');
  const seen = [];
  let count = 0;
  for (let chunk = report.result; chunk; chunk = chunk.next_chunk_url && (await get(chunk.next_chunk_url))) {
    expect(chunk).toMatchObject({ chunk_index: count++, row_offset: seen.length, row_count: chunk.data_array.length });
    seen.push(...chunk.data_array.map(({ i }) => i));
  }
  expect([count, seen]).toEqual([report.manifest.total_chunk_count, [...Array(25_000).keys()]]);
  expect(await (await server.fetch(`${path}/results?partition=1`)).text()).toContain('"big":9007199254740995}');
  expect((await server.fetch(`${path}/results/chunks/${count}`)).status).toBe(404);
  expect((await post(`${path}/cancel`)).status).toBe(409);
});

test('no rows is one empty chunk', async () => {
  expect((await get(await finished({ sql: 'SELECT 1 WHERE false' }))).result).toEqual({
    chunk_index: 0,
    row_offset: 0,
    row_count: 0,
    data_array: [],
  });
});

test.each([
  [{ sql: 'SELECT nope' }, /nope/],
  [{ sql: failingQuery(400_000, 390_000) }, /boom/],
  [{ sql: ENDLESS, timeout_seconds: 0.05 }, /timeout_seconds/],
  [{ sql: 'FROM range(100000)', maximum_size: 1000 }, /maximum_size/],
])('a failure leaves no partial result: %j', async (body, message) => {
  const path = await finished(body);
  expect(await get(path)).toMatchObject({ status: 'FAILED', error: { message: expect.stringMatching(message) } });
  expect(await get(path)).not.toHaveProperty('result');
  expect((await server.fetch(`${path}/results`)).status).toBe(500);
});

test.each([
  [{}, "'sql' is missing"],
  [{ sql: 'SELECT 1', timeout_seconds: -1 }, 'above zero'],
  [{ sql: 'SELECT 1', timeout: 1 }, 'unknown key'],
])('refuses %j', async (body, message) => {
  const response = await post('/v1/queries', body);
  expect([response.status, await response.json()]).toEqual([400, { error: expect.stringContaining(message) }]);
});

test('a result is on disk until it expires', async () => {
  const brief = await start({ runtime: { query: { async_result_ttl: '1s', temp_directory: 'scratch' } } });
  const files = () =>
    readdirSync(brief.project.path('scratch'), { recursive: true }).filter((name) => name.endsWith('.arrows'));
  const path = await finished({ sql: 'SELECT 1' }, brief);
  expect(files()).toHaveLength(1);
  await eventually(() => expect(files()).toEqual([]));
  expect(await get(`${path}/status`, brief)).toEqual({ status: 'CLOSED' });
  for (const below of ['', '/results', '/results/chunks/0']) expect((await brief.fetch(path + below)).status).toBe(410);
});

test('too many unfinished queries are refused', async () => {
  const busy = await start({ runtime: { shutdown_timeout: '0s', cpu: { cores: 1 } } });
  for (let count = 0; count < MAX_UNFINISHED_JOBS; count++) await submit({ sql: ENDLESS }, busy);
  const response = await post('/v1/queries', { sql: 'SELECT 1' }, busy);
  expect([response.status, (await response.json()).error]).toEqual([503, expect.stringContaining('the limit')]);
});

test("Spice's SDK submits, lists and cancels", async () => {
  const query = await sdk.queryWithParams('SELECT name FROM people WHERE id = $1', [2]);
  await query.waitForCompletion({ pollIntervalMs: 10 });
  expect((await query.results()).toArray().map(({ name }) => name)).toEqual(['Grace']);
  const endless = await sdk.query(ENDLESS);
  expect((await server.fetch(`/v1/queries/${endless.queryId}/results`)).status).toBe(425);
  expect(await sdk.listQueries({ status: 'running' })).toMatchObject([
    { query_id: endless.queryId, sql_preview: ENDLESS },
  ]);
  await endless.cancel();
  expect(await endless.status()).toBe('CANCELLED');
  expect(await sdk.listActiveQueries()).toEqual([]);
});

test('a running query of any protocol is listed, and can be cancelled', async () => {
  const flight = connect(server.flightAddress);
  onTestFinished(flight.close);
  const overHttp = server.sql(ENDLESS);
  const overFlight = flight.get(`${ENDLESS} + 1`).catch((error) => error.details);
  await eventually(async () => expect(await sdk.listActiveQueries()).toHaveLength(2));
  const active = await sdk.listActiveQueries();
  expect(active.map(({ protocol }) => protocol).sort()).toEqual(['flight', 'http']);
  for (const { query_id: id } of active) await sdk.cancelActiveQuery(id);
  expect([(await overHttp).status, await overFlight]).toEqual([499, 'The query was cancelled on request.']);
  await expect(sdk.cancelActiveQuery(active[0].query_id)).rejects.toThrow('No active query');
  await expect(sdk.cancelActiveQuery('nonsense')).rejects.toThrow('not a valid UUID');
});

test('Flight has the same as actions', async () => {
  const flight = connect(server.flightAddress);
  onTestFinished(flight.close);
  const act = (type, body) => flight.action(type, Buffer.from(JSON.stringify(body)));
  const json = async (type, body) => JSON.parse(await act(type, body));
  const { query_id } = await json('SubmitAsyncQuery', { sql: "SELECT repeat('x', 3000) AS wide FROM range(4000)" });
  await eventually(async () => expect((await json('GetAsyncQueryStatus', { query_id })).status).toBe('SUCCEEDED'));
  const { result } = await json('GetAsyncQueryStatus', { query_id });
  let rows = 0;
  for (let index = 0; index < result.total_chunk_count; index++)
    rows += tableFromIPC(await act('GetAsyncQueryResult', { query_id, chunk_index: index })).numRows;
  expect([rows, result.total_row_count]).toEqual([4000, 4000]);

  const endless = { query_id: (await json('SubmitAsyncQuery', { sql: ENDLESS })).query_id };
  await expect(act('GetAsyncQueryResult', endless)).rejects.toThrow('FAILED_PRECONDITION');
  expect(await json('CancelAsyncQuery', endless)).toMatchObject({ cancelled: true, status: 'CANCELLED' });
});

test('a query beyond the queue is refused at once, and the runtime recovers', async () => {
  const limited = await start({ runtime: { query: { max_concurrent_queries: 1, max_queued_queries: 1 } } });
  const paths = [await submit({ sql: ENDLESS }, limited), await submit({ sql: `${ENDLESS} + 1` }, limited)];
  const queued = () => limited.runtime.backend.telemetry.published(['query_queued_count'])[0].samples[0].value;
  await eventually(() => expect(queued()).toBe(1));
  const refused = await limited.sql('SELECT 1');
  expect([refused.status, await refused.text()]).toEqual([503, expect.stringContaining('max_queued_queries')]);
  for (const path of paths) await post(`${path}/cancel`, undefined, limited);
  expect(await limited.lines('SELECT 1')).toEqual(['1']);
});
