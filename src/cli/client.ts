import { readFileSync } from 'node:fs';
import { type IncomingMessage, request as requestHttp, validateHeaderName, validateHeaderValue } from 'node:http';
import { type RequestOptions, request as requestHttps } from 'node:https';
import { text } from 'node:stream/consumers';
import { messageOf, SpiceError } from '../contracts/errors.ts';
import { VERSION } from '../util/version.ts';

export interface ClientOptions {
  readonly httpEndpoint?: string | undefined;
  readonly apiKey?: string | undefined;
  /** Each is `name:value`. */
  readonly headers?: readonly string[] | undefined;
  readonly tlsRootCertificateFile?: string | undefined;
  readonly tlsClientCertificateFile?: string | undefined;
  readonly tlsClientKeyFile?: string | undefined;
  readonly verbose?: boolean | undefined;
}

interface Call {
  /** Makes it a POST. */
  readonly body?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal | undefined;
}

const USE_HTTP = "Give the runtime's HTTP endpoint, such as http://127.0.0.1:8090.";

function parseEndpoint(endpoint: string): URL {
  const spelt = endpoint.includes('://') ? endpoint : `http://${endpoint.replace(/^:/, '127.0.0.1:')}`;
  const url = URL.canParse(spelt) ? new URL(spelt) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  const problem = url?.protocol.startsWith('grpc') ? 'The CLI does not speak Flight.' : 'The endpoint is not valid.';
  throw new SpiceError('configuration', `${problem} ${USE_HTTP}`);
}

/** The message leaves the text out, because a header may hold a secret. */
function parseHeader(header: string, problem: string): [string, string] {
  const [, name = '', value = ''] = /^\s*([^:]*?)\s*:\s*(.*?)\s*$/s.exec(header) ?? [];
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
  } catch {
    throw new SpiceError('configuration', problem);
  }
  return [name.toLowerCase(), value];
}

function tlsOf(options: ClientOptions, url: URL): RequestOptions {
  const read = (path: string | undefined): Buffer | undefined => {
    if (path === undefined) return undefined;
    if (url.protocol !== 'https:') throw new SpiceError('configuration', 'A certificate needs an https:// endpoint.');
    return readFileSync(path);
  };
  return {
    ca: read(options.tlsRootCertificateFile),
    cert: read(options.tlsClientCertificateFile),
    key: read(options.tlsClientKeyFile),
  };
}

/** Errors come as plain text, or as JSON with a `message` or an `error`. */
async function failureMessage(response: IncomingMessage): Promise<string> {
  const body = (await text(response)).trim();
  if (response.statusCode === 401 && !body.includes('certificate'))
    return 'The runtime wants a valid API key. Give --api-key or set SPICE_API_KEY.';
  try {
    const { error, message = error?.message ?? error } = JSON.parse(body);
    if (typeof message === 'string') return message;
  } catch {
    // Plain text.
  }
  return body || `The runtime answered with status ${response.statusCode}.`;
}

/** The HTTP API of a running runtime. It uses node:http because `fetch` gives up on a query after five minutes. */
export class RuntimeClient {
  readonly #url: URL;
  readonly #headers: Readonly<Record<string, string>>;
  readonly #tls: RequestOptions;
  readonly #verbose: boolean;

  constructor(options: ClientOptions) {
    const { httpEndpoint = '127.0.0.1:8090', apiKey, headers = [], verbose = false } = options;
    this.#url = parseEndpoint(httpEndpoint);
    this.#tls = tlsOf(options, this.#url);
    this.#verbose = verbose;
    this.#headers = Object.fromEntries([
      ['user-agent', `spice-ts/${VERSION}`],
      ...(apiKey ? [parseHeader(`x-api-key:${apiKey}`, 'The API key holds characters that HTTP cannot send.')] : []),
      ...headers.map((header) => parseHeader(header, '--headers takes one line of the form Name:value.')),
    ]);
  }

  get endpoint(): string {
    return this.#url.origin;
  }

  /** The response, unread, if it is a success. Otherwise throws the runtime's message. */
  async send(path: string, { body, headers, signal }: Call = {}): Promise<IncomingMessage> {
    const method = body === undefined ? 'GET' : 'POST';
    const url = this.#url;
    const request = url.protocol === 'https:' ? requestHttps : requestHttp;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = { ...this.#tls, method, path: url.pathname.replace(/\/$/, '') + path, signal };
      request(url, { ...options, headers: { ...this.#headers, ...headers } }, resolve)
        .on('error', (error) => reject(this.#unreachable(error)))
        .end(body);
    });
    const status = response.statusCode ?? 0;
    if (this.#verbose) process.stderr.write(`${method} ${this.endpoint}${path}: ${status}\n`);
    if (status >= 300) throw new SpiceError('invalid_query', await failureMessage(response));
    return response;
  }

  async json<Reply>(path: string, call?: Call): Promise<Reply> {
    const body = await text(await this.send(path, call));
    try {
      return JSON.parse(body);
    } catch {
      throw new SpiceError('source', `${this.endpoint} does not answer like a Spice runtime. ${USE_HTTP}`);
    }
  }

  #unreachable(cause: NodeJS.ErrnoException): SpiceError {
    let message = `Cannot reach the runtime at ${this.endpoint}: ${messageOf(cause).trim()}`;
    if (cause.code === 'ECONNREFUSED') {
      message = `No runtime is listening at ${this.endpoint}. Start one with 'spice run', or give --http-endpoint.`;
    } else if (/CERT|SIGNATURE/.test(cause.code ?? '')) {
      message += '. Name its issuer with --tls-root-certificate-file, and use a host name that it holds.';
    } else if (cause.code?.startsWith('HPE_')) {
      message = `${this.endpoint} does not speak HTTP/1.1; it may be the Flight port. ${USE_HTTP}`;
    }
    return new SpiceError('source', message, { cause });
  }
}
