import {
  type ContentBlock,
  ConverseStreamCommand,
  type ConverseStreamCommandInput,
  type ConverseStreamOutput,
  type ReasoningContentBlockDelta,
} from '@aws-sdk/client-bedrock-runtime';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type ChatChunk, defineChat, type ThinkingBlock } from '../../src/contracts/model.ts';
import { ChunkWriter } from '../common/chunks.ts';
import { type Block, type Conversation, conversationOf } from '../common/conversation.ts';
import { eventsOf } from '../common/failure.ts';
import { type JsonAnswer, jsonAnswerOf } from '../common/json-answers.ts';
import { bedrockClient, bedrockParams } from './client.ts';

const FINISH_REASONS: Readonly<Record<string, string>> = {
  max_tokens: 'length',
  model_context_window_exceeded: 'length',
  tool_use: 'tool_calls',
  guardrail_intervened: 'content_filter',
  content_filtered: 'content_filter',
};

function contentOf(block: Block): ContentBlock {
  switch (block.kind) {
    case 'text':
      return { text: block.text };
    case 'image': {
      if (!block.inline) throw new SpiceError('invalid_query', 'Bedrock takes an image only as a data: URL.');
      const format = block.inline.type.replace('image/', '') as 'png';
      return { image: { format, source: { bytes: Buffer.from(block.inline.base64, 'base64') } } };
    }
    case 'thinking': {
      const thought = block.block;
      return thought.type === 'thinking'
        ? { reasoningContent: { reasoningText: { text: thought.thinking, signature: thought.signature || undefined } } }
        : { reasoningContent: { redactedContent: Buffer.from(String(thought.data), 'base64') } };
    }
    case 'call':
      return { toolUse: { toolUseId: block.id, name: block.name, input: block.input as never } };
    case 'result':
      return { toolResult: { toolUseId: block.id, content: [{ text: block.text }] } };
  }
}

function inputOf(modelId: string, said: Conversation, { system, schema }: JsonAnswer): ConverseStreamCommandInput {
  const { turns, tools, choice, maxTokens, temperature, topP, stop } = said;
  // Bedrock cannot forbid tools, and refuses earlier calls unless their tools are listed.
  const hasCalls = turns.some(({ blocks }) => blocks.some(({ kind }) => kind === 'call'));
  const offered = choice === 'none' && !hasCalls ? [] : tools;
  return {
    modelId,
    system: system ? [{ text: system }] : undefined,
    messages: turns.map(({ role, blocks }) => ({ role, content: blocks.map(contentOf) })),
    inferenceConfig: { maxTokens, temperature, topP, stopSequences: stop },
    ...(schema && {
      outputConfig: {
        textFormat: { type: 'json_schema', structure: { jsonSchema: { schema: JSON.stringify(schema) } } },
      },
    }),
    ...(offered.length > 0 && {
      toolConfig: {
        tools: offered.map(({ name, description, parameters }) => ({
          toolSpec: { name, description, inputSchema: { json: parameters as never } },
        })),
        toolChoice: typeof choice === 'object' ? { tool: choice } : choice === 'required' ? { any: {} } : undefined,
      },
    }),
  };
}

function withDelta(before: ThinkingBlock | undefined, delta: ReasoningContentBlockDelta): ThinkingBlock {
  if (delta.redactedContent)
    return { type: 'redacted_thinking', data: Buffer.from(delta.redactedContent).toString('base64') };
  const { thinking = '', signature = '' } = before?.type === 'thinking' ? before : {};
  return { type: 'thinking', thinking: thinking + (delta.text ?? ''), signature: delta.signature ?? signature };
}

async function* chunksOf(model: string, events: AsyncIterable<ConverseStreamOutput>): AsyncGenerator<ChatChunk> {
  const writer = new ChunkWriter(model);
  let lacksArguments = false;
  let thought: ThinkingBlock | undefined;
  for await (const {
    messageStart,
    contentBlockStart,
    contentBlockDelta,
    contentBlockStop,
    messageStop,
    metadata,
  } of events) {
    const call = contentBlockStart?.start?.toolUse;
    const delta = contentBlockDelta?.delta;
    if (messageStart) yield writer.start();
    if (delta?.reasoningContent) thought = withDelta(thought, delta.reasoningContent);
    if (contentBlockStop && thought) {
      yield writer.thinking(thought);
      thought = undefined;
    }
    if (call) yield writer.call(call.toolUseId ?? '', call.name ?? '');
    if (delta?.text) yield writer.text(delta.text);
    if (delta?.toolUse?.input) yield writer.arguments(delta.toolUse.input);
    if (contentBlockStop && lacksArguments) yield writer.arguments('{}');
    if (call || contentBlockStop || delta?.toolUse?.input) lacksArguments = call !== undefined;
    if (messageStop) yield writer.finish(FINISH_REASONS[messageStop.stopReason ?? ''] ?? 'stop');
    if (metadata?.usage) yield writer.usage(metadata.usage.inputTokens ?? 0, metadata.usage.outputTokens ?? 0);
  }
}

export const bedrockChat = defineChat({
  params: {
    ...bedrockParams,
    bedrock_guardrail_identifier: { description: 'The id or ARN of a guardrail.', type: 'string' },
    bedrock_guardrail_version: { description: "The guardrail's version.", type: 'string', default: 'DRAFT' },
  },
  async open(source) {
    const client = bedrockClient(source);
    const { id, params } = source;
    const { bedrock_guardrail_identifier: guardrailIdentifier, bedrock_guardrail_version: guardrailVersion } = params;
    const guardrailConfig = guardrailIdentifier ? { guardrailIdentifier, guardrailVersion } : undefined;
    return {
      stream(request, abortSignal) {
        const said = conversationOf(request);
        const answer = jsonAnswerOf(said);
        const sent = client.send(new ConverseStreamCommand({ ...inputOf(id, said, answer), guardrailConfig }), {
          abortSignal,
        });
        return answer.trim(
          chunksOf(id, eventsOf(sent.then(({ stream }) => stream as AsyncIterable<ConverseStreamOutput>))),
        );
      },
      close: async () => client.destroy(),
    };
  },
});
