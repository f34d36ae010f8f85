/* A local server that follows the documented protocols of OpenAI, Azure OpenAI, Anthropic and Bedrock. */
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';

export const SIZE = 32;

/** Each word points its own way, so texts that share words are near each other. */
export function vectorOf(input, size = SIZE) {
  const vector = new Float32Array(size);
  for (const word of input.toLowerCase().match(/\w+/g) ?? ['']) {
    const bytes = createHash('shake256', { outputLength: size }).update(word).digest();
    for (let at = 0; at < size; at++) vector[at] += bytes[at] - 127.5;
  }
  const length = Math.hypot(...vector);
  return vector.map((value) => value / length);
}

/** The score that a vector search gives. */
export const likeness = (a, b) => (1 + vectorOf(a).reduce((sum, value, at) => sum + value * vectorOf(b)[at], 0)) / 2;

const lastText = ({ messages }) => {
  const { content } = messages.at(-1);
  return Array.isArray(content) ? content.map((part) => part.text ?? JSON.stringify(part)).join('') : content;
};
const halves = (whole) => (whole ? [whole.slice(0, whole.length >> 1), whole.slice(whole.length >> 1)] : []);
const event = (value, named) => `${named ? `event: ${value.type}\n` : ''}data: ${JSON.stringify(value)}\n\n`;
const USAGE = { prompt_tokens: 7, completion_tokens: 3, total_tokens: 10 };

const THOUGHT = 'Let me see.';
const SIGNATURE = 'c2lnbmVk';
const SIGNED = { extra_content: { google: { thought_signature: SIGNATURE } } };
/** These models reason before a call, and refuse its result unless the reasoning comes back with it. */
const thinks = (model) => /thinking/.test(model);

const hasOpenObject = (schema) =>
  typeof schema === 'object' &&
  schema !== null &&
  ((schema.type === 'object' && schema.additionalProperties !== false) || Object.values(schema).some(hasOpenObject));

/** Why the real service would answer 400, if it would. */
function refusalOf({ url, body }) {
  const { model = url, messages = [], input } = body;
  const said = messages.filter(({ role }) => role === 'assistant');
  const calling = said.filter(({ tool_calls: calls }) => calls);
  const blocks = said.map(({ content }) => content).filter(Array.isArray);
  const thought = JSON.stringify(
    url.endsWith('/converse-stream')
      ? { reasoningContent: { reasoningText: { text: THOUGHT, signature: SIGNATURE } } }
      : { type: 'thinking', thinking: THOUGHT, signature: SIGNATURE },
  );
  const bedrockSchema = body.outputConfig?.textFormat.structure.jsonSchema.schema;
  const schema = body.output_config?.format.schema ?? JSON.parse(bedrockSchema ?? 'null');
  const rules = {
    'Function call is missing a thought_signature':
      /gemini/.test(model) &&
      calling.some(({ tool_calls: [call] }) => call.extra_content?.google.thought_signature !== SIGNATURE),
    'The reasoning_content must be passed back':
      /deepseek/.test(model) && calling.some((message) => message.reasoning_content !== THOUGHT),
    'Expected a thinking block': thinks(model) && blocks.some(([first]) => JSON.stringify(first) !== thought),
    "For 'object' type, 'additionalProperties' must be explicitly set to false": hasOpenObject(schema),
    'Numerical constraints are not supported': /"(minimum|maximum)":/.test(JSON.stringify(schema)),
    'toolSpec.description must have a length of at least 1': body.toolConfig?.tools.some(
      ({ toolSpec }) => toolSpec.description === '',
    ),
    // A Japanese character is more than one token.
    'max 300000 tokens per request': url.includes('/embeddings') && Buffer.byteLength(input.join('')) / 2.5 > 300_000,
  };
  return Object.keys(rules).find((rule) => rules[rule]);
}

function openAiChat({ model, stream }, { say, calls = [] }) {
  const head = { id: 'chatcmpl-1', created: 1, model };
  const reason = calls.length > 0 ? 'tool_calls' : 'stop';
  const all = calls.map(([name, input], at) => ({
    id: `call_${at}`,
    type: 'function',
    function: { name, arguments: JSON.stringify(input) },
    ...(/gemini/.test(model) && at === 0 && SIGNED),
  }));
  const reasoning = /deepseek/.test(model) ? THOUGHT : undefined;
  const message = {
    role: 'assistant',
    content: say ?? null,
    reasoning_content: reasoning,
    ...(all.length > 0 && { tool_calls: all }),
  };
  if (!stream)
    return {
      ...head,
      object: 'chat.completion',
      choices: [{ index: 0, message, finish_reason: reason }],
      usage: USAGE,
    };
  const chunk = (delta, finish = null) =>
    event({ ...head, object: 'chat.completion.chunk', choices: [{ index: 0, delta, finish_reason: finish }] });
  return [
    chunk({ role: 'assistant', content: '' }),
    ...halves(reasoning).map((part) => chunk({ content: null, reasoning_content: part })),
    ...halves(say).map((content) => chunk({ content })),
    // Gemini sends each call whole, without an index.
    ...all.flatMap(({ id, type, function: call }, index) =>
      /gemini/.test(model)
        ? chunk({ tool_calls: [all[index]] })
        : [
            chunk({ tool_calls: [{ index, id, type, function: { name: call.name, arguments: '' } }] }),
            ...halves(call.arguments).map((part) => chunk({ tool_calls: [{ index, function: { arguments: part } }] })),
          ],
    ),
    chunk({}, reason),
    event({ ...head, object: 'chat.completion.chunk', choices: [], usage: USAGE }),
    'data: [DONE]\n\n',
  ];
}

function openAiResponse({ model, stream }, { say }) {
  const output = [
    { id: 'msg_1', type: 'message', role: 'assistant', content: [{ type: 'output_text', text: say, annotations: [] }] },
  ];
  const response = {
    id: 'resp_native',
    object: 'response',
    model,
    status: 'completed',
    output,
    usage: { input_tokens: 7, output_tokens: 3 },
  };
  if (!stream) return response;
  return [
    { type: 'response.created', response: { ...response, status: 'in_progress', output: [] } },
    ...halves(say).map((delta) => ({ type: 'response.output_text.delta', delta })),
    { type: 'response.completed', response },
  ].map((each) => event(each, true));
}

function anthropicMessage({ model }, { say, calls = [] }) {
  const thinking = [
    { type: 'thinking', thinking: '', signature: '' },
    [
      ...halves(THOUGHT).map((part) => ({ type: 'thinking_delta', thinking: part })),
      { type: 'signature_delta', signature: SIGNATURE },
    ],
  ];
  const blocks = [
    ...(thinks(model) ? [thinking] : []),
    ...(say ? [[{ type: 'text', text: '' }, halves(say).map((part) => ({ type: 'text_delta', text: part }))]] : []),
    ...calls.map(([name, input], at) => [
      { type: 'tool_use', id: `toolu_${at}`, name, input: {} },
      halves(JSON.stringify(input).replace(/^{}$/, '')).map((part) => ({
        type: 'input_json_delta',
        partial_json: part,
      })),
    ]),
  ];
  return [
    {
      type: 'message_start',
      message: { id: 'msg_1', model, role: 'assistant', content: [], usage: { input_tokens: 7, output_tokens: 1 } },
    },
    ...blocks.flatMap(([block, deltas], index) => [
      { type: 'content_block_start', index, content_block: block },
      ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
      { type: 'content_block_stop', index },
    ]),
    {
      type: 'message_delta',
      delta: { stop_reason: calls.length > 0 ? 'tool_use' : 'end_turn' },
      usage: { output_tokens: 3 },
    },
    { type: 'message_stop' },
  ].map((each) => event(each, true));
}

/** One message of AWS's event stream encoding. */
function awsEvent([type, payload]) {
  const number = (value, bytes) => Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
  const headers = Buffer.concat(
    Object.entries({ ':event-type': type, ':message-type': 'event', ':content-type': 'application/json' }).flatMap(
      ([name, value]) => [
        ...[number(name.length, 1), Buffer.from(name)],
        ...[number(7, 1), number(value.length, 2), Buffer.from(value)],
      ],
    ),
  );
  const body = Buffer.from(JSON.stringify(payload));
  const checked = (...parts) => Buffer.concat([...parts, number(crc32(Buffer.concat(parts)), 4)]);
  return checked(checked(number(16 + headers.length + body.length, 4), number(headers.length, 4)), headers, body);
}

function bedrockConverse(_, { say, calls = [] }, url) {
  const thinking = [
    ...[...halves(THOUGHT).map((text) => ({ text })), { signature: SIGNATURE }].map((reasoningContent) => [
      'contentBlockDelta',
      { contentBlockIndex: 0, delta: { reasoningContent } },
    ]),
    ['contentBlockStop', { contentBlockIndex: 0 }],
  ];
  return [
    ['messageStart', { role: 'assistant' }],
    ...(thinks(url) ? thinking : []),
    ...halves(say).map((part) => ['contentBlockDelta', { contentBlockIndex: 0, delta: { text: part } }]),
    ...calls.flatMap(([name, input], at) => [
      ['contentBlockStart', { contentBlockIndex: at + 1, start: { toolUse: { toolUseId: `tooluse_${at}`, name } } }],
      ...halves(JSON.stringify(input).replace(/^{}$/, '')).map((part) => [
        'contentBlockDelta',
        { contentBlockIndex: at + 1, delta: { toolUse: { input: part } } },
      ]),
      ['contentBlockStop', { contentBlockIndex: at + 1 }],
    ]),
    ['messageStop', { stopReason: calls.length > 0 ? 'tool_use' : 'end_turn' }],
    ['metadata', { usage: { inputTokens: 7, outputTokens: 3, totalTokens: 10 } }],
  ].map(awsEvent);
}

/**
 * `script(request)` decides each reply: `{ say }`, `{ calls: [[name, input]] }` or `{ status, headers }`, and beside
 * those `wait` (milliseconds before answering) and `cut` (`end`, `drop` or `hang` after two events).
 */
export async function startProvider(embed = vectorOf) {
  const provider = { requests: [], embedded: [], running: 0, mostRunning: 0, abandoned: 0, script: undefined };
  provider.reset = (script) =>
    Object.assign(provider, { requests: [], embedded: [], mostRunning: 0, abandoned: 0, script });
  const vectors = (texts, size) => {
    provider.embedded.push(...texts);
    return texts.map((each) => embed(each, size));
  };
  const routes = {
    '/chat/completions': openAiChat,
    '/responses': openAiResponse,
    '/v1/messages': anthropicMessage,
    '/converse-stream': bedrockConverse,
    '/embeddings': ({ input, dimensions }) => ({
      data: vectors(input, dimensions)
        .map((vector, index) => ({ index, embedding: Buffer.from(vector.buffer).toString('base64') }))
        .reverse(),
      usage: { prompt_tokens: input.length },
    }),
    '/invoke': ({ inputText, texts, dimensions }) =>
      texts
        ? { embeddings: vectors(texts).map((vector) => [...vector]) }
        : { embedding: [...vectors([inputText], dimensions)[0]], inputTextTokenCount: 1 },
  };

  async function answer(incoming, response) {
    const json = (status, body, headers) =>
      response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
    if (incoming.method === 'GET') return json(200, { data: [] });
    const request = { url: incoming.url, headers: incoming.headers, body: JSON.parse(await text(incoming)) };
    provider.requests.push(request);
    provider.mostRunning = Math.max(provider.mostRunning, ++provider.running);
    const gone = new AbortController();
    response.once('close', () => gone.abort());
    const { body } = request;
    const refusal = refusalOf(request);
    const reply = refusal ? { status: 400, message: refusal } : { ...provider.script?.(request) };
    if (!reply.calls) reply.say ??= `echo: ${body.messages ? lastText(body) : body.input}`;
    await sleep(reply.wait ?? 0, undefined, gone).catch(() => provider.abandoned++);
    provider.running--;
    if (gone.signal.aborted) return;
    const message = reply.message ?? `scripted ${reply.status}`;
    if (reply.status) return json(reply.status, { message, error: { message } }, reply.headers);
    const made = Object.entries(routes).find(([end]) => request.url.split('?')[0].endsWith(end))[1](
      body,
      reply,
      request.url,
    );
    if (!Array.isArray(made)) return json(200, made);
    response.writeHead(200, {
      'content-type': Buffer.isBuffer(made[0]) ? 'application/vnd.amazon.eventstream' : 'text/event-stream',
    });
    for (const part of reply.cut ? made.slice(0, 3) : made)
      await new Promise((resolve) => response.write(part, resolve));
    if (reply.cut === 'drop') await sleep(20).then(() => response.destroy(new Error('dropped')));
    else if (reply.cut !== 'hang') response.end();
  }

  const servers = [createServer(answer), createHttp2Server(answer)];
  const sockets = new Set();
  for (const server of servers)
    await once(server.on('connection', (socket) => sockets.add(socket)).listen(0, '127.0.0.1'), 'listening');
  const [url, http2Url] = servers.map((server) => `http://127.0.0.1:${server.address().port}`);
  const params = {
    openai: { endpoint: `${url}/v1`, openai_api_key: 'sk-test-secret' },
    azure: { endpoint: url, azure_api_key: 'azure-test-secret', azure_api_version: '2024-10-21' },
    anthropic: { endpoint: `${url}/v1`, anthropic_api_key: 'ant-test-secret' },
    bedrock: {
      endpoint: http2Url,
      aws_region: 'eu-west-1',
      aws_access_key_id: 'AKIATEST',
      aws_secret_access_key: 'aws-test-secret',
    },
  };
  /** An entry of `models` or `embeddings`. */
  provider.model = (name, from = 'openai:gpt', more = {}) => ({
    name,
    from,
    params: { ...params[from.split(':')[0]], ...more },
  });
  provider.stop = () => {
    for (const socket of sockets) socket.destroy();
    for (const server of servers) server.close();
  };
  return provider;
}

export const post = (server, path, body, headers) =>
  server.fetch(path, {
    method: 'POST',
    body: JSON.stringify(body),
    headers: { 'content-type': 'application/json', ...headers },
  });

export const jsonLines = (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join('');
