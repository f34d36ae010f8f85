import { randomUUID } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { PassThrough } from 'node:stream';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { type ChatModel, type ChatRequest, defineChat, type ModelSource } from '../../src/contracts/model.ts';
import type { ParamSpecs } from '../../src/contracts/params.ts';
import { importOptional } from '../../src/util/optional.ts';
import { ChunkWriter } from '../common/chunks.ts';
import { type Conversation, conversationOf } from '../common/conversation.ts';
import { providerError } from '../common/failure.ts';
import { folderFiles, hubFiles, hubParams, type ModelFiles } from './files.ts';
import type { FunctionCall, HistoryItem, LlamaPackage } from './llama.ts';

/** A model's own limit could take all the memory there is. */
const USUAL_MAX_CONTEXT = 8192;

const params = {
  context_size: {
    description: 'The tokens that the model sees. Its own limit, up to 8,192, when omitted.',
    type: 'integer',
  },
} as const satisfies ParamSpecs;

const limits = () => ({ concurrency: 1, perMinute: Number.POSITIVE_INFINITY });

/** Here a call and its result are one item of the model's turn. */
function historyOf({ system, turns }: Conversation): HistoryItem[] {
  const history: HistoryItem[] = system ? [{ type: 'system', text: system }] : [];
  const calls = new Map<string, FunctionCall>();
  const said = (part: string | FunctionCall): void => {
    const last = history.at(-1);
    if (last?.type === 'model') last.response.push(part);
    else history.push({ type: 'model', response: [part] });
  };
  for (const { role, blocks } of turns) {
    for (const block of blocks) {
      if (block.kind === 'image') throw new SpiceError('invalid_query', 'A local model takes only text.');
      if (block.kind === 'thinking') continue;
      if (block.kind === 'result') Object.assign(calls.get(block.id) ?? {}, { result: block.text });
      else if (block.kind === 'call') {
        const call: FunctionCall = { type: 'functionCall', name: block.name, params: block.input, result: null };
        calls.set(block.id, call);
        said(call);
      } else if (role === 'assistant') said(block.text);
      else history.push({ type: 'user', text: block.text });
    }
  }
  return history;
}

function weightsOf({ names, chosen }: ModelFiles): string {
  const all = names.filter((name) => name.endsWith('.gguf'));
  const weights = chosen.find((name) => all.includes(name)) ?? all.find((name) => /q4_k_m/i.test(name)) ?? all[0];
  if (weights) return weights;
  throw new SpiceError('configuration', 'The model has no .gguf file. Name a GGUF conversion of it.');
}

async function open(source: ModelSource<typeof params>, find: () => Promise<ModelFiles>): Promise<ChatModel> {
  const { getLlama, LlamaChat } = await importOptional<LlamaPackage>(
    'node-llama-cpp',
    source.projectDirectory,
    'A local chat model',
  );
  const files = await find();
  const weights = weightsOf(files);
  const stem = /^(.*)-\d{5}-of-\d{5}\.gguf$/.exec(weights)?.[1];
  for (const part of files.names.filter((name) => stem && name.startsWith(`${stem}-`))) await files.fetch(part);
  const modelPath = await files.fetch(weights);
  // It would otherwise fetch and compile llama.cpp when its own build does not fit.
  // It would also run four threads on fewer cores, where they spin and all but stop.
  const llama = await getLlama({
    maxThreads: availableParallelism(),
    build: 'never',
    skipDownload: true,
    logLevel: 'disabled',
    progressLogs: false,
  });
  const contextSequence = await llama
    .loadModel({ modelPath })
    .then((model) => model.createContext({ contextSize: source.params.context_size ?? { max: USUAL_MAX_CONTEXT } }))
    .then((context) => context.getSequence())
    .catch(async (error) => {
      await llama.dispose();
      throw new SpiceError('configuration', `${weights} does not load: ${messageOf(error)}`);
    });
  const chat = new LlamaChat({ contextSequence });

  async function generate(request: ChatRequest, signal: AbortSignal, out: PassThrough): Promise<void> {
    const said = conversationOf(request, ['seed', 'parallel_tool_calls']);
    const writer = new ChunkWriter(weights);
    const { choice, format } = said;
    if (choice !== 'auto' && choice !== 'none')
      throw new SpiceError('invalid_query', "A local model cannot be made to call a tool. Use 'tool_choice: auto'.");
    const functions = said.tools.map(({ name, description, parameters }) => [
      name,
      { description, params: parameters },
    ]);
    const grammar =
      format && (await (format.properties ? llama.createGrammarForJsonSchema(format) : llama.getGrammarFor('json')));
    const history = historyOf(said);
    const before = contextSequence.tokenMeter.usedOutputTokens;
    out.write(writer.start());
    const { functionCalls = [], metadata } = await chat.generateResponse(history, {
      ...(grammar
        ? { grammar }
        : choice === 'auto' && functions.length > 0 && { functions: Object.fromEntries(functions) }),
      signal,
      maxTokens: said.maxTokens,
      temperature: said.temperature,
      topP: said.topP,
      seed: request.seed,
      customStopTriggers: said.stop,
      maxParallelFunctionCalls: request.parallel_tool_calls === false ? 1 : undefined,
      onTextChunk: (text: string) => out.write(writer.text(text)),
    });
    for (const { functionName, params: input } of functionCalls) {
      out.write(writer.call(`call_${randomUUID()}`, functionName));
      out.write(writer.arguments(JSON.stringify(input ?? {})));
    }
    out.write(
      writer.finish(functionCalls.length > 0 ? 'tool_calls' : metadata.stopReason === 'maxTokens' ? 'length' : 'stop'),
    );
    const written = contextSequence.tokenMeter.usedOutputTokens - before;
    out.end(writer.usage(Math.max(0, contextSequence.nextTokenIndex - written), written));
  }

  return {
    stream(request, signal) {
      const out = new PassThrough({ objectMode: true });
      generate(request, signal, out).catch((error) => out.destroy(providerError(error)));
      return out;
    },
    close: () => llama.dispose(),
  };
}

export const fileChat = defineChat({ params, limits, open: (source) => open(source, async () => folderFiles(source)) });

export const hubChat = defineChat({
  params: { ...params, ...hubParams },
  limits,
  open: (source, signal) => open(source, () => hubFiles(source, signal)),
});
