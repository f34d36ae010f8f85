import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { kindOf } from '../../contracts/errors.ts';
import type { Backend } from '../backend.ts';
import type { Routes } from './routes.ts';

/** The console is one file. Its policy lets exactly its own script and style run, and no other site frame it. */
async function loadConsole(): Promise<{ html: string; policy: string }> {
  const html = await readFile(createRequire(import.meta.url).resolve('#console'), 'utf8');
  const hashOf = (tag: string): string => {
    const content = html.slice(html.indexOf(`<${tag}>`) + tag.length + 2, html.lastIndexOf(`</${tag}>`));
    return `'sha256-${createHash('sha256').update(content).digest('base64')}'`;
  };
  const sources = `script-src ${hashOf('script')}; style-src ${hashOf('style')}; connect-src 'self'; img-src data:`;
  return {
    html,
    policy: `default-src 'none'; ${sources}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`,
  };
}

/** The console, and the documents that describe the runtime. */
export function addPageRoutes(routes: Routes, backend: Backend): void {
  let page: ReturnType<typeof loadConsole> | undefined;
  routes.addBare(
    { route: 'GET /', returns: 'text/html', errors: 'text', summary: 'The console' },
    async (request, reply) => {
      try {
        routes.middleware.admit(request.raw, reply.raw);
      } catch (error) {
        if (kindOf(error) !== 'unauthenticated') throw error;
        // The page holds no data. A browser shows it all the same, and it then asks for the key.
        reply.code(401).header('www-authenticate', 'Bearer');
      }
      page ??= loadConsole();
      const { html, policy } = await page;
      const headers = {
        'content-security-policy': policy,
        'x-content-type-options': 'nosniff',
        'cache-control': 'no-cache',
      };
      return reply.headers(headers).type('text/html; charset=utf-8').send(html);
    },
  );

  routes.add({ route: 'GET /v1/openapi.json', summary: 'This document' }, async () =>
    (await import('./openapi.ts')).openApiDocument(routes.specs),
  );

  routes.add({ route: 'GET /v1/cache', summary: "Gives the results cache's counters" }, () => {
    const ofCache = backend.telemetry.metrics.snapshot().filter(({ name }) => name.startsWith('results_cache_'));
    return Object.fromEntries(
      ofCache.map(({ name, samples }) => [name.replace('results_cache_', ''), samples[0]?.value]),
    );
  });
}
