import { type ParamSpecs, type ParamValues, refused } from '../../src/contracts/params.ts';
import { transferParams } from '../lake/params.ts';
import { bucketParams, WHOLE_CHAIN } from '../s3/params.ts';

export const icebergParams = {
  ...transferParams,
  iceberg_token: { description: 'A bearer token for the catalog.', type: 'string', secret: true },
  iceberg_oauth2_credential: {
    description: 'client_id:client_secret, to get a token with.',
    type: 'string',
    secret: true,
  },
  iceberg_oauth2_scope: { description: 'The scope to ask for.', type: 'string', default: 'catalog' },
  iceberg_oauth2_server_url: {
    description: "Where tokens come from. The catalog's /v1/oauth/tokens when omitted.",
    type: 'string',
    aliases: ['iceberg_oauth2_token_url'],
  },
  iceberg_warehouse: { description: 'The warehouse to ask the catalog for.', type: 'string' },
  iceberg_sigv4_enabled: { description: "Signs the catalog's requests. On for Glue's own address.", type: 'boolean' },
  iceberg_signing_region: {
    description: "For signing. The address's region or the bucket's when omitted.",
    type: 'string',
  },
  iceberg_signing_name: { description: 'The service to sign for.', type: 'string', default: 'glue' },
  iceberg_s3_endpoint: bucketParams.s3_endpoint,
  iceberg_s3_region: bucketParams.s3_region,
  iceberg_s3_access_key_id: bucketParams.s3_key,
  iceberg_s3_secret_access_key: bucketParams.s3_secret,
  iceberg_s3_session_token: bucketParams.s3_session_token,
  iceberg_s3_role_arn: { description: 'A role to assume.', type: 'string' },
  iceberg_s3_role_session_name: { description: 'The name of its session.', type: 'string', default: 'spice' },
  iceberg_s3_path_style_access: {
    description: 'Whether iceberg_s3_endpoint takes the bucket in the path.',
    type: 'boolean',
    default: 'true',
  },
  metadata_path: {
    description: 'For a table read by path: the metadata file to read, in place of the newest.',
    type: 'string',
  },
  iceberg_snapshot: {
    description: 'Reads this snapshot id, branch or tag.',
    type: 'string',
    aliases: ['iceberg_snapshot_id'],
  },
  iceberg_timestamp: { description: 'Reads the table as it was at this time.', type: 'string' },
  iceberg_s3_iam_role_source: WHOLE_CHAIN,
  ...refused(
    'Tables are read from local folders and S3.',
    'iceberg_gcs_credentials iceberg_gcs_token iceberg_gcs_service_path',
  ),
} as const satisfies ParamSpecs;

export type IcebergParams = ParamValues<typeof icebergParams>;

export const BUCKET_NAMES = {
  s3_endpoint: 'iceberg_s3_endpoint',
  s3_region: 'iceberg_s3_region',
  s3_key: 'iceberg_s3_access_key_id',
  s3_secret: 'iceberg_s3_secret_access_key',
  s3_session_token: 'iceberg_s3_session_token',
};
