import type { FastifyRequest } from 'fastify';
import { isJammed, JAMMED } from '../../engine/stuck-calls.ts';
import type { Backend } from '../backend.ts';
import { badRequest } from './errors.ts';
import { queryFlag, queryValue } from './query-string.ts';
import type { Routes } from './routes.ts';

function isReady(backend: Backend, request: FastifyRequest): boolean {
  for (const name of ['min_ready_executors', 'min_ready_executors_percent']) {
    if ((queryValue(request, name) ?? '0') !== '0')
      throw badRequest(`'${name}' needs a cluster, and this is one node.`);
  }
  const allowUnhealthy = queryFlag(request, 'allow_unhealthy');
  if (isJammed()) return false;
  if (backend.isReady()) return true;
  if (!allowUnhealthy || backend.phase !== 'serving') return false;
  const working = backend.datasets().filter((dataset) => dataset.status !== 'Error');
  return working.length > 0 && working.every(({ status }) => status === 'Ready' || status === 'Refreshing');
}

/** The two routes that need no key. */
export function addProbeRoutes(routes: Routes, backend: Backend): void {
  const probe = { access: 'probe', returns: 'text/plain', errors: 'text' } as const;
  routes.addBare(
    { ...probe, route: 'GET /health', summary: 'Says that the process is alive, and can run SQL' },
    (request, reply) => {
      if (request.headers.origin) routes.middleware.share(request.raw, reply.raw);
      if (isJammed()) reply.code(503).send(JAMMED);
      else reply.send('ok\n');
    },
  );

  routes.addBare(
    { ...probe, route: 'GET /v1/ready', query: ['verbose', 'allow_unhealthy'], summary: 'Says whether all is loaded' },
    (request, reply) => {
      routes.middleware.share(request.raw, reply.raw);
      const ready = isReady(backend, request);
      const checks = ready ? '[+] components ok\n' : '[-] components not ready\n';
      reply
        .code(ready ? 200 : 503)
        .send((queryFlag(request, 'verbose') ? checks : '') + (ready ? 'ready' : 'not ready'));
    },
  );
}
