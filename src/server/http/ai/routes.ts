import type { Backend } from '../../backend.ts';
import type { RouteSpec, Routes } from '../routes.ts';
import type { AiHandler } from './exchange.ts';

/** The routes of search, models and tools. What answers them is loaded by the first request. */
export function addAiRoutes(routes: Routes, backend: Backend): void {
  function add(spec: RouteSpec, load: () => Promise<AiHandler>): void {
    let loading: Promise<AiHandler> | undefined;
    routes.add(spec, async (exchange) => {
      const { caller, trace } = exchange.origin;
      const { raw } = exchange.reply;
      const leaving = new AbortController();
      raw.once('close', () => raw.writableFinished || leaving.abort());
      loading ??= load();
      const [handler, ai] = await Promise.all([loading, backend.ai()]);
      return handler({ ...exchange, backend, ai, requester: { caller, trace, signal: leaving.signal } });
    });
  }
  const openAi = () => import('./openai.ts');
  const questions = () => import('./questions.ts');
  const tools = () => import('./tools.ts');
  const like = (what: string) => ({ body: 'Object', errors: 'openai', summary: `${what}, as OpenAI does` }) as const;
  const errors = 'text';
  const access = 'key';

  add({ route: 'POST /v1/chat/completions', ...like('Completes a chat') }, async () => (await openAi()).chat);
  add({ route: 'POST /v1/responses', ...like('Makes a response') }, async () => (await openAi()).respond);
  add({ route: 'POST /v1/embeddings', ...like('Embeds texts') }, async () => (await openAi()).embed);
  add(
    { route: 'GET /v1/models/:name', errors: 'openai', summary: 'Describes a model' },
    async () => (await openAi()).model,
  );
  add(
    { route: 'POST /v1/search', body: 'Search', errors, summary: 'Searches datasets' },
    async () => (await questions()).search,
  );
  add(
    { route: 'POST /v1/nsql', body: 'Nsql', errors, summary: 'Answers a question with SQL' },
    async () => (await questions()).nsql,
  );
  add(
    {
      route: 'GET /v1/nsql/context',
      query: ['model', 'datasets', 'sample_data_enabled'],
      returns: 'text/markdown; charset=utf-8',
      errors,
      summary: 'Gives what the model is told',
    },
    async () => (await questions()).nsqlContext,
  );
  add({ route: 'GET /v1/tools', access, summary: 'Lists the tools' }, async () => (await tools()).list);
  add(
    { route: 'GET /v1/tools/search', access, query: ['query'], summary: 'Finds tools by their words' },
    async () => (await tools()).list,
  );
  add(
    { route: 'POST /v1/tools/:name', access, body: 'Object', returns: 'application/json', summary: 'Runs a tool' },
    async () => (await tools()).run,
  );
  add(
    { route: 'POST /v1/mcp', access, body: 'Object', summary: 'Serves the tools over MCP' },
    async () => (await import('./mcp.ts')).mcp,
  );
}
