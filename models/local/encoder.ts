import type * as Tokenizers from '@huggingface/tokenizers';
import type * as Onnx from 'onnxruntime-common';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import type { Embeddings, Json } from '../../src/contracts/model.ts';

export interface EncoderSetting {
  /** Where the two packages are. */
  readonly runtime: string;
  readonly tokenizers: string;
  readonly weights: string;
  readonly vocabulary: Json;
  readonly tokenizing: Json;
  readonly maxTokens: number;
  readonly pooling: 'mean' | 'cls' | 'last_token';
}

/** No token is this long, so what is cut off before tokenizing would be cut off after it too. */
const MAX_CHARACTERS_A_TOKEN = 128;

function unit(vector: Float32Array): Float32Array {
  const length = Math.sqrt(vector.reduce((sum, value) => sum + value * value, 0)) || 1;
  return vector.map((value) => value / length);
}

/** Runs a sentence encoder. The runtime's calls block, so it has a thread of its own. */
export class Encoder {
  readonly #setting: EncoderSetting;
  #loaded!: { onnx: typeof Onnx; session: Onnx.InferenceSession; tokenizer: Tokenizers.Tokenizer };

  constructor(setting: EncoderSetting) {
    this.#setting = setting;
  }

  async load(): Promise<void> {
    const { runtime, tokenizers, weights, vocabulary, tokenizing } = this.#setting;
    try {
      const [loaded, words] = await Promise.all([import(runtime), import(tokenizers)]);
      const onnx: typeof Onnx = loaded.default ?? loaded;
      const { Tokenizer }: typeof Tokenizers = words.default ?? words;
      const session = await onnx.InferenceSession.create(weights, { logSeverityLevel: 3 });
      this.#loaded = { onnx, session, tokenizer: new Tokenizer(vocabulary, tokenizing) };
    } catch (error) {
      throw new SpiceError('configuration', messageOf(error));
    }
  }

  /** Each text runs alone. On a CPU that is as fast as a batch, which pads every text to the longest. */
  async embed(texts: readonly string[]): Promise<Embeddings> {
    const encoded = texts.map((text) => this.#idsOf(text));
    const vectors: Float32Array[] = [];
    for (const ids of encoded) vectors.push(unit(await this.#run(ids)));
    return { vectors, tokens: encoded.reduce((sum, ids) => sum + ids.length, 0) };
  }

  async unload(): Promise<void> {
    await this.#loaded.session.release();
  }

  /** A text that is too long keeps the special tokens at its end. */
  #idsOf(whole: string): number[] {
    const { tokenizer } = this.#loaded;
    const { maxTokens } = this.#setting;
    const { ids } = tokenizer.encode(whole.slice(0, maxTokens * MAX_CHARACTERS_A_TOKEN));
    if (ids.length <= maxTokens) return ids;
    const closing = tokenizer.encode('').ids.at(-1) === ids.at(-1) ? ids.slice(-1) : [];
    return [...ids.slice(0, maxTokens - closing.length), ...closing];
  }

  async #run(ids: readonly number[]): Promise<Float32Array> {
    const { onnx, session } = this.#loaded;
    const inputs: Record<string, (id: number, at: number) => number> = {
      input_ids: (id) => id,
      attention_mask: () => 1,
      position_ids: (_, at) => at,
    };
    const tensorOf = (name: string) =>
      new onnx.Tensor(
        'int64',
        BigInt64Array.from(ids, (id, at) => BigInt(inputs[name]?.(id, at) ?? 0)),
        [1, ids.length],
      );
    const outputs = await session.run(Object.fromEntries(session.inputNames.map((name) => [name, tensorOf(name)])));
    const { data, dims } = (outputs.last_hidden_state ?? outputs[session.outputNames[0] as string]) as Onnx.Tensor;
    const states = data as Float32Array;
    const size = dims.at(-1) as number;
    const { pooling } = this.#setting;
    if (pooling !== 'mean') return pooling === 'cls' ? states.slice(0, size) : states.slice(-size);
    const sum = new Float32Array(size);
    for (let at = 0; at < states.length; at++) (sum[at % size] as number) += states[at] as number;
    return sum;
  }
}
