import { once } from 'node:events';
import { connect as connectSocket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { INT64, UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import {
  CancelFlightInfoRequest,
  CancelFlightInfoResult,
  CancelStatus,
  FlightData,
} from '../../src/encoding/flight/flight.ts';
import { encodeFlightData, flightFormat } from '../../src/encoding/flight/result-format.ts';
import { startFlightServer } from '../../src/server/flight/server.ts';
import { scriptedBackend } from '../support/backend.ts';
import { eventually } from '../support/runtime.ts';
import { connect, plain, tableOf } from './client.ts';
import { failingQuery, servePeople } from './pod.ts';

const ENDLESS = 'SELECT sum(hash(i) % 2) FROM range(1000000000000) t(i)';

describe('with a real engine', () => {
  let server;
  let client;
  beforeAll(async () => {
    // With one turn, a query that went on running would block every later one.
    server = await servePeople({ query: { max_concurrent_queries: 1 }, flight: { max_message_size: '8MiB' } });
    client = connect(server.flightAddress);
  });
  afterAll(async () => {
    client.close();
    await server.stop();
  });

  const answersAgain = async () => expect(await client.rows('SELECT random() < 2 AS free')).toEqual([{ free: true }]);

  test("wide rows arrive under a client's default limit, from the engine and from the cache", async () => {
    const query = "SELECT i, repeat('x', CASE WHEN i < 8 THEN 1500000 ELSE 10 END) AS text FROM range(3000) t(i)";
    for (const expected of ['MISS', 'HIT', 'HIT']) {
      const { table, headers } = await client.fetch(query);
      expect(headers['results-cache-status']).toBe(expected);
      expect([...table.getChild('i')].map(Number)).toEqual([...Array(3000).keys()]);
      expect([7, 8].map((at) => table.getChild('text').get(at).length)).toEqual([1_500_000, 10]);
    }
  });

  test('long results that share buffers stay apart, while other clients stall and leave', async () => {
    const sqlFor = (n) => `SELECT i * ${n} AS v, 'row of result ${n}' AS text FROM range(300000) t(i)`;
    const leave = async (n) => {
      const stream = client.open('doGet', [{ ticket: Buffer.from(sqlFor(n)) }]).on('error', () => {});
      await once(stream, 'readable');
      await read(n + 100);
      stream.cancel();
    };
    const read = async (n) => {
      const { table } = await client.fetch(sqlFor(n));
      expect(table.batches.length).toBeLessThan(300_000 / 2048 / 2);
      expect(new Set(table.getChild('text'))).toEqual(new Set([`row of result ${n}`]));
      const values = table.getChild('v').toArray();
      expect([values.length, values.findIndex((v, at) => v !== BigInt(at * n))]).toEqual([300_000, -1]);
    };
    // The second time they come from the cache.
    for (const _ of [1, 2]) await Promise.all([read(1), leave(2), read(3), leave(4)]);
    await Promise.all([read(1), read(3)]);
  });

  test('one row above 4 MiB goes to a client that allows it, up to max_message_size', async () => {
    const generous = connect(server.flightAddress, { 'grpc.max_receive_message_length': -1 });
    onTestFinished(generous.close);
    expect((await generous.rows("SELECT repeat('x', 5000000) AS a"))[0].a).toHaveLength(5_000_000);
    await expect(generous.rows("SELECT repeat('x', 9000000)")).rejects.toThrow(/Raise runtime.flight.max_message_size/);
    await expect(generous.get(' '.repeat(9_000_000))).rejects.toMatchObject({ code: status.RESOURCE_EXHAUSTED });
  });

  test('a query that fails after a million rows fails visibly and is not cached', async () => {
    const query = failingQuery(3_000_000, 2_500_000);
    const error = await client.get(query).catch((caught) => caught);
    expect(error).toMatchObject({ code: status.INVALID_ARGUMENT, details: expect.stringContaining('boom') });
    expect(tableOf(error.received).numRows).toBeGreaterThan(1_000_000);
    await expect(client.get(query, { 'cache-control': 'only-if-cached' })).rejects.toMatchObject({
      code: status.NOT_FOUND,
    });
  });

  test('a deadline cancels the query', async () => {
    const late = client.call('doGet', [{ ticket: Buffer.from(ENDLESS) }], {}, { deadline: Date.now() + 200 });
    await expect(late).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
    await answersAgain();
  });

  test('CancelFlightInfo stops the DoGet of that FlightInfo', async () => {
    const info = await client.info(plain(ENDLESS));
    const other = await client.info(plain(ENDLESS));
    const cancel = async (target) =>
      CancelFlightInfoResult.decode(
        await client.action('CancelFlightInfo', CancelFlightInfoRequest.encode({ info: target })),
      );
    const reading = client.get(info.endpoint[0].ticket).catch((caught) => caught);
    expect(await cancel(other)).toEqual({ status: CancelStatus.notCancellable });
    await eventually(async () => expect(await cancel(info)).toEqual({ status: CancelStatus.cancelled }));
    expect(await reading).toMatchObject({ code: status.CANCELLED });
    await answersAgain();
  });
});

describe('with a scripted query service', () => {
  const schema = [{ name: 'n', type: INT64 }];
  const part = encodeFlightData(Buffer.from('header'), [Buffer.alloc(256 * 1024)]);

  /** Serves results of `length` large parts, and records how far each has been read. */
  async function serveParts(length, overrides = {}) {
    const seen = { parts: 0, signal: undefined, logs: [] };
    async function* rest() {
      for (; seen.parts < length; seen.parts++) yield part;
    }
    const queries = {
      async execute(_request, _format, { signal }) {
        seen.signal = signal;
        return { schema, parts: [], rest: rest() };
      },
      ...overrides,
    };
    const write = (line) => seen.logs.push(line);
    const backend = scriptedBackend(queries, write);
    const server = await startFlightServer(backend, { host: '127.0.0.1', port: 0 });
    const client = connect(`127.0.0.1:${server.address.port}`);
    onTestFinished(async () => {
      client.close();
      await server.close(0);
    });
    const read = async () => {
      const stream = client.open('doGet', [{ ticket: Buffer.from('q') }]).on('error', () => undefined);
      await once(stream, 'readable');
      return stream;
    };
    return { seen, server, client, backend, read };
  }

  test('a client that does not read holds the query back, and leaving cancels it', async () => {
    const { seen, client, read } = await serveParts(10_000);
    const stream = await read();
    for (let turn = 0; turn < 50; turn++) await client.call('listActions', [{}]);
    expect(seen.parts).toBeLessThan(100);
    expect(seen.signal.aborted).toBe(false);
    stream.cancel();
    await eventually(() => expect(seen.signal.aborted).toBe(true));
    await setImmediate();
    expect(seen.logs).toEqual([expect.stringContaining('client left')]);
  });

  test('closing lets a running call finish', async () => {
    const { server, read } = await serveParts(200);
    const stream = await read();
    const closed = server.close(60_000);
    expect(await stream.toArray()).toHaveLength(200);
    await closed;
    await expect(once(connectSocket(server.address.port, '127.0.0.1'), 'connect')).rejects.toThrow('ECONNREFUSED');
  });

  test('closing does not wait for idle or silent connections', async () => {
    const { server, client } = await serveParts(0);
    const silent = connectSocket(server.address.port, '127.0.0.1').on('error', () => undefined);
    onTestFinished(() => void silent.destroy());
    await once(silent, 'connect');
    await client.call('listActions', [{}]);
    await expect(server.close(3_600_000)).resolves.toBeUndefined();
  });

  test('closing breaks off a call that outlasts the grace period', async () => {
    const { seen, server, read } = await serveParts(10_000);
    const stream = await read();
    await server.close(10);
    await expect(stream.toArray()).rejects.toHaveProperty('code');
    await eventually(() => expect(seen.signal.aborted).toBe(true));
  });

  test('a result whose columns changed since GetFlightInfo is refused', async () => {
    const { seen, client } = await serveParts(1, { columnsOf: async () => [{ name: 'n', type: UTF8 }] });
    await expect(client.fetch('q')).rejects.toMatchObject({ code: status.ABORTED, received: [] });
    expect(seen.signal.aborted).toBe(true);
  });

  test('an unexpected error goes to the log, not to the client', async () => {
    const { seen, client } = await serveParts(0, { execute: () => Promise.reject(new Error('hunter2')) });
    await expect(client.get('q')).rejects.toMatchObject({
      code: status.INTERNAL,
      details: expect.not.stringContaining('hunter2'),
    });
    expect(seen.logs).toEqual([expect.stringContaining('hunter2')]);
  });

  test('a port in use is one clear line', async () => {
    const { server, backend } = await serveParts(0);
    await expect(startFlightServer(backend, server.address)).rejects.toThrow(
      `Cannot serve Flight on 127.0.0.1:${server.address.port}: the port is already in use. Choose another address with --flight-endpoint.`,
    );
  });
});

test('slicing and joining keep every row, in messages within the limit', () => {
  const schema = [{ name: 'text', type: UTF8 }];
  const text = fc.option(fc.oneof(fc.nat(700), fc.nat(3)).map((length) => 'x'.repeat(length)));
  const groups = fc.array(fc.oneof(fc.array(text, { size: 'medium' }), fc.array(text, { maxLength: 2 })));
  fc.assert(
    fc.property(groups, fc.integer({ min: 1024, max: 8192 }), (values, limit) => {
      const encoder = flightFormat(limit).createEncoder(schema);
      const batches = values.map((group) =>
        batchFromRows(
          schema,
          group.map((value) => [value]),
        ),
      );
      const parts = [...batches.flatMap((batch) => encoder.push(batch)), ...encoder.finish()];
      expect(Math.max(...parts.map((message) => message.length))).toBeLessThanOrEqual(limit);
      expect([...tableOf(parts.map(FlightData.decode)).getChild('text')]).toEqual(values.flat());
    }),
    { seed: 5, numRuns: 100 },
  );
});
