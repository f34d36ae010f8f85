import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { ParamSpecs } from '../../contracts/params.ts';
import { SERVICE_ACCOUNT } from './kubernetes.ts';
import { requestJson } from './request.ts';
import { defineStore, type StoreSetting, storeOf } from './store.ts';

const vaultParams = {
  hashicorp_vault_address: { description: 'An https URL, or http on loopback.', type: 'string', required: true },
  hashicorp_vault_namespace: { description: 'For Vault Enterprise.', type: 'string' },
  hashicorp_vault_mount: { description: 'Where the KV engine is mounted.', type: 'string', default: 'secret' },
  hashicorp_vault_kv_version: { description: "The KV engine's version.", type: ['v2', 'v1'], default: 'v2' },
  hashicorp_vault_auth_method: {
    description: 'How to log in.',
    type: ['token', 'approle', 'kubernetes', 'jwt'],
    default: 'token',
  },
  hashicorp_vault_auth_mount: { description: "By default the method's name.", type: 'string' },
  hashicorp_vault_token: { description: 'For token.', type: 'string', secret: true },
  hashicorp_vault_role_id: { description: 'For approle.', type: 'string' },
  hashicorp_vault_secret_id: { description: 'For approle.', type: 'string', secret: true },
  hashicorp_vault_role: { description: 'For kubernetes and jwt.', type: 'string' },
  hashicorp_vault_jwt: { description: "For jwt, or in place of the pod's token.", type: 'string', secret: true },
  hashicorp_vault_kubernetes_token_path: {
    description: "The pod's token.",
    type: 'string',
    default: `${SERVICE_ACCOUNT}/token`,
  },
  hashicorp_vault_ca_cert: { description: 'A PEM file of the issuers to trust.', type: 'string' },
  hashicorp_vault_tls_skip_verify: { description: 'Accepts any certificate.', type: 'boolean', default: 'false' },
  hashicorp_vault_request_timeout: { description: 'For each request.', type: 'duration', default: '10s' },
} as const satisfies ParamSpecs;

type Setting = StoreSetting<typeof vaultParams>;
type Ask = (path: string, token?: string, body?: object) => Promise<VaultReply | undefined>;

interface VaultReply {
  readonly auth?: { readonly client_token?: string };
  readonly data?: { readonly data?: unknown };
}

const ADVICE: Record<number, string> = {
  400: 'Check the credentials',
  403: "Check the credentials, and that their policy has 'read' on the path",
  404: 'Check the path, hashicorp_vault_mount and hashicorp_vault_kv_version',
  503: 'It may be sealed',
};

async function connect({ params, directory }: Setting): Promise<Ask> {
  const address = params.hashicorp_vault_address.trim().replace(/\/+$/, '');
  if (!/^(https:\/\/|http:\/\/(localhost|127\.0\.0\.1|\[::1\])(:\d+)?(\/|$))/.test(address) || !URL.canParse(address)) {
    throw new Error('hashicorp_vault_address must be an https URL. Plain http is for loopback only');
  }
  const { hashicorp_vault_ca_cert: issuers, hashicorp_vault_namespace: namespace } = params;
  const options = {
    ca: issuers && (await readFile(resolve(directory, issuers), 'utf8')),
    rejectUnauthorized: !params.hashicorp_vault_tls_skip_verify,
    timeout: params.hashicorp_vault_request_timeout,
  };
  return async (path, token, body) => {
    const url = new URL(`${address}/v1/${path.split('/').filter(Boolean).map(encodeURIComponent).join('/')}`);
    const headers = { ...(token && { 'x-vault-token': token }), ...(namespace && { 'x-vault-namespace': namespace }) };
    const { status, json } = await requestJson(url, { ...options, headers, body });
    if (status === 200) return json as VaultReply | undefined;
    throw new Error(`Vault answered ${status} for ${url.pathname}. ${ADVICE[status] ?? "Name Vault's active node"}`);
  };
}

async function logIn({ params, directory, protect }: Setting, ask: Ask): Promise<string> {
  const method = params.hashicorp_vault_auth_method;
  const needed = (name: 'token' | 'role_id' | 'secret_id' | 'role' | 'jwt'): string => {
    const value = params[`hashicorp_vault_${name}`]?.trim();
    if (value) return value;
    throw new Error(`the ${method} login needs hashicorp_vault_${name}`);
  };
  if (method === 'token') return needed('token');
  const jwt = async (): Promise<string> =>
    method === 'jwt' || params.hashicorp_vault_jwt
      ? needed('jwt')
      : (await readFile(resolve(directory, params.hashicorp_vault_kubernetes_token_path), 'utf8')).trim();
  const body =
    method === 'approle'
      ? { role_id: needed('role_id'), secret_id: needed('secret_id') }
      : { role: needed('role'), jwt: await jwt() };
  const mount = (params.hashicorp_vault_auth_mount ?? method).replace(/^\/?auth\//, '');
  const token = (await ask(`auth/${mount}/login`, undefined, body))?.auth?.client_token;
  if (!token) throw new Error('the login gave no token. Check hashicorp_vault_auth_mount');
  protect(token);
  return token;
}

export const vaultStore = defineStore({
  selects: 'path',
  params: vaultParams,
  async open(setting) {
    const { hashicorp_vault_mount: mount, hashicorp_vault_kv_version: version } = setting.params;
    const ask = await connect(setting);
    const reply = await ask(
      `${mount}/${version === 'v2' ? 'data/' : ''}${setting.selector}`,
      await logIn(setting, ask),
    );
    return storeOf(version === 'v2' ? reply?.data?.data : reply?.data);
  },
});
