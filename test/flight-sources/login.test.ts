import { writeFileSync } from 'node:fs';
import { ServerCredentials } from '@grpc/grpc-js';
import { generate } from 'selfsigned';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FlightInfo } from '../../src/encoding/flight/flight.ts';
import { refusal, startGateway } from './gateway.ts';
import { datasetAt, useUpstream } from './support.ts';

const world = useUpstream();
const basic = (pair) => `Basic ${Buffer.from(pair).toString('base64')}`;
const handshakes = () => world.gateway.calls.filter(({ name }) => name === 'handshake');

/** Exchanges `pair` for a token and a cookie, as Dremio does. */
function requireLogin(pair) {
  const server = { pair, session: 1 };
  world.gateway.intercept = ({ name, headers, sendHeaders }) => {
    const token = `Bearer token-${server.session}`;
    const cookie = `session=${server.session}`;
    if (name === 'handshake' && headers.authorization === basic(server.pair)) {
      sendHeaders({ authorization: token, 'set-cookie': `${cookie}; Path=/` });
      return true;
    }
    if (headers.authorization === token && headers.cookie === cookie) return false;
    throw refusal('UNAUTHENTICATED', `Not valid: ${headers.authorization}`);
  };
  return server;
}

describe.each([
  [
    'flightsql',
    { flightsql_username: 'zoë', flightsql_password: 'p:ss wörd' },
    'zoë:p:ss wörd',
    'CommandStatementQuery',
  ],
  ['dremio', { dremio_username: 'demo', dremio_password: 'demo1234' }, 'demo:demo1234', 'plain'],
  ['spice.ai', { spiceai_api_key: '12|abcdef' }, ':12|abcdef', 'plain'],
])('%s', (connector, params, pair, command) => {
  test('logs in once for all datasets and queries, and once more when the token expires', async () => {
    const server = requireLogin(pair);
    const tables = await Promise.all([1, 2, 3].map(() => world.open(params, connector)));
    const counts = () => Promise.all(tables.map((table) => world.count(table)));
    expect(await counts()).toEqual([10_000, 10_000, 10_000]);
    expect(handshakes()).toHaveLength(1);
    expect(world.gateway.calls.findLast(({ sql }) => sql).command).toBe(command);
    server.session++;
    expect(await counts()).toEqual([10_000, 10_000, 10_000]);
    expect(handshakes()).toHaveLength(2);
  });

  test('reports a refused login without the credentials, and recovers', async () => {
    const server = requireLogin(pair);
    const table = await world.open(params, connector);
    Object.assign(server, { pair: 'another:login', session: 2 });
    const error = await world.count(table).catch((error) => error);
    expect(error.kind).toBe('source');
    expect(error.message).toContain('refused access (UNAUTHENTICATED: Not valid: Basic ***). Check ');
    expect(error.message).toContain(Object.keys(params)[0]);
    expect(handshakes()).toHaveLength(2);
    server.pair = pair;
    expect(await world.count(table)).toBe(10_000);
  });

  test('says what to set when the server wants a login', async () => {
    requireLogin(pair);
    await expect(world.open({}, connector)).rejects.toThrow(`Set ${Object.keys(params)[0]}`);
  });
});

test.each([
  ['flightsql', { flightsql_token: 'a-token\n' }, 'Bearer a-token'],
  ['dremio', { dremio_token: 'a-token', dremio_username: 'unused' }, 'Bearer a-token'],
  ['flightsql', { flightsql_username: 'u', flightsql_password: 'secret' }, basic('u:secret')],
  ['spice.ai', { spiceai_api_key: 'a-key' }, 'Bearer a-key'],
])('%s sends %j with each call to a server without a handshake', async (connector, params, authorization) => {
  world.gateway.intercept = ({ name, headers }) => {
    if (name === 'handshake') throw refusal('UNIMPLEMENTED', '');
    if (headers.authorization !== authorization) throw refusal('UNAUTHENTICATED', '');
  };
  expect(await world.count(await world.open(params, connector))).toBe(10_000);
});

test("names a Cloud path's app in each call, and keeps apps apart", async () => {
  const open = (app) => world.open({ spiceai_api_key: 'a-key' }, 'spice.ai', `acme/${app}/datasets/numbers`);
  const shop = await open('shop');
  const named = world.gateway.calls.map(({ headers }) => `${headers['spiceai-org']}/${headers['spiceai-app']}`);
  expect(new Set(named)).toEqual(new Set(['acme/shop']));
  expect((await open('shop')).remote.source).toBe(shop.remote.source);
  expect((await open('other')).remote.source).not.toBe(shop.remote.source);
});

describe('TLS', () => {
  const FILES = { spiceai_tls_client_certificate_file: 'client.pem', spiceai_tls_client_key_file: 'client.key' };
  const CA = { spiceai_tls_ca_certificate_file: 'server.pem' };
  let server;
  let client;
  let plain;
  let mutual;

  const certificate = (altNames) =>
    generate([{ name: 'commonName', value: 'test' }], {
      keyType: 'ec',
      algorithm: 'sha256',
      extensions: [{ name: 'subjectAltName', altNames }],
    });
  const open = ({ port }, params, origin = 'grpc+tls://127.0.0.1') =>
    world.host.open(datasetAt(`${origin}:${port}`, 'numbers', { max_retries: 0, ...params }, 'spice.ai'));

  beforeAll(async () => {
    server = await certificate([{ type: 7, ip: '127.0.0.1' }]);
    client = await certificate([{ type: 2, value: 'client' }]);
    const files = { 'server.pem': server.cert, 'client.pem': client.cert, 'client.key': client.private };
    for (const [name, text] of Object.entries(files)) writeFileSync(world.host.path(name), text);
    const identity = [{ cert_chain: Buffer.from(server.cert), private_key: Buffer.from(server.private) }];
    const { flightAddress } = world.upstream;
    plain = await startGateway(flightAddress, ServerCredentials.createSsl(null, identity));
    mutual = await startGateway(flightAddress, ServerCredentials.createSsl(Buffer.from(client.cert), identity, true));
  });
  afterAll(() => {
    plain.stop();
    mutual.stop();
  });

  test.each(['https', 'grpc+tls'])('%s:// trusts the given authority', async (scheme) => {
    expect(await world.count(await open(plain, CA, `${scheme}://127.0.0.1`))).toBe(10_000);
  });

  test('refuses an unknown authority, another name, and the wrong scheme', async () => {
    await expect(open(plain, {})).rejects.toThrow(/self.signed.*Set spiceai_tls_ca_certificate_file/);
    await expect(open(plain, CA, 'https://localhost')).rejects.toThrow('a host name that its certificate lists');
    await expect(open(plain, {}, 'http://127.0.0.1')).rejects.toThrow('use https:// or grpc+tls://');
    await expect(open(world.gateway, CA)).rejects.toThrow('serves Flight with TLS');
  });

  test('presents a client certificate, from files or from text', async () => {
    const text = { spiceai_tls_client_certificate: client.cert, spiceai_tls_client_key: client.private };
    for (const params of [FILES, text])
      expect(await world.count(await open(mutual, { ...CA, ...params }))).toBe(10_000);
    await expect(open(mutual, CA)).rejects.toThrow('client certificate');
  });

  test.each([
    [{ spiceai_tls_ca_certificate_file: 'absent.pem' }, 'spiceai_tls_ca_certificate_file names (ENOENT)'],
    [{ spiceai_tls_ca_certificate_file: 'client.key' }, 'holds no PEM certificate'],
    [{ spiceai_tls_client_key_file: 'client.key' }, 'must be set together'],
    [{ ...FILES, spiceai_tls_client_key: 'text' }, 'but not both'],
    [{ ...FILES, spiceai_tls_client_certificate_file: 'server.pem' }, 'not a PEM certificate and its key'],
  ])('refuses %j', (params, message) => expect(open(plain, params)).rejects.toThrow(message));

  test('warns that an endpoint without TLS needs no authority', async () => {
    await world.open({ spiceai_tls_ca_certificate_file: 'absent.pem' }, 'spice.ai');
    expect(world.host.warnings).toEqual([expect.stringContaining('the endpoint has no TLS')]);
  });

  test('does not follow an endpoint from TLS to plain text', async () => {
    const params = { flightsql_tls_ca_certificate_file: 'server.pem', flightsql_token: 'a-token' };
    const table = await world.host.open(datasetAt(`https://127.0.0.1:${plain.port}`, 'numbers', params));
    plain.intercept = async ({ forward, send }) => {
      const [{ ticket }] = FlightInfo.decode((await forward().toArray())[0]).endpoint;
      await send({ endpoint: [{ ticket, location: [{ uri: world.gateway.url }] }] });
      return true;
    };
    await expect(world.count(table)).rejects.toThrow('a location without TLS');
    expect(world.gateway.calls).toEqual([]);
  });
});

test.each([
  [{ flightsql_token: 'a\nb' }, 'a header cannot carry'],
  [{ flightsql_username: 'a:b' }, "cannot hold a ':'"],
  [{ client_timeout: '0s' }, 'client_timeout must be more than zero'],
  [{ max_retries: -1 }, 'max_retries must be'],
])('refuses %j before any call', async (params, message) => {
  await expect(world.open(params)).rejects.toThrow(message);
  expect(world.gateway.calls).toEqual([]);
});
