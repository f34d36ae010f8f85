import { SpiceError } from '../../contracts/errors.ts';

const KEYWORDS = [
  'host',
  'port',
  'dbname',
  'user',
  'password',
  'sslmode',
  'sslrootcert',
  'sslcert',
  'sslkey',
  'channel_binding',
  'connect_timeout',
  'application_name',
  'options',
] as const;

export type Keywords = Partial<Record<(typeof KEYWORDS)[number], string>>;

const URL_PARTS =
  /^postgres(?:ql)?:\/\/(?:([^:@/?]*)(?::([^/]*))?@)?(?:\[([^\]]*)\]|([^:/?]*))(?::(\d*))?(?:\/([^?@]*))?(?:\?(.*))?$/s;

/** No message quotes the string: after a mistake in it, any part may be a piece of the password. */
const invalid = (problem: string): SpiceError => new SpiceError('configuration', `pg_connection_string ${problem}`);

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw invalid('has a % that starts no escape. Write it as %25.');
  }
}

function urlPairs(url: string): [string, string][] {
  const [matched, user, password, ipv6, host, port, dbname, query] = URL_PARTS.exec(url) ?? [];
  if (!matched) {
    throw invalid('is not a URL like postgres://user:password@host:5432/database. Percent-encode special characters.');
  }
  const parts = Object.entries({ user, password, host: ipv6 ?? host, port, dbname });
  const options = (query?.split('&') ?? []).filter(Boolean).map((option) => option.split(/=(.*)/s));
  return [...parts, ...options].map(([key = '', value = '']) => [key, decoded(value)]);
}

function keywordPairs(text: string): [string, string][] {
  const pair = /(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))\s*/sy;
  const pairs: [string, string][] = [];
  while (pair.lastIndex < text.length) {
    const [, key, quoted, bare = ''] = pair.exec(text) ?? [];
    if (!key)
      throw invalid("is neither a postgres:// URL nor key=value pairs. Put 'quotes' round a value with spaces.");
    pairs.push([key, (quoted ?? bare).replace(/\\(.)/gs, '$1')]);
  }
  return pairs;
}

/** Reads either of libpq's forms. An empty value counts as none. */
export function parseConnectionString(text: string): Keywords {
  const pairs = /^\s*postgres(ql)?:\/\//.test(text) ? urlPairs(text.trim()) : keywordPairs(text.trim());
  if (pairs.some(([key]) => !(KEYWORDS as readonly string[]).includes(key))) {
    throw invalid(`has an option that is not supported. Keep only these: ${KEYWORDS.join(', ')}.`);
  }
  return Object.fromEntries(pairs.filter(([, value]) => value !== ''));
}
