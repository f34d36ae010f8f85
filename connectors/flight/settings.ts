import type { DatasetSource, PluginContext } from '../../src/contracts/connector.ts';
import { type Address, configuredAddress } from './address.ts';
import { type Limits, limitsOf, misconfigured } from './params.ts';
import { readTls, type TlsMaterial } from './tls.ts';

/** Values of the `authorization` header. */
export interface Login {
  /** Exchanged for a token in a handshake. */
  readonly handshake?: string | undefined;
  /** Sent with each call while the server has given no token. */
  readonly direct?: string | undefined;
  /** What no message may repeat. */
  readonly secrets: readonly string[];
  /** Ends the message about a refusal. */
  readonly advice: string;
}

/** All that decides how a server is reached. Datasets with equal settings share a connection. */
export interface FlightSettings {
  /** The connector, which decides the protocol: Flight SQL commands for `flightsql`, and plain SQL for the others. */
  readonly kind: 'flightsql' | 'dremio' | 'spice.ai';
  /** Starts the names of the connector's parameters. */
  readonly prefix: string;
  readonly address: Address;
  readonly tls: TlsMaterial;
  readonly login: Login;
  readonly headers: Readonly<Record<string, string>>;
  readonly limits: Limits;
}

export const base64Login = (user: string, password: string): string =>
  Buffer.from(`${user}:${password}`).toString('base64');

export function headerValue(text: string, setting: string): string {
  if (/^[ -~]*$/.test(text)) return text;
  throw misconfigured(`${setting} holds a line break or another character that a header cannot carry.`);
}

function loginOf(prefix: string, params: Record<string, string | undefined>, warn: (text: string) => void): Login {
  const [user = '', password = ''] = [params[`${prefix}_username`], params[`${prefix}_password`]];
  const token = headerValue(params[`${prefix}_token`]?.trim() ?? '', `${prefix}_token`);
  if (token) {
    if (user || password) warn(`${prefix}_token is set, so the user name and password are not sent.`);
    return { direct: `Bearer ${token}`, secrets: [token], advice: `Check ${prefix}_token.` };
  }
  const names = `${prefix}_username and ${prefix}_password`;
  if (!user && !password) return { secrets: [], advice: `Set ${names}, or ${prefix}_token.` };
  if (user.includes(':')) throw misconfigured(`${prefix}_username cannot hold a ':'.`);
  const encoded = base64Login(user, password);
  const basic = `Basic ${encoded}`;
  return { handshake: basic, direct: basic, secrets: [encoded, password], advice: `Check ${names}.` };
}

/** For a connector that declares `serverParams(kind)`. */
export async function serverSettings(
  kind: 'flightsql' | 'dremio',
  source: DatasetSource,
  context: PluginContext,
): Promise<FlightSettings> {
  const params = source.params as Record<string, string | undefined>;
  const address = configuredAddress(params[`${kind}_endpoint`] ?? '', `${kind}_endpoint`);
  return {
    kind,
    prefix: kind,
    address,
    tls: await readTls(kind, address, source, context),
    login: loginOf(kind, params, (text) => context.log.warn(`Dataset ${source.name}: ${text}`)),
    headers: {},
    limits: limitsOf(source.params as Limits),
  };
}
