import { AuthenticationError, protocolErrors, protocolErrorsCodesById } from '@platformatic/kafka';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import type { Address } from './settings.ts';

export const OFFSET_OUT_OF_RANGE = 1;
const UNKNOWN_TOPIC = 3;
export const LEADER_NOT_AVAILABLE = 5;
const TOPIC_FORBIDDEN = 29;

/** A broker's refusal of a request about the topic, or about one partition. */
export function refusal(code: number, topic: string, partition?: number): SpiceError {
  const { id = `error ${code}`, message = '' } = protocolErrors[protocolErrorsCodesById[code] ?? ''] ?? {};
  if (code === TOPIC_FORBIDDEN) {
    return new SpiceError('source', `Kafka denies access to the topic '${topic}'. Allow the user to read it.`);
  }
  if (code === UNKNOWN_TOPIC && partition === undefined) {
    return new SpiceError('source', `Kafka has no topic '${topic}'. Create it, or correct 'from'.`);
  }
  const part = partition === undefined ? '' : `partition ${partition} of `;
  return new SpiceError('source', `Kafka cannot serve ${part}the topic '${topic}' (${id}). ${message}`.trim());
}

/** The client wraps each failure in vaguer ones. The innermost comes last. */
function causesOf(error: unknown): unknown[] {
  const { cause, errors } = (error ?? {}) as { cause?: unknown; errors?: unknown[] };
  const inner = cause ?? errors?.[0];
  return inner ? [error, ...causesOf(inner)] : [error];
}

function adviceFor(causes: readonly unknown[]): string {
  const root = causes.at(-1) as { code?: string; apiId?: string };
  if (root.apiId === 'UNSUPPORTED_SASL_MECHANISM') return 'Set kafka_sasl_mechanism to one that it has enabled.';
  if (root.apiId === 'SASL_AUTHENTICATION_FAILED') {
    return 'Check kafka_sasl_username, kafka_sasl_password and kafka_sasl_mechanism.';
  }
  if (root.code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return "Use a name in its certificate, or set kafka_ssl_endpoint_identification_algorithm to 'none'.";
  }
  if (/CERT|SIGNATURE/.test(root.code ?? '')) return "Set kafka_ssl_ca_location to its issuer's certificate.";
  const isUnreachable = /ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UNREACH/.test(root.code ?? '');
  return isUnreachable && !causes.some((cause) => cause instanceof AuthenticationError)
    ? 'Check that it is running, and that kafka_bootstrap_servers and its advertised listeners are right.'
    : 'Check that it is running, and that kafka_security_protocol matches its listener.';
}

export function brokerFailure({ host, port }: Address, error: unknown): SpiceError {
  if (error instanceof SpiceError) return error;
  const causes = causesOf(error);
  const detail = messageOf(causes.at(-1)).trim().replace(/\.$/, '');
  return new SpiceError('source', `Cannot use the Kafka broker ${host}:${port}: ${detail}. ${adviceFor(causes)}`);
}
