import { SpiceError } from './errors.ts';
import type { Logger } from './logger.ts';
import type { ParamSpecs, ParamValues } from './params.ts';

/* Every provider speaks in the shapes of OpenAI's Chat Completions. Members that are not named here pass through. */

export type Json = Record<string, unknown>;

export interface ToolCall extends Json {
  id: string;
  type: 'function';
  function: { name: string; arguments: string };
}

export interface ContentPart extends Json {
  type: string;
  text?: string;
  image_url?: { url: string };
}

/** A model's reasoning, as Anthropic and Bedrock sign it. They want it back unchanged with the results of its calls. */
export type ThinkingBlock =
  { type: 'thinking'; thinking: string; signature: string } | { type: 'redacted_thinking'; data: string };

export interface ChatMessage extends Json {
  role: string;
  content?: string | ContentPart[] | null;
  refusal?: string | null;
  tool_calls?: ToolCall[];
  tool_call_id?: string;
  thinking_blocks?: ThinkingBlock[];
}

export interface FunctionSpec {
  name: string;
  description?: string | undefined;
  parameters?: Json | undefined;
}

export interface ChatRequest extends Json {
  messages: ChatMessage[];
  tools?: { type: string; function?: FunctionSpec }[];
  tool_choice?: string | { function?: { name: string } };
}

export interface Usage {
  prompt_tokens: number;
  completion_tokens: number;
  total_tokens: number;
}

export interface Delta extends Json {
  role?: string;
  content?: string | null;
  refusal?: string | null;
  tool_calls?: { index: number; id?: string; type?: 'function'; function?: Partial<ToolCall['function']> }[];
}

interface Reply<Choice> {
  id: string;
  object: string;
  created: number;
  model: string;
  choices: (Choice & { index: number; finish_reason: string | null })[];
  usage?: Usage | null | undefined;
}

export type ChatCompletion = Reply<{ message: ChatMessage }>;
export type ChatChunk = Reply<{ delta: Delta }>;

/** OpenAI's Responses API, for a provider that has it. */
export interface Responder {
  create(request: Json, signal: AbortSignal): Promise<Json>;
  stream(request: Json, signal: AbortSignal): AsyncIterable<Json>;
}

export interface Model {
  /** Asks the provider whether it would serve this client, at no charge. */
  probe?(signal: AbortSignal): Promise<void>;
  close?(): Promise<void>;
}

export interface ChatModel extends Model {
  /** The usage comes in one of the chunks. */
  stream(request: ChatRequest, signal: AbortSignal): AsyncIterable<ChatChunk>;
  /** Without it the stream is collected. */
  complete?(request: ChatRequest, signal: AbortSignal): Promise<ChatCompletion>;
  readonly responses?: Responder | undefined;
}

export interface Embeddings {
  /** One for each text, in order. */
  readonly vectors: readonly Float32Array[];
  readonly tokens: number;
}

export interface EmbeddingModel extends Model {
  /** The most texts in one call. */
  readonly batchSize: number;
  /** `dimensions` asks for shorter vectors. */
  embed(texts: readonly string[], signal: AbortSignal, dimensions?: number): Promise<Embeddings>;
  /** For a model whose tokenizer is at hand. */
  countTokens?(word: string): number;
}

export interface Limits {
  readonly concurrency: number;
  readonly perMinute: number;
}

export interface ModelSource<Specs extends ParamSpecs = ParamSpecs> {
  /** What follows the provider's name in `from`. */
  readonly id: string;
  readonly params: ParamValues<Specs>;
  readonly files: readonly string[];
  readonly projectDirectory: string;
  readonly log: Logger;
}

/** One kind of model from one provider. */
export interface ModelPlugin<Made extends Model, Specs extends ParamSpecs = ParamSpecs> {
  readonly params: Specs;
  /** What applies unless the spicepod sets a limit. */
  limits?(params: ParamValues<Specs>): Limits;
  open(source: ModelSource<Specs>, signal: AbortSignal): Promise<Made>;
}

export const defineChat = <const Specs extends ParamSpecs>(plugin: ModelPlugin<ChatModel, Specs>) => plugin;

export const defineEmbeddings = <const Specs extends ParamSpecs>(plugin: ModelPlugin<EmbeddingModel, Specs>) => plugin;

/** A provider's refusal, or its silence. */
export class ProviderError extends SpiceError {
  /** Undefined if no answer came. */
  readonly status: number | undefined;
  /** In milliseconds. */
  readonly retryAfter: number | undefined;

  constructor(message: string, status?: number, retryAfter?: number) {
    super('source', message);
    this.status = status;
    this.retryAfter = retryAfter;
  }
}

export const textOfMessage = ({ content }: ChatMessage): string =>
  Array.isArray(content) ? content.map(({ text = '' }) => text).join('') : (content ?? '');
