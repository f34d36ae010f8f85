import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startHttpServer } from '../../src/server/http/server.ts';
import { scriptedBackend } from '../support/backend.ts';
import { eventually } from '../support/runtime.ts';
import { curl, failingQuery, openSocket, rawPost, reply, servePeople } from './support.ts';

const ENDLESS = 'SELECT sum(hash(i) % 2) FROM range(1000000000000) t(i)';
const BODY_LIMIT = 128 * 2 ** 20;

describe('with a real engine', () => {
  let server;
  beforeAll(async () => {
    // With one turn, a query that went on running would block every later one.
    server = await servePeople({ output_level: 'verbose', query: { max_concurrent_queries: 1 } });
  });
  afterAll(() => server.stop());

  const answersAgain = async () => expect(await server.rows('SELECT random() < 2 AS free')).toEqual([{ free: true }]);
  const departures = () => server.logs.filter((line) => line.includes('client left')).length;

  test('a large result is streamed whole, from the engine and from the cache', async () => {
    const expected = JSON.stringify(Array.from({ length: 200_000 }, (_, i) => ({ i })));
    for (const status of ['MISS', 'HIT', 'HIT']) {
      const response = await server.sql('SELECT i FROM range(200000) t(i)');
      expect(response.headers.get('results-cache-status')).toBe(status);
      expect((await response.text()) === expected).toBe(true);
    }
  });

  test('rows printed on other threads keep their order and content, in batches of any size', async () => {
    const sql = `SELECT i, repeat('x', CASE WHEN i % 50000 < 3000 THEN 400 ELSE i % 9 + 1 END) AS s,
      CASE WHEN i % 5 > 0 THEN DATE '1970-01-01' + CAST(i % 9000 AS INT) END AS d FROM range(210000) t(i)`;
    const rows = Array.from({ length: 210_000 }, (_, i) => ({
      i,
      s: 'x'.repeat(i % 50_000 < 3000 ? 400 : (i % 9) + 1),
      d: i % 5 > 0 ? new Date((i % 9000) * 86_400_000).toISOString().slice(0, 10) : null,
    }));
    const text = async (accept) => (await server.sql(sql, { accept, 'cache-control': 'no-cache' })).text();
    const [json, csv] = await Promise.all([text('application/json'), text('text/csv')]);
    expect(json === JSON.stringify(rows)).toBe(true);
    expect(csv === `i,s,d\n${rows.map((row) => `${Object.values(row).join()}\n`).join('')}`).toBe(true);
  });

  test('a query that fails early gets an error status', async () => {
    expect(await reply(server.sql(failingQuery(20_000, 10_000)))).toEqual([400, expect.stringContaining('boom')]);
  });

  test('a query that fails after a million rows breaks the response, is logged and is not cached', async () => {
    const sql = failingQuery(3_000_000, 2_500_000);
    const response = await server.sql(sql, { accept: 'text/csv' });
    let bytes = 0;
    const read = async () => {
      for await (const chunk of response.body) bytes += chunk.length;
    };
    await expect(read()).rejects.toThrow('terminated');
    expect(bytes / '1\n'.length).toBeGreaterThan(1_000_000);
    expect(server.logs.at(-1)).toMatch(/ERROR .*boom/);
    expect(await reply(server.sql(sql, { 'cache-control': 'only-if-cached' }))).toEqual([
      400,
      expect.stringContaining('not in the cache'),
    ]);
  });

  test.each(['--http1.1', '--http1.0'])('curl %s reports such a failure', async (version) => {
    const sent = curl(`${server.url}/v1/sql`, version, '-d', failingQuery(2_000_000, 1_500_000));
    // A transfer cut short, or a connection reset.
    expect([18, 56]).toContain(await sent.catch((error) => error.code));
  });

  test.each([
    ['before the first row', rawPost(ENDLESS), 1],
    ['with a second request waiting behind the first', rawPost(ENDLESS) + rawPost(`${ENDLESS} WHERE i > 0`), 2],
  ])('a client that leaves %s cancels its work', async (_, requests, count) => {
    const before = departures();
    const { socket } = await openSocket(server.url);
    socket.write(requests);
    for (let turn = 0; turn < 20; turn++) await reply(server.fetch('/health'));
    socket.destroy();
    await eventually(() => expect(departures()).toBe(before + count));
    await answersAgain();
  });

  test('a client that leaves part-way through a result cancels its query', async () => {
    const before = departures();
    const { socket } = await openSocket(server.url);
    socket.write(rawPost('SELECT i FROM range(1000000000000) t(i)'));
    await once(socket, 'data');
    socket.destroy();
    await eventually(() => expect(departures()).toBe(before + 1));
    await answersAgain();
  });

  test('pipelined requests are answered in order, cached or not', async () => {
    await server.rows('SELECT 2 AS n');
    const { socket, received } = await openSocket(server.url);
    socket.write(['SELECT 1 AS n', 'SELECT 2 AS n', 'SELECT 3 AS n'].map(rawPost).join(''));
    await eventually(() => expect(received().match(/(?<="n":)\d/g)).toEqual(['1', '2', '3']));
  });

  test.each(['/v1/sql', '/v1/datasets/people/acceleration/refresh'])(
    '%s refuses a declared size above the limit',
    async (path) => {
      const { socket, received, closed } = await openSocket(server.url);
      socket.write(`POST ${path} HTTP/1.1\r\nhost: x\r\ncontent-length: ${BODY_LIMIT + 1}\r\n\r\n`);
      await closed;
      expect(received()).toMatch(/^HTTP\/1.1 413 .*limit of 128 MiB/s);
    },
  );

  test('a body of undeclared size is refused when it passes the limit', async () => {
    const { socket, received, closed } = await openSocket(server.url);
    const megabyte = Buffer.from(`100000\r\n${' '.repeat(2 ** 20)}\r\n`);
    socket.write('POST /v1/sql HTTP/1.1\r\nhost: x\r\ntransfer-encoding: chunked\r\n\r\n');
    for (let sent = 0; sent < BODY_LIMIT; sent += 2 ** 20) socket.write(megabyte);
    socket.write('1\r\n \r\n');
    await closed;
    expect(received()).toMatch(/^HTTP\/1.1 413 /);
    await answersAgain();
  });
});

describe('with a scripted query service', () => {
  const part = Buffer.alloc(256 * 1024);

  /** Serves results of `length` large parts, and records how far each has been read. */
  async function serveParts(length, overrides = {}) {
    const seen = { parts: 0, signal: undefined, logs: [] };
    async function* rest() {
      for (; seen.parts < length; seen.parts++) yield part;
    }
    const queries = {
      async execute(_request, _format, { signal }) {
        seen.signal = signal;
        return { schema: [], parts: [part], rest: rest() };
      },
      ...overrides,
    };
    const write = (line) => seen.logs.push(line);
    const backend = scriptedBackend(queries, write);
    const server = await startHttpServer(backend, { host: '127.0.0.1', port: 0 }, { cache: {} });
    onTestFinished(() => server.close(0));
    const url = `http://127.0.0.1:${server.address.port}`;
    return { seen, server, url, post: () => fetch(`${url}/v1/sql`, { method: 'POST', body: 'q' }) };
  }

  test('a client that does not read holds the query back', async () => {
    const { seen, url, post } = await serveParts(10_000);
    const response = await post();
    for (let turn = 0; turn < 50; turn++) await reply(fetch(`${url}/health`));
    expect(seen.parts).toBeLessThan(200);
    await response.body.cancel();
    await eventually(() => expect(seen.signal.aborted).toBe(true));
  });

  test('closing lets a running response finish, and does not wait for idle connections', async () => {
    const { server, url, post } = await serveParts(200);
    const silent = await openSocket(url);
    const response = await post();
    const closed = server.close(3_600_000);
    expect((await response.arrayBuffer()).byteLength).toBe(201 * part.length);
    await Promise.all([closed, silent.closed]);
  });

  test('closing breaks off a response that outlasts the grace period', async () => {
    const { seen, server, post } = await serveParts(10_000);
    const response = await post();
    await server.close(10);
    await expect(response.arrayBuffer()).rejects.toThrow('terminated');
    expect(seen.signal.aborted).toBe(true);
  });

  test('an unexpected error goes to the log, not to the client', async () => {
    const { seen, post } = await serveParts(0, { execute: () => Promise.reject(new Error('hunter2')) });
    expect(await reply(post())).toEqual([500, expect.not.stringContaining('hunter2')]);
    expect(seen.logs).toEqual([expect.stringContaining('hunter2')]);
  });
});
