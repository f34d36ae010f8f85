import { STATUS_CODES } from 'node:http';
import { pMapIterable } from 'p-map';
import type { Batch } from '../../../src/contracts/batch.ts';
import { StoreError } from '../../../src/contracts/object-store.ts';
import type { RequestKey } from '../../../src/contracts/requests.ts';
import type { ScanRequest, Table } from '../../../src/contracts/table.ts';
import { type Schema, TIMESTAMP, UTF8 } from '../../../src/contracts/types.ts';
import { pickColumns } from '../../../src/encoding/batch-ops.ts';
import { batchFromRows, type Cell } from '../../../src/encoding/cells.ts';
import { statusError, Transfers } from '../../../src/files/remote/transfers.ts';
import { HttpClient, type HttpRequest } from '../client.ts';
import type { HttpParams } from '../params.ts';
import type { Target } from '../target.ts';
import { type Answer, checkPagination, pagesOf } from './pagination.ts';
import { KEY_COLUMNS, RequestKeys } from './request-keys.ts';

const SCHEMA: Schema = [
  ...[...KEY_COLUMNS, 'content'].map((name) => ({ name, type: UTF8 })),
  { name: 'response_status', type: { kind: 'int', bits: 16, signed: false } },
  { name: 'fetched_at', type: TIMESTAMP },
];
const MAX_RESPONSE_BYTES = 64 * 2 ** 20;
const REQUESTS_AT_ONCE = 8;

/** These say nothing about the thing asked for, so they are failures and not rows. */
const isFailure = (status: number): boolean => status >= 500 || [401, 403, 408, 429].includes(status);

function urlOf(base: URL, [path, query]: RequestKey): URL {
  const url = new URL(base);
  if (path) url.pathname = base.pathname.replace(/\/$/, '') + path;
  if (query) url.search = [base.search, query.replace(/^\?/, '')].filter(Boolean).join('&');
  return url;
}

/** An HTTP API as a table: filters on the request columns choose the requests, and the answers are the rows. */
export function openApiTable(target: Target, params: HttpParams): Table {
  checkPagination(params);
  const keys = new RequestKeys(params);
  const transfers = new Transfers(params);
  const client = new HttpClient(target, params.connect_timeout);

  async function exchange(request: HttpRequest, location: string, signal: AbortSignal): Promise<Answer> {
    const response = await client.send(request, signal);
    const status = response.statusCode ?? 0;
    if (isFailure(status)) {
      response.destroy();
      const problem = `the server answered ${status} ${STATUS_CODES[status] ?? ''}`.trim();
      throw statusError(location, status, `${problem}.`, response.headers['retry-after']);
    }
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of transfers.chunks(location, response, signal)) {
      size += chunk.length;
      if (size > MAX_RESPONSE_BYTES) throw new StoreError(location, 'the answer is larger than the limit of 64 MiB.');
      chunks.push(chunk);
    }
    const charset = /charset="?([\w-]+)/i.exec(response.headers['content-type'] ?? '')?.[1] ?? 'utf-8';
    try {
      return {
        status,
        link: response.headers.link,
        body: new TextDecoder(charset, { fatal: true }).decode(Buffer.concat(chunks)),
      };
    } catch (cause) {
      throw new StoreError(location, `the answer is not ${charset} text.`, cause);
    }
  }

  /** The rows of each page. */
  async function* pages(key: RequestKey, signal: AbortSignal): AsyncGenerator<Cell[][]> {
    keys.check(key);
    const first = urlOf(target.url, key);
    const location = first.origin + first.pathname;
    const fetch = (url: URL) =>
      transfers.request(location, (attempt) => exchange({ url, body: key[2] || undefined }, location, attempt), signal);
    for await (const { status, rows } of pagesOf(first, params, fetch)) {
      const fetchedAt = BigInt(Date.now()) * 1000n;
      yield rows.map((content) => [...key, content, status, fetchedAt]);
    }
  }

  async function send(key: RequestKey, signal: AbortSignal): Promise<Batch> {
    const all: Cell[][][] = [];
    let size = 0;
    for await (const rows of pages(key, signal)) {
      all.push(rows);
      for (const row of rows) size += String(row[KEY_COLUMNS.length]).length;
      if (size > MAX_RESPONSE_BYTES)
        throw new StoreError(target.location, 'its pages are too large to be cached together, at over 64 MiB.');
    }
    return batchFromRows(SCHEMA, all.flat());
  }

  async function* batches({ columns, filters }: ScanRequest, signal: AbortSignal): AsyncGenerator<Batch> {
    // First pages are fetched side by side, and the rest only as the query reads on.
    async function begin(key: RequestKey) {
      const rest = pages(key, signal);
      return { first: await rest.next(), rest };
    }
    for await (const { first, rest } of pMapIterable(keys.of(filters), begin, { concurrency: REQUESTS_AT_ONCE })) {
      for (let page = first; !page.done; page = await rest.next())
        yield pickColumns(SCHEMA, batchFromRows(SCHEMA, page.value), columns);
    }
  }

  return {
    schema: SCHEMA,
    refresh: {
      schemaIsFixed: true,
      requests: {
        keyColumns: KEY_COLUMNS,
        contentColumn: 'content',
        timeColumn: 'fetched_at',
        keysOf: ({ filters }) => keys.of(filters),
        send,
      },
    },
    scan: async (request, signal) => ({ kind: 'batches', batches: batches(request, signal) }),
    explain: async ({ filters }) =>
      keys
        .of(filters)
        .map(
          ([path, query, body]) =>
            `${body ? 'POST' : 'GET'} ${target.location.replace(/\/$/, '')}${path}${query && `?${query}`}`,
        )
        .join('\n'),
    close: async () => client.close(),
  };
}
