import type { Socket } from 'node:net';
import { type Access, wrongKey } from '../../auth/access.ts';
import { DEFAULT_CATALOG } from '../../contracts/table-name.ts';
import type { Backend } from '../backend.ts';
import { PgError, protocolViolation, unsupported } from './errors.ts';
import { type Fields, Inbox, int32, message } from './wire.ts';

const CANCEL_REQUEST = 80_877_102;
const SSL_REQUEST = 80_877_103;
const GSS_REQUEST = 80_877_104;
const MAX_STARTUP_BYTES = 10_000;
const SASL = { begin: 10, continue: 11, final: 12 };
const MECHANISM = 'SCRAM-SHA-256';

export const PASSWORD_HINT = 'Give it as the password.';

/** A socket with its unread bytes. TLS replaces both. */
export interface Line {
  socket: Socket;
  inbox: Inbox;
}

export interface Login {
  readonly user: string;
  readonly password: string | undefined;
  readonly parameters: ReadonlyMap<string, string>;
}

function readParameters(fields: Fields): Map<string, string> {
  const parameters = new Map<string, string>();
  for (let name = fields.text(); name !== ''; name = fields.text()) parameters.set(name, fields.text());
  return parameters;
}

async function provenKey({ socket, inbox }: Line, { scram }: Access): Promise<string> {
  async function ask(request: Buffer): Promise<Fields> {
    socket.write(request);
    const { type, fields } = await inbox.message(MAX_STARTUP_BYTES);
    if (type !== 'p') throw protocolViolation(`A reply for ${MECHANISM} was expected.`);
    return fields;
  }
  const first = await ask(message('R', int32(SASL.begin), MECHANISM, ''));
  if (first.text() !== MECHANISM) throw unsupported(`Log in by ${MECHANISM}, with the API key as the password.`);
  const challenge = scram.challenge(String(first.value()));
  const final = await ask(message('R', int32(SASL.continue), Buffer.from(challenge.message)));
  const proven = await challenge.verify(final.rest().toString());
  if (!proven) throw wrongKey();
  socket.write(message('R', int32(SASL.final), Buffer.from(proven.message)));
  return proven.key;
}

async function logIn(line: Line, { access, tls }: Backend, version: number, fields: Fields): Promise<Login> {
  const { socket } = line;
  if (version >> 16 !== 3) throw unsupported('This port speaks version 3 of the Postgres protocol.');
  if (tls && !('encrypted' in socket))
    throw new PgError('28000', 'The runtime takes only TLS. Set sslmode to require or stricter.');
  const parameters = readParameters(fields);
  const options = [...parameters.keys()].filter((name) => name.startsWith('_pq_.'));
  if ((version & 0xffff) > 0 || options.length > 0)
    socket.write(message('v', int32(3 << 16), int32(options.length), ...options));
  if (parameters.has('replication')) throw unsupported('Replication is not served.');
  const password = access.needsKey ? await provenKey(line, access) : undefined;
  return { user: parameters.get('user') ?? DEFAULT_CATALOG, password, parameters };
}

/** Reads a connection's opening. It is a login, or a request to cancel another connection's statement. */
export async function greet(line: Line, backend: Backend): Promise<Login | { readonly cancels: Buffer }> {
  for (const asked = new Set<number>(); ; ) {
    const fields = await line.inbox.body(MAX_STARTUP_BYTES);
    const code = fields.int32();
    if (code === CANCEL_REQUEST) return { cancels: fields.bytes(8) };
    if (code !== SSL_REQUEST && code !== GSS_REQUEST) return logIn(line, backend, code, fields);
    // Bytes that came before the handshake must not pass for encrypted ones.
    if (asked.has(code) || !line.inbox.isEmpty)
      throw protocolViolation('Unexpected data followed the request for encryption.');
    asked.add(code);
    const tls = code === SSL_REQUEST ? backend.tls : undefined;
    if (tls) line.inbox.detach();
    line.socket.write(tls ? 'S' : 'N');
    if (!tls) continue;
    line.socket = (await tls.secure(line.socket, 'postgresql')).on('error', () => line.socket.destroy());
    line.inbox = new Inbox(line.socket);
  }
}
