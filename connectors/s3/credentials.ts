import type { S3ClientConfig } from '@aws-sdk/client-s3';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { BucketParams } from './params.ts';

export type Signing = Pick<S3ClientConfig, 'credentials' | 'signer'>;

/** The SDK has no anonymous mode, and wants credentials even for a signer that does nothing. */
export const unsigned = (): Signing => ({
  credentials: { accessKeyId: '', secretAccessKey: '' },
  signer: { sign: async (request) => request },
});

/** The identity of the pod, the container or the instance. */
async function workloadIdentity(): Promise<Signing['credentials']> {
  const { env } = process;
  if (env.AWS_WEB_IDENTITY_TOKEN_FILE)
    return (await import('@aws-sdk/credential-provider-web-identity')).fromTokenFile();
  if (env.AWS_CONTAINER_CREDENTIALS_RELATIVE_URI || env.AWS_CONTAINER_CREDENTIALS_FULL_URI) {
    return (await import('@aws-sdk/credential-provider-http')).fromHttp();
  }
  if ((env.AWS_EC2_METADATA_DISABLED || 'false') !== 'false') {
    const problem = 's3_iam_role_source is metadata, but there is no pod or container identity';
    throw new SpiceError('configuration', `${problem}, and AWS_EC2_METADATA_DISABLED is set.`);
  }
  return (await import('@smithy/credential-provider-imds')).fromInstanceMetadata();
}

function keySigning({ s3_key, s3_secret, s3_session_token }: BucketParams): Signing {
  const [accessKeyId, secretAccessKey, token] = [s3_key, s3_secret, s3_session_token].map((text) => text?.trim());
  if (!accessKeyId || !secretAccessKey) {
    const missing = accessKeyId ? 's3_secret' : 's3_key';
    const fix = `Add it under 'params', or set ${missing.toUpperCase()} in the environment.`;
    throw new SpiceError('configuration', `Signing with a key needs ${missing}. ${fix}`);
  }
  if (/[^!-~]/.test(accessKeyId + (token ?? ''))) {
    throw new SpiceError('configuration', 's3_key or s3_session_token holds a character that no key has.');
  }
  return { credentials: { accessKeyId, secretAccessKey, ...(token && { sessionToken: token }) } };
}

export function authModeOf(params: BucketParams): BucketParams['s3_auth'] {
  if (params.s3_auth) return params.s3_auth;
  if (params.s3_iam_role_source !== 'auto') return 'iam_role';
  return params.s3_key || params.s3_secret ? 'key' : undefined;
}

/** Empty for the SDK's own credential chain. */
export async function signingOf(params: BucketParams, warn: (message: string) => void): Promise<Signing> {
  if (params.credentials) return { credentials: params.credentials };
  const mode = authModeOf(params);
  const source = params.s3_iam_role_source;
  if (mode !== 'key' && (params.s3_key || params.s3_secret || params.s3_session_token)) {
    warn("s3_key, s3_secret and s3_session_token are used only with 's3_auth: key'.");
  }
  if (mode !== 'iam_role' && source !== 'auto') warn("s3_iam_role_source is used only with 's3_auth: iam_role'.");
  if (mode === 'public') return unsigned();
  if (mode === 'key') return keySigning(params);
  if (source === 'env') return { credentials: (await import('@aws-sdk/credential-provider-env')).fromEnv() };
  return source === 'metadata' ? { credentials: await workloadIdentity() } : {};
}
