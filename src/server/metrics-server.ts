import { createServer, type RequestListener } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { isJammed, JAMMED } from '../engine/stuck-calls.ts';
import type { Address, Backend, RunningServer } from './backend.ts';
import { listen } from './listener.ts';

/** `/metrics` for Prometheus. As in Spice, it takes no key: it shows counts and dataset names, and no rows or SQL. */
export async function startMetricsServer(
  { access, telemetry, tls, log }: Backend,
  address: Address,
): Promise<RunningServer> {
  const respond: RequestListener = async ({ url = '', headers }, response) => {
    const [path] = url.split('?', 1);
    response.setHeader('content-type', 'text/plain; version=0.0.4; charset=utf-8');
    const refusal = tls || path !== '/metrics' ? undefined : access.refusalOfHost(headers.host);
    if (refusal) response.writeHead(403).end(refusal);
    // The library loads at the first scrape, which keeps it out of start-up.
    else if (path === '/metrics')
      response.end((await import('../telemetry/export/prometheus.ts')).prometheusText(telemetry));
    else if (path === '/health') response.writeHead(isJammed() ? 503 : 200).end(isJammed() ? JAMMED : 'OK');
    else response.writeHead(404).end('This port serves /metrics and /health.');
  };
  const secure = tls && createSecureServer(tls.options, respond);
  if (secure) tls.guard(secure);
  const listener = await listen(secure ?? createServer(respond), 'metrics', address, log);
  return { address: listener.address, close: () => listener.close(0, () => undefined) };
}
