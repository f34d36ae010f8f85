/* The calls that OpenAI, Azure and every compatible endpoint share. */
import type { ClientOptions, OpenAI } from 'openai';
import type {
  ChatChunk,
  ChatCompletion,
  ChatModel,
  EmbeddingModel,
  Json,
  Responder,
} from '../../src/contracts/model.ts';
import { ProviderError } from '../../src/contracts/model.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import { asProviderError, eventsOf } from '../common/failure.ts';

/** The runtime does the retrying and the timing, and an SDK must not log what it sends. */
export const CLIENT_OPTIONS = { maxRetries: 0, timeout: 2 ** 31 - 1, logLevel: 'off' } satisfies ClientOptions;

/** OpenAI takes 2,048 texts, but only 300,000 tokens in all. */
const EMBEDDING_BATCH = 256;

export const responsesParams = {
  responses_api: {
    description: "Sends /v1/responses to the provider's own Responses API, instead of through chat completions.",
    type: ['enabled', 'disabled'],
    default: 'disabled',
  },
  openai_responses_tools: {
    description: 'Tools that the provider hosts for the Responses API, apart by commas: code_interpreter, web_search.',
    type: 'string',
  },
} as const satisfies ParamSpecs;

const probeOf = (client: OpenAI) => async (signal: AbortSignal) => {
  await client.models.list({ signal }).catch(asProviderError);
};

function responderOf(client: OpenAI, model: string, hosted = ''): Responder {
  const own = (hosted.match(/[^,\s]+/g) ?? []).map((type) =>
    type === 'code_interpreter' ? { type, container: { type: 'auto' } } : { type },
  );
  function bodyOf(request: Json): OpenAI.Responses.ResponseCreateParams {
    const given = (request.tools ?? []) as Json[];
    const tools = [...given, ...own.filter(({ type }) => !given.some((tool) => tool.type === type))];
    return { ...request, model, ...(tools.length > 0 && { tools: tools as never }) };
  }
  return {
    create: (request, signal) =>
      client.post<Json>('/responses', { body: bodyOf(request), signal }).catch(asProviderError),
    stream: (request, signal) =>
      eventsOf(client.responses.create({ ...bodyOf(request), stream: true }, { signal })) as AsyncIterable<never>,
  };
}

export function chatOf(client: OpenAI, model: string, params: ParamValues<typeof responsesParams>): ChatModel {
  const bodyOf = (request: Json) => ({ ...request, model }) as OpenAI.ChatCompletionCreateParamsNonStreaming;
  return {
    probe: probeOf(client),
    async complete(request, signal) {
      const reply = await client.chat.completions.create(bodyOf(request), { signal }).catch(asProviderError);
      if (!Array.isArray(reply?.choices)) throw new ProviderError('The answer is not a chat completion.');
      return reply as unknown as ChatCompletion;
    },
    stream(request, signal) {
      const body = { ...bodyOf(request), stream: true as const, stream_options: { include_usage: true } };
      return eventsOf(client.chat.completions.create(body, { signal })) as AsyncIterable<ChatChunk>;
    },
    responses:
      params.responses_api === 'enabled' ? responderOf(client, model, params.openai_responses_tools) : undefined,
  };
}

/** Some compatible servers send numbers whatever they are asked for. */
function vectorOf(embedding: string | number[]): Float32Array {
  if (typeof embedding !== 'string') return Float32Array.from(embedding);
  return new Float32Array(new Uint8Array(Buffer.from(embedding, 'base64')).buffer);
}

export const embeddingsOf = (client: OpenAI, model: string, usual: number | undefined): EmbeddingModel => ({
  batchSize: EMBEDDING_BATCH,
  probe: probeOf(client),
  async embed(texts, signal, dimensions = usual) {
    const body = { model, input: [...texts], dimensions, encoding_format: 'base64' as const };
    const { data = [], usage } = await client.embeddings.create(body, { signal }).catch(asProviderError);
    const vectors = data.toSorted((a, b) => a.index - b.index).map(({ embedding }) => vectorOf(embedding));
    return { vectors, tokens: usage?.prompt_tokens ?? 0 };
  },
});

export const dimensionsParam = {
  dimensions: { description: 'The length of the vectors, for a model that can shorten them.', type: 'integer' },
} as const satisfies ParamSpecs;
