import { createHash, createHmac, randomBytes } from 'node:crypto';
import { SpiceError } from '../contracts/errors.ts';
import type { RuntimeConfig } from '../spicepod/config.ts';
import type { Caller } from './caller.ts';
import { hostNameOf, hostTest, isLocalAddress } from './hosts.ts';
import { Scram } from './scram.ts';

export const ANYONE: Caller = { id: '', readOnly: undefined };

/** Spice's own words, which its SDKs look for. */
const READ_ONLY_KEY = 'API key does not allow write access';
const LONGEST_CREDENTIAL = 4096;
const TOKEN = /^([\da-f]{16})\.[\w-]{43}$/;

interface Key {
  readonly key: string;
  readonly caller: Caller;
}

/** Its time depends only on the length of `given`. It needs no buffers, which would cost a cache hit a tenth of its speed. */
function sameText(given: string, secret: string): boolean {
  let difference = given.length ^ secret.length;
  for (let at = 0; at < given.length; at++) difference |= given.charCodeAt(at) ^ secret.charCodeAt(at % secret.length);
  return difference === 0;
}

const tokenFor = (key: string, nonce: string): string =>
  `${nonce}.${createHmac('sha256', key).update(nonce).digest('base64url')}`;

export const wrongKey = (): SpiceError =>
  new SpiceError(
    'unauthenticated',
    'The API key is not valid. Use one of runtime.auth.api-key.keys, without its :rw or :ro.',
  );

type Rules = Pick<RuntimeConfig, 'apiKeys' | 'allowedOrigins' | 'allowedHosts' | 'mcpHosts'>;

/** Decides who is let in, for every protocol. */
export class Access {
  #keys: readonly Key[] | undefined;
  #origins: readonly string[] = [];
  #isOwnHost!: (host: string) => boolean;
  #scram!: Scram;

  constructor(rules: Rules) {
    this.configure(rules);
  }

  configure({ apiKeys, allowedOrigins, allowedHosts = [], mcpHosts = [] }: Rules): void {
    this.#origins = allowedOrigins;
    this.#isOwnHost = hostTest([...allowedHosts, ...[...mcpHosts, ...allowedOrigins].filter((name) => name !== '*')]);
    this.#scram = new Scram(apiKeys?.map(({ key }) => key) ?? []);
    this.#keys = apiKeys?.map(({ key, canWrite }) => {
      const id = createHash('sha256').update(key).digest('base64url').slice(0, 12);
      // A key that a reload makes read-only must not keep the plans that it had.
      const reader = { id, policy: `${id}:ro`, seesOnlyOwnTasks: true, readOnly: READ_ONLY_KEY };
      return { key, caller: canWrite ? { id, readOnly: undefined } : reader };
    });
  }

  get needsKey(): boolean {
    return this.#keys !== undefined;
  }

  /** Finds a key from a proof that the client has it. */
  get scram(): Scram {
    return this.#scram;
  }

  /** Why a request under this `Host` is refused, if it is. A key keeps another site's pages out by itself. */
  refusalOfHost(host = ''): string | undefined {
    if (this.needsKey || this.#isOwnHost(host)) return undefined;
    const problem =
      'Without an API key, the runtime does not answer under this host name, which could be that of another site.';
    return `${problem} Add the name to runtime.allowed_hosts, or set runtime.auth.api-key.`;
  }

  /** Takes a key or a token. `how` tells a client without one where to put it. */
  admit(credential: string | undefined, how: string): Caller {
    if (!this.#keys) return ANYONE;
    if (!credential) throw new SpiceError('unauthenticated', `An API key is needed. ${how}`);
    const found = this.#find(credential);
    if (found) return found.caller;
    throw wrongKey();
  }

  /** Stands for an admitted credential. Nothing is stored, so it works on every replica, until its key is removed. */
  newToken(credential: string | undefined): string {
    return tokenFor(this.#find(credential ?? '')?.key ?? '', randomBytes(8).toString('hex'));
  }

  /** Whether a page from this origin may read answers. */
  sharesWith(origin: string): boolean {
    return this.#origins.includes('*') || this.#origins.includes(origin.toLowerCase());
  }

  /** The caller, as far as the page that it calls from can be trusted. Any page can make a browser send a request here. */
  fromPage(caller: Caller, origin: string, host = ''): Caller {
    const isOwn = origin.replace(/^https?:\/\//, '').toLowerCase() === host.toLowerCase();
    const fix = 'To allow it, name its origin in runtime.cors.allowed_origins.';
    // The browser would hide the answer, but not how long it took.
    if (!this.needsKey && !isOwn && !this.sharesWith(origin))
      throw new SpiceError('read_only', `A web page from another origin cannot use this runtime. ${fix}`);
    const isTrusted = this.needsKey
      ? isOwn || this.sharesWith(origin)
      : (isOwn && isLocalAddress(hostNameOf(host))) || this.#origins.includes(origin.toLowerCase());
    if (isTrusted) return caller;
    return { ...caller, readOnly: `A web page from another origin cannot change anything here. ${fix}` };
  }

  /** Tries every key, so that the time does not tell which one matched. */
  #find(credential: string): Key | undefined {
    if (credential.length > LONGEST_CREDENTIAL) return undefined;
    let found: Key | undefined;
    for (const each of this.#keys ?? []) if (sameText(credential, each.key)) found = each;
    const nonce = found ? undefined : TOKEN.exec(credential)?.[1];
    if (nonce) for (const each of this.#keys ?? []) if (sameText(credential, tokenFor(each.key, nonce))) found = each;
    return found;
  }
}

/** The key or token in an `Authorization` header. Under Basic it is the password, or else the user name. */
export function credentialIn(authorization: string | undefined): string | undefined {
  const [, scheme, value = ''] = /^(bearer|basic) +(.*)$/i.exec(authorization ?? '') ?? [];
  if (scheme?.toLowerCase() !== 'basic') return value;
  const login = Buffer.from(value, 'base64').toString();
  return login.slice(login.indexOf(':') + 1) || login.slice(0, -1);
}
