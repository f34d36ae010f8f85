import '../../util/aws-notice.ts';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { defineStore, parseQuietly, storeOf } from './store.ts';

const TIMEOUT = 30_000;

const ADVICE: Record<string, string> = {
  ResourceNotFoundException: 'there is no such secret. Check its name and region',
  AccessDeniedException: 'access is denied. Allow secretsmanager:GetSecretValue on it',
  DecryptionFailure: 'it cannot be decrypted. Allow kms:Decrypt on its key',
  CredentialsProviderError: "no AWS credentials were found. Set 'key' and 'secret', or give the pod a role",
  AbortError: 'AWS did not answer in time',
};

export const awsStore = defineStore({
  selects: 'secret',
  params: {
    region: { description: "By default the secret's ARN's, or the environment's.", type: 'string' },
    endpoint_url: { description: "In place of AWS's own.", type: 'string', aliases: ['endpoint'] },
    key: { description: 'An access key id. By default the AWS credential chain is used.', type: 'string' },
    secret: { description: "The key's secret.", type: 'string' },
    session_token: { description: 'For a temporary key.', type: 'string' },
  },
  async open({ selector, params, protect }) {
    const { key: accessKeyId, secret: secretAccessKey, session_token: sessionToken } = params;
    for (const value of [secretAccessKey, sessionToken]) protect(value ?? '');
    if (!accessKeyId !== !secretAccessKey) throw new Error("it needs both 'key' and 'secret', or neither");
    const region = params.region ?? /^arn:[^:]+:secretsmanager:([^:]+):/.exec(selector)?.[1];
    const client = new SecretsManagerClient({
      ...(region && { region }),
      ...(params.endpoint_url && { endpoint: params.endpoint_url }),
      ...(accessKeyId && secretAccessKey && { credentials: { accessKeyId, secretAccessKey, sessionToken } }),
    });
    const { SecretString: text, SecretBinary: bytes = [] } = await client
      .send(new GetSecretValueCommand({ SecretId: selector }), { abortSignal: AbortSignal.timeout(TIMEOUT) })
      .catch((error: Error) => Promise.reject(new Error(ADVICE[error.name] ?? error.message)))
      .finally(() => client.destroy());
    return storeOf(parseQuietly(text ?? Buffer.from(bytes).toString()));
  },
});
