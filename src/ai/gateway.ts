import {
  type ChatChunk,
  type ChatCompletion,
  type ChatRequest,
  type Embeddings,
  type Json,
  textOfMessage,
} from '../contracts/model.ts';
import type { ModelCalls } from '../query/models/model-functions.ts';
import { allOrAbort } from './all-or-abort.ts';
import { below, type CallContext, contextOf, lastOf, only, type Requester, within } from './call-context.ts';
import type { ManagedChat } from './chat-model.ts';
import type { ModelServices } from './managed-model.ts';
import type { Models } from './models.ts';
import { asChatRequest, asResponseEvents } from './responses.ts';
import { firstToAnswer } from './routing.ts';
import type { TimedCache } from './timed-cache.ts';
import { ToolLoop } from './tool-loop.ts';
import type { Toolbox } from './tools/toolbox.ts';

export interface GatewayParts {
  readonly models: Models;
  readonly toolbox: Toolbox;
  readonly cache: TimedCache<Float32Array>;
  readonly trace: ModelServices['trace'];
}

/** The ways to ask a model or a worker, by name. */
export class Gateway implements ModelCalls {
  readonly #parts: GatewayParts;

  constructor(parts: GatewayParts) {
    this.#parts = parts;
  }

  complete(name: string | undefined, request: ChatRequest, requester: Requester): Promise<ChatCompletion> {
    const ask = async (model: ManagedChat, inner: Requester): Promise<ChatCompletion> =>
      (await ToolLoop.open(model, this.#parts.toolbox, request, inner))?.complete() ?? model.complete(request, inner);
    return lastOf(this.#routed(name, request.messages, requester, (model, inner) => only(ask(model, inner))));
  }

  stream(name: string | undefined, request: ChatRequest, requester: Requester): AsyncGenerator<ChatChunk> {
    return this.#routed(name, request.messages, requester, (model, inner) => this.#streamOf(model, request, inner));
  }

  /** The events of the Responses API, or without `stream` the one response. */
  respond(name: string | undefined, request: Json, stream: boolean, requester: Requester): AsyncGenerator<Json> {
    const streamOf = this.#streamOf.bind(this);
    return this.#routed(name, request.input, requester, async function* (model, inner) {
      if (await model.hasResponsesApi()) return yield* model.respond(request, stream, inner);
      const events = asResponseEvents(request, model.name, streamOf(model, asChatRequest(request), inner));
      yield* stream ? events : only(lastOf(events).then(({ response }) => response as Json));
    });
  }

  /** A model's text, with no tool offered. */
  async answer(name: string | undefined, request: ChatRequest, context: CallContext): Promise<string> {
    const models = this.#parts.models.route(name).next();
    const message = (await lastOf(firstToAnswer(models, (model) => only(model.complete(request, context))))).choices[0]
      ?.message;
    return message ? textOfMessage(message) : '';
  }

  embed(
    name: string | undefined,
    texts: readonly string[],
    context: CallContext,
    dimensions?: number,
  ): Promise<Embeddings> {
    return this.#parts.models.embedder(name).embed(texts, context, { dimensions, cache: this.#parts.cache });
  }

  async answerAll(name: string | undefined, prompts: readonly string[], signal: AbortSignal): Promise<string[]> {
    const route = this.#parts.models.route(name);
    const context = contextOf(signal);
    const answers = [] as string[];
    const span = this.#parts.trace('ai', prompts[0] ?? '', { model: route.name, inputs: `${prompts.length}` }, context);
    await span.around(async () =>
      allOrAbort(
        [...prompts.entries()],
        await route.concurrency(),
        below(span, context),
        async ([at, content], inner) => {
          answers[at] = await this.answer(name, { messages: [{ role: 'user', content }] }, inner);
        },
      ),
    );
    return answers;
  }

  async embedAll(
    name: string | undefined,
    texts: readonly string[],
    signal: AbortSignal,
  ): Promise<readonly Float32Array[]> {
    return (await this.embed(name, texts, contextOf(signal))).vectors;
  }

  async *#streamOf(model: ManagedChat, request: ChatRequest, requester: Requester): AsyncGenerator<ChatChunk> {
    yield* (await ToolLoop.open(model, this.#parts.toolbox, request, requester))?.stream() ??
      model.stream(request, requester);
  }

  async *#routed<Item>(
    name: string | undefined,
    input: unknown,
    requester: Requester,
    ask: (model: ManagedChat, requester: Requester) => AsyncIterable<Item>,
  ): AsyncGenerator<Item> {
    const route = this.#parts.models.route(name);
    const span = this.#parts.trace('ai_chat', JSON.stringify(input ?? ''), { model: route.name }, requester);
    yield* within(
      span,
      firstToAnswer(route.next(), (model) => ask(model, below(span, requester))),
    );
  }
}
