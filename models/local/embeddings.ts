import { readFile } from 'node:fs/promises';
import type * as Tokenizers from '@huggingface/tokenizers';
import { LRUCache } from 'lru-cache';
import { SpiceError } from '../../src/contracts/errors.ts';
import { defineEmbeddings, type EmbeddingModel, type Json, type ModelSource } from '../../src/contracts/model.ts';
import type { ParamSpecs } from '../../src/contracts/params.ts';
import { importOptional, locateOptional } from '../../src/util/optional.ts';
import { Thread } from '../../src/util/thread.ts';
import type { Encoder, EncoderSetting } from './encoder.ts';
import { folderFiles, hubFiles, hubParams, type ModelFiles } from './files.ts';

const BATCH = 16;
const USUAL_MAX_TOKENS = 512;
const PURPOSE = 'A local embedding model';

const params = {
  pooling: {
    description: "How a text's token vectors become one. The model's own setting, or else mean, when omitted.",
    type: ['mean', 'cls', 'last_token'],
  },
  max_seq_length: {
    description: "The tokens that a text is cut to. The model's own limit when omitted.",
    type: 'integer',
  },
} as const satisfies ParamSpecs;

const limits = () => ({ concurrency: 1, perMinute: Number.POSITIVE_INFINITY });

async function open(source: ModelSource<typeof params>, find: () => Promise<ModelFiles>): Promise<EmbeddingModel> {
  const { projectDirectory, params: given } = source;
  const runtime = locateOptional('onnxruntime-node', projectDirectory, PURPOSE);
  const { Tokenizer } = await importOptional<typeof Tokenizers>('@huggingface/tokenizers', projectDirectory, PURPOSE);
  const { names, chosen, fetch } = await find();
  const weights = [...chosen, 'onnx/model.onnx', 'model.onnx', ...names].find(
    (name) => name.endsWith('.onnx') && names.includes(name),
  );
  if (!weights || !names.includes('tokenizer.json')) {
    const fix = 'Name an ONNX export of it, such as Xenova/all-MiniLM-L6-v2.';
    throw new SpiceError('configuration', `The model has no ${weights ? 'tokenizer.json' : '.onnx file'}. ${fix}`);
  }
  const json = async <Value = Json>(name: string): Promise<Value | undefined> =>
    names.includes(name) ? JSON.parse(await readFile(await fetch(name), 'utf8')) : undefined;
  const [vocabulary = {}, tokenizing = {}, pooling, sentences, modules] = await Promise.all([
    json('tokenizer.json'),
    json('tokenizer_config.json'),
    json('1_Pooling/config.json'),
    json('sentence_bert_config.json'),
    json<{ type: string }[]>('modules.json'),
  ]);
  if (modules?.some(({ type }) => !/\.(Transformer|Pooling|Normalize)$/.test(type)))
    throw new SpiceError(
      'configuration',
      'The model has a layer after its pooling, which its ONNX file does not hold.',
    );
  // Weights of more than 2 GB lie beside the graph.
  for (const name of names.filter((each) => each.startsWith(`${weights}_data`) || each === `${weights}.data`))
    await fetch(name);
  const declared = Number(sentences?.max_seq_length ?? tokenizing.model_max_length);
  const setting: EncoderSetting = {
    runtime,
    tokenizers: locateOptional('@huggingface/tokenizers', projectDirectory, PURPOSE),
    weights: await fetch(weights),
    vocabulary,
    tokenizing,
    // A tokenizer without a limit declares an enormous one.
    maxTokens: given.max_seq_length ?? (declared < 1e6 ? declared : USUAL_MAX_TOKENS),
    pooling:
      given.pooling ??
      (pooling?.pooling_mode_cls_token ? 'cls' : pooling?.pooling_mode_lasttoken ? 'last_token' : 'mean'),
  };
  const thread = new Thread<Encoder>('encoder', { workerData: setting });
  await thread.call('load').catch(async (error) => {
    await thread.close();
    throw error;
  });
  let tokenizer: Tokenizers.Tokenizer | undefined;
  const counts = new LRUCache<string, number>({
    max: 50_000,
    memoMethod(word) {
      tokenizer ??= new Tokenizer(vocabulary, tokenizing);
      return tokenizer.tokenize(word).length;
    },
  });
  return {
    batchSize: BATCH,
    countTokens: (word) => counts.memo(word),
    async embed(texts, _signal, dimensions) {
      if (dimensions !== undefined)
        throw new SpiceError('invalid_query', "A local model has no 'dimensions'. Leave it out.");
      return thread.call('embed', texts);
    },
    // Ending a thread in the middle of a run would take the process with it.
    close: () => thread.call('unload').finally(() => thread.close()),
  };
}

export const fileEmbeddings = defineEmbeddings({
  params,
  limits,
  open: (source) => open(source, async () => folderFiles(source)),
});

export const hubEmbeddings = defineEmbeddings({
  params: { ...params, ...hubParams },
  limits,
  open: (source, signal) => open(source, () => hubFiles(source, signal)),
});
