import { once } from 'node:events';
import { createServer } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { fullScan } from '../../src/contracts/table.ts';
import { INT32, INT64, UTF8 } from '../../src/contracts/types.ts';
import { encapsulatedSchema } from '../../src/encoding/arrow/writer.ts';
import { never } from '../contract/connector-host.ts';
import { eventually, servePod } from '../support/runtime.ts';
import { refusal, rowsMessage, schemaMessage, startGateway } from './gateway.ts';
import { datasetAt, NUMBERS, UNCACHED, useUpstream } from './support.ts';

const world = useUpstream([NUMBERS, { name: 'endless', sql: 'SELECT i AS id FROM range(1000000000000) t(i)' }]);
const SCHEMA = [
  { name: 'c0', type: INT64 },
  { name: 'c1', type: UTF8 },
];
const ids = async (table) => (await world.host.query(table)).map(({ id }) => Number(id));
const gets = () => world.gateway.calls.filter(({ name }) => name === 'doGet');

/** Answers each DoGet with `respond`. */
function onGet(respond) {
  world.gateway.intercept = async (call) => call.name === 'doGet' && (await respond(call)) !== false;
}

async function sendRow({ send }, row = [1n, 'a'], schema = SCHEMA) {
  await send(schemaMessage(schema));
  await send(rowsMessage(schema, [row]));
}

describe('an answer with several endpoints', () => {
  const ticketOf = (id) => ({ ticket: Buffer.from(String(id)) });
  const idIn = ({ request }) => BigInt(Buffer.from(request.ticket).toString());
  const serveTicket = (call) => sendRow(call, [idIn(call), 'a']).then(() => true);

  function split(locations, get = serveTicket) {
    const endpoint = locations.map((uris, id) => ({ ticket: ticketOf(id), location: uris.map((uri) => ({ uri })) }));
    world.gateway.intercept = (call) => (call.name === 'doGet' ? get(call) : call.send({ endpoint }).then(() => true));
  }

  test('is read whole and in order, from wherever each part is', async ({ onTestFinished }) => {
    const table = await world.open();
    const [worker, gone] = await Promise.all([1, 2].map(() => startGateway(world.upstream.flightAddress)));
    onTestFinished(worker.stop);
    gone.stop();
    worker.intercept = serveTicket;
    const there = `grpc+tcp://127.0.0.1:${worker.port}`;
    const home = ['arrow-flight-reuse-connection://?', `grpc+tcp://0.0.0.0:${world.gateway.port}`];
    split([[], [there], [home[0]], [gone.url, there], [home[1]], ['s3://bucket/part', there], []]);
    expect(await ids(table)).toEqual([0, 1, 2, 3, 4, 5, 6]);
    expect(worker.calls.map(idIn).sort()).toEqual([1n, 3n, 5n]);
  });

  test('is asked of Dremio itself, whatever address it gives', async () => {
    const table = await world.open({}, 'dremio');
    split([['grpc+tcp://127.0.0.1:0'], []]);
    expect(await ids(table)).toEqual([0, 1]);
  });

  test('fails when one part does, and stops the others', async () => {
    const table = await world.open();
    world.gateway.reset();
    split([[], [], []], async (call) => {
      if (idIn(call) === 0n) return serveTicket(call);
      if (idIn(call) === 2n) return call.left.then(() => true);
      await eventually(() => expect(gets().map(idIn)).toContain(2n));
      throw refusal('DATA_LOSS', 'a disk is gone');
    });
    await expect(ids(table)).rejects.toThrow('DATA_LOSS: a disk is gone');
    await gets().find((call) => idIn(call) === 2n).left;
  });

  test('may have none, and then the announced schema counts', async () => {
    world.gateway.intercept = ({ send }) => send({ schema: encapsulatedSchema(SCHEMA) }).then(() => true);
    const table = await world.open();
    expect(table.schema).toEqual(SCHEMA);
    expect(await world.count(table)).toBe(0);
  });
});

describe('a failure', () => {
  test.each([
    ['an error', () => Promise.reject(refusal('INTERNAL', 'out of disk')), 'INTERNAL: out of disk'],
    ['a passing error', () => Promise.reject(refusal('UNAVAILABLE', 'moving')), 'is unavailable'],
    ['silence', ({ left }) => left, /sent nothing for 0.5s.*client_timeout/],
    ['a damaged message', ({ send }) => send(Buffer.from([0x12, 0x7f, 1])), 'sent a damaged'],
    ['damaged Arrow data', ({ send }) => send({ dataHeader: Buffer.alloc(9, 1) }), 'Arrow data is damaged'],
    ['a large message', ({ send }) => send(rowsMessage(SCHEMA, [[1n, 'x'.repeat(2e6)]])), 'Raise max_message_size'],
  ])('by %s after the first rows is never a short result, and passes', async (_, fail, message) => {
    const table = await world.open({ client_timeout: '500ms', max_message_size: '1MB' });
    world.gateway.reset();
    const batches = (await table.scan(fullScan(table.schema), never())).batches[Symbol.asyncIterator]();
    let first;
    onGet((call) =>
      sendRow(call)
        .then(() => first)
        .then(() => fail(call)),
    );
    first = batches.next();
    expect((await first).value.length).toBe(1);
    const error = await batches.next().catch((error) => error);
    expect(error.kind).toBe('source');
    expect(error.message).toMatch(message);
    expect(gets()).toHaveLength(1);
    world.gateway.reset();
    expect(await world.count(table)).toBe(10_000);
  });

  test('of the connection in mid-stream is an error, and the next query connects again', async () => {
    const table = await world.open();
    onGet((call) => sendRow(call).then(() => call.left));
    const batches = (await table.scan(fullScan(table.schema), never())).batches[Symbol.asyncIterator]();
    await batches.next();
    world.gateway.goDown();
    await expect(batches.next()).rejects.toThrow('closed the connection before its answer was complete');
    world.gateway.reset();
    await world.gateway.comeBack();
    expect(await world.count(table)).toBe(10_000);
  });

  test.each([
    refusal('UNAVAILABLE', 'busy'),
    refusal('INVALID_ARGUMENT', 'Connection is reset by the server', { 'spiceai-retryable': '1' }),
  ])('before any row is retried up to max_retries: $details', async (failure) => {
    const table = await world.open({ max_retries: 2 }, 'spice.ai');
    let failures = 2;
    onGet(() => failures-- > 0 && Promise.reject(failure));
    expect(await world.count(table)).toBe(10_000);
    failures = 3;
    await expect(world.count(table)).rejects.toThrow(failure.details);
  });

  test('to answer a new connection ends at connect_timeout', async ({ onTestFinished }) => {
    const mute = createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1');
    await once(mute, 'listening');
    onTestFinished(() => void mute.close());
    const dataset = datasetAt(`http://127.0.0.1:${mute.address().port}`, 'numbers', { connect_timeout: '100ms' });
    await expect(world.host.open(dataset)).rejects.toThrow(/Failed to connect .* within 0.1s/);
  });
});

test('takes a column in another type only if no value changes', async () => {
  const table = await world.open();
  const typed = (type, value) => onGet((call) => sendRow(call, [value, 'a'], [{ name: 'c0', type }, SCHEMA[1]]));
  const cents = { kind: 'decimal', precision: 30, scale: 2 };
  typed(INT32, 7);
  expect(await ids(table)).toEqual([7]);
  typed(cents, 700n);
  expect(await ids(table)).toEqual([7]);
  for (const [type, value] of [
    [cents, 701n],
    [cents, 10n ** 25n],
    [UTF8, '7'],
  ]) {
    typed(type, value);
    await expect(ids(table)).rejects.toThrow(/Column 'id' is Int64, but the server sent/);
  }
});

test('passes over messages that hold only metadata', async () => {
  const table = await world.open();
  onGet((call) => call.send({ appMetadata: Buffer.from('50%') }).then(() => sendRow(call)));
  expect(await ids(table)).toEqual([1]);
});

test('reads without a filter that the server rejects, and warns once', async () => {
  const table = await world.open();
  world.gateway.intercept = ({ sql }) => sql.includes('WHERE') && Promise.reject(refusal('INVALID_ARGUMENT', 'syntax'));
  const request = { filters: [{ kind: 'isNotNull', column: 'id' }], limit: 5 };
  expect([await world.count(table, request), await world.count(table, request)]).toEqual([10_000, 10_000]);
  expect(world.host.warnings).toEqual([expect.stringContaining('a filter was rejected')]);
});

test('holds the server back while a reader waits, serves others meanwhile, and stops it on abort', async () => {
  const table = await world.open();
  const message = rowsMessage(SCHEMA, [[1n, 'x'.repeat(500_000)]]);
  let sent = 0;
  onGet(async (call) => {
    world.gateway.intercept = undefined;
    await call.send(schemaMessage(SCHEMA));
    for (; sent < 400 && !call.isCancelled(); sent++) await call.send(message);
  });
  const reader = new AbortController();
  const batches = (await table.scan(fullScan(table.schema), reader.signal)).batches[Symbol.asyncIterator]();
  await batches.next();
  const held = gets().at(-1);
  for (let before = -1; before < sent; await setImmediate()) {
    before = sent;
    expect(await world.count(table)).toBe(10_000);
  }
  expect(sent).toBeLessThan(60);
  reader.abort();
  await held.left;
  await expect(batches.next()).rejects.toMatchObject({ kind: 'cancelled' });
});

describe('through a runtime', () => {
  async function serveDatasets(onTestFinished, url, runtime = {}) {
    const datasets = ['numbers', 'endless'].map((name) => ({ name, ...datasetAt(url, name) }));
    const spice = await servePod({ runtime: { ...UNCACHED, ...runtime }, datasets });
    onTestFinished(spice.stop);
    return spice;
  }

  test('a client that leaves, and a timeout, stop the other runtime', async ({ onTestFinished }) => {
    const spice = await serveDatasets(onTestFinished, world.gateway.url, { query: { timeout: '500ms' } });
    world.gateway.reset();
    await (await spice.sql('SELECT * FROM endless')).body.cancel();
    await gets()[0].left;
    onGet(({ left }) => left);
    await expect(spice.rows('SELECT count(*) FROM endless')).rejects.toThrow(/time/);
    await gets()[1].left;
  });

  test('a sort is made here when the parts of the answer have no order', async ({ onTestFinished }) => {
    const spice = await serveDatasets(onTestFinished, world.gateway.url);
    const ticketFor = (sql) => ({ ticket: Buffer.from(sql) });
    world.gateway.intercept = async ({ sql, send }) => {
      if (!sql) return false;
      const endpoint = ['>=', '<'].map((side) => ({ ticket: ticketFor(`FROM (${sql}) WHERE c0 ${side} 2`) }));
      return send({ endpoint }).then(() => true);
    };
    expect(await spice.rows('SELECT id FROM numbers ORDER BY id LIMIT 3')).toEqual([{ id: 0 }, { id: 1 }, { id: 2 }]);
  });
});
