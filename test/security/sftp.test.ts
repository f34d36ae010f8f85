// Against the server of the ssh2 package, which refuses every login and notes each. OpenSSH is in test/interop/extra.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import ssh2 from 'ssh2';
import { afterAll, afterEach, expect, test, vi } from 'vitest';
import { useHost } from '../files/support.ts';

const pem = (type, options, form) =>
  generateKeyPairSync(type, options).privateKey.export({ type: form, format: 'pem' });
const curveKey = () => pem('ec', { namedCurve: 'P-256' }, 'sec1');
const hostKeys = [curveKey(), pem('rsa', { modulusLength: 2048 }, 'pkcs1')];
const [EC, RSA, OTHER] = [...hostKeys, curveKey()]
  .map((text) => ssh2.utils.parseKey(text))
  .map((key) => `${key.type} ${key.getPublicSSH().toString('base64')}`);

const host = useHost();
let logins;
const server = new ssh2.Server({ hostKeys }, (client) =>
  client.on('error', () => {}).on('authentication', (attempt) => logins.push(attempt.reject())),
);
await once(server.listen(0, '127.0.0.1'), 'listening');
afterAll(() => void server.close());
afterEach(() => vi.unstubAllEnvs());
const { port } = server.address();
const NAME = `[127.0.0.1]:${port}`;

async function failureWith(knownHosts, params) {
  logins = [];
  host.write('.ssh/known_hosts', knownHosts);
  vi.stubEnv('HOME', host.path(''));
  const source = { from: `sftp://me@127.0.0.1:${port}/a.csv`, params: { sftp_pass: 'throwaway', ...params } };
  return (await host.open(source).catch((error) => error)).message;
}

test.each([
  ['no entry', '', 'is not known'],
  ['another port', `127.0.0.1 ${EC}`, 'is not known'],
  ['a comment', `#${NAME} ${EC}`, 'is not known'],
  ['a negated name', `*,!${NAME} ${EC}`, 'is not known'],
  ['another key', `${NAME} ${OTHER}`, 'is not the one in known_hosts'],
  ['a revoked key', `${NAME} ${EC}\n@revoked * ${EC}`, 'is revoked'],
])('sends no login to a server with %s', async (_, knownHosts, said) => {
  expect(await failureWith(knownHosts)).toContain(said);
  expect(logins).toEqual([]);
});

test.each([
  ['its name', `files.test,${NAME} ${EC} a comment\r\n`],
  ['a pattern', `[127.0.?.*]:* ${EC}`],
  ['the key that it would not show first', `${NAME} ${RSA}`],
])('logs in to a server known by %s', async (_, knownHosts) => {
  expect(await failureWith(knownHosts)).toContain('refused the login');
});

test('takes the fingerprint that its refusal shows', async () => {
  const [sftp_host_key] = /SHA256:\S+/.exec(await failureWith(''));
  expect(await failureWith('', { sftp_host_key })).toContain('refused the login');
});
