import { request as overHttp } from 'node:http';
import { request as overHttps, type RequestOptions } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseQuietly } from './store.ts';

const MAX_BYTES = 4 * 2 ** 20;
const RETRY_DELAYS = [200, 1000, 2000];

export interface Reply {
  readonly status: number;
  readonly json: unknown;
}

export type Call = Pick<RequestOptions, 'headers' | 'ca' | 'rejectUnauthorized'> & {
  readonly timeout: number;
  /** Makes it a POST. */
  readonly body?: object | undefined;
};

function once(url: URL, { body, timeout, ...options }: Call): Promise<Reply> {
  const signal = AbortSignal.timeout(timeout);
  return new Promise<Reply>((resolve, reject) => {
    const method = body ? 'POST' : 'GET';
    const request = (url.protocol === 'http:' ? overHttp : overHttps)(url, {
      ...options,
      method,
      signal,
      agent: false,
    });
    request.on('error', reject).on('response', (response) => {
      let text = '';
      response.setEncoding('utf8').on('error', reject);
      response.on('data', (piece) => {
        text += piece;
        if (text.length > MAX_BYTES) request.destroy(new Error('its answer is larger than 4 MiB'));
      });
      response.on('end', () => resolve({ status: response.statusCode ?? 0, json: parseQuietly(text) }));
    });
    request.end(body && JSON.stringify(body));
  }).catch((error) => Promise.reject(signal.aborted ? new Error(`${url.origin} did not answer in time`) : error));
}

/**
 * Follows no redirect, which would take the credentials elsewhere. A busy server is asked again, and so is
 * a Vault standby that has yet to learn of a login (412).
 */
export async function requestJson(url: URL, call: Call): Promise<Reply> {
  for (const delay of RETRY_DELAYS) {
    const reply = await once(url, call);
    if (reply.status < 500 && ![412, 429].includes(reply.status)) return reply;
    await sleep(delay);
  }
  return once(url, call);
}
