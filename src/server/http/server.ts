import type { Server as SecureServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import Fastify, { type FastifyInstance } from 'fastify';
import type { ResultsCacheConfig } from '../../spicepod/config.ts';
import { listenError } from '../address.ts';
import type { Address, Backend, RunningServer } from '../backend.ts';
import { addAccelerationRoutes } from './acceleration-routes.ts';
import { addAiRoutes } from './ai/routes.ts';
import { addAsyncRoutes } from './async-routes.ts';
import { failureOf, PLAIN_TEXT } from './errors.ts';
import { addIcebergRoutes } from './iceberg-routes.ts';
import { addListRoutes } from './list-routes.ts';
import { Middleware } from './middleware.ts';
import { addPageRoutes } from './page-routes.ts';
import { addProbeRoutes } from './probe-routes.ts';
import { Routes } from './routes.ts';
import { addSqlAdminRoutes } from './sql-admin-routes.ts';
import { addSqlRoute, type Lanes } from './sql-route.ts';

const IDLE_CHECK_MS = 20;
const METHODS = ['GET', 'POST', 'PATCH'];

function noSchemas(): never {
  throw new Error('Routes check their own input, and declare no schemas.');
}

function createApp(backend: Backend, cache: ResultsCacheConfig): { app: FastifyInstance; lanes: Lanes } {
  const { tls, log } = backend;
  const app = Fastify({
    ...(tls && ({ https: tls.options } as object)),
    // Fastify would otherwise load Ajv and its serializer compiler at start-up.
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } },
    routerOptions: { maxParamLength: 1024 },
  });
  // Routes read their own bodies. Fastify's parsers refuse a malformed Content-Type, and slow a cache hit.
  for (const method of app.supportedMethods) app.addHttpMethod(method, { hasBody: false, overrideExisting: true });

  tls?.guard(app.server as SecureServer);
  const routes = new Routes(app, new Middleware(backend), log);

  app.setErrorHandler((error, _request, reply) => {
    const { status, message } = failureOf(error, log);
    reply.code(status).type(PLAIN_TEXT).send(message);
  });
  app.setNotFoundHandler(({ method, url, raw, headers }, reply) => {
    const [path = ''] = url.split('?', 1);
    const allowed = METHODS.filter((other) => app.findRoute({ method: other, url: path })).join(', ');
    // A browser asks with OPTIONS before it sends a key.
    if (routes.middleware.share(raw, reply.raw) && method === 'OPTIONS') {
      reply.code(204).header('access-control-allow-methods', METHODS.join(', ')).header('access-control-max-age', 600);
      reply.header('access-control-allow-headers', headers['access-control-request-headers'] ?? 'content-type').send();
    } else if (allowed) reply.code(405).header('allow', allowed).send(`${path} takes ${allowed}, not ${method}.`);
    else reply.code(404).send(`There is no route ${method} ${path}. Queries go to POST /v1/sql.`);
  });

  addProbeRoutes(routes, backend);
  const lanes = addSqlRoute(routes, app.server, backend, cache);
  for (const add of [
    addSqlAdminRoutes,
    addAsyncRoutes,
    addListRoutes,
    addAccelerationRoutes,
    addIcebergRoutes,
    addAiRoutes,
    addPageRoutes,
  ])
    add(routes, backend);
  return { app, lanes };
}

export async function startHttpServer(
  backend: Backend,
  address: Address,
  { cache }: { readonly cache: ResultsCacheConfig },
): Promise<RunningServer> {
  const { app, lanes } = createApp(backend, cache);
  const { server } = app;
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
  });
  try {
    // For `localhost` Fastify would start a second server, whose connections it does not expose.
    await app.listen({ host: address.host === 'localhost' ? '127.0.0.1' : address.host, port: address.port });
  } catch (error) {
    throw listenError(error, 'HTTP', address);
  }

  function closeIdle(): void {
    server.closeIdleConnections();
    // Node counts a connection as busy until its first request has been answered.
    for (const socket of sockets) if (socket.bytesRead === 0) socket.destroy();
  }

  return {
    address: { host: address.host, port: (server.address() as AddressInfo).port },
    async close(graceMs) {
      lanes.handOver();
      const idleCheck = setInterval(closeIdle, IDLE_CHECK_MS);
      const dropAll = (): void => {
        for (const socket of sockets) socket.destroy();
      };
      const deadline = setTimeout(dropAll, Math.min(graceMs, 2 ** 31 - 1));
      try {
        await app.close();
      } finally {
        clearInterval(idleCheck);
        clearTimeout(deadline);
      }
    },
  };
}
