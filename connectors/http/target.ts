import { SpiceError } from '../../src/contracts/errors.ts';
import { percentDecoded } from '../../src/files/file-columns.ts';
import type { HttpParams } from './params.ts';

/** Where requests go, and as whom. */
export interface Target {
  /** Without a user or password. */
  readonly url: URL;
  /** The address as users see it: without its query string, which may hold a key. */
  readonly location: string;
  /** For this origin alone. */
  readonly headers: Readonly<Record<string, string>>;
}

const NAME = String.raw`[\w!#$%&'*+.^|~-]+`;
/** A comma or semicolon belongs to a value, such as a cookie, unless a name and a colon follow it. */
const NEXT_HEADER = new RegExp(String.raw`[,;]\s*(?=${NAME}\s*:(?!//)|$)`);
const HEADER = new RegExp(String.raw`^(${NAME})\s*:\s*([\t -~]*)$`);
const OUR_HEADERS = /^(range|if-.*|accept-encoding|content-length|transfer-encoding|connection)$/;

const misconfigured = (message: string): SpiceError => new SpiceError('configuration', message);

function parseHeaders(text: string): Record<string, string> {
  const entries = text.trim().split(NEXT_HEADER).filter(Boolean);
  return Object.fromEntries(
    entries.map((entry, at) => {
      const [, name, value = ''] = HEADER.exec(entry.trim()) ?? [];
      if (!name) throw misconfigured(`Entry ${at + 1} of http_headers must be name:value, in ASCII and on one line.`);
      if (OUR_HEADERS.test(name.toLowerCase())) throw misconfigured(`http_headers cannot set ${name}. Remove it.`);
      return [name.toLowerCase(), value];
    }),
  );
}

export function targetOf(from: string, params: HttpParams, warn: (message: string) => void): Target {
  if (!/^https?:\/\//i.test(from) || !URL.canParse(from)) {
    throw misconfigured("'from' must be the address of a file, as in https://example.com/sales.csv.");
  }
  const url = new URL(from);
  const { http_port: port } = params;
  if (port !== undefined && (port < 1 || port > 65_535)) throw misconfigured('http_port must be from 1 to 65535.');
  if (port !== undefined) url.port = String(port);
  const user = params.http_username || percentDecoded(url.username);
  const password = params.http_password || percentDecoded(url.password);
  Object.assign(url, { username: '', password: '', hash: '' });
  if (user.includes(':')) throw misconfigured("http_username cannot hold a ':' in basic authentication.");

  const headers = parseHeaders(params.http_headers ?? '');
  if (password && !user) warn('the password is not sent, because http_username is not set.');
  else if (user && headers.authorization)
    warn('http_headers sets Authorization, so the user and password are not sent.');
  else if (user) headers.authorization = `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
  return { url, location: url.origin + url.pathname, headers };
}
