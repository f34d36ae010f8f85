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
import type { ManagedChat } from './chat-model.ts';
import { type Asker, below, type Errand, errandOf, lastOf, only, within } from './errand.ts';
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

  complete(name: string | undefined, request: ChatRequest, asker: Asker): Promise<ChatCompletion> {
    const ask = async (model: ManagedChat, inner: Asker): Promise<ChatCompletion> =>
      (await ToolLoop.open(model, this.#parts.toolbox, request, inner))?.complete() ?? model.complete(request, inner);
    return lastOf(this.#routed(name, request.messages, asker, (model, inner) => only(ask(model, inner))));
  }

  stream(name: string | undefined, request: ChatRequest, asker: Asker): AsyncGenerator<ChatChunk> {
    return this.#routed(name, request.messages, asker, (model, inner) => this.#streamOf(model, request, inner));
  }

  /** The events of the Responses API, or without `stream` the one response. */
  respond(name: string | undefined, request: Json, stream: boolean, asker: Asker): AsyncGenerator<Json> {
    const streamOf = this.#streamOf.bind(this);
    return this.#routed(name, request.input, asker, async function* (model, inner) {
      if (await model.hasResponsesApi()) return yield* model.respond(request, stream, inner);
      const events = asResponseEvents(request, model.name, streamOf(model, asChatRequest(request), inner));
      yield* stream ? events : only(lastOf(events).then(({ response }) => response as Json));
    });
  }

  /** A model's text, with no tool offered. */
  async answer(name: string | undefined, request: ChatRequest, errand: Errand): Promise<string> {
    const models = this.#parts.models.route(name).next();
    const message = (await lastOf(firstToAnswer(models, (model) => only(model.complete(request, errand))))).choices[0]
      ?.message;
    return message ? textOfMessage(message) : '';
  }

  embed(name: string | undefined, texts: readonly string[], errand: Errand, dimensions?: number): Promise<Embeddings> {
    return this.#parts.models.embedder(name).embed(texts, errand, { dimensions, cache: this.#parts.cache });
  }

  async answerAll(name: string | undefined, prompts: readonly string[], signal: AbortSignal): Promise<string[]> {
    const [route, errand, answers] = [this.#parts.models.route(name), errandOf(signal), [] as string[]];
    const span = this.#parts.trace('ai', prompts[0] ?? '', { model: route.name, inputs: `${prompts.length}` }, errand);
    await span.around(async () =>
      allOrAbort(
        [...prompts.entries()],
        await route.concurrency(),
        below(span, errand),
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
    return (await this.embed(name, texts, errandOf(signal))).vectors;
  }

  async *#streamOf(model: ManagedChat, request: ChatRequest, asker: Asker): AsyncGenerator<ChatChunk> {
    yield* (await ToolLoop.open(model, this.#parts.toolbox, request, asker))?.stream() ?? model.stream(request, asker);
  }

  async *#routed<Item>(
    name: string | undefined,
    input: unknown,
    asker: Asker,
    ask: (model: ManagedChat, asker: Asker) => AsyncIterable<Item>,
  ): AsyncGenerator<Item> {
    const route = this.#parts.models.route(name);
    const span = this.#parts.trace('ai_chat', JSON.stringify(input ?? ''), { model: route.name }, asker);
    yield* within(
      span,
      firstToAnswer(route.next(), (model) => ask(model, below(span, asker))),
    );
  }
}
