// An MCP server over stdio, on the official SDK.
import { Server } from '@modelcontextprotocol/sdk/server/index.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { CallToolRequestSchema, ListToolsRequestSchema } from '@modelcontextprotocol/sdk/types.js';

const server = new Server({ name: 'helper', version: '1' }, { capabilities: { tools: {} } });
const inputSchema = { type: 'object' };
server.setRequestHandler(ListToolsRequestSchema, ({ params }) =>
  params?.cursor
    ? { tools: [{ name: 'quit', inputSchema }] }
    : { tools: [{ name: 'greet', inputSchema, annotations: { readOnlyHint: true } }], nextCursor: 'more' },
);
server.setRequestHandler(CallToolRequestSchema, ({ params }) => {
  if (params.name === 'quit') process.exit(0);
  return { content: [{ type: 'text', text: `${process.env.GREETING} ${params.arguments.name} ${process.argv[2]}` }] };
});
await server.connect(new StdioServerTransport());
