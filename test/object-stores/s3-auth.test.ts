import { afterAll, afterEach, beforeAll, beforeEach, expect, test, vi } from 'vitest';
import { useHost } from '../files/support.ts';
import { CREDENTIALS, watchedServer } from '../support/s3.ts';
import { refusal, useS3 } from './support.ts';

const host = useHost();
const s3 = useS3();
const { accessKeyId: KEY, secretAccessKey: SECRET } = CREDENTIALS;
const ENV_KEYS = { AWS_ACCESS_KEY_ID: KEY, AWS_SECRET_ACCESS_KEY: SECRET, AWS_SESSION_TOKEN: 'env' };
let services;
let lifetime;

/** Stands in for STS, the container agent and the instance metadata service. Each signs its session token. */
function serveCredentials({ url, headers }, response) {
  const Expiration = new Date(Date.now() + lifetime).toISOString();
  const json = (Token) =>
    response.end(JSON.stringify({ AccessKeyId: KEY, SecretAccessKey: SECRET, Token, Expiration }));
  if (url === '/container') return json('container');
  if (url === '/latest/api/token') return response.end('v2');
  if (headers['x-aws-ec2-metadata-token'] === 'v2')
    return url.endsWith('/reader') ? json('instance') : response.end('reader');
  return response.end(`<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
    <AccessKeyId>${KEY}</AccessKeyId><SecretAccessKey>${SECRET}</SecretAccessKey><SessionToken>pod</SessionToken>
    <Expiration>${Expiration}</Expiration></Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`);
}

const setEnv = (values) => {
  for (const [name, value] of Object.entries(values)) vi.stubEnv(name, value);
};

const IDENTITIES = {
  pod: () => ({
    AWS_WEB_IDENTITY_TOKEN_FILE: host.path('token'),
    AWS_ROLE_ARN: 'arn:aws:iam::000000000000:role/reader',
  }),
  container: () => ({ AWS_CONTAINER_CREDENTIALS_FULL_URI: `${services.url}/container` }),
  instance: () => ({ AWS_EC2_METADATA_DISABLED: 'false' }),
};

beforeAll(async () => {
  services = await watchedServer(serveCredentials);
  await s3.put('one.csv', 'id\n1\n');
  host.write('token', 'a-web-identity-token');
  host.write(
    'profiles',
    `[default]\naws_access_key_id=${KEY}\naws_secret_access_key=${SECRET}\naws_session_token=profile\n`,
  );
});
// Nothing of the machine's own identity is seen, and every service that the SDK could ask is the stand-in.
beforeEach(() => {
  lifetime = 3_600_000;
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) vi.stubEnv(name, undefined);
  setEnv({
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_EC2_METADATA_SERVICE_ENDPOINT: services.url,
    AWS_ENDPOINT_URL: services.url,
    AWS_ENDPOINT_URL_STS: services.url,
    AWS_CONFIG_FILE: host.path('absent'),
    AWS_SHARED_CREDENTIALS_FILE: host.path('absent'),
  });
  s3.requests.length = 0;
  services.requests.length = 0;
});
afterEach(() => vi.unstubAllEnvs());
afterAll(() => services.stop());

const open = (params) => host.open({ from: 's3://lake/one.csv', params: { ...s3.place, ...params } });

/** Reads the object, and tells whose session token was sent. */
async function identityUsed(params) {
  expect(await host.query(await open(params))).toEqual([{ id: 1n }]);
  const { headers } = s3.requests.at(-1);
  return headers.authorization ? (headers['x-amz-security-token'] ?? 'key') : 'nobody';
}

test('public signs nothing', async () => {
  setEnv(ENV_KEYS);
  expect(await identityUsed({ s3_auth: 'public' })).toBe('nobody');
});

test('key outranks the environment, and needs no s3_auth', async () => {
  setEnv(ENV_KEYS);
  expect(await identityUsed({ s3_key: KEY, s3_secret: `${SECRET}\n` })).toBe('key');
  expect(await identityUsed({ s3_auth: 'key', s3_key: KEY, s3_secret: SECRET, s3_session_token: 'mine' })).toBe('mine');
  expect(host.warnings).toEqual([]);
  expect(await identityUsed({ s3_auth: 'iam_role', s3_key: KEY, s3_secret: SECRET })).toBe('env');
  expect(host.warnings).toEqual([expect.stringContaining("used only with 's3_auth: key'")]);
});

test.each(Object.keys(IDENTITIES))('iam_role finds the identity of the %s', async (name) => {
  setEnv(IDENTITIES[name]());
  expect(await identityUsed({ s3_auth: 'iam_role' })).toBe(name);
  setEnv(ENV_KEYS);
  expect(await identityUsed({})).toBe('env');
  expect(await identityUsed({ s3_iam_role_source: 'metadata' })).toBe(name);
});

test('the chain reads profiles, and the source env does not', async () => {
  setEnv({ AWS_SHARED_CREDENTIALS_FILE: host.path('profiles') });
  expect(await identityUsed({})).toBe('profile');
  await expect(open({ s3_iam_role_source: 'env' })).rejects.toThrow('No AWS credentials were found');
  setEnv(ENV_KEYS);
  expect(await identityUsed({ s3_iam_role_source: 'env' })).toBe('env');
});

test.each([
  [3_600_000, false],
  [1000, true],
])('credentials good for %i ms are renewed: %s', async (milliseconds, renewed) => {
  lifetime = milliseconds;
  setEnv(IDENTITIES.container());
  await identityUsed({ s3_iam_role_source: 'metadata' });
  expect(services.requests.length > 1).toBe(renewed);
});

test('without credentials, only an unset s3_auth goes on unsigned, and says so when refused', async () => {
  expect(await identityUsed({})).toBe('nobody');
  await expect(open({ s3_auth: 'iam_role' })).rejects.toThrow('No AWS credentials were found');
  await expect(open({ s3_iam_role_source: 'metadata' })).rejects.toThrow('AWS_EC2_METADATA_DISABLED is set');
  s3.intercept = refusal(403, 'AccessDenied');
  await expect(open({})).rejects.toThrow(/AccessDenied.*so the request was not signed/);
  expect(services.requests).toEqual([]);
});

test("goes on in the bucket's own region after one redirect", async () => {
  setEnv({ ...ENV_KEYS, AWS_DEFAULT_REGION: 'ap-south-1' });
  const regionOf = ({ headers }) => headers.authorization.split('/')[2];
  const moved = refusal(301, 'PermanentRedirect', { 'x-amz-bucket-region': 'eu-west-1' });
  s3.intercept = (request, response, proceed) =>
    regionOf(request) === 'eu-west-1' ? proceed() : moved(request, response);
  expect(await host.query(await open({}), 'SELECT id::INT AS id FROM rows')).toEqual([{ id: 1 }]);
  expect(s3.requests.map(regionOf).filter((region) => region !== 'eu-west-1')).toEqual(['ap-south-1']);
});

test("reads a public bucket although the machine's keys are stale, unless it is told to sign", async () => {
  setEnv({ ...ENV_KEYS, AWS_ACCESS_KEY_ID: 'stale' });
  expect(await host.query(await open({}), 'SELECT id::INT AS id FROM rows')).toEqual([{ id: 1 }]);
  expect(s3.requests.filter(({ headers }) => headers.authorization)).toHaveLength(1);
  await expect(open({ s3_auth: 'iam_role' })).rejects.toThrow('InvalidAccessKeyId');
  s3.intercept = (request, response, proceed) =>
    request.headers.authorization ? proceed() : refusal(403, 'AccessDenied')(request, response);
  await expect(open({})).rejects.toThrow('InvalidAccessKeyId');
});
