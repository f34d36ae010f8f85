/* OpenAI's Responses API over chat completions, so that every provider has it. Nothing is stored between requests. */
import { randomUUID } from 'node:crypto';
import { SpiceError } from '../contracts/errors.ts';
import type { ChatChunk, ChatMessage, ChatRequest, ContentPart, Json, ToolCall } from '../contracts/model.ts';
import { Reply } from './reply.ts';

const SAME_NAME = ['temperature', 'top_p', 'parallel_tool_calls', 'user', 'prompt_cache_key', 'service_tier'];
const TRANSLATED = [
  'input',
  'instructions',
  'tools',
  'tool_choice',
  'max_output_tokens',
  'text',
  'reasoning',
  'metadata',
  'store',
];

const needsNative = (what: string): SpiceError =>
  new SpiceError('invalid_query', `${what} needs a model with 'responses_api: enabled'.`);

const idFor = (prefix: string): string => `${prefix}_${randomUUID().replaceAll('-', '')}`;

function partOf({ type, text, image_url: url }: Json): ContentPart {
  if (type === 'input_text' || type === 'output_text') return { type: 'text', text: String(text) };
  if (type === 'input_image' && typeof url === 'string') return { type: 'image_url', image_url: { url } };
  throw needsNative(`Content of type '${type}'`);
}

const contentOf = (content: unknown): ChatMessage['content'] =>
  Array.isArray(content) ? content.map((part) => partOf(Object(part))) : String(content ?? '');

/** What a provider wants back with the results of its calls. It travels in a `reasoning` item, which clients return. */
interface Reasoning {
  readonly message: Json;
  /** By the call's id. */
  readonly calls: Record<string, Json>;
}

function reasoningItems({ extras, calls }: Reply): Json[] {
  const ofCalls = calls.map(({ id, type: _, function: __, ...own }) => [id, own] as const);
  const hasAny = [extras, ...ofCalls.map(([, own]) => own)].some((members) => Object.keys(members).length > 0);
  if (calls.length === 0 || !hasAny) return [];
  const reasoning: Reasoning = { message: extras, calls: Object.fromEntries(ofCalls) };
  const encoded = Buffer.from(JSON.stringify(reasoning)).toString('base64');
  return [{ id: idFor('rs'), type: 'reasoning', summary: [], encrypted_content: encoded }];
}

function reasoningOf(encoded: string): Reasoning {
  try {
    const { message, calls } = JSON.parse(Buffer.from(encoded, 'base64').toString());
    return { message: { ...message }, calls: { ...calls } };
  } catch {
    throw needsNative("A 'reasoning' item from elsewhere");
  }
}

function messagesOf(input: unknown): ChatMessage[] {
  if (typeof input === 'string') return [{ role: 'user', content: input }];
  if (!Array.isArray(input)) throw new SpiceError('invalid_query', "'input' must be a text or a list of items.");
  const messages: ChatMessage[] = [];
  let reasoning: Reasoning | undefined;
  for (const item of input.map(Object)) {
    const { type = 'message', role, content, call_id: id, name, arguments: given, output } = item;
    const last = messages.at(-1);
    if (type === 'message')
      messages.push({ role: role === 'developer' ? 'system' : role, content: contentOf(content) });
    else if (type === 'function_call_output')
      messages.push({ role: 'tool', tool_call_id: id, content: contentOf(output) });
    else if (type === 'reasoning') reasoning = reasoningOf(item.encrypted_content);
    else if (type !== 'function_call') throw needsNative(`An item of type '${type}'`);
    else {
      const own = reasoning?.calls[id];
      const call: ToolCall = { ...own, id, type: 'function', function: { name, arguments: given } };
      const said = last?.role === 'assistant' ? (messages.pop() as ChatMessage) : { role: 'assistant', content: null };
      messages.push({
        ...(own && reasoning?.message),
        ...said,
        tool_calls: [...(Object(said).tool_calls ?? []), call],
      });
    }
  }
  return messages;
}

export function asChatRequest(request: Json): ChatRequest {
  const asksFor = (value: unknown): boolean => Boolean(value) && value !== 'disabled' && Object(value).length !== 0;
  const unknown = Object.keys(request).find(
    (key) => asksFor(request[key]) && ![...SAME_NAME, ...TRANSLATED].includes(key),
  );
  if (unknown) throw needsNative(`'${unknown}'`);
  const { input, instructions, tools, tool_choice: choice, text, reasoning } = request;
  const { type: formatType = 'text', ...format } = Object(Object(text).format);
  const functions = (Array.isArray(tools) ? tools : []).map(Object).map(({ type, ...spec }) => {
    if (type !== 'function') throw needsNative(`A tool of type '${type}'`);
    return { type, function: spec };
  });
  const members = {
    ...Object.fromEntries(SAME_NAME.map((key) => [key, request[key]])),
    tools: functions.length > 0 ? functions : undefined,
    tool_choice:
      choice && typeof choice === 'object' ? { type: 'function', function: { name: Object(choice).name } } : choice,
    max_completion_tokens: request.max_output_tokens,
    reasoning_effort: Object(reasoning).effort,
    verbosity: Object(text).verbosity,
    response_format:
      formatType === 'text' ? undefined : { type: formatType, ...(format.schema && { json_schema: format }) },
  };
  return {
    ...Object.fromEntries(Object.entries(members).filter(([, value]) => value != null)),
    messages: [...(instructions ? [{ role: 'system', content: String(instructions) }] : []), ...messagesOf(input)],
  };
}

async function* eventsOf(request: Json, model: string, chunks: AsyncIterable<ChatChunk>): AsyncGenerator<Json> {
  const {
    instructions = null,
    tools = [],
    tool_choice = 'auto',
    temperature = null,
    top_p = null,
    metadata = {},
  } = request;
  const begun = {
    ...{
      id: idFor('resp'),
      object: 'response',
      created_at: Math.floor(Date.now() / 1000),
      status: 'in_progress',
      model,
    },
    ...{ instructions, tools, tool_choice, temperature, top_p, metadata, store: false },
    ...{ parallel_tool_calls: request.parallel_tool_calls ?? true, output: [], error: null, incomplete_details: null },
  };
  const reply = new Reply();
  const output = [] as Json[];
  const message = { id: idFor('msg'), type: 'message', role: 'assistant', status: 'in_progress', content: [] };
  const place = { item_id: message.id, output_index: 0, content_index: 0 };
  const partWith = (text: string) => ({ type: 'output_text', text, annotations: [] });
  let hasBegun = false;
  for await (const chunk of chunks) {
    // Not before the model has answered, so that its refusal is still the status of the request.
    if (!hasBegun) yield* ['created', 'in_progress'].map((step) => ({ type: `response.${step}`, response: begun }));
    hasBegun = true;
    const before = reply.content.length;
    reply.add(chunk);
    if (reply.content.length === before) continue;
    if (before === 0) {
      yield { type: 'response.output_item.added', output_index: 0, item: message };
      yield { type: 'response.content_part.added', ...place, part: partWith('') };
    }
    yield { type: 'response.output_text.delta', ...place, delta: reply.content.slice(before), logprobs: [] };
  }
  if (reply.content) {
    const part = partWith(reply.content);
    output.push({ ...message, status: 'completed', content: [part] });
    yield { type: 'response.output_text.done', ...place, text: reply.content, logprobs: [] };
    yield { type: 'response.content_part.done', ...place, part };
    yield { type: 'response.output_item.done', output_index: 0, item: output[0] };
  }
  for (const item of reasoningItems(reply)) {
    const at = output.push(item) - 1;
    for (const step of ['added', 'done']) yield { type: `response.output_item.${step}`, output_index: at, item };
  }
  for (const { id, function: call } of reply.calls) {
    const item = { id: idFor('fc'), type: 'function_call', call_id: id, ...call, status: 'completed' };
    const at = { item_id: item.id, output_index: output.push(item) - 1 };
    yield {
      type: 'response.output_item.added',
      output_index: at.output_index,
      item: { ...item, arguments: '', status: 'in_progress' },
    };
    yield { type: 'response.function_call_arguments.delta', ...at, delta: call.arguments };
    yield { type: 'response.function_call_arguments.done', ...at, ...call };
    yield { type: 'response.output_item.done', output_index: at.output_index, item };
  }
  const reason = ({ length: 'max_output_tokens', content_filter: 'content_filter' } as Json)[reply.finishReason ?? ''];
  const { prompt_tokens: input_tokens = 0, completion_tokens: output_tokens = 0, total_tokens = 0 } = reply.usage ?? {};
  const details = { input_tokens_details: { cached_tokens: 0 }, output_tokens_details: { reasoning_tokens: 0 } };
  const status = reason ? 'incomplete' : 'completed';
  const usage = { input_tokens, output_tokens, total_tokens, ...details };
  yield {
    type: `response.${status}`,
    response: { ...begun, status, output, usage, incomplete_details: reason ? { reason } : null },
  };
}

/** The last event holds the whole response. */
export async function* asResponseEvents(
  request: Json,
  model: string,
  chunks: AsyncIterable<ChatChunk>,
): AsyncGenerator<Json> {
  let count = 0;
  for await (const event of eventsOf(request, model, chunks)) yield { ...event, sequence_number: count++ };
}
