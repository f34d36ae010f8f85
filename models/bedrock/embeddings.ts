import { InvokeModelCommand } from '@aws-sdk/client-bedrock-runtime';
import { SpiceError } from '../../src/contracts/errors.ts';
import { defineEmbeddings, type Json } from '../../src/contracts/model.ts';
import { asProviderError } from '../common/failure.ts';
import { bedrockClient, bedrockParams } from './client.ts';

/** Titan takes one text a call. */
const COHERE_BATCH = 96;

interface Reply {
  readonly embedding?: number[];
  readonly embeddings?: number[][] | { readonly float: number[][] };
  readonly inputTextTokenCount?: number;
}

export const bedrockEmbeddings = defineEmbeddings({
  params: {
    ...bedrockParams,
    dimensions: { description: 'The length of the vectors, for a model that can shorten them.', type: 'integer' },
    normalize: { description: 'Whether Titan scales each vector to length one.', type: 'boolean' },
    truncate: { description: 'Which end Cohere cuts off a text that is too long.', type: ['NONE', 'START', 'END'] },
    input_type: {
      description: 'What Cohere is told that the texts are for.',
      type: ['search_document', 'search_query', 'classification', 'clustering'],
      default: 'search_document',
    },
  },
  limits: () => ({ concurrency: 40, perMinute: 1500 }),
  async open(source) {
    const client = bedrockClient(source);
    const { id: modelId, params } = source;
    const isCohere = modelId.includes('cohere.embed');
    if (!isCohere && !modelId.includes('amazon.titan-embed'))
      throw new SpiceError(
        'configuration',
        'Bedrock embeddings come from an amazon.titan-embed or a cohere.embed model.',
      );
    const { normalize, truncate, input_type } = params;
    return {
      batchSize: isCohere ? COHERE_BATCH : 1,
      async embed(texts, abortSignal, dimensions = params.dimensions) {
        const body: Json = isCohere
          ? { texts, input_type, truncate, output_dimension: dimensions }
          : { inputText: texts[0], dimensions, normalize };
        const command = new InvokeModelCommand({
          modelId,
          contentType: 'application/json',
          body: JSON.stringify(body),
        });
        const {
          embedding,
          embeddings = [],
          inputTextTokenCount: tokens = 0,
        }: Reply = await client
          .send(command, { abortSignal })
          .then((reply) => JSON.parse(reply.body.transformToString()))
          .catch(asProviderError);
        const lists = embedding ? [embedding] : 'float' in embeddings ? embeddings.float : embeddings;
        return { vectors: lists.map((list) => Float32Array.from(list)), tokens };
      },
      close: async () => client.destroy(),
    };
  },
});
