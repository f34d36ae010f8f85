import { credentials } from '@grpc/grpc-js';
import { SpiceClient } from '@spiceai/spice';
import { expect, onTestFinished, test } from 'vitest';
import { spice } from '../cli/launch.ts';
import { connect } from '../flight/client.ts';
import { start } from '../refresh/support.ts';
import { createIssuer } from '../support/certificates.ts';
import { eventually } from '../support/runtime.ts';
import { ALL_PORTS, AUTH, FILES, pgClient, podWith, READER } from './support.ts';
import { send } from './web.ts';

const issuer = await createIssuer();
const stranger = await createIssuer('Stranger');
const own = await issuer.issue('first');
const client = await issuer.issue('client');
const impostor = await stranger.issue('client');
const ca = issuer.cert;
const PEMS = {
  'cert.pem': own.cert,
  'key.pem': own.key,
  'ca.pem': ca,
  'client.pem': client.cert,
  'client.key': client.key,
};

async function serveTls(tls, runtime, options) {
  const settings = { tls: { enabled: true, certificate_file: 'cert.pem', key_file: 'key.pem', ...tls }, ...runtime };
  const server = await start(podWith(settings), { ...FILES, ...PEMS }, { ...ALL_PORTS, ready: false, ...options });
  await server.runtime.attempted;
  return { ...server, url: server.url.replace('http', 'https') };
}

/** Whether a query is answered, over HTTP, Flight and Postgres. */
function answered(server, { cert, key } = {}) {
  const [root, chain, secret] = [ca, cert, key].map((pem) => pem && Buffer.from(pem));
  const flight = connect(
    server.flightAddress.replace('127.0.0.1', 'localhost'),
    {},
    credentials.createSsl(root, secret, chain),
  );
  onTestFinished(flight.close);
  const tries = [
    send(`${server.url}/v1/sql`, { method: 'POST', ca, cert, key }, 'SELECT 1').then(({ status }) => status === 200),
    flight.rows('SELECT 1').then((rows) => rows.length === 1),
    pgClient(server, { ssl: { ca, cert, key } }).then(async (pg) => (await pg.query('SELECT 1')).rowCount === 1),
  ];
  return Promise.all(tries.map((attempt) => attempt.catch(() => false)));
}

test('every port is encrypted, and none answers plain text', async () => {
  const server = await serveTls();
  expect(await answered(server)).toEqual([true, true, true]);
  expect((await send(`https://${server.runtime.addresses.metrics}/metrics`, { ca })).status).toBe(200);
  expect(server.logs.at(-1)).toMatch(/HTTP: https:.* grpc\+tls:/);
  await expect(server.fetch('/health')).rejects.toThrow();
  await expect(pgClient(server)).rejects.toThrow('only TLS');
  const flight = connect(server.flightAddress);
  onTestFinished(flight.close);
  await expect(flight.rows('SELECT 1')).rejects.toThrow('UNAVAILABLE');
});

test.each([
  ['request', true],
  ['required', false],
])('client_auth_mode %s', async (mode, withoutOne) => {
  const server = await serveTls({ client_auth_mode: mode, client_auth_ca_file: 'ca.pem' });
  expect(await answered(server, client)).toEqual([true, true, true]);
  expect(await answered(server, impostor)).toEqual([false, false, false]);
  expect(await answered(server)).toEqual([withoutOne, withoutOne, withoutOne]);
  for (const probe of ['/health', '/v1/ready']) expect((await send(server.url + probe, { ca })).status).toBe(200);
});

test('a renewed certificate is served without a restart, and a mismatched one is not', async () => {
  const server = await serveTls({}, {}, { watch: true });
  const served = async () => (await send(`${server.url}/health`, { ca })).subject;
  const renewed = await issuer.issue('second');
  server.project.write('cert.pem', renewed.cert);
  await eventually(() => expect(server.logs.join()).toContain('runtime.tls cannot be used'));
  expect(await served()).toBe('first');
  server.project.write('key.pem', renewed.key);
  await eventually(async () => expect(await served()).toBe('second'));
  expect(await answered(server)).toEqual([true, true, true]);
});

test('the CLI trusts an issuer and presents a certificate', async () => {
  const { url, project } = await serveTls({ client_auth_mode: 'required', client_auth_ca: ca }, { auth: AUTH });
  const run = (...flags) =>
    spice(['--http-endpoint', url, '--api-key', READER, ...flags, 'sql', '-o', 'json', '--query', 'SELECT 1 AS n'], {
      cwd: project.directory,
    });
  const trust = ['--tls-root-certificate-file', 'ca.pem'];
  const identity = ['--tls-client-certificate-file', 'client.pem', '--tls-client-key-file', 'client.key'];
  const [untrusted, anonymous, known] = await Promise.all([run(), run(...trust), run(...trust, ...identity)]);
  expect(untrusted.stderr).toContain('--tls-root-certificate-file');
  expect(anonymous.stderr).toContain('A client certificate is needed');
  expect(known.stdout).toBe('[{"n":1}]\n');
});

test("Spice's SDK sends its key over Flight", async () => {
  const { flightAddress, url, project } = await serveTls({}, { auth: AUTH });
  const settings = {
    httpUrl: url,
    flightUrl: flightAddress.replace('127.0.0.1', 'localhost'),
    flightOnly: true,
    logging: false,
  };
  const sdk = new SpiceClient({
    ...settings,
    apiKey: READER,
    flightTlsEnabled: true,
    tlsRootCertFile: project.path('ca.pem'),
  });
  sdk.setMaxRetries(0);
  const table = await sdk.sql('SELECT name FROM people WHERE id = $1', { parameters: [2] });
  expect(table.toArray().map(({ name }) => name)).toEqual(['Grace']);
});

test.each([
  [{ key_file: 'missing.pem' }, 'Cannot read the TLS key'],
  [{ key_file: 'client.key' }, 'the matching key'],
  [{ certificate: own.cert }, 'not both'],
  [{ client_auth_mode: 'required' }, "needs 'client_auth_ca'"],
  [{ client_auth_ca_file: 'ca.pem' }, 'checks nothing'],
  [{ client_auth_mode: 'required', client_auth_ca: 'not PEM' }, 'cannot be used'],
])('refuses a wrong setting: %#', (tls, message) => expect(serveTls(tls)).rejects.toThrow(message));
