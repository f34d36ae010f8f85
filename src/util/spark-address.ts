import { SpiceError } from '../contracts/errors.ts';

export interface SparkAddress {
  /** `host:port` */
  readonly target: string;
  readonly encrypted: boolean;
  readonly token: string | undefined;
  readonly user: string;
  readonly headers: Readonly<Record<string, string>>;
}

const USUAL_PORT = 15002;

/** Reads `sc://host:port/;name=value;...`. Names that Spark's own clients do not know are sent as headers, as they do. */
export function parseSparkAddress(text: string, setting: string): SparkAddress {
  const [, host, port = USUAL_PORT, rest = ''] =
    /^sc:\/\/(\[[\da-f:]+\]|[\w.-]+)(?::(\d{1,5}))?\/?((?:;[\w-]+=[!-:<-~]*)*);?$/i.exec(text.trim()) ?? [];
  if (!host)
    throw new SpiceError(
      'configuration',
      `${setting} must look like sc://host:15002, with any ';name=value' after a slash.`,
    );
  const pairs = new URLSearchParams(rest.replaceAll('+', '%2B').replaceAll('&', '%26').replaceAll(';', '&'));
  const {
    token,
    use_ssl: ssl,
    user_id: user = 'spice',
    user_agent: _,
    session_id: __,
    ...headers
  } = Object.fromEntries(pairs);
  // A token is sent in the clear only on this machine.
  const isLocal = /^(localhost|127\.0\.0\.1|\[::1\])$/.test(host);
  return {
    target: `${host}:${port}`,
    encrypted: ssl?.toLowerCase() === 'true' || (token !== undefined && !isLocal),
    token,
    user,
    headers,
  };
}
