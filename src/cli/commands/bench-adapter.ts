import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createInterface } from 'node:readline';
import { listenError, parseAddress } from '../../server/address.ts';
import { answer, CODES, failure, type Methods } from '../bench-adapter/json-rpc.ts';
import { benchRuns } from '../bench-adapter/runs.ts';
import { print } from '../terminal.ts';
import { stopRequested } from './serve.ts';

const MAX_REQUEST_BYTES = 16 * 2 ** 20;
const TOO_LARGE = failure(CODES.request, `A request may have ${MAX_REQUEST_BYTES / 2 ** 20} MiB.`);

async function serveLines(methods: Methods, stopping: Promise<void>): Promise<void> {
  const lines = createInterface({ input: process.stdin });
  void stopping.then(() => lines.close());
  for await (const line of lines) {
    const reply = line.length > MAX_REQUEST_BYTES ? TOO_LARGE : line.trim() && (await answer(line, methods));
    if (reply) print(JSON.stringify(reply));
  }
}

async function replyTo(request: IncomingMessage, methods: Methods): Promise<[status: number, body?: object]> {
  // A web page must not be able to start a runtime.
  if (request.headers.origin) return [403, failure(CODES.request, 'Requests from a browser are refused.')];
  if (request.method !== 'POST' || request.url !== '/jsonrpc')
    return [404, failure(CODES.request, 'Use POST /jsonrpc.')];
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    bytes += chunk.length;
    if (bytes > MAX_REQUEST_BYTES) return [413, TOO_LARGE];
    chunks.push(chunk);
  }
  const reply = await answer(Buffer.concat(chunks).toString(), methods);
  return reply ? [200, reply] : [204];
}

export async function benchAdapter(transport: 'stdio' | 'http', { listen }: { listen: string }): Promise<void> {
  const address = parseAddress(listen, '--listen');
  const host = address.host.includes(':') ? `[${address.host}]` : address.host;
  const { methods, close } = benchRuns(host);
  const stopping = stopRequested();
  if (transport === 'stdio') return serveLines(methods, stopping).finally(close);
  const server = createServer((request, response) =>
    replyTo(request, methods).then(
      ([status, body]) => response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body)),
      () => response.destroy(),
    ),
  );
  await once(server.listen(address), 'listening').catch((error) =>
    Promise.reject(listenError(error, 'JSON-RPC', address)),
  );
  print(`Listening on http://${host}:${(server.address() as AddressInfo).port}/jsonrpc`);
  await stopping;
  server.close().closeAllConnections();
  await close();
}
