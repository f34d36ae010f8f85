import { randomUUID } from 'node:crypto';
import { kindOf } from '../contracts/errors.ts';
import { type EmbeddingModel, type Embeddings, ProviderError } from '../contracts/model.ts';
import { shortDigest } from '../util/digest.ts';
import { type RetryPolicy, retry } from '../util/retry.ts';
import { allOrAbort } from './all-or-abort.ts';
import { type CallContext, lastOf, only } from './call-context.ts';
import { ManagedModel } from './managed-model.ts';
import type { limitParams } from './settings.ts';
import type { TimedCache } from './timed-cache.ts';

const MAX_RETRIES = 10;
/** A provider that is down, or silent, should fail a request soon. */
const MAX_RETRIES_UNANSWERED = 2;
const MAX_RETRY_AFTER = 60_000;
/** OpenAI takes 300,000 tokens in one request, and a token is at least a byte. */
const BATCH_BYTES = 300_000;
/** How providers refuse a request that is too large. */
const TOO_LARGE = [400, 413, 422];

function retriesFor(error: unknown): number {
  if (kindOf(error) === 'timeout') return 1;
  if (!(error instanceof ProviderError)) return 0;
  const { status, message } = error;
  if (status === undefined) return MAX_RETRIES_UNANSWERED;
  // Waiting does not refill an account.
  if (/insufficient_quota|current quota/.test(message)) return 0;
  return status === 408 || status === 429 || status >= 500 ? MAX_RETRIES : 0;
}

const RETRIES: RetryPolicy = {
  retriesFor,
  requestedDelay: (error) => {
    const { retryAfter } = error as ProviderError;
    return retryAfter && Math.min(retryAfter, MAX_RETRY_AFTER);
  },
  firstDelay: 1000,
  longestDelay: 30_000,
};

function batchesOf(texts: readonly string[], size: number): string[][] {
  const batches: string[][] = [];
  let bytes = 0;
  for (const text of texts) {
    const last = batches.at(-1);
    const own = Buffer.byteLength(text);
    const fits = last && last.length < size && bytes + own <= BATCH_BYTES;
    bytes = fits ? bytes + own : own;
    if (fits) last.push(text);
    else batches.push([text]);
  }
  return batches;
}

export interface EmbedOptions {
  readonly dimensions?: number | undefined;
  /** For the texts of requests. Those of datasets are kept with their rows. */
  readonly cache?: TimedCache<Float32Array>;
  /** Hears of each vector as it arrives, so that a later failure need not lose it. */
  readonly onVector?: (text: string, vector: Float32Array) => void;
}

/** An embedding model, behind batching and retries. */
export class Embedder extends ManagedModel<EmbeddingModel, typeof limitParams> {
  /** Keeps its cache entries apart from those of a model that took its name. */
  readonly #id = randomUUID();
  #size: number | undefined;

  /** A digest of the settings that decide the vectors. It is stored, so what goes into it is part of the format. */
  async identity(): Promise<string> {
    const { plugin, params } = await this.settings();
    const deciding = Object.entries(plugin.params).filter(
      ([name, { secret, keepsCopy }]) => !secret && !keepsCopy && params[name] !== undefined,
    );
    const { from, files } = this.config;
    const names = files.map((path) => path.replace(this.services.projectDirectory, ''));
    return shortDigest(JSON.stringify([from, names, deciding.map(([name]) => [name, params[name]]).sort()]));
  }

  /** The length of its vectors. Unless one has been seen, that takes a request. */
  async size(context: CallContext): Promise<number> {
    if (this.#size === undefined) await this.embed(['size'], context);
    return this.#size as number;
  }

  /** Without the model's tokenizer, four characters count as a token. */
  async tokenCounter(): Promise<(word: string) => number> {
    return (await this.loaded())[0].countTokens ?? ((word) => Math.ceil(word.length / 4));
  }

  /** A text that is given twice is sent once. */
  async embed(
    texts: readonly string[],
    context: CallContext,
    { dimensions, cache, onVector }: EmbedOptions = {},
  ): Promise<Embeddings> {
    const keyOf = (text: string): string => `${this.#id} ${dimensions} ${text}`;
    const found = new Map([...new Set(texts)].map((text) => [text, cache?.get(keyOf(text))]));
    const missing = [...found.keys()].filter((text) => !found.get(text));
    let tokens = 0;
    if (missing.length > 0) {
      const [{ batchSize }, { limits }] = await this.loaded();
      await allOrAbort(batchesOf(missing, batchSize), limits.concurrency, context, async (batch, inner) => {
        for await (const [part, made] of this.#inParts(batch, inner, dimensions)) {
          tokens += made.tokens;
          for (const [at, text] of part.entries()) {
            const vector = made.vectors[at] as Float32Array;
            found.set(text, vector);
            cache?.set(keyOf(text), vector);
            onVector?.(text, vector);
          }
        }
      });
    }
    return { vectors: texts.map((text) => found.get(text) as Float32Array), tokens };
  }

  /** A compatible server may take less than OpenAI does, so a refused batch is halved. A refused text ends that. */
  async *#inParts(
    texts: readonly string[],
    context: CallContext,
    dimensions: number | undefined,
  ): AsyncGenerator<[readonly string[], Embeddings]> {
    try {
      yield [texts, await this.#withRetries(texts, context, dimensions)];
    } catch (error) {
      if (texts.length === 1 || !(error instanceof ProviderError && TOO_LARGE.includes(error.status ?? 0))) throw error;
      yield* this.#inParts(texts.slice(0, texts.length >> 1), context, dimensions);
      yield* this.#inParts(texts.slice(texts.length >> 1), context, dimensions);
    }
  }

  #withRetries(texts: readonly string[], context: CallContext, dimensions: number | undefined): Promise<Embeddings> {
    const labels = { model: this.name };
    const { signal } = context;
    const send = (model: EmbeddingModel, until: AbortSignal) =>
      only(model.embed(texts, until, dimensions).then((made) => this.#checked(made, texts.length, dimensions)));
    const span = this.services.trace('text_embed', texts[0] ?? '', { ...labels, inputs: `${texts.length}` }, context);
    const attempt = () => lastOf(this.request(this.services.meters.embeddings, labels, signal, send));
    return span.around(() => retry(attempt, RETRIES, signal));
  }

  #checked(made: Embeddings, count: number, dimensions: number | undefined): Embeddings {
    const { vectors } = made;
    const size = (dimensions === undefined && this.#size) || vectors[0]?.length;
    if (
      vectors.length !== count ||
      !size ||
      vectors.some((each) => each.length !== size || !each.every(Number.isFinite))
    )
      throw new ProviderError(`It did not give ${count} vectors of one length.`, 200);
    if (dimensions === undefined) this.#size = size;
    return made;
  }
}
