/* What gRPC's clients do not let a test send, over bare HTTP/2. */
import { once } from 'node:events';
import { connect } from 'node:http2';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { FLIGHT_METHODS } from '../../src/encoding/flight/flight.ts';
import { servePod } from '../support/runtime.ts';

let [server, session] = [];
beforeAll(async () => {
  server = await servePod({ runtime: { flight: { max_message_size: '64KiB' } } });
  session = connect(`http://${server.flightAddress}`);
});
afterAll(() => session.close() ?? server.stop());

const ticket = (sql) => FLIGHT_METHODS.doGet.request.encode({ ticket: Buffer.from(sql) });

function framed(message, flag = 0) {
  const prefix = Buffer.alloc(5, flag);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

async function call(pieces, headers = {}) {
  const stream = session.request({
    ':method': 'POST',
    ':path': FLIGHT_METHODS.doGet.path,
    'content-type': 'application/grpc',
    ...headers,
  });
  const closed = once(stream, 'close');
  const reply = {};
  const body = [];
  for (const event of ['response', 'trailers']) stream.on(event, (each) => Object.assign(reply, each));
  stream.on('data', (chunk) => body.push(chunk));
  for (const piece of pieces) await new Promise((resolve) => stream.write(piece, resolve));
  stream.end();
  await closed;
  return {
    http: reply[':status'],
    code: Number(reply['grpc-status']),
    text: decodeURIComponent(reply['grpc-message'] ?? Buffer.concat(body).includes('hello')),
  };
}

test('takes a message that comes a byte at a time, or compressed', async () => {
  const message = ticket("SELECT 'hello'");
  const answered = { http: 200, code: 0, text: 'true' };
  expect(await call([...framed(message)].map((byte) => Buffer.of(byte)))).toEqual(answered);
  expect(await call([framed(gzipSync(message), 1)], { 'grpc-encoding': 'gzip' })).toEqual(answered);
});

test.each([
  ['no message', [], {}, 3, 'holds no'],
  ['half a message', [framed(ticket('SELECT 1')).subarray(0, 9)], {}, 13, 'ends inside a message'],
  ['a large message, at its prefix', [Buffer.from('007fffffff', 'hex')], {}, 8, 'max_message_size'],
  [
    'a message that unpacks to a large one',
    [framed(gzipSync(Buffer.alloc(2 ** 20)), 1)],
    { 'grpc-encoding': 'gzip' },
    8,
    'max_message_size',
  ],
  [
    'an unknown compression',
    [framed(ticket('SELECT 1'), 1)],
    { 'grpc-encoding': 'snappy' },
    12,
    'identity,gzip,deflate',
  ],
  ['an unknown method', [], { ':path': '/other.Service/Call' }, 12, 'Arrow Flight'],
  [
    'a query past its deadline',
    [framed(ticket('SELECT count(*) FROM range(1000000000000)'))],
    { 'grpc-timeout': '50m' },
    4,
    'deadline',
  ],
  ['text outside ASCII, in an error', [framed(ticket('FROM "é%"'))], {}, 3, "'é%' not found"],
])('answers %s with its status', async (_, pieces, headers, code, text) => {
  expect(await call(pieces, headers)).toEqual({ http: 200, code, text: expect.stringContaining(text) });
});

test('tells a client that is not gRPC by the HTTP status', async () => {
  expect(await call([], { 'content-type': 'text/plain' })).toMatchObject({ http: 415 });
});
