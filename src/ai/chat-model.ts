import {
  type ChatChunk,
  type ChatCompletion,
  type ChatModel,
  type ChatRequest,
  type Json,
  ProviderError,
  textOfMessage,
} from '../contracts/model.ts';
import { clipped, type Labels, type Span } from '../telemetry/tasks.ts';
import { type CallContext, lastOf, only, within } from './call-context.ts';
import { ManagedModel } from './managed-model.ts';
import { Reply } from './reply.ts';
import { type chatParams, requestDefaults } from './settings.ts';

const LAST_RESPONSE_EVENT = /^response\.(completed|incomplete|failed)$/;
/** The defaults that the Responses API takes, under its names for them. */
const RESPONSE_DEFAULTS = { temperature: 'temperature', top_p: 'top_p', max_completion_tokens: 'max_output_tokens' };

const brokenOff = (): ProviderError => new ProviderError('The stream ended before the answer did.');

async function* whole(chunks: AsyncIterable<ChatChunk>, reply: Reply): AsyncGenerator<ChatChunk> {
  for await (const given of chunks) {
    const chunk = { ...given, choices: given.choices ?? [] };
    reply.add(chunk);
    yield chunk;
  }
  if (reply.finishReason === null) throw brokenOff();
}

/** A chat model as it is at its provider: the runtime runs no tool here. */
export class ManagedChat extends ManagedModel<ChatModel, typeof chatParams> {
  async complete(asked: ChatRequest, context: CallContext): Promise<ChatCompletion> {
    const request = await this.#prepared(asked);
    const [span, labels] = this.#begin('ai_completion', asked.messages, false, context);
    async function* send(model: ChatModel, signal: AbortSignal): AsyncGenerator<ChatCompletion> {
      if (model.complete) return yield await model.complete(request, signal);
      const reply = new Reply();
      await lastOf(whole(model.stream(request, signal), reply));
      yield reply.completion;
    }
    return span.around(async () => {
      const completion = await lastOf(this.request(this.services.meters.chat, labels, context.signal, send));
      const { usage } = completion;
      const message = completion.choices[0]?.message;
      this.#record(span, labels, message ? textOfMessage(message) : '', usage?.prompt_tokens, usage?.completion_tokens);
      return completion;
    });
  }

  async *stream(asked: ChatRequest, context: CallContext): AsyncGenerator<ChatChunk> {
    const request = await this.#prepared(asked);
    const [span, labels] = this.#begin('ai_completion', asked.messages, true, context);
    const reply = new Reply();
    const record = (): void =>
      this.#record(span, labels, reply.content, reply.usage?.prompt_tokens, reply.usage?.completion_tokens);
    async function* send(model: ChatModel, signal: AbortSignal): AsyncGenerator<ChatChunk> {
      yield* whole(model.stream(request, signal), reply);
      record();
    }
    yield* within(span, this.request(this.services.meters.chat, labels, context.signal, send));
  }

  async hasResponsesApi(): Promise<boolean> {
    return (await this.settings()).params.responses_api === 'enabled';
  }

  /** Through the provider's own Responses API. It gives the events, or without `stream` the one response. */
  async *respond(asked: Json, stream: boolean, context: CallContext): AsyncGenerator<Json> {
    const { params } = await this.settings();
    const { defaults } = requestDefaults(this.config);
    const usual = Object.entries(RESPONSE_DEFAULTS).map(([from, to]) => [to, defaults[from]]);
    const instructions = [params.system_prompt, asked.instructions].filter(Boolean).join('\n\n') || undefined;
    const request = { ...Object.fromEntries(usual), ...asked, instructions };
    const [span, labels] = this.#begin('responses', asked.input, stream, context);
    const record = ({ output, usage }: Json): void =>
      this.#record(span, labels, JSON.stringify(output ?? []), Object(usage).input_tokens, Object(usage).output_tokens);
    async function* send({ responses }: ChatModel, signal: AbortSignal): AsyncGenerator<Json> {
      if (!responses) return;
      let last: Json = {};
      for await (last of stream ? responses.stream(request, signal) : only(responses.create(request, signal)))
        yield last;
      if (stream && !LAST_RESPONSE_EVENT.test(String(last.type))) throw brokenOff();
      record(stream ? Object(last.response) : last);
    }
    yield* within(span, this.request(this.services.meters.chat, labels, context.signal, send));
  }

  async #prepared(request: ChatRequest): Promise<ChatRequest> {
    // A model that is set up wrongly is reported by the request itself.
    const content = (await this.settings().catch(() => undefined))?.params.system_prompt;
    const messages = content ? [{ role: 'system', content }, ...request.messages] : request.messages;
    return { ...requestDefaults(this.config).defaults, ...request, messages };
  }

  #begin(task: 'ai_completion' | 'responses', input: unknown, stream: boolean, context: CallContext): [Span, Labels] {
    const labels = { model: this.name, stream: String(stream), responses_api: String(task === 'responses') };
    return [this.services.trace(task, JSON.stringify(input ?? ''), labels, context), labels];
  }

  #record({ task }: Span, labels: Labels, output: string, prompt = 0, completion = 0): void {
    const { meters, capturesOutput } = this.services;
    meters.promptTokens(labels).value += prompt;
    meters.completionTokens(labels).value += completion;
    if (capturesOutput) task.output = clipped(output);
    const counts = {
      prompt_tokens: `${prompt}`,
      completion_tokens: `${completion}`,
      total_tokens: `${prompt + completion}`,
    };
    task.labels = { ...task.labels, ...counts };
  }
}
