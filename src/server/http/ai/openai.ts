import { once } from 'node:events';
import * as z from 'zod/mini';
import { lastOf } from '../../../ai/call-context.ts';
import { SpiceError } from '../../../contracts/errors.ts';
import type { ChatChunk, ChatRequest, Json } from '../../../contracts/model.ts';
import { bufferOf, bytesOf } from '../../../encoding/layout.ts';
import { count, flag, someText, text } from '../../../util/members.ts';
import { parseJsonBody } from '../body.ts';
import { failureOf, openAiError } from '../errors.ts';
import { modelListings } from '../model-listings.ts';
import type { AiExchange, AiHandler } from './exchange.ts';

const MAX_INPUTS = 2048;
const MAX_DIMENSIONS = 65_536;

/** One message for whatever is wrong inside a member, which is passed on as it came. */
const whole = <Schema extends z.ZodMiniType>(schema: Schema, rule: string) =>
  z.custom<z.output<Schema>>((value) => schema.safeParse(value).success, rule);

const typed = z.array(z.object({ type: someText }));
const toolCall = z.union([z.object({ type: z.literal('custom') }), z.object({ function: z.object({}) })]);
const message = z.object({
  role: text,
  content: z.nullish(z.union([text, typed])),
  tool_calls: z.nullish(z.array(toolCall)),
});
const inputText = text.check(z.minLength(1));
const common = { model: z.optional(text), stream: z.optional(flag) };

const CHAT = z.looseObject({
  ...common,
  messages: whole(z.array(message).check(z.minLength(1)), "a list of messages, each with a 'role' and a 'content'"),
  tools: z.optional(whole(typed, "a list of tools, each with a 'type'")),
});
const RESPONSE = z.looseObject({ ...common, tools: z.optional(z.array(z.unknown(), 'a list')) });
const EMBEDDINGS = z.strictObject({
  model: common.model,
  input: whole(
    z.union([inputText, z.array(inputText).check(z.minLength(1), z.maxLength(MAX_INPUTS))]),
    `a text, or a list of 1 to ${MAX_INPUTS} texts, none of them empty. Token ids are not taken`,
  ),
  encoding_format: z.optional(z.enum(['float', 'base64'], 'float or base64')),
  dimensions: z.optional(count(MAX_DIMENSIONS)),
  user: z.optional(z.unknown()),
});

interface EventStyle<Event> {
  frame(event: Event): string;
  readonly last: string;
  failure(error: ReturnType<typeof openAiError>): string;
}

const data = (value: unknown): string => `data: ${JSON.stringify(value)}\n\n`;

const CHUNKS: EventStyle<ChatChunk> = { frame: data, last: 'data: [DONE]\n\n', failure: data };
const RESPONSE_EVENTS: EventStyle<Json> = {
  frame: (event) => `event: ${String(event.type).replace(/\s/g, '')}\n${data(event)}`,
  last: '',
  // The SDKs raise for a member `error`, and other clients go by the type.
  failure: ({ error }) => `event: error\n${data({ ...error, type: 'error', error })}`,
};

/** A failure before the first event is the request's status. A later one is an event of its own, and no end follows. */
async function sendEvents<Event>(
  { reply, requester, backend }: AiExchange,
  events: AsyncIterable<Event>,
  style: EventStyle<Event>,
): Promise<undefined> {
  const { raw } = reply;
  try {
    for await (const event of events) {
      if (!raw.headersSent)
        reply.hijack().raw.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-cache' });
      if (!raw.write(style.frame(event))) await once(raw, 'drain', { signal: requester.signal });
    }
    raw.end(style.last);
  } catch (error) {
    if (!raw.headersSent) throw error;
    raw.end(requester.signal.aborted ? '' : style.failure(openAiError(failureOf(error, backend.log))));
  }
}

/** Clients that did not ask for the usage take every chunk to have a choice. */
async function* withoutUsage(chunks: AsyncIterable<ChatChunk>): AsyncGenerator<ChatChunk> {
  for await (const { usage: _, ...chunk } of chunks) if (chunk.choices.length > 0) yield chunk;
}

export const chat: AiHandler = async (exchange) => {
  const { ai, requester } = exchange;
  const { model: name, stream, stream_options: options, ...request } = parseJsonBody(CHAT, await exchange.text());
  if (!stream) return ai.gateway.complete(name, request as ChatRequest, requester);
  const chunks = ai.gateway.stream(name, request as ChatRequest, requester);
  return sendEvents(exchange, Object(options).include_usage ? chunks : withoutUsage(chunks), CHUNKS);
};

export const respond: AiHandler = async (exchange) => {
  const { model: name, stream = false, ...request } = parseJsonBody(RESPONSE, await exchange.text());
  const events = exchange.ai.gateway.respond(name, request, stream, exchange.requester);
  return stream ? sendEvents(exchange, events, RESPONSE_EVENTS) : lastOf(events);
};

export const embed: AiHandler = async ({ ai, requester, text }) => {
  const { input, encoding_format: format = 'float', ...body } = parseJsonBody(EMBEDDINGS, await text());
  const { name: model } = ai.models.embedder(body.model);
  const { vectors, tokens } = await ai.gateway.embed(model, [input].flat(), requester, body.dimensions);
  const encoded = (vector: Float32Array) =>
    format === 'float' ? [...vector] : bufferOf(bytesOf(vector)).toString('base64');
  const data = vectors.map((vector, index) => ({ object: 'embedding', index, embedding: encoded(vector) }));
  return { object: 'list', data, model, usage: { prompt_tokens: tokens, total_tokens: tokens } };
};

export const model: AiHandler = async ({ backend, params: { name = '' } }) => {
  const found = (await modelListings(backend, false)).find(({ id }) => id === name);
  if (found) return found;
  throw new SpiceError('not_found', `There is no model '${name}'. GET /v1/models lists them.`);
};
