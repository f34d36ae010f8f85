import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import type { ConnectionOptions, SASLOptions } from '@platformatic/kafka';
import type { DatasetSource, PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { TopicParams, topicParams } from './params.ts';
import { authenticate } from './versions.ts';

export type TopicSource = DatasetSource<typeof topicParams>;

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** How to reach one topic. */
export interface TopicSettings {
  readonly topic: string;
  readonly bootstrap: readonly Address[];
  readonly security: Pick<ConnectionOptions, 'tls' | 'sasl'>;
}

const DEFAULT_PORT = 9092;

const misconfigured = (message: string): SpiceError => new SpiceError('configuration', message);

function parseAddress(text: string): Address {
  const [, bracketed, name, digits] = /^(?:\w+:\/\/)?(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?$/i.exec(text) ?? [];
  const host = bracketed ?? name;
  const port = Number(digits ?? DEFAULT_PORT);
  if (host && port > 0 && port < 65536) return { host, port };
  throw misconfigured('kafka_bootstrap_servers must be a list such as broker1:9092,broker2:9092.');
}

function loginOf(params: TopicParams): SASLOptions {
  const { kafka_sasl_mechanism: mechanism, kafka_sasl_username: username, kafka_sasl_password: password } = params;
  if (username && password) return { mechanism, username, password, authenticate };
  throw misconfigured(
    `kafka_security_protocol is ${params.kafka_security_protocol}, which needs kafka_sasl_username and ` +
      'kafka_sasl_password. Set them, or choose PLAINTEXT or SSL for brokers without a login.',
  );
}

async function readIssuers(path: string): Promise<string> {
  // Not a configuration error, because a mounted file may appear after the runtime has started.
  const pem = await readFile(path, 'utf8').catch((error: NodeJS.ErrnoException) => {
    throw new SpiceError('source', `Cannot read the file that kafka_ssl_ca_location names (${error.code}).`);
  });
  try {
    new X509Certificate(pem);
  } catch {
    throw misconfigured('The file that kafka_ssl_ca_location names holds no PEM certificate.');
  }
  return pem;
}

async function tlsOf(params: TopicParams, projectDirectory: string): Promise<TlsOptions> {
  const issuers = params.kafka_ssl_ca_location;
  return {
    rejectUnauthorized: params.kafka_enable_ssl_certificate_verification,
    ...(issuers && { ca: await readIssuers(resolve(projectDirectory, issuers)) }),
    ...(params.kafka_ssl_endpoint_identification_algorithm === 'none' && { checkServerIdentity: () => undefined }),
  };
}

export async function readSettings(
  { name, path, params }: TopicSource,
  { log, projectDirectory }: PluginContext,
): Promise<TopicSettings> {
  if (!/^[\w.-]{1,249}$/.test(path)) {
    throw misconfigured(`'${path}' cannot name a Kafka topic. Use up to 249 letters, digits, '.', '_' and '-'.`);
  }
  if (params.schema_infer_max_records < 1) throw misconfigured('schema_infer_max_records must be at least 1.');
  const servers = params.kafka_bootstrap_servers.split(/[\s,]+/).filter(Boolean);
  const bootstrap = (servers.length > 0 ? servers : ['']).map(parseAddress);
  const protocol = params.kafka_security_protocol;
  const logsIn = protocol.startsWith('SASL');
  const encrypts = protocol.endsWith('SSL');
  const unused = [
    !logsIn && params.kafka_sasl_username && 'kafka_sasl_username',
    !encrypts && params.kafka_ssl_ca_location && 'kafka_ssl_ca_location',
  ].filter(Boolean);
  if (unused.length > 0) {
    log.warn(`Dataset ${name}: kafka_security_protocol is ${protocol}, which does without ${unused.join(' and ')}.`);
  }
  const security = {
    ...(logsIn && { sasl: loginOf(params) }),
    ...(encrypts && { tls: await tlsOf(params, projectDirectory) }),
  };
  return { topic: path, bootstrap, security };
}
