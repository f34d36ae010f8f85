import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { DatasetSource, PluginContext } from '../../src/contracts/connector.ts';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import type { Address } from './address.ts';
import { misconfigured, type TlsParam } from './params.ts';

/** PEM text. */
export interface TlsMaterial {
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
}

const CA = 'tls_ca_certificate_file';
const FILE_PAIR = ['tls_client_certificate_file', 'tls_client_key_file'] as const;
const TEXT_PAIR = ['tls_client_certificate', 'tls_client_key'] as const;

function check(problem: string, test: () => unknown): void {
  try {
    test();
  } catch (error) {
    throw misconfigured(`${problem} (${messageOf(error)}).`);
  }
}

export async function readTls(
  prefix: string,
  address: Address,
  { name, params }: DatasetSource,
  { log, projectDirectory }: PluginContext,
): Promise<TlsMaterial> {
  const given = (param: TlsParam) => (params[`${prefix}_${param}`] as string | undefined) || undefined;
  const named = (list: readonly TlsParam[]): string => list.map((param) => `${prefix}_${param}`).join(' and ');
  async function read(param: TlsParam | undefined): Promise<string | undefined> {
    const value = param && given(param);
    if (!value || !param.endsWith('_file')) return value;
    // Not a configuration error, because a mounted file may appear after the runtime has started.
    return readFile(resolve(projectDirectory, value), 'utf8').catch((error: NodeJS.ErrnoException) => {
      throw new SpiceError('source', `Cannot read the file that ${named([param])} names (${error.code}).`);
    });
  }

  const [pair, other] = [FILE_PAIR, TEXT_PAIR].filter((candidate) => candidate.some(given));
  if (other) throw misconfigured(`Set either ${named(FILE_PAIR)}, or ${named(TEXT_PAIR)}, but not both.`);
  if (pair && !pair.every(given)) throw misconfigured(`${named(pair)} must be set together.`);
  if (!address.encrypted) {
    const unused = ([CA, ...(pair ?? [])] as const).filter(given);
    if (unused.length > 0) log.warn(`Dataset ${name}: the endpoint has no TLS, so it does without ${named(unused)}.`);
    return {};
  }

  const [ca, cert, key] = await Promise.all([CA, pair?.[0], pair?.[1]].map((param) => read(param as TlsParam)));
  if (ca !== undefined) check(`${named([CA])} holds no PEM certificate`, () => new X509Certificate(ca));
  if (pair) check(`${named(pair)} are not a PEM certificate and its key`, () => createSecureContext({ cert, key }));
  return { ca, cert, key };
}
