import { SpiceError } from '../../src/contracts/errors.ts';
import {
  type ChatMessage,
  type ChatRequest,
  type FunctionSpec,
  type Json,
  type ThinkingBlock,
  textOfMessage,
} from '../../src/contracts/model.ts';

export type Block =
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'image'; readonly url: string; readonly inline: { type: string; base64: string } | undefined }
  | { readonly kind: 'thinking'; readonly block: ThinkingBlock }
  | { readonly kind: 'call'; readonly id: string; readonly name: string; readonly input: Json }
  | { readonly kind: 'result'; readonly id: string; readonly text: string };

/** A request as providers other than OpenAI take it: the system prompt apart, and turns that alternate. */
export interface Conversation {
  readonly system: string;
  readonly turns: readonly { readonly role: 'user' | 'assistant'; readonly blocks: Block[] }[];
  readonly tools: readonly (FunctionSpec & { readonly parameters: Json })[];
  readonly choice: 'auto' | 'none' | 'required' | { readonly name: string };
  readonly maxTokens: number | undefined;
  readonly temperature: number | undefined;
  readonly topP: number | undefined;
  readonly stop: string[] | undefined;
  /** The JSON Schema that the answer must follow. */
  readonly format: Json | undefined;
}

const UNDERSTOOD =
  'messages tools tool_choice max_tokens max_completion_tokens temperature top_p stop response_format'.split(' ');
/** They label a request or tune its handling, and change no answer. */
const HARMLESS = ['user', 'metadata', 'store', 'service_tier', 'prompt_cache_key', 'safety_identifier'];
/** What many clients send to ask for nothing. */
const NEUTRAL: Json = { n: 1, frequency_penalty: 0, presence_penalty: 0, logprobs: false, parallel_tool_calls: true };

const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);

function inputOf(text: string): Json {
  try {
    return JSON.parse(text || '{}');
  } catch {
    throw invalid("The 'arguments' of a tool call in the messages are not JSON.");
  }
}

function blocksOf(message: ChatMessage): Block[] {
  const { role, content, tool_calls: calls, tool_call_id: id = '' } = message;
  if (role === 'tool') return [{ kind: 'result', id, text: textOfMessage(message) }];
  const parts = Array.isArray(content) ? content : [{ type: 'text', text: content ?? '' }];
  const said = parts.flatMap((part): Block[] => {
    // A text of spaces alone is refused.
    if (part.type === 'text') return part.text?.trim() ? [{ kind: 'text', text: part.text }] : [];
    const url = 'image_url' in part ? part.image_url?.url : undefined;
    if (url === undefined) throw invalid(`This model takes text and images, not a part of type '${part.type}'.`);
    const [, type, base64 = ''] = /^data:([^;,]+);base64,(.*)$/s.exec(url) ?? [];
    return [{ kind: 'image', url, inline: type ? { type, base64 } : undefined }];
  });
  const called = (calls ?? []).map(
    (call): Block => ({ kind: 'call', id: call.id, name: call.function.name, input: inputOf(call.function.arguments) }),
  );
  const thought = [message.thinking_blocks ?? []].flat().map((block): Block => ({ kind: 'thinking', block }));
  return [...thought, ...said, ...called];
}

function formatOf(format: unknown): Json | undefined {
  const { type, json_schema: spec } = Object(format);
  return type === 'json_schema' ? spec?.schema : type === 'json_object' ? { type: 'object' } : undefined;
}

/** Refuses the members that the provider would ignore, unless they are among its `extras`. */
export function conversationOf(request: ChatRequest, extras: readonly string[] = []): Conversation {
  for (const [key, value] of Object.entries(request)) {
    if (value == null || value === NEUTRAL[key] || [UNDERSTOOD, HARMLESS, extras].some((keys) => keys.includes(key)))
      continue;
    throw invalid(`This model's provider has no '${key}'. Leave it out.`);
  }
  const isSystem = ({ role }: ChatMessage): boolean => role === 'system' || role === 'developer';
  const turns: Conversation['turns'][number][] = [];
  for (const message of request.messages.filter((each) => !isSystem(each))) {
    const role = message.role === 'assistant' ? 'assistant' : 'user';
    const blocks = blocksOf(message);
    const last = turns.at(-1);
    if (last?.role === role) last.blocks.push(...blocks);
    else if (blocks.length > 0) turns.push({ role, blocks });
  }
  const tools = (request.tools ?? []).map(({ type, function: spec }) => {
    if (!spec) throw invalid(`This model takes only tools of type 'function', not '${type}'.`);
    // Bedrock refuses an empty description.
    return {
      ...spec,
      description: spec.description || undefined,
      parameters: spec.parameters ?? { type: 'object', properties: {} },
    };
  });
  const choice = request.tool_choice ?? 'auto';
  const number = (value: unknown): number | undefined => (typeof value === 'number' ? value : undefined);
  return {
    system: request.messages.filter(isSystem).map(textOfMessage).join('\n\n'),
    turns,
    tools,
    choice: typeof choice === 'string' ? (choice as 'auto') : { name: choice.function?.name ?? '' },
    maxTokens: number(request.max_completion_tokens ?? request.max_tokens),
    temperature: number(request.temperature),
    topP: number(request.top_p),
    stop: request.stop == null ? undefined : [request.stop].flat().map(String),
    format: formatOf(request.response_format),
  };
}
