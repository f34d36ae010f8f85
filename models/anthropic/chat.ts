import { Anthropic } from '@anthropic-ai/sdk';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type ChatChunk, type ChatRequest, defineChat, type ThinkingBlock } from '../../src/contracts/model.ts';
import { ChunkWriter } from '../common/chunks.ts';
import { type Block, type Conversation, conversationOf } from '../common/conversation.ts';
import { asProviderError, eventsOf } from '../common/failure.ts';
import { type JsonAnswer, jsonAnswerOf } from '../common/json-answers.ts';

/** The API demands a limit. Every model allows this one. */
const DEFAULT_MAX_TOKENS = 4096;

const FINISH_REASONS: Readonly<Record<string, string>> = {
  max_tokens: 'length',
  model_context_window_exceeded: 'length',
  tool_use: 'tool_calls',
  refusal: 'content_filter',
};

function contentOf(block: Block): Anthropic.ContentBlockParam {
  switch (block.kind) {
    case 'text':
      return { type: 'text', text: block.text };
    case 'image': {
      const { url, inline } = block;
      const source =
        inline && ({ type: 'base64', media_type: inline.type as 'image/png', data: inline.base64 } as const);
      return { type: 'image', source: source ?? { type: 'url', url } };
    }
    case 'thinking':
      return block.block;
    case 'call':
      return { type: 'tool_use', id: block.id, name: block.name, input: block.input };
    case 'result':
      return { type: 'tool_result', tool_use_id: block.id, content: block.text };
  }
}

function choiceOf(choice: Conversation['choice'], oneAtATime: boolean): Anthropic.ToolChoice {
  if (choice === 'none') return { type: 'none' };
  const limit = oneAtATime && { disable_parallel_tool_use: true };
  if (typeof choice === 'object') return { type: 'tool', name: choice.name, ...limit };
  return { type: choice === 'required' ? 'any' : 'auto', ...limit };
}

function bodyOf(
  model: string,
  request: ChatRequest,
  said: Conversation,
  { system, schema }: JsonAnswer,
): Anthropic.MessageCreateParamsStreaming {
  return {
    model,
    stream: true,
    max_tokens: said.maxTokens ?? DEFAULT_MAX_TOKENS,
    system: system || undefined,
    messages: said.turns.map(({ role, blocks }) => ({ role, content: blocks.map(contentOf) })),
    stop_sequences: said.stop,
    ...{ temperature: said.temperature, top_p: said.topP },
    ...(schema && { output_config: { format: { type: 'json_schema', schema } } }),
    ...(said.tools.length > 0 && {
      tools: said.tools.map(({ name, description, parameters }) => ({
        name,
        description,
        input_schema: { ...parameters, type: 'object' },
      })),
      tool_choice: choiceOf(said.choice, request.parallel_tool_calls === false),
    }),
  };
}

async function* chunksOf(
  model: string,
  events: AsyncIterable<Anthropic.RawMessageStreamEvent>,
): AsyncGenerator<ChatChunk> {
  const writer = new ChunkWriter(model);
  let promptTokens = 0;
  /** A call without arguments gets no delta. */
  let lacksArguments = false;
  let thought: ThinkingBlock | undefined;
  for await (const event of events) {
    if (event.type === 'message_start') {
      const { usage } = event.message;
      promptTokens =
        usage.input_tokens + (usage.cache_read_input_tokens ?? 0) + (usage.cache_creation_input_tokens ?? 0);
      yield writer.start();
    } else if (event.type === 'content_block_start' && event.content_block.type === 'tool_use') {
      lacksArguments = true;
      yield writer.call(event.content_block.id, event.content_block.name);
    } else if (event.type === 'content_block_start' && event.content_block.type.endsWith('thinking')) {
      thought = { ...event.content_block } as ThinkingBlock;
    } else if (event.type === 'content_block_delta' && thought?.type === 'thinking') {
      if (event.delta.type === 'thinking_delta') thought.thinking += event.delta.thinking;
      if (event.delta.type === 'signature_delta') thought.signature = event.delta.signature;
    } else if (event.type === 'content_block_stop' && thought) {
      yield writer.thinking(thought);
      thought = undefined;
    } else if (event.type === 'content_block_delta' && event.delta.type === 'text_delta') {
      yield writer.text(event.delta.text);
    } else if (
      event.type === 'content_block_delta' &&
      event.delta.type === 'input_json_delta' &&
      event.delta.partial_json
    ) {
      lacksArguments = false;
      yield writer.arguments(event.delta.partial_json);
    } else if (event.type === 'content_block_stop' && lacksArguments) {
      lacksArguments = false;
      yield writer.arguments('{}');
    } else if (event.type === 'message_delta' && event.delta.stop_reason) {
      yield writer.finish(FINISH_REASONS[event.delta.stop_reason] ?? 'stop');
      yield writer.usage(promptTokens, event.usage.output_tokens);
    }
  }
}

export const anthropicChat = defineChat({
  params: {
    endpoint: { description: 'The base URL of the API.', type: 'string', default: 'https://api.anthropic.com/v1' },
    anthropic_api_key: { description: 'The API key.', type: 'string', secret: true },
    anthropic_auth_token: { description: 'A bearer token, in place of the key.', type: 'string', secret: true },
  },
  async open({ id, params: { endpoint, anthropic_api_key: apiKey = null, anthropic_auth_token: authToken = null } }) {
    if (!id) throw new SpiceError('configuration', "Name the model, as in 'from: anthropic:claude-sonnet-4-5'.");
    if (!apiKey && !authToken) {
      const fix = "Add it under 'params', or set ANTHROPIC_API_KEY in the environment.";
      throw new SpiceError('configuration', `Anthropic needs 'anthropic_api_key'. ${fix}`);
    }
    // Spice's endpoint ends in the version, which the SDK adds itself.
    const baseURL = endpoint.replace(/\/v1\/?$/, '');
    const client = new Anthropic({ baseURL, apiKey, authToken, maxRetries: 0, timeout: 2 ** 31 - 1, logLevel: 'off' });
    return {
      probe: async (signal) => void (await client.models.list({ limit: 1 }, { signal }).catch(asProviderError)),
      stream(request, signal) {
        const said = conversationOf(request, ['parallel_tool_calls']);
        const answer = jsonAnswerOf(said);
        return answer.trim(
          chunksOf(id, eventsOf(client.messages.create(bodyOf(id, request, said, answer), { signal }))),
        );
      },
    };
  },
});
