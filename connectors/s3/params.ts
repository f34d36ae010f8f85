import type { S3ClientConfig } from '@aws-sdk/client-s3';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import { remoteFileParams } from '../../src/files/params.ts';

/** How to reach a bucket, whatever is then read from it. */
export const bucketParams = {
  s3_region: { description: "The bucket's region. Found by a first request when omitted.", type: 'string' },
  s3_endpoint: { description: 'The address of an S3-compatible server.', type: 'string' },
  s3_url_style: {
    description: 'Whether the bucket is named in the host or in the path. Detected when omitted.',
    type: ['vhost', 'path'],
  },
  allow_http: { description: 'Allows an s3_endpoint without TLS.', type: 'boolean', default: 'false' },
  s3_auth: {
    description: 'How requests are signed. When omitted: by s3_key, or else the AWS credential chain, or else not.',
    type: ['public', 'key', 'iam_role'],
  },
  s3_key: { description: 'The access key id.', type: 'string', secret: true },
  s3_secret: { description: 'The secret access key.', type: 'string', secret: true },
  s3_session_token: { description: 'The token of a temporary key.', type: 'string', secret: true },
  s3_iam_role_source: {
    description: "Narrows the AWS credential chain to the workload's own identity, or to environment variables.",
    type: ['auto', 'metadata', 'env'],
    default: 'auto',
  },
  s3_versioning: {
    description: 'Lets a read of an object that is replaced finish on the version that it began with.',
    type: ['enabled', 'disabled'],
    default: 'enabled',
  },
  client_timeout: remoteFileParams.client_timeout,
  max_retries: remoteFileParams.max_retries,
} as const satisfies ParamSpecs;

export type BucketParams = ParamValues<typeof bucketParams> & {
  /** From a catalog or an assumed role. They take the place of the key. */
  readonly credentials?: S3ClientConfig['credentials'];
};

export const s3Params = {
  ...remoteFileParams,
  ...bucketParams,
  refresh_skip: {
    description: 'Every refresh loads the rows. Unchanged objects come from the range cache.',
    type: ['enabled', 'disabled'],
    default: 'disabled',
    unsupported: 'warning',
  },
} as const satisfies ParamSpecs;

/** Spice's `*_iam_role_source`, where the chain cannot be narrowed. */
export const WHOLE_CHAIN = {
  description: 'The whole AWS credential chain is used.',
  type: 'string',
  default: 'auto',
  unsupported: 'error',
} as const;
