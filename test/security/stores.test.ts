// Kubernetes, Vault and AWS cannot run here. These servers answer as their APIs are documented to.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loadSpicepod } from '../../src/spicepod/load.ts';
import { createIssuer } from '../support/certificates.ts';
import { createProject } from '../support/runtime.ts';

const issuer = await createIssuer();
const VALUES = { user: 'plain-user', spice_user: 'prefixed-user', pg_pass: 'hidden-password' };

/** `answer` returns a status and a body. Gives the port. */
async function standIn(answer, tls) {
  async function respond(request, response) {
    const [status, body] = answer(request, JSON.parse((await text(request)) || '{}'));
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  }
  const server = tls ? createSecureServer(tls, respond) : createServer(respond);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

function load(from, params, { env = {}, files = {} } = {}) {
  const datasets = [{ from: 'postgres:t', name: 't', params: { pg_user: '${store:user}' } }];
  const project = createProject({ secrets: [{ from, name: 'store', params }], datasets }, files);
  onTestFinished(project.remove);
  return loadSpicepod(project.directory, { env });
}

async function expectValues(loading) {
  const { datasets, secrets } = await loading;
  expect([datasets[0].params.values.pg_user, secrets.lookup('pg_pass')]).toEqual(['prefixed-user', 'hidden-password']);
  expect(secrets.redact('as prefixed-user')).toBe('as ***');
}

describe('kubernetes', () => {
  async function cluster(token = 'pod-token', ca = issuer.cert) {
    const data = Object.fromEntries(Object.entries(VALUES).map(([key, value]) => [key, btoa(value)]));
    const port = await standIn(
      ({ url, headers }) => {
        if (headers.authorization !== 'Bearer pod-token') return [403, {}];
        return url === '/api/v1/namespaces/shop/secrets/db' ? [200, { data }] : [404, {}];
      },
      await issuer.issue('api'),
    );
    const env = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: String(port) };
    return { env, files: { 'sa/token': `${token}\n`, 'sa/namespace': 'shop', 'sa/ca.crt': ca } };
  }
  const params = { service_account_path: 'sa' };

  test("reads a secret with the pod's own identity", async () =>
    expectValues(load('kubernetes:db', params, await cluster())));

  test('says what is wrong', async () => {
    await expect(load('kubernetes:db', params)).rejects.toThrow('only inside a pod');
    await expect(load('kubernetes', params)).rejects.toThrow("Write 'from: kubernetes:<secret>'");
    await expect(load('kubernetes:db', { ...params, namespace: 'other' }, await cluster())).rejects.toThrow(
      "'other' has no such secret",
    );
    await expect(load('kubernetes:db', params, await cluster('stale'))).rejects.toThrow("'get' on the secret");
    await expect(
      load('kubernetes:db', params, await cluster('pod-token', (await createIssuer('Other')).cert)),
    ).rejects.toThrow('certificate');
  });
});

describe('hashicorp_vault', () => {
  const LOGINS = {
    '/v1/auth/approle/login': { role_id: 'r', secret_id: 'approle-secret' },
    '/v1/auth/k8s/login': { role: 'shop', jwt: 'pod-token' },
    '/v1/auth/jwt/login': { role: 'shop', jwt: 'given-token' },
  };
  const READS = { '/v1/secret/data/shop/db': { data: { data: VALUES } }, '/v1/old/shop/db': { data: VALUES } };

  async function fromVault(settings, busyTimes = 0, busyStatus = 503) {
    let calls = 0;
    const port = await standIn(
      ({ url, headers }, body) => {
        if (calls++ < busyTimes) return [busyStatus, {}];
        if (url in LOGINS)
          return JSON.stringify(body) === JSON.stringify(LOGINS[url])
            ? [200, { auth: { client_token: 'vault-token' } }]
            : [400, {}];
        if (headers['x-vault-token'] !== 'vault-token')
          return [403, { errors: [`bad token ${headers['x-vault-token']}`] }];
        return url in READS ? [200, READS[url]] : [404, {}];
      },
      await issuer.issue('vault'),
    );
    const all = { address: `https://127.0.0.1:${port}`, ca_cert: 'ca.pem', ...settings };
    const params = Object.fromEntries(Object.entries(all).map(([key, value]) => [`hashicorp_vault_${key}`, value]));
    return load('hashicorp_vault:shop/db', params, {
      env: { VAULT_TOKEN: 'vault-token' },
      files: { 'ca.pem': issuer.cert, jwt: 'pod-token\n' },
    });
  }

  test.each([
    [{ token: '${env:VAULT_TOKEN}' }],
    [{ token: 'vault-token', kv_version: 'v1', mount: 'old' }],
    [{ auth_method: 'approle', role_id: 'r', secret_id: 'approle-secret' }],
    [{ auth_method: 'kubernetes', role: 'shop', auth_mount: 'auth/k8s', kubernetes_token_path: 'jwt' }],
    [{ auth_method: 'jwt', role: 'shop', jwt: 'given-token' }],
  ])('logs in with %j', (settings) => expectValues(fromVault(settings)));

  test.each([503, 412])('asks again after a %i', (status) =>
    expectValues(fromVault({ token: 'vault-token' }, 1, status)),
  );

  test.each([
    [{ token: 'wrong-token' }, /answered 403(?!.*wrong-token)/s],
    [{ token: 'vault-token', mount: 'none' }, /hashicorp_vault_mount/],
    [{ auth_method: 'approle', role_id: 'r' }, /needs hashicorp_vault_secret_id/],
    [{ token: 'vault-token', address: 'http://vault.invalid' }, /must be an https URL/],
    [{ token: 'vault-token', mont: 'old' }, /Did you mean 'hashicorp_vault_mount'/],
  ])('refuses %j', (settings, message) => expect(fromVault(settings)).rejects.toThrow(message));
});

describe('aws_secrets_manager', () => {
  const SECRETS = {
    text: { SecretString: JSON.stringify(VALUES) },
    bytes: { SecretBinary: btoa(JSON.stringify(VALUES)) },
    bare: { SecretString: 'hidden-password' },
  };

  async function fromAws(name) {
    const port = await standIn(({ headers }, { SecretId: id }) => {
      if (!/Credential=test-id\/\d+\/eu-west-1\/secretsmanager/.test(headers.authorization))
        return [400, { __type: 'AccessDeniedException' }];
      return id in SECRETS ? [200, SECRETS[id]] : [400, { __type: 'ResourceNotFoundException' }];
    });
    return load(`aws_secrets_manager:${name}`, {
      endpoint_url: `http://127.0.0.1:${port}`,
      region: 'eu-west-1',
      key: 'test-id',
      secret: 'test-secret',
    });
  }

  test.each(['text', 'bytes'])('reads a secret stored as %s', (name) => expectValues(fromAws(name)));

  test('says what is wrong, without quoting the secret', async () => {
    await expect(fromAws('none')).rejects.toThrow('there is no such secret');
    await expect(fromAws('bare')).rejects.toThrow(/^(?!.*hidden-password).*JSON object/s);
  });
});

test('names the stores that there are', () =>
  expect(load('azure_keyvault:x')).rejects.toThrow(/Use env, aws_secrets_manager/));
