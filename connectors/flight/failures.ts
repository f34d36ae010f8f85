import { type StatusObject, status } from '@grpc/grpc-js';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type Address, labelOf } from './address.ts';
import type { FlightSettings } from './settings.ts';

/** A call that ended badly. Its kind is `invalid_query` when the server may well run a simpler statement. */
export class CallFailure extends SpiceError {
  readonly code: status;
  /** The same call may succeed if it is made again. */
  readonly passing: boolean;

  constructor(code: status, message: string, { passing = false, rejected = false } = {}) {
    super(rejected ? 'invalid_query' : 'source', message);
    this.code = code;
    this.passing = passing;
  }
}

export const failedWith = (error: unknown, code: status): boolean =>
  error instanceof CallFailure && error.code === code;

export const isPassing = (error: unknown): boolean => error instanceof CallFailure && error.passing;

export const aboutServer = (address: Address, problem: string): string =>
  `The Flight server at ${labelOf(address)} ${problem}`;

/** Many servers report any failed statement as INTERNAL or UNKNOWN. */
const REJECTIONS = [
  status.INVALID_ARGUMENT,
  status.OUT_OF_RANGE,
  status.UNIMPLEMENTED,
  status.INTERNAL,
  status.UNKNOWN,
];
const QUOTE_LENGTH = 600;

/** A server's words, made short, on one line and without the credentials that it may echo. */
function quoted(text: string, secrets: readonly string[]): string {
  const masked = secrets.reduce((rest, secret) => (secret ? rest.replaceAll(secret, '***') : rest), text);
  const line = masked.replace(/[\s\p{Cc}]+/gu, ' ').replace(/^ |[ .]+$/g, '');
  return line.length > QUOTE_LENGTH ? `${line.slice(0, QUOTE_LENGTH)} ...` : line;
}

function connectionAdvice(cause: string, { encrypted }: Address, prefix: string): string {
  if (/self.signed|unable to (verify|get)/i.test(cause))
    return `Set ${prefix}_tls_ca_certificate_file to its authority.`;
  if (/altnames/i.test(cause)) return 'Use a host name that its certificate lists.';
  if (/ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UNREACH|Name resolution/.test(cause))
    return 'Check the address, and that it is up.';
  return encrypted
    ? 'Check that the port serves Flight with TLS, and whether it wants a client certificate.'
    : 'Check that the port serves Flight, and use https:// or grpc+tls:// if it has TLS.';
}

/** `token` is the authorization that the call carried. */
export function failureOf(
  { code, details, metadata }: StatusObject,
  address: Address,
  { login, limits, prefix }: FlightSettings,
  token = '',
): CallFailure {
  const said = quoted(details, [token.replace(/^\w+ /, ''), ...login.secrets]);
  const answer = `${status[code]}${said && `: ${said}`}`;
  const failure = (problem: string, traits = {}) => new CallFailure(code, aboutServer(address, problem), traits);

  if (code === status.UNAVAILABLE && /^(No connection established|Name resolution failed)/.test(said)) {
    const cause = said.replace(/^No connection established\. Last error: (Error: )?|\.? Resolution note:.*/g, '');
    const message = `Failed to connect to the Flight server at ${labelOf(address)} (${cause}).`;
    return new CallFailure(code, `${message} ${connectionAdvice(cause, address, prefix)}`, { passing: true });
  }
  if (code === status.UNAUTHENTICATED || code === status.PERMISSION_DENIED) {
    return failure(`refused access (${answer}). ${login.advice}`);
  }
  if (code === status.RESOURCE_EXHAUSTED && /^Received message/.test(said)) {
    return failure(`sent a message of over ${limits.max_message_size} bytes. Raise max_message_size.`);
  }
  const broken = /^(Connection dropped|Received RST_STREAM|Call cancelled|Write error)|ECONNRESET/.test(said);
  if (broken) return failure(`closed the connection before its answer was complete (${answer}).`, { passing: true });
  if (code === status.UNAVAILABLE || metadata.get('spiceai-retryable').length > 0) {
    return failure(`is unavailable (${answer}).`, { passing: true });
  }
  return failure(`answered with an error (${answer}).`, { rejected: REJECTIONS.includes(code) });
}
