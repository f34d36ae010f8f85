import { type ParamSpec, type ParamSpecs, type ParamValues, refused } from '../../src/contracts/params.ts';
import { remoteFileParams } from '../../src/files/params.ts';
import { type BucketParams, bucketParams } from '../s3/params.ts';

const { client_timeout, max_retries, range_cache_size } = remoteFileParams;

/** Those of every lakehouse connector. */
export const transferParams = { client_timeout, max_retries, range_cache_size } as const satisfies ParamSpecs;

export type TransferParams = ParamValues<typeof transferParams>;

/** Spice's names for a Delta table's bucket, less their prefix, with the s3 connector's. */
const AWS_NAMES = {
  aws_region: 's3_region',
  aws_endpoint: 's3_endpoint',
  aws_allow_http: 'allow_http',
  aws_access_key_id: 's3_key',
  aws_secret_access_key: 's3_secret',
  aws_session_token: 's3_session_token',
} as const;

const OTHER_CLOUDS = [
  ...['account_name', 'account_key', 'client_id', 'client_secret', 'sas_key', 'endpoint'].map(
    (name) => `azure_storage_${name}`,
  ),
  'google_service_account',
];

/** The storage parameters that `delta_lake`, `databricks` and `unity_catalog` each have under their own prefix. */
export function cloudParams(prefix: string) {
  const pairs = Object.entries(AWS_NAMES).map(([name, s3]) => [`${prefix}_${name}`, s3] as const);
  const specs: ParamSpecs = Object.fromEntries([
    ...pairs.map(([name, s3]) => [name, bucketParams[s3]]),
    ...Object.entries(
      refused('Tables are read from local folders and S3.', OTHER_CLOUDS.map((name) => `${prefix}_${name}`).join(' ')),
    ),
  ]);
  return {
    // Their values are read only through `bucket`.
    specs: specs as Record<never, ParamSpec>,
    names: Object.fromEntries(pairs.map(([name, s3]) => [s3, name])),
    bucket: (params: object): Partial<BucketParams> =>
      Object.fromEntries(pairs.map(([name, s3]) => [s3, (params as Record<string, unknown>)[name]])),
  };
}
