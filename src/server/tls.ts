import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { createSecureContext, createServer, type TLSSocket, type TlsOptions } from 'node:tls';
import { messageOf, SpiceError } from '../contracts/errors.ts';
import type { Pem, TlsConfig } from '../spicepod/config.ts';

const HANDSHAKE_TIMEOUT = 10_000;

function read({ text, file = '' }: Pem, what: string): string {
  try {
    return text ?? readFileSync(file, 'utf8');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new SpiceError('configuration', `Cannot read the TLS ${what} ${file} (${code}). Check runtime.tls.`);
  }
}

/** Throws unless the certificate and the key are PEM, and belong together. */
export function loadTls({ certificate, key, clientAuth, clientIssuers }: TlsConfig): TlsOptions {
  const options = {
    cert: read(certificate, 'certificate'),
    key: read(key, 'key'),
    ...(clientIssuers && { ca: read(clientIssuers, 'client issuer') }),
    minVersion: 'TLSv1.2',
    requestCert: clientAuth !== 'none',
    // Checked after the handshake, since probes come without a certificate.
    rejectUnauthorized: false,
    handshakeTimeout: HANDSHAKE_TIMEOUT,
  } as const;
  try {
    createSecureContext(options);
    const { ca = options.cert, cert, key: keyText } = options;
    if (!keyText || !new X509Certificate(ca) || !new X509Certificate(cert)) throw new Error('the key is empty');
  } catch (error) {
    const fix = 'Give certificates in PEM, and the matching key without a passphrase.';
    throw new SpiceError('configuration', `runtime.tls cannot be used: ${messageOf(error)}. ${fix}`);
  }
  return options;
}

/** The certificate that every endpoint serves. It can be replaced while they run. */
export class Tls {
  options: TlsOptions;
  readonly needsClientCertificate: boolean;
  readonly #onChange: ((options: TlsOptions) => void)[] = [];

  constructor(config: TlsConfig) {
    this.options = loadTls(config);
    this.needsClientCertificate = config.clientAuth === 'required';
  }

  replace(options: TlsOptions): void {
    this.options = options;
    for (const tell of this.#onChange) tell(options);
  }

  /** Keeps a server's certificate current, and drops clients whose own is not trusted. */
  guard(server: ReturnType<typeof createServer>): void {
    this.#onChange.push((options) => server.setSecureContext(options));
    server.prependListener('secureConnection', (socket) => isImpostor(socket) && socket.destroy());
  }

  /** Encrypts a connection that is already open. Rejects if the client is not let in. */
  secure(socket: Socket, protocol: string): Promise<TLSSocket> {
    return new Promise((resolve, reject) => {
      // Only a server verifies a client's certificate. This one never listens.
      const server = createServer({ ...this.options, ALPNProtocols: [protocol] }, (secured) => {
        if (secured.authorized || !(this.needsClientCertificate || isImpostor(secured))) return resolve(secured);
        secured.destroy();
        reject(new Error('its certificate is missing or not trusted'));
      });
      server.on('tlsClientError', reject).emit('connection', socket);
    });
  }
}

const isImpostor = (socket: TLSSocket): boolean => !socket.authorized && socket.getPeerX509Certificate() !== undefined;
