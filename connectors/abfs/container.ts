import type * as Blobs from '@azure/storage-blob';
import type { PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type ParamSpecs, type ParamValues, refused } from '../../src/contracts/params.ts';
import { remoteFileParams } from '../../src/files/params.ts';
import { importOptional } from '../../src/util/optional.ts';

/** Azurite's published account, which is the same everywhere. */
const EMULATOR = {
  account: 'devstoreaccount1',
  key: 'Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==',
  endpoint: 'http://127.0.0.1:10000/devstoreaccount1',
};

const secret = (description: string) => ({ description, type: 'string', secret: true }) as const;
const setting = (description: string) => ({ description, type: 'string', keepsCopy: true }) as const;

export const abfsParams = {
  ...remoteFileParams,
  abfs_account: { description: 'The storage account.', type: 'string' },
  abfs_container_name: { description: "Takes the place of the container in 'from'.", type: 'string' },
  abfs_endpoint: { description: "The account's address, if not Azure's usual one.", type: 'string' },
  abfs_use_emulator: { description: "Uses Azurite's address and account.", type: 'boolean', default: 'false' },
  allow_http: { description: 'Allows an abfs_endpoint without TLS.', type: 'boolean', default: 'false' },
  abfs_access_key: secret("The account's key."),
  abfs_sas_string: secret('A shared access signature.'),
  abfs_bearer_token: secret('A Microsoft Entra token.'),
  abfs_client_id: setting("An application's id, or that of a managed identity."),
  abfs_client_secret: secret("The application's secret."),
  abfs_tenant_id: setting("The application's tenant."),
  abfs_authority_host: setting("Another cloud's login address."),
  abfs_skip_signature: {
    description: 'Reads a public container without credentials.',
    type: 'boolean',
    default: 'false',
  },
  abfs_max_retries: { description: 'Takes the place of max_retries.', type: 'integer', keepsCopy: true },
  abfs_use_fabric_endpoint: {
    description: 'Set abfs_endpoint to the address.',
    type: 'boolean',
    default: 'false',
    unsupported: 'error',
  },
  ...refused('No proxy is set by a parameter.', 'abfs_proxy_url'),
  ...refused("Azure's credential chain takes it from the environment.", 'abfs_msi_endpoint abfs_federated_token_file'),
} as const satisfies ParamSpecs;

type Params = ParamValues<typeof abfsParams>;
type Credential =
  | Blobs.StorageSharedKeyCredential
  | Blobs.AnonymousCredential
  | { getToken(): Promise<{ token: string; expiresOnTimestamp: number }> };

interface Identity {
  ClientSecretCredential: new (tenant: string, client: string, secret: string, options: object) => Credential;
  DefaultAzureCredential: new (options: object) => Credential;
}

const mistake = (message: string): SpiceError => new SpiceError('configuration', message);

async function credentialOf(
  sdk: typeof Blobs,
  params: Params,
  account: string,
  { projectDirectory }: PluginContext,
): Promise<Credential> {
  const {
    abfs_sas_string: sas,
    abfs_bearer_token: token,
    abfs_client_secret: password,
    abfs_skip_signature: isPublic,
  } = params;
  if ([params.abfs_access_key, sas, token, password, isPublic].filter(Boolean).length > 1)
    throw mistake(
      'Set only one of abfs_access_key, abfs_sas_string, abfs_bearer_token, abfs_client_secret and abfs_skip_signature.',
    );
  if (sas || isPublic) return new sdk.AnonymousCredential();
  if (token) return { getToken: async () => ({ token, expiresOnTimestamp: Date.now() + 3_600_000 }) };
  const key = params.abfs_access_key ?? (params.abfs_use_emulator && !password ? EMULATOR.key : undefined);
  if (key) return new sdk.StorageSharedKeyCredential(account, key);
  const identity = await importOptional<Identity>(
    '@azure/identity',
    projectDirectory,
    'Signing in to Azure without a key',
  );
  const { abfs_client_id: client, abfs_tenant_id: tenantId, abfs_authority_host: authorityHost } = params;
  if (!password)
    return new identity.DefaultAzureCredential({ managedIdentityClientId: client, tenantId, authorityHost });
  if (!client || !tenantId) throw mistake('abfs_client_secret needs abfs_client_id and abfs_tenant_id.');
  return new identity.ClientSecretCredential(tenantId, client, password, { authorityHost });
}

export async function containerOf(
  sdk: typeof Blobs,
  params: Params,
  name: string,
  context: PluginContext,
): Promise<Blobs.ContainerClient> {
  const {
    abfs_use_emulator: emulated,
    abfs_account: account = emulated ? EMULATOR.account : '',
    abfs_sas_string: sas,
  } = params;
  if (!/^[a-z\d]+$/.test(account)) throw mistake('Set abfs_account to the name of the storage account.');
  const endpoint = params.abfs_endpoint ?? (emulated ? EMULATOR.endpoint : `https://${account}.blob.core.windows.net`);
  if (!/^https:\/\//.test(endpoint) && !emulated && !params.allow_http)
    throw mistake("abfs_endpoint has no TLS. Use https, or set 'allow_http: true'.");
  const url = `${endpoint.replace(/\/+$/, '')}/${name}${sas ? `?${sas.replace(/^\?/, '')}` : ''}`;
  return new sdk.ContainerClient(url, await credentialOf(sdk, params, account, context), {
    retryOptions: { maxTries: 1 },
  });
}
