import { resolve } from 'node:path';
import type { ApiKey, Pem, Secrets, TlsConfig } from './config.ts';
import { placeOf, writtenAt } from './places.ts';
import type { Problems } from './problems.ts';
import { quoteValue } from './scalars.ts';
import type { RuntimeSettings } from './schema/runtime.ts';

export function toApiKeys({ auth }: RuntimeSettings, secrets: Secrets, problems: Problems): ApiKey[] | undefined {
  const block = auth?.['api-key'];
  if (!block?.enabled) return undefined;
  const keys = (block.keys ?? []).map((text, index) => {
    const key = text.trim().replace(/:r[ow]$/, '');
    secrets.protect(key);
    if (!/^[ -~]{1,4096}$/.test(key)) {
      problems.error(placeOf(block, 'keys', index), 'An API key must be 1 to 4,096 printable ASCII characters.');
    }
    return { key, canWrite: text.trim().endsWith(':rw') };
  });
  if (keys.length === 0) problems.error(placeOf(block), "'api-key' has no 'keys'. List some, or set 'enabled: false'.");
  if (keys.some(({ key, canWrite }) => keys.some((other) => other.key === key && other.canWrite !== canWrite))) {
    problems.error(placeOf(block, 'keys'), "One API key is listed both with and without ':rw'. Keep one of them.");
  }
  return keys;
}

export function toTlsConfig({ tls }: RuntimeSettings, directory: string, problems: Problems): TlsConfig | undefined {
  if (!tls?.enabled) return undefined;
  const pem = (name: 'certificate' | 'key' | 'client_auth_ca', needed: boolean): Pem | undefined => {
    const text = tls[name];
    const file = tls[`${name}_file`];
    const either = `'${name}' or '${name}_file'`;
    if (text !== undefined && file !== undefined) return problems.error(placeOf(tls, name), `Set ${either}, not both.`);
    const given = (text ?? file) !== undefined;
    if (needed && !given) return problems.error(placeOf(tls), `'runtime.tls' needs ${either}.`);
    if (!needed && given) {
      return problems.error(placeOf(tls), `${either} checks nothing unless 'client_auth_mode' is request or required.`);
    }
    return given ? { text, file: file && resolve(directory, file) } : undefined;
  };
  const clientAuth = tls.client_auth_mode;
  const certificate = pem('certificate', true);
  const key = pem('key', true);
  const clientIssuers = pem('client_auth_ca', clientAuth !== 'none');
  return certificate && key && { certificate, key, clientAuth, clientIssuers };
}

export function toAllowedOrigins({ cors }: RuntimeSettings, problems: Problems): string[] {
  if (!cors?.enabled) {
    const at = cors && !writtenAt(cors, 'enabled') && writtenAt(cors, 'allowed_origins');
    if (at) problems.warn(at, "'allowed_origins' has no effect without 'enabled: true'.");
    return [];
  }
  return (cors.allowed_origins ?? ['*']).map((text, index) => {
    if (text === '*' || /^[a-z][\w+.-]*:\/\/[^/*\s?#@]+\/?$/i.test(text)) return text.toLowerCase().replace(/\/$/, '');
    const expected = "'*' or a scheme, host and port, such as https://app.example.com";
    problems.error(placeOf(cors, 'allowed_origins', index), `An origin is ${expected}, not ${quoteValue(text)}.`);
    return text;
  });
}

export function toAllowedHosts(runtime: RuntimeSettings, problems: Problems): readonly string[] | undefined {
  for (const [index, text] of (runtime.allowed_hosts ?? []).entries()) {
    if (/^(\*|(\*\.)?[\w.-]+(:\d+)?)$/.test(text)) continue;
    const expected = "a name such as spice.example.com or *.example.com, or '*'";
    problems.error(placeOf(runtime, 'allowed_hosts', index), `A host is ${expected}, not ${quoteValue(text)}.`);
  }
  return runtime.allowed_hosts;
}
