import { OpenAI } from 'openai';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { post, startProvider, vectorOf } from '../support/provider.ts';
import { eventually, servePod } from '../support/runtime.ts';

const PROVIDERS = ['openai', 'azure', 'anthropic', 'bedrock'];
const messages = [{ role: 'user', content: 'hello' }];
const weather = {
  type: 'function',
  function: { name: 'weather', parameters: { type: 'object', properties: { city: { type: 'string' } } } },
};

let provider;
let server;
let client;

beforeAll(async () => {
  provider = await startProvider();
  const routed = (name, ...routing) => ({ name, load_balance: { routing } });
  server = await servePod(
    {
      runtime: { caching: { embeddings: { item_ttl: '1h' } } },
      models: [
        ...PROVIDERS.map((name) => provider.model(name, `${name}:remote-${name}`)),
        ...PROVIDERS.map((name) => provider.model(`impatient-${name}`, `${name}:x`, { timeout: '300ms' })),
        provider.model('tuned', 'openai:gpt', { system_prompt: 'Be brief.', openai_temperature: 0.2, stop: ['END'] }),
        provider.model('native', 'openai:gpt', { responses_api: 'enabled', openai_responses_tools: 'web_search' }),
        provider.model('narrow', 'openai:gpt', { max_concurrency: 2 }),
        provider.model('free', 'openai:gpt', { openai_usage_tier: 'free' }),
        provider.model('paced', 'openai:gpt', { requests_per_minute_limit: 2 }),
        provider.model('keyless', 'openai:gpt', { openai_api_key: '${secrets:NO_SUCH_KEY}' }),
      ],
      embeddings: [
        provider.model('small', 'openai:embed'),
        provider.model('azure-small', 'azure:embed'),
        provider.model('titan', 'bedrock:amazon.titan-embed-text-v2:0'),
        provider.model('cohere', 'bedrock:cohere.embed-english-v3'),
      ],
      workers: [
        routed('fallback', { from: 'anthropic', order: 2 }, { from: 'openai', order: 1 }),
        routed('weighted', { from: 'openai', weight: 3 }, { from: 'azure', weight: 1 }),
        routed('turns', { from: 'openai' }, { from: 'azure' }),
      ],
    },
    {},
    { metrics: '127.0.0.1:0' },
  );
  client = new OpenAI({ baseURL: `${server.url}/v1`, apiKey: 'unused', maxRetries: 0 });
});
beforeEach(() => void provider.reset());
afterAll(() => server.stop().then(provider.stop));

const ask = (model, more, options) => client.chat.completions.create({ model, messages, ...more }, options);
const streamed = (model, more) => client.chat.completions.stream({ model, messages, ...more }).finalChatCompletion();

describe.each(PROVIDERS)('%s', (model) => {
  it('answers whole and streamed, with its usage', async () => {
    for (const reply of [await ask(model), await streamed(model, { stream_options: { include_usage: true } })]) {
      expect(reply.choices[0]).toMatchObject({
        message: { role: 'assistant', content: 'echo: hello' },
        finish_reason: 'stop',
      });
      expect(reply.usage).toMatchObject({ prompt_tokens: 7, completion_tokens: 3, total_tokens: 10 });
    }
    const { url, body, headers } = provider.requests[0];
    expect(url + body.model).toContain(`remote-${model}`);
    const [header, value] = {
      openai: ['authorization', 'Bearer sk-test-secret'],
      azure: ['api-key', 'azure-test-secret'],
      anthropic: ['authorization', 'Bearer ant-test-secret'],
      bedrock: ['authorization', 'Credential=AKIATEST/'],
    }[model];
    expect(headers[header]).toContain(value);
  });

  it("carries a client's tool calls there and back", async () => {
    provider.script = () => ({
      calls: [
        ['weather', { city: 'Oslo' }],
        ['weather', {}],
      ],
    });
    for (const { choices } of [await ask(model, { tools: [weather] }), await streamed(model, { tools: [weather] })]) {
      expect(choices[0].finish_reason).toBe('tool_calls');
      expect(choices[0].message.tool_calls.map((call) => [call.function.name, call.function.arguments])).toEqual([
        ['weather', '{"city":"Oslo"}'],
        ['weather', '{}'],
      ]);
    }
    const { message } = (await ask(model, { tools: [weather] })).choices[0];
    const results = message.tool_calls.map(({ id }) => ({ role: 'tool', tool_call_id: id, content: `rain for ${id}` }));
    provider.reset();
    await ask(model, {
      tools: [weather],
      messages: [{ role: 'system', content: 'Be kind.' }, ...messages, message, ...results],
    });
    const { body } = provider.requests[0];
    for (const part of ['Be kind.', 'Oslo', ...results.map(({ content }) => content)])
      expect(JSON.stringify(body)).toContain(part);
    if (/anthropic|bedrock/.test(model))
      expect(body.messages.map(({ role }) => role)).toEqual(['user', 'assistant', 'user']);
  });

  it('passes on a 429 without retrying, and makes a refused key a bad gateway that holds no secret', async () => {
    provider.script = () => ({ status: 429, headers: { 'retry-after': '7' } });
    await expect(ask(model)).rejects.toMatchObject({ status: 429, message: expect.stringContaining('scripted 429') });
    await expect(ask(model, { stream: true })).rejects.toMatchObject({ status: 429 });
    expect(provider.requests).toHaveLength(2);
    provider.script = () => ({ status: 401, message: 'Bad key: sk-test-secret' });
    const error = await ask(model).catch((thrown) => thrown);
    expect([error.status, error.message]).toEqual([502, expect.not.stringContaining('test-secret')]);
  });

  it.each(['end', 'drop'])('fails a stream that is broken off (%s)', async (cut) => {
    provider.script = () => ({ cut });
    await expect(streamed(model)).rejects.toThrow(`The provider of model '${model}' failed`);
  });

  it('times out on a provider that is silent, at the start or midway', async () => {
    provider.script = () => ({ wait: 60_000 });
    await expect(ask(`impatient-${model}`)).rejects.toMatchObject({
      status: 504,
      message: expect.stringContaining("'timeout'"),
    });
    provider.script = () => ({ cut: 'hang' });
    await expect(streamed(`impatient-${model}`)).rejects.toThrow('was silent');
  });

  it('cancels the request of a client that leaves', async () => {
    provider.script = () => ({ wait: 60_000 });
    const leaving = new AbortController();
    const asking = ask(model, {}, { signal: leaving.signal }).catch(() => 'left');
    await eventually(() => expect(provider.running).toBe(1));
    leaving.abort();
    expect(await asking).toBe('left');
    await eventually(() => expect(provider.abandoned).toBe(1));
  });

  it('serves the Responses API through chat', async () => {
    const input = [{ role: 'user', content: [{ type: 'input_text', text: 'hi' }] }];
    expect((await client.responses.create({ model, input, instructions: 'Be kind.' })).output_text).toBe('echo: hi');
    provider.script = () => ({ say: 'Looking.', calls: [['weather', { city: 'Oslo' }]] });
    const { output, usage } = await client.responses
      .stream({ model, input: 'hi', tools: [{ type: 'function', ...weather.function }] })
      .finalResponse();
    expect(output).toMatchObject([
      { content: [{ text: 'Looking.' }] },
      { type: 'function_call', name: 'weather', arguments: '{"city":"Oslo"}' },
    ]);
    expect(usage.total_tokens).toBe(10);
  });
});

it('refuses what a provider would ignore, and malformed requests', async () => {
  await expect(ask('anthropic', { logit_bias: { 1: 5 } })).rejects.toMatchObject({
    status: 400,
    message: expect.stringContaining('logit_bias'),
  });
  await expect(client.responses.create({ model: 'openai', input: 'x', previous_response_id: 'r' })).rejects.toThrow(
    'responses_api: enabled',
  );
  await expect(ask('opnai')).rejects.toMatchObject({
    status: 404,
    code: 'model_not_found',
    message: expect.stringContaining("'openai'"),
  });
  for (const body of [
    {},
    { messages: [] },
    { messages: [null] },
    { messages: [{ role: 'user', content: 3 }] },
    { messages, tools: 1 },
    [],
  ])
    expect(
      (await post(server, '/v1/chat/completions', Array.isArray(body) ? body : { model: 'anthropic', ...body })).status,
    ).toBe(400);
  expect(provider.requests).toEqual([]);
});

it("applies a model's prompt and defaults, which a request outranks", async () => {
  await ask('tuned');
  await ask('tuned', { temperature: 1 });
  expect(provider.requests.map(({ body }) => [body.messages[0].content, body.temperature, body.stop])).toEqual([
    ['Be brief.', 0.2, ['END']],
    ['Be brief.', 1, ['END']],
  ]);
});

it("uses a provider's own Responses API when told to, with its hosted tools", async () => {
  expect(await client.responses.create({ model: 'native', input: 'hi', previous_response_id: 'r' })).toMatchObject({
    id: 'resp_native',
    output_text: 'echo: hi',
  });
  expect(provider.requests[0].body).toMatchObject({
    model: 'gpt',
    tools: [{ type: 'web_search' }],
    previous_response_id: 'r',
  });
  const typesOf = async () => {
    const types = [];
    for await (const { type } of await client.responses.create({ model: 'native', input: 'hi', stream: true }))
      types.push(type);
    return types;
  };
  expect((await typesOf()).at(-1)).toBe('response.completed');
  provider.script = () => ({ cut: 'end' });
  await expect(typesOf()).rejects.toThrow('ended before');
});

it.each([
  ['narrow', 2],
  ['free', 1],
])('keeps %s to %i requests at once', async (model, width) => {
  provider.script = () => ({ wait: 30 });
  await Promise.all(Array.from({ length: 6 }, () => ask(model)));
  expect(provider.mostRunning).toBe(width);
});

it('holds back a request that is over the budget of the minute', async () => {
  await Promise.all([ask('paced'), ask('paced')]);
  await expect(ask('paced', {}, { timeout: 300 })).rejects.toThrow('timed out');
  expect(provider.requests).toHaveLength(2);
});

it('routes through workers', async () => {
  const providersOf = () => provider.requests.splice(0).map(({ body }) => body.model.replace('remote-', ''));
  for (let turn = 0; turn < 8; turn++) await ask('weighted');
  expect(providersOf().filter((name) => name === 'azure')).toHaveLength(2);
  for (let turn = 0; turn < 4; turn++) await ask('turns');
  expect(providersOf()).toEqual(['openai', 'azure', 'openai', 'azure']);
  provider.script = ({ body }) => body.model === 'remote-openai' && { status: 500 };
  expect((await ask('fallback')).choices[0].message.content).toBe('echo: hello');
  expect((await streamed('fallback')).choices[0].message.content).toBe('echo: hello');
  expect(providersOf()).toEqual(['openai', 'anthropic', 'openai', 'anthropic']);
});

it.each(['small', 'azure-small', 'titan', 'cohere'])('embeds with %s, each text once', async (model) => {
  const input = ['red fox', 'blue whale', 'red fox'];
  for (const format of [undefined, 'float']) {
    const { data } = await client.embeddings.create({ model, input, encoding_format: format });
    expect(data.map(({ embedding }) => embedding)).toEqual(input.map((text) => [...vectorOf(text)]));
  }
  expect(provider.embedded.sort()).toEqual(['blue whale', 'red fox']);
});

it('retries embeddings up to ten times, but not a bad request', async () => {
  const refusing = (times) => () =>
    provider.requests.length <= times && { status: 429, headers: { 'retry-after-ms': '1' } };
  provider.script = refusing(10);
  expect(
    (await client.embeddings.create({ model: 'small', input: 'a', dimensions: 8 })).data[0].embedding,
  ).toHaveLength(8);
  provider.reset(refusing(11));
  await expect(client.embeddings.create({ model: 'small', input: 'b' })).rejects.toMatchObject({ status: 429 });
  provider.reset(() => ({ status: 400 }));
  await expect(client.embeddings.create({ model: 'small', input: 'c' })).rejects.toMatchObject({ status: 400 });
  expect(provider.requests).toHaveLength(1);
});

it('a model without its secret fails alone, and is listed so', async () => {
  await expect(ask('keyless')).rejects.toMatchObject({
    status: 503,
    message: expect.stringContaining('openai_api_key'),
  });
  const { data } = await (await server.fetch('/v1/models?status=true')).json();
  expect(data.filter(({ status }) => status !== 'Ready').map(({ id }) => id)).toEqual(['keyless']);
  expect((await client.models.list()).data.map(({ id }) => id)).toEqual(
    expect.arrayContaining(['openai', 'fallback', 'small']),
  );
  expect(await client.models.retrieve('tuned')).toMatchObject({ owned_by: 'openai:gpt' });
});

it('records tasks and metrics', async () => {
  const trace = '0123456789abcdef0123456789abcdef';
  await ask('narrow', {}, { headers: { 'spice-trace-id': trace } });
  const tasks = await server.rows(
    `SELECT task, labels['total_tokens'] AS tokens, parent_span_id IS NULL AS root FROM runtime.task_history WHERE trace_id = '${trace}' ORDER BY task`,
  );
  expect(tasks).toMatchObject([
    { task: 'ai_chat', root: true },
    { task: 'ai_completion', tokens: '10', root: false },
  ]);
  const metrics = await (await fetch(`http://${server.runtime.addresses.metrics}/metrics`)).text();
  for (const line of [
    /^llm_requests\S*narrow\S* [1-9]/m,
    /^llm_failures\S*openai/m,
    /^llm_prompt_tokens_total/m,
    /^llm_internal_request_duration_ms_count/m,
    /^embeddings_cache_hits [1-9]/m,
    /^model_load_state\S*keyless\S* 3/m,
  ])
    expect(metrics).toMatch(line);
  expect(server.logs.join('\n') + JSON.stringify(await server.rows('FROM runtime.task_history'))).not.toContain(
    'test-secret',
  );
});
