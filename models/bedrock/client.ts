import '../../src/util/aws-notice.ts';
import { BedrockRuntimeClient } from '@aws-sdk/client-bedrock-runtime';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { ModelSource } from '../../src/contracts/model.ts';
import type { ParamSpecs } from '../../src/contracts/params.ts';
import { awsRegion } from '../../src/util/aws-region.ts';

export const bedrockParams = {
  aws_region: {
    description: 'The region. AWS_REGION or AWS_DEFAULT_REGION, or else us-east-1, when omitted.',
    type: 'string',
    keepsCopy: true,
  },
  aws_profile: { description: 'A profile of the AWS configuration files.', type: 'string', keepsCopy: true },
  aws_access_key_id: {
    description: 'The access key id. The AWS credential chain when omitted.',
    type: 'string',
    secret: true,
  },
  aws_secret_access_key: { description: 'The secret access key.', type: 'string', secret: true },
  aws_session_token: { description: 'The token of a temporary key.', type: 'string', secret: true },
  endpoint: {
    description: 'Another address for the service, such as a VPC endpoint.',
    type: 'string',
    keepsCopy: true,
  },
} as const satisfies ParamSpecs;

export function bedrockClient({ id, params }: ModelSource<typeof bedrockParams>): BedrockRuntimeClient {
  const {
    aws_access_key_id: accessKeyId,
    aws_secret_access_key: secretAccessKey,
    aws_session_token: sessionToken,
  } = params;
  if (!id) throw new SpiceError('configuration', "Name the model, as in 'from: bedrock:amazon.nova-lite-v1:0'.");
  if (!accessKeyId !== !secretAccessKey)
    throw new SpiceError('configuration', "Set both 'aws_access_key_id' and 'aws_secret_access_key', or neither.");
  return new BedrockRuntimeClient({
    region: awsRegion(params.aws_region),
    profile: params.aws_profile,
    endpoint: params.endpoint,
    maxAttempts: 1,
    ...(accessKeyId && secretAccessKey && { credentials: { accessKeyId, secretAccessKey, sessionToken } }),
  });
}
