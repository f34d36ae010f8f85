import { messageOf, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import { refuseReadOnly } from '../../query/session.ts';
import { forUser } from '../../query/user-errors.ts';
import type { Spicepod, ToolConfig } from '../../spicepod/config.ts';
import { clipped } from '../../telemetry/tasks.ts';
import { isJsonObject } from '../../util/members.ts';
import { didYouMean } from '../../util/suggest.ts';
import { below } from '../call-context.ts';
import type { ModelServices } from '../managed-model.ts';
import type { McpServer } from './mcp-client.ts';
import type { Tool, ToolContext } from './tool.ts';

/** Spice's earlier name for `search`. */
const RENAMED: Readonly<Record<string, string>> = { document_similarity: 'search' };
const FOR_NSQL = ['list_datasets', 'table_schema', 'sql', 'random_sample', 'top_n_sample', 'sample_distinct_columns'];

/** One entry of `tools:`. */
type Declared = { readonly config: ToolConfig } & (
  | { readonly server: McpServer }
  | { readonly tool: Tool }
  | { readonly failure: unknown }
);

function inputOf(text: string): Record<string, unknown> {
  try {
    const input: unknown = JSON.parse(text.trim() || '{}');
    if (isJsonObject(input)) return input;
  } catch {
    // Reported below.
  }
  throw new SpiceError('invalid_query', "A tool's arguments must be one JSON object.");
}

/** The built-in tools and those of the spicepod. */
export class Toolbox {
  readonly #builtIn: readonly Tool[];
  readonly #services: ModelServices;
  #declared: readonly Declared[] = [];

  constructor(builtIn: readonly Tool[], services: ModelServices) {
    this.#builtIn = builtIn;
    this.#services = services;
  }

  async apply(pod: Spicepod): Promise<void> {
    const before = this.#declared;
    const kept = (config: ToolConfig) => before.find((each) => JSON.stringify(each.config) === JSON.stringify(config));
    this.#declared = await Promise.all(
      pod.ai.tools.map(
        (config) => kept(config) ?? this.#declare(config, pod).catch((failure) => ({ config, failure })),
      ),
    );
    for (const each of before) if ('server' in each && !this.#declared.includes(each)) void each.server.close();
  }

  /** What is wrong with the settings, without reaching any server. */
  get problems(): { errors: string[]; warnings: string[] } {
    return {
      errors: this.#declared.flatMap((each) => ('failure' in each ? messageOf(each.failure) : [])),
      warnings: this.#declared.flatMap((each) => ('server' in each ? each.server.warnings : [])),
    };
  }

  /** A server that cannot be reached is logged, and its tools are left out. */
  async all(): Promise<Tool[]> {
    const listings = this.#declared.map((each) =>
      this.#toolsOf(each).catch((error) => {
        this.#services.log.error(`Tool ${each.config.name} is not available: ${messageOf(error)}`);
        return [];
      }),
    );
    return [
      ...new Map([this.#builtIn, ...(await Promise.all(listings))].flat().map((tool) => [tool.name, tool])).values(),
    ];
  }

  /** The entries that a model's `tools` parameter names. Undefined stands for all. Throws for an unknown name. */
  choose(parameter = ''): (Tool | Declared)[] | undefined {
    const names = (parameter.match(/[^,\s"[\]]+/g) ?? []).flatMap((name) => (name === 'nsql' ? FOR_NSQL : name));
    if (names.includes('auto') || names.includes('all')) return undefined;
    return names
      .filter((name) => name !== 'disabled')
      .flatMap<Tool | Declared>((name) =>
        name === 'builtin'
          ? this.#builtIn
          : (this.#declared.find(({ config }) => config.name === name) ?? this.#builtInNamed(name)),
      );
  }

  async named(parameter: string | undefined): Promise<Tool[]> {
    const chosen = this.choose(parameter);
    if (!chosen) return this.all();
    return (await Promise.all(chosen.map((each) => ('config' in each ? this.#toolsOf(each) : each)))).flat();
  }

  async find(name: string): Promise<Tool> {
    const tools = await this.all();
    const tool = tools.find((each) => each.name === name.replace('/', '_'));
    if (tool) return tool;
    throw new SpiceError(
      'not_found',
      `There is no tool '${name.slice(0, 100)}'.${didYouMean(
        name,
        tools.map((each) => each.name),
      )}`,
    );
  }

  /** Takes and gives JSON text. */
  run(tool: Tool, input: string, context: ToolContext): Promise<string> {
    const { trace, redact, capturesOutput } = this.#services;
    const span = trace(`tool_use::${tool.name}`, input, { tool: tool.name }, context);
    return span
      .around(async () => {
        if (tool.mayWrite) refuseReadOnly(context.caller);
        const output = await tool.run(inputOf(input), below(span, context));
        if (capturesOutput) span.task.output = clipped(output);
        return output;
      })
      .catch((error) => Promise.reject(forUser(error, redact)));
  }

  /** For a model, which is told of a failure so that it can try something else. */
  attempt(tool: Tool, input: string, context: ToolContext): Promise<{ text: string; failed: boolean }> {
    return this.run(tool, input, context).then(
      (text) => ({ text, failed: false }),
      (error) => {
        throwIfAborted(context.signal);
        return { text: `Error: ${messageOf(error)}`, failed: true };
      },
    );
  }

  async stop(): Promise<void> {
    await Promise.all(this.#declared.map((each) => 'server' in each && each.server.close()));
  }

  #builtInNamed(name: string): Tool {
    const tool = this.#builtIn.find((each) => each.name === (RENAMED[name] ?? name));
    if (tool) return tool;
    const known = [...this.#builtIn.map((each) => each.name), ...this.#declared.map(({ config }) => config.name)];
    throw new SpiceError('configuration', `There is no tool '${name}'. Use auto, or some of: ${known.join(', ')}.`);
  }

  async #toolsOf(declared: Declared): Promise<Tool[]> {
    if ('failure' in declared) throw declared.failure;
    return 'tool' in declared ? [declared.tool] : declared.server.tools();
  }

  async #declare(config: ToolConfig, { secrets, directory }: Spicepod): Promise<Declared> {
    const { from, name, description, locate } = config;
    if (from.startsWith('mcp:')) {
      const { McpServer } = await import('./mcp-client.ts');
      return { config, server: new McpServer(config, secrets, directory, this.#services.log) };
    }
    if (!from.startsWith('builtin:'))
      throw new SpiceError(
        'configuration',
        `${locate('from')}: A tool comes from 'mcp:command', 'mcp:https://address' or 'builtin:name'.`,
      );
    const tool = this.#builtInNamed(from.slice('builtin:'.length));
    return { config, tool: { ...tool, name, description: description ?? tool.description } };
  }
}
