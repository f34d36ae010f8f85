import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { SpiceError } from '../../src/contracts/errors.ts';
import { StoreError } from '../../src/contracts/object-store.ts';
import { networkError } from '../../src/files/remote/transfers.ts';
import type { Target } from './target.ts';

const REDIRECTS = [301, 302, 303, 307, 308];
const MAX_REDIRECTS = 10;
const LONGEST_TIMER = 2 ** 31 - 1;
/** Idle connections close before most servers would close them. */
const AGENT = { keepAlive: true, timeout: 4000 };

export interface HttpRequest {
  readonly url: URL;
  readonly headers?: Record<string, string> | undefined;
  /** Makes it a POST. */
  readonly body?: string | undefined;
}

/** Built on `node:http`, since `fetch` decodes what it receives, and byte ranges count encoded bytes. */
export class HttpClient {
  readonly #target: Target;
  readonly #connectTimeout: number;
  readonly #agents = { plain: new http.Agent(AGENT), secure: new https.Agent(AGENT) };

  constructor(target: Target, connectTimeout: number) {
    if (connectTimeout <= 0) throw new SpiceError('configuration', 'connect_timeout must be more than zero.');
    this.#target = target;
    this.#connectTimeout = Math.min(connectTimeout, LONGEST_TIMER);
  }

  get(headers: Record<string, string>, signal: AbortSignal): Promise<IncomingMessage> {
    return this.send({ url: this.#target.url, headers }, signal);
  }

  /** Follows redirects. Once one has left the origin, the dataset's headers and credentials stay behind. */
  async send({ url, headers, body }: HttpRequest, signal: AbortSignal): Promise<IncomingMessage> {
    let own = this.#target.headers;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const typed: Record<string, string> = body === undefined ? {} : { 'content-type': 'application/json' };
      const all = { 'user-agent': 'spice-ts', 'accept-encoding': 'identity', ...typed, ...own, ...headers };
      const response = await this.#send({ url, headers: all, body }, signal);
      const { location } = response.headers;
      if (!REDIRECTS.includes(response.statusCode ?? 0) || !location) return response;
      response.destroy();
      if ((response.statusCode as number) < 307) body = undefined;
      url = this.#redirectTarget(location, url);
      if (url.origin !== this.#target.url.origin) own = {};
    }
    throw this.#error(`the server redirected more than ${MAX_REDIRECTS} times.`);
  }

  close(): void {
    for (const agent of Object.values(this.#agents)) agent.destroy();
  }

  #error(problem: string): StoreError {
    return new StoreError(this.#target.location, problem);
  }

  #redirectTarget(location: string, from: URL): URL {
    const to = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
    if (!to || !/^https?:$/.test(to.protocol) || to.username || to.password) {
      throw this.#error('the server redirected to something other than a plain HTTP or HTTPS address.');
    }
    if (from.protocol === 'https:' && to.protocol === 'http:') {
      throw this.#error(`the server redirected from HTTPS to ${to.origin}, which is not encrypted.`);
    }
    return to;
  }

  #send({ url, headers, body }: HttpRequest, signal: AbortSignal): Promise<IncomingMessage> {
    const method = body === undefined ? 'GET' : 'POST';
    const secure = url.protocol === 'https:';
    const agent = secure ? this.#agents.secure : this.#agents.plain;
    return new Promise((resolve, reject) => {
      const request = (secure ? https : http).request(url, { method, headers, agent, signal }, resolve).end(body);
      request.on('error', (error) =>
        reject(error instanceof SpiceError ? error : networkError(this.#target.location, error)),
      );
      request.once('socket', (socket) => {
        if (request.reusedSocket) return;
        const problem = `no connection within ${this.#connectTimeout / 1000}s. Check the server, or raise connect_timeout.`;
        const timer = setTimeout(() => request.destroy(this.#error(problem)), this.#connectTimeout);
        socket.once(secure ? 'secureConnect' : 'connect', () => clearTimeout(timer));
        request.once('close', () => clearTimeout(timer));
      });
    });
  }
}
