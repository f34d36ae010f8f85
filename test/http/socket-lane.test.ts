// Queries that are answered straight from the socket must be what the route would have sent.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { AUTH, FILES, podWith, READER } from '../security/support.ts';
import { eventually, servePod } from '../support/runtime.ts';

let server;
beforeAll(async () => {
  server = await servePod(podWith({ auth: AUTH }), FILES);
});
afterAll(() => server.stop());

const TRACE = 'spice-trace-id: 0123456789abcdef0123456789abcdef';
const post = (sql, ...lines) => {
  const key = lines.some((line) => /api-key/i.test(line)) ? [] : [`X-API-Key: ${READER}`];
  const length = `Content-Length: ${Buffer.byteLength(sql)}`;
  return ['POST /v1/sql HTTP/1.1', 'Host: localhost', TRACE, length, ...key, ...lines, '', sql].join('\r\n');
};

/** Sends the pieces one by one, and gives the responses without their dates. */
async function exchange(pieces, count) {
  const socket = connect({ port: new URL(server.url).port, host: '127.0.0.1', noDelay: true });
  await once(socket, 'connect');
  let text = '';
  socket.setEncoding('latin1').on('data', (part) => (text += part));
  for (const piece of pieces) {
    socket.write(piece);
    await sleep(3);
  }
  socket.write('GET /health HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n');
  await once(socket, 'close');
  const responses = text.replace(/^Date: .* GMT\r\n/gm, 'Date\r\n').split(/(?=HTTP\/1\.1 \d{3} )/);
  expect(responses).toHaveLength(count + 1);
  return responses.slice(0, -1);
}

const REQUESTS = [
  post("SELECT 'é😀' AS text"),
  post('FROM range(2000)'),
  post('FROM range(2000)', 'Accept: text/csv', 'Spice-Cache-Key: mine'),
  post('FROM range(2000)', 'Accept-Encoding: gzip'),
  post('{"sql": "SELECT $1", "parameters": [1]}', 'Content-Type: application/json'),
  post('SELECT count(*) FROM range(3000000)', 'Cache-Control: no-cache'),
  post('\ufeffSELECT 1'),
  post('SELECT nope'),
  post('FROM range(2000)', 'X-API-Key: wrong'),
  post('FROM range(2000)', 'Origin: https://elsewhere.example'),
  post(`SELECT 1 /*${post('FROM range(2000)')}*/`),
  'GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n',
];

test('any requests, cut anywhere, get their own answers in order', async () => {
  const alone = async (request) => (await exchange([request], 1))[0];
  const expected = new Map();
  for (const request of [...REQUESTS, ...REQUESTS]) expected.set(request, await alone(request));
  const afterHeads = (request) => request.split(/(?<=\r\n\r\n)/);
  const atInnerRequest = (request) => request.split(/(?=POST |\*\/)/);
  const cuts = fc.constantFrom(...Array(4).fill((request) => [request]), afterHeads, afterHeads, atInnerRequest);
  const steps = fc.array(fc.tuple(fc.constantFrom(...REQUESTS), cuts), { minLength: 6, maxLength: 12 });
  await fc.assert(
    fc.asyncProperty(steps, fc.nat(20), async (drawn, joined) => {
      const pieces = drawn.flatMap(([request, cut]) => cut(request));
      pieces.splice(joined, 2, pieces.slice(joined, joined + 2).join(''));
      expect(await exchange(pieces, drawn.length)).toEqual(drawn.map(([request]) => expected.get(request)));
    }),
    { seed: 5, numRuns: 40 },
  );
});

test('a repeated hit skips the route, and is still counted once', async () => {
  const { metrics } = server.runtime.backend.telemetry;
  const hits = () => metrics.snapshot().find(({ name }) => name === 'results_cache_hits').samples[0].value;
  await exchange([post('SELECT 42')], 1);
  const routed = [];
  const onStart = ({ request }) => routed.push(request.url);
  subscribe('http.server.request.start', onStart);
  onTestFinished(() => unsubscribe('http.server.request.start', onStart));
  await eventually(async () => {
    const before = hits();
    routed.length = 0;
    const whole = post('SELECT 42');
    const halves = post('SELECT 42').split(/(?=SELECT)/);
    await exchange([whole, ...halves, whole, ...halves], 4);
    expect([routed, hits() - before]).toEqual([['/v1/sql', '/v1/sql', '/health'], 4]);
  });
});

const ENDLESS = 'SELECT count(*) FROM range(1000000000000) WHERE value % 7 = 9';

/** A connection that has entered the lane. */
async function inLane({ url }) {
  const socket = connect({ port: new URL(url).port, host: '127.0.0.1', noDelay: true });
  onTestFinished(() => socket.destroy());
  for (const _ of [1, 2, 3]) {
    socket.write(post('SELECT 42'));
    await once(socket, 'data');
    await new Promise(setImmediate);
  }
  return socket.setEncoding('latin1');
}

test('a statement in the lane is listed once, and ends when it is cancelled or its client leaves', async () => {
  const { active } = server.runtime.backend;
  const socket = await inLane(server);
  socket.write(post(ENDLESS));
  await eventually(() => expect(active.list()).toMatchObject([{ sql: ENDLESS }]));
  active.cancel(active.list()[0].id);
  expect((await once(socket, 'data'))[0]).toContain('The query was cancelled on request.');
  socket.write(post(ENDLESS));
  await eventually(() => expect(active.count).toBe(1));
  socket.destroy();
  await eventually(() => expect(active.count).toBe(0));
});

test('a failure in the lane is run and recorded once, with its true time', async () => {
  const sql = "SELECT CAST(value || 'x' AS INT) AS lane FROM range(1)";
  const socket = await inLane(server);
  socket.write(post(sql));
  expect((await once(socket, 'data'))[0]).toMatch(/^HTTP\/1.1 400/);
  const tasks = server.runtime.backend.telemetry.history.tasks();
  expect(tasks.filter(({ input }) => input === sql)).toHaveLength(1);
  expect(tasks.filter(({ input, milliseconds }) => input === 'SELECT 42' && milliseconds === 0)).toEqual([]);
});
