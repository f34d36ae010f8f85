import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { SSEClientTransport } from '@modelcontextprotocol/sdk/client/sse.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import { ErrorCode, McpError, ToolListChangedNotificationSchema } from '@modelcontextprotocol/sdk/types.js';
import { messageOf, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import type { ParamSpecs, ParamValues } from '../../contracts/params.ts';
import type { Secrets, ToolConfig } from '../../spicepod/config.ts';
import { resolveParams } from '../../spicepod/params.ts';
import { VERSION } from '../../util/version.ts';
import { refuseMissingSecrets } from '../settings.ts';
import type { Tool } from './tool.ts';

export const mcpParams = {
  mcp_args: { description: "The command's arguments, apart by spaces. Quotes keep one together.", type: 'string' },
  mcp_auth_token: {
    description: 'A bearer token for a server that is reached over HTTP.',
    type: 'string',
    secret: true,
  },
  timeout: { description: 'How long a call may take.', type: 'duration', default: '60s' },
} as const satisfies ParamSpecs;

const MAX_PAGES = 100;

const argumentsOf = (text = ''): string[] =>
  [...text.matchAll(/"([^"]*)"|'([^']*)'|\S+/g)].map(([word, doubled, single]) => doubled ?? single ?? word);

/** An MCP server under `tools:`. One that has gone away is started or reached again by the next call. */
export class McpServer {
  readonly config: ToolConfig;
  readonly warnings: readonly string[];
  readonly #params: ParamValues<typeof mcpParams>;
  readonly #directory: string;
  readonly #log: Logger;
  readonly #stopping = new AbortController();
  #client: Promise<Client> | undefined;
  #tools: Promise<Tool[]> | undefined;

  constructor(config: ToolConfig, secrets: Secrets, directory: string, log: Logger) {
    refuseMissingSecrets(config.params);
    refuseMissingSecrets({ values: config.env, locate: (...path) => config.locate('env', ...path) });
    const { values, warnings } = resolveParams(mcpParams, config.params, { owner: `tool ${config.name}`, secrets });
    this.config = config;
    this.warnings = warnings;
    this.#params = values;
    this.#directory = directory;
    this.#log = log;
  }

  tools(): Promise<Tool[]> {
    this.#tools ??= this.#list().catch((error) => {
      this.#tools = undefined;
      throw this.#failure(error);
    });
    return this.#tools;
  }

  async close(): Promise<void> {
    this.#stopping.abort();
    await this.#disconnect();
  }

  async #list(): Promise<Tool[]> {
    const client = await this.#connect();
    const tools = [] as Tool[];
    const { timeout } = this.#params;
    let cursor: string | undefined;
    for (let page = 0; page < MAX_PAGES && (page === 0 || cursor); page++) {
      const listed = await client.listTools({ cursor }, { timeout });
      cursor = listed.nextCursor;
      for (const { name, description = '', inputSchema: parameters, annotations } of listed.tools) {
        // Providers allow only these characters in a function's name.
        const own = `${this.config.name}_${name}`.replace(/[^\w-]/g, '_').slice(0, 64);
        const mayWrite = !annotations?.readOnlyHint;
        tools.push({
          name: own,
          description,
          parameters,
          mayWrite,
          run: (input, { signal }) => this.#call(name, input, signal),
        });
      }
    }
    return tools;
  }

  async #call(name: string, input: Record<string, unknown>, signal: AbortSignal): Promise<string> {
    const { content, structuredContent, isError } = await this.#connect()
      .then((client) =>
        client.callTool({ name, arguments: input }, undefined, { signal, timeout: this.#params.timeout }),
      )
      .catch((error) => {
        throwIfAborted(signal);
        // A server that has restarted no longer knows the session.
        if (!(error instanceof McpError) || error.code === ErrorCode.ConnectionClosed) void this.#disconnect();
        throw this.#failure(error);
      });
    if (isError) throw this.#failure((content as { text?: string }[]).map(({ text }) => text).join(' '));
    return JSON.stringify(structuredContent ?? content);
  }

  #connect(): Promise<Client> {
    const connecting = this.#client ?? this.#open();
    this.#client = connecting;
    return connecting.catch((error) => {
      if (this.#client === connecting) this.#client = undefined;
      throw error;
    });
  }

  async #open(): Promise<Client> {
    const { signal } = this.#stopping;
    throwIfAborted(signal);
    const client = new Client({ name: 'spice-ts', version: VERSION });
    client.setNotificationHandler(ToolListChangedNotificationSchema, () => {
      this.#tools = undefined;
    });
    await client.connect(this.#transport(), { signal, timeout: this.#params.timeout });
    const current = this.#client;
    client.onclose = () => {
      if (this.#client === current) this.#client = undefined;
    };
    return client;
  }

  async #disconnect(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    await client?.then((open) => open.close()).catch(() => undefined);
  }

  /** No shell reads the command, so its arguments stay text. */
  #transport(): Transport {
    const { from, env, name } = this.config;
    const { mcp_args: given, mcp_auth_token: token } = this.#params;
    const target = from.slice('mcp:'.length);
    if (/^https?:\/\//i.test(target)) {
      const url = new URL(target);
      const requestInit = token ? { headers: { authorization: `Bearer ${token}` } } : undefined;
      return url.pathname.endsWith('/sse')
        ? new SSEClientTransport(url, { requestInit })
        : new StreamableHTTPClientTransport(url, { requestInit });
    }
    const transport = new StdioClientTransport({
      command: target,
      args: argumentsOf(given),
      env,
      cwd: this.#directory,
      stderr: 'pipe',
    });
    transport.stderr?.on('data', (bytes) => this.#log.debug(`Tool ${name}: ${String(bytes).trimEnd()}`));
    return transport;
  }

  #failure(error: unknown): SpiceError {
    return new SpiceError('source', `The MCP server '${this.config.name}' failed: ${messageOf(error)}`);
  }
}
