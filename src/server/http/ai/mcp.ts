import { Server } from '@modelcontextprotocol/sdk/server/index.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { CallToolRequestSchema, ErrorCode, ListToolsRequestSchema, McpError } from '@modelcontextprotocol/sdk/types.js';
import { messageOf } from '../../../contracts/errors.ts';
import { VERSION } from '../../../util/version.ts';
import { badRequest, HttpRefusal } from '../errors.ts';
import type { AiExchange, AiHandler } from './exchange.ts';

const LOOPBACK = ['localhost', '127.0.0.1', '::1'];

/** A page could otherwise reach the server by pointing a name of its own at this machine. */
function checkHost({ request: { headers }, backend }: AiExchange): void {
  const allowed = (backend.spicepod().runtime.mcpHosts ?? LOOPBACK).map((host) => host.toLowerCase());
  const isAllowed = (host = ''): boolean =>
    ['*', host, host.replace(/:\d+$/, '').replace(/^\[|\]$/g, '')].some((name) => allowed.includes(name.toLowerCase()));
  const { host, origin } = headers;
  if (!isAllowed(host)) throw new HttpRefusal(403, 'This host is not among runtime.mcp.allowed_hosts. Add it there.');
  if (origin !== undefined && !isAllowed(origin.replace(/^https?:\/\//, '')) && !backend.access.sharesWith(origin))
    throw new HttpRefusal(403, 'This origin is not among runtime.mcp.allowed_hosts or runtime.cors.allowed_origins.');
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw badRequest(`Invalid JSON: ${messageOf(error)}`);
  }
}

/** It keeps no session, so any replica can answer any request. */
export const mcp: AiHandler = async (exchange) => {
  const { ai, requester, request, reply } = exchange;
  const { toolbox } = ai;
  checkHost(exchange);
  const body = parsed(await exchange.text());
  const server = new Server({ name: 'spice-ts', version: VERSION }, { capabilities: { tools: {} } });
  server.setRequestHandler(ListToolsRequestSchema, async () => ({
    tools: (await toolbox.all()).map(({ name, description, parameters, mayWrite }) => ({
      ...{ name, description, annotations: { readOnlyHint: !mayWrite } },
      inputSchema: { ...parameters, type: 'object' as const },
    })),
  }));
  server.setRequestHandler(CallToolRequestSchema, async ({ params }) => {
    const tool = await toolbox
      .find(params.name)
      .catch((error) => Promise.reject(new McpError(ErrorCode.InvalidParams, messageOf(error))));
    const { text, failed } = await toolbox.attempt(tool, JSON.stringify(params.arguments ?? {}), {
      ...requester,
      datasets: [],
    });
    return { content: [{ type: 'text', text }], isError: failed };
  });
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined, enableJsonResponse: true });
  await server.connect(transport);
  reply.raw.once('close', () => void server.close());
  await transport.handleRequest(request.raw, reply.hijack().raw, body);
  return undefined;
};
