import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import { remoteFileParams } from '../../src/files/params.ts';
import { awsRegion } from '../../src/util/aws-region.ts';
import { type BucketParams, bucketParams } from '../s3/params.ts';

export const glueParams = {
  ...remoteFileParams,
  glue_region: bucketParams.s3_region,
  glue_auth: { ...bucketParams.s3_auth, keepsCopy: true },
  glue_key: bucketParams.s3_key,
  glue_secret: bucketParams.s3_secret,
  glue_session_token: bucketParams.s3_session_token,
  glue_iam_role_source: bucketParams.s3_iam_role_source,
  glue_catalog_id: { description: "The catalog, if it is not the account's own.", type: 'string' },
  glue_endpoint: { description: 'The address of Glue, such as a private one.', type: 'string' },
  glue_s3_endpoint: bucketParams.s3_endpoint,
} as const satisfies ParamSpecs;

export type GlueParams = ParamValues<typeof glueParams>;

export const BUCKET_NAMES = {
  s3_region: 'glue_region',
  s3_auth: 'glue_auth',
  s3_key: 'glue_key',
  s3_secret: 'glue_secret',
  s3_session_token: 'glue_session_token',
  s3_iam_role_source: 'glue_iam_role_source',
  s3_endpoint: 'glue_s3_endpoint',
} as const;

export const bucketOf = (params: GlueParams): Partial<BucketParams> => ({
  ...Object.fromEntries(Object.entries(BUCKET_NAMES).map(([s3, own]) => [s3, params[own]])),
  allow_http: true,
});

export const regionOf = (params: GlueParams): string => awsRegion(params.glue_region);
