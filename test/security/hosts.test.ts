import { Agent } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { kubernetesNames } from '../../src/auth/hosts.ts';
import { start } from '../refresh/support.ts';
import { ALL_PORTS, AUTH, as, FILES, podWith, READER } from './support.ts';
import { send } from './web.ts';

const SQL = 'SELECT count(*) FROM people';
const ask = async ({ url }, headers, agent = false) =>
  (await send(`${url}/v1/sql`, { method: 'POST', headers, agent }, SQL)).status;

test('without a key, a name that another site could point here reads nothing', async () => {
  const server = await start(podWith({}), FILES, ALL_PORTS);
  const headers = { host: 'rebound.example.com:8090' };
  expect(await ask(server, { ...headers, origin: `http://${headers.host}` })).toBe(403);
  for (const host of [
    'localhost.evil.com',
    'a.svc.evil.com',
    'evil.com.',
    'EVIL.COM',
    '127.0.0.1.nip.io',
    'evil.xn--p1ai',
  ])
    expect(await ask(server, { host }), host).toBe(403);
  // A page's own GET has no Origin.
  for (const path of ['/', '/v1/datasets', '/v1/spicepods', '/v1/queries', '/v1/namespaces', '/v1/models'])
    expect((await send(server.url + path, { headers })).status, path).toBe(403);
  expect((await send(`http://${server.runtime.addresses.metrics}/metrics`, { headers })).status).toBe(403);
  for (const path of ['/health', '/v1/ready']) expect((await send(server.url + path, { headers })).status).toBe(200);
  expect(await ask(server, { origin: 'https://other.example.com' })).toBe(403);

  // After some cache hits, a connection is answered straight from its socket.
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  for (let hits = 0; hits < 8; hits++) expect(await ask(server, {}, agent)).toBe(200);
  expect(await ask(server, headers, agent)).toBe(403);
});

test('private names and those that the spicepod names are served', async () => {
  const cors = { enabled: true, allowed_origins: ['https://app.example.org'] };
  const server = await start(podWith({ cors, allowed_hosts: ['Proxy.example.com', '*.corp.example.com'] }), FILES);
  const inCluster = ['spice', 'spice.default', 'spice.my-team', 'spice.ai.svc', 'spice.ai.svc.cluster.local.'];
  for (const name of [
    ...inCluster,
    '[::1]',
    '10.0.0.7',
    'host.docker.internal',
    'proxy.example.com',
    'a.corp.example.com',
    'app.example.org',
  ])
    expect(await ask(server, { host: `${name}:8090` }), name).toBe(200);
  expect(await ask(server, { host: 'notcorp.example.com' })).toBe(403);
});

test('with a key, any name is served', async () => {
  expect(await ask(await start(podWith({ auth: AUTH }), FILES), { host: 'any.example.com', ...as(READER) })).toBe(200);
});

test("a pod's names are its cluster's domain and its own services", () => {
  const resolver = 'nameserver 10.0.0.10\nsearch ai.svc.k8s.example.com svc.k8s.example.com\n';
  expect(kubernetesNames(resolver, 'spice-0', { SQL_API_SERVICE_HOST: '10.0.0.9' })).toEqual([
    '*.svc.k8s.example.com',
    'sql-api.ai',
    'spice.ai',
  ]);
  expect(kubernetesNames('search example.com\n', 'my-laptop', {})).toEqual([]);
});
