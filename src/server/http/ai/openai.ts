import { once } from 'node:events';
import { lastOf } from '../../../ai/errand.ts';
import { SpiceError } from '../../../contracts/errors.ts';
import type { ChatChunk, ChatRequest, Json } from '../../../contracts/model.ts';
import { bufferOf, bytesOf } from '../../../encoding/layout.ts';
import { countMember, flagMember, isJsonObject, stringMember } from '../../../util/members.ts';
import { parseJsonObject } from '../body.ts';
import { badRequest, failureOf, openAiError } from '../errors.ts';
import { modelListings } from '../model-listings.ts';
import type { AiExchange, AiHandler } from './exchange.ts';

const MAX_INPUTS = 2048;
const MAX_DIMENSIONS = 65_536;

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
  { reply, asker, backend }: AiExchange,
  events: AsyncIterable<Event>,
  style: EventStyle<Event>,
): Promise<undefined> {
  const { raw } = reply;
  try {
    for await (const event of events) {
      if (!raw.headersSent)
        reply.hijack().raw.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-cache' });
      if (!raw.write(style.frame(event))) await once(raw, 'drain', { signal: asker.signal });
    }
    raw.end(style.last);
  } catch (error) {
    if (!raw.headersSent) throw error;
    raw.end(asker.signal.aborted ? '' : style.failure(openAiError(failureOf(error, backend.log))));
  }
}

/** Clients that did not ask for the usage take every chunk to have a choice. */
async function* withoutUsage(chunks: AsyncIterable<ChatChunk>): AsyncGenerator<ChatChunk> {
  for await (const { usage: _, ...chunk } of chunks) if (chunk.choices.length > 0) yield chunk;
}

function checkChat({ messages, tools }: Json): void {
  const areObjects = (list: unknown, has: (item: Json) => unknown): boolean =>
    Array.isArray(list) && list.every((item) => isJsonObject(item) && has(item));
  const isMessage = ({ role, content, tool_calls: calls }: Json): boolean =>
    typeof role === 'string' &&
    (typeof (content ?? '') === 'string' || areObjects(content, ({ type }) => type)) &&
    areObjects(calls ?? [], (call) => call.type === 'custom' || isJsonObject(call.function));
  if (!areObjects(messages, isMessage) || (messages as unknown[]).length === 0)
    throw badRequest("'messages' must be a list of messages, each with a 'role' and a 'content'.");
  if (!areObjects(tools ?? [], ({ type }) => type))
    throw badRequest("'tools' must be a list of tools, each with a 'type'.");
}

export const chat: AiHandler = async (exchange) => {
  const { ai, asker } = exchange;
  const body = parseJsonObject(await exchange.text(), ['model', 'messages'], true);
  const { model: _, stream: __, stream_options: options, ...request } = body;
  checkChat(request);
  const name = stringMember(body, 'model');
  if (!flagMember(body, 'stream')) return ai.gateway.complete(name, request as ChatRequest, asker);
  const chunks = ai.gateway.stream(name, request as ChatRequest, asker);
  return sendEvents(exchange, Object(options).include_usage ? chunks : withoutUsage(chunks), CHUNKS);
};

export const respond: AiHandler = async (exchange) => {
  const body = parseJsonObject(await exchange.text(), ['model', 'input'], true);
  const [{ model: _, stream: __, ...request }, streams] = [body, flagMember(body, 'stream') ?? false];
  if (!Array.isArray(request.tools ?? [])) throw badRequest("'tools' must be a list.");
  const events = exchange.ai.gateway.respond(stringMember(body, 'model'), request, streams, exchange.asker);
  return streams ? sendEvents(exchange, events, RESPONSE_EVENTS) : lastOf(events);
};

export const embed: AiHandler = async ({ ai, asker, text }) => {
  const body = parseJsonObject(await text(), ['model', 'input', 'encoding_format', 'dimensions', 'user']);
  const [texts, format = 'float'] = [[body.input].flat(), stringMember(body, 'encoding_format')];
  if (
    texts.length === 0 ||
    texts.length > MAX_INPUTS ||
    !texts.every((each): each is string => typeof each === 'string' && each !== '')
  )
    throw badRequest(
      `'input' must be a text, or a list of 1 to ${MAX_INPUTS} texts, none of them empty. Token ids are not taken.`,
    );
  if (format !== 'float' && format !== 'base64') throw badRequest("'encoding_format' must be float or base64.");
  const { name: model } = ai.models.embedder(stringMember(body, 'model'));
  const { vectors, tokens } = await ai.gateway.embed(
    model,
    texts,
    asker,
    countMember(body, 'dimensions', MAX_DIMENSIONS),
  );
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
