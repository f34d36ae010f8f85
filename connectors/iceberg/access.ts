/* Credentials for a REST catalog and for its buckets. */
import '../../src/util/aws-notice.ts';
import { createHash, createHmac } from 'node:crypto';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { awsRegion } from '../../src/util/aws-region.ts';
import { type Authorise, bearer, httpUrl, JsonApi } from '../lake/json-api.ts';
import type { BucketParams } from '../s3/params.ts';
import type { IcebergParams } from './params.ts';

type Properties = Readonly<Record<string, string>>;
type Credentials = { accessKeyId: string; secretAccessKey: string; sessionToken?: string; expiration?: Date };

const GLUE_HOST = /^glue\.([\w-]+)\.amazonaws\.com$/;
const RENEWAL_MARGIN = 0.9;

const regionOf = (params: IcebergParams): string => awsRegion(params.iceberg_s3_region);

function keyOf(params: IcebergParams): Credentials | undefined {
  const { iceberg_s3_access_key_id: accessKeyId, iceberg_s3_secret_access_key: secretAccessKey } = params;
  return accessKeyId && secretAccessKey
    ? { accessKeyId, secretAccessKey, sessionToken: params.iceberg_s3_session_token }
    : undefined;
}

/** The key or the SDK's chain, and then the role if one is named. The result is renewed before it expires. */
async function awsIdentity(params: IcebergParams): Promise<() => Promise<Credentials>> {
  const { STSClient, AssumeRoleCommand } = await import('@aws-sdk/client-sts');
  const {
    iceberg_s3_role_arn: RoleArn,
    iceberg_s3_role_session_name: RoleSessionName,
    iceberg_s3_endpoint: endpoint,
  } = params;
  const sts = new STSClient({
    region: regionOf(params),
    credentials: keyOf(params),
    ...(RoleArn && endpoint && { endpoint }),
  });
  async function assumed(): Promise<Credentials> {
    const { Credentials: given } = await sts.send(new AssumeRoleCommand({ RoleArn, RoleSessionName }));
    const [accessKeyId = '', secretAccessKey = ''] = [given?.AccessKeyId, given?.SecretAccessKey];
    return { accessKeyId, secretAccessKey, sessionToken: given?.SessionToken, expiration: given?.Expiration };
  }
  const { credentials } = (RoleArn ? new STSClient({ region: regionOf(params), credentials: assumed }) : sts).config;
  return () =>
    credentials().catch((cause) => {
      const fix = 'Check iceberg_s3_access_key_id and iceberg_s3_role_arn.';
      throw new SpiceError('source', `No AWS credentials could be had (${messageOf(cause)}). ${fix}`, { cause });
    });
}

/** `offered` gives what the catalog last said of the table's storage. The dataset's own parameters outrank it. */
export async function bucketAccess(params: IcebergParams, offered: () => Properties): Promise<Partial<BucketParams>> {
  const endpoint = params.iceberg_s3_endpoint ?? offered()['s3.endpoint'];
  const place = {
    s3_endpoint: endpoint,
    s3_region: params.iceberg_s3_region ?? offered()['s3.region'] ?? offered()['client.region'],
    s3_url_style: endpoint ? (params.iceberg_s3_path_style_access ? 'path' : 'vhost') : undefined,
    allow_http: true,
  } as const;
  if (params.iceberg_s3_role_arn) return { ...place, credentials: await awsIdentity(params) };
  const { iceberg_s3_access_key_id: s3_key, iceberg_s3_secret_access_key: s3_secret } = params;
  if (s3_key || s3_secret || !offered()['s3.access-key-id'])
    return { ...place, s3_key, s3_secret, s3_session_token: params.iceberg_s3_session_token };
  // Having expired already, they are asked for at each request, which finds those of the latest load.
  const credentials = async (): Promise<Credentials> => ({
    accessKeyId: offered()['s3.access-key-id'] ?? '',
    secretAccessKey: offered()['s3.secret-access-key'] ?? '',
    sessionToken: offered()['s3.session-token'],
    expiration: new Date(),
  });
  return { ...place, credentials };
}

/** The hash that the signer is built with. */
class Sha256 {
  readonly #hash;
  constructor(secret?: string | ArrayBuffer | ArrayBufferView) {
    this.#hash = secret ? createHmac('sha256', secret as Uint8Array) : createHash('sha256');
  }
  update(data: string | ArrayBuffer | ArrayBufferView): void {
    this.#hash.update(data as Uint8Array);
  }
  async digest(): Promise<Uint8Array> {
    return this.#hash.digest();
  }
}

async function signing(params: IcebergParams, base: URL): Promise<Authorise> {
  const { SignatureV4 } = await import('@smithy/signature-v4');
  const region = params.iceberg_signing_region ?? GLUE_HOST.exec(base.hostname)?.[1] ?? regionOf(params);
  const signer = new SignatureV4({
    region,
    service: params.iceberg_signing_name,
    credentials: await awsIdentity(params),
    sha256: Sha256,
  });
  return async (request) => {
    const { url, body } = request;
    const { headers } = await signer.sign({
      method: body === undefined ? 'GET' : 'POST',
      protocol: url.protocol,
      hostname: url.hostname,
      path: url.pathname,
      query: Object.fromEntries(url.searchParams),
      headers: { ...request.headers, host: url.host },
      body,
    });
    return { ...request, headers };
  };
}

function clientCredentials(params: IcebergParams, credential: string, base: URL): Authorise {
  const { iceberg_oauth2_server_url: server, iceberg_oauth2_scope: scope } = params;
  const url = server ? httpUrl(server, 'iceberg_oauth2_server_url') : new URL('oauth/tokens', base);
  const colon = credential.indexOf(':');
  const client = {
    ...(colon >= 0 && { client_id: credential.slice(0, colon) }),
    client_secret: credential.slice(colon + 1),
  };
  const body = String(new URLSearchParams({ grant_type: 'client_credentials', scope, ...client }));
  const api = new JsonApi(params, (request) => request, 'Check iceberg_oauth2_credential.');
  let token: { readonly text: string; readonly until: number } | undefined;
  return async (request, renew, signal) => {
    if (renew || !token || Date.now() > token.until) {
      const headers = { 'content-type': 'application/x-www-form-urlencoded' };
      const reply = await api
        .send<{ access_token: string; expires_in?: number }>({ url, body, headers }, signal)
        .catch((cause) => {
          // The server's words may repeat the secret.
          const status = Object(cause).status;
          throw status
            ? new SpiceError('source', `${url.origin} gave no token (${status}). Check iceberg_oauth2_credential.`)
            : cause;
        });
      token = { text: reply?.access_token, until: Date.now() + (reply?.expires_in ?? 3600) * 1000 * RENEWAL_MARGIN };
    }
    return bearer(request, token.text);
  };
}

/** `base` ends with `/v1/`. */
export async function catalogAccess(params: IcebergParams, base: URL): Promise<Authorise> {
  const { iceberg_token: token, iceberg_oauth2_credential: credential } = params;
  const signs = params.iceberg_sigv4_enabled ?? GLUE_HOST.test(base.hostname);
  if ([signs, token, credential].filter(Boolean).length > 1)
    throw new SpiceError(
      'configuration',
      'Set only one of iceberg_token, iceberg_oauth2_credential and iceberg_sigv4_enabled.',
    );
  if (signs) return signing(params, base);
  return credential ? clientCredentials(params, credential, base) : (request) => bearer(request, token);
}
