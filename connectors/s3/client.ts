import '../../src/util/aws-notice.ts';
import dns from 'node:dns/promises';
import { isIP } from 'node:net';
import { S3Client } from '@aws-sdk/client-s3';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { awsRegion } from '../../src/util/aws-region.ts';
import { authModeOf, type Signing, signingOf, unsigned } from './credentials.ts';
import { followRegion, isRegion, tryUnsigned } from './middleware.ts';
import type { BucketParams } from './params.ts';

export interface Connection {
  readonly client: S3Client;
  /** What to check when a request is refused. */
  readonly accessAdvice: string;
}

const misconfigured = (message: string): SpiceError => new SpiceError('configuration', message);

function endpointOf({ s3_endpoint: text, allow_http }: BucketParams): URL | undefined {
  if (!text) return undefined;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search) {
    throw misconfigured('s3_endpoint must be a plain HTTP or HTTPS address, as in https://minio.example.com:9000.');
  }
  if (url.protocol === 'http:' && !allow_http) {
    throw misconfigured("s3_endpoint is not encrypted. Use https://, or set 'allow_http: true'.");
  }
  return url;
}

/** For AWS itself the SDK goes by the bucket's name. Another server takes a bucket as a host only if that resolves. */
async function usesPathStyle(bucket: string, endpoint: URL | undefined, params: BucketParams): Promise<boolean> {
  if (params.s3_url_style || !endpoint) return params.s3_url_style === 'path';
  const { hostname } = endpoint;
  if (isIP(hostname) || !hostname.includes('.')) return true;
  return dns.lookup(`${bucket}.${hostname}`).then(
    () => false,
    () => true,
  );
}

/** Checks the settings, and gives the way to connect. */
export async function prepare(
  bucket: string,
  params: BucketParams,
  warn: (message: string) => void,
): Promise<() => Promise<Connection>> {
  const endpoint = endpointOf(params);
  const place = { region: awsRegion(params.s3_region) };
  if (!isRegion(place.region)) throw misconfigured('s3_region must be a name such as eu-west-1.');
  const signing = await signingOf(params, warn);
  return () => connect(bucket, params, { endpoint, place, signing });
}

async function connect(
  bucket: string,
  params: BucketParams,
  { endpoint, place, signing }: { endpoint: URL | undefined; place: { region: string }; signing: Signing },
): Promise<Connection> {
  const forcePathStyle = await usesPathStyle(bucket, endpoint, params);
  function clientWith(chosen: Signing): S3Client {
    const client = new S3Client({
      ...chosen,
      ...(endpoint && { endpoint: endpoint.href }),
      region: async () => place.region,
      forcePathStyle,
      // `Transfers` retries, since it can also resume a body.
      maxAttempts: 1,
      // Many compatible servers know nothing of the newer checksums.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    });
    followRegion(client, place);
    return client;
  }

  const client = clientWith(signing);
  const mode = authModeOf(params);
  if (mode === 'public') return { client, accessAdvice: 'Set s3_auth to key or iam_role if the bucket is not public.' };
  const accessAdvice = 'Check the credentials, and that they allow s3:ListBucket and s3:GetObject.';
  try {
    await client.config.credentials();
    if (!mode && !params.credentials) tryUnsigned(client);
    return { client, accessAdvice };
  } catch (error) {
    client.destroy();
    const problem = `No AWS credentials were found (${messageOf(error).replace(/\.$/, '')})`;
    const fix = 'Give the runtime a role, or set s3_key and s3_secret.';
    if (mode) throw new SpiceError('source', `${problem}. ${fix}`, { cause: error });
    return { client: clientWith(unsigned()), accessAdvice: `${problem}, so the request was not signed. ${fix}` };
  }
}
