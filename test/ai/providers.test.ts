// What each provider demands of a request. The stand-in refuses what the real one is documented to refuse.
import { OpenAI } from 'openai';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { startProvider, vectorOf } from '../support/provider.ts';
import { servePod } from '../support/runtime.ts';

const MODELS = {
  gemini: 'openai:gemini-3',
  deepseek: 'openai:deepseek-reasoner',
  anthropic: 'anthropic:claude-thinking',
  bedrock: 'bedrock:claude-thinking',
};
const messages = [{ role: 'user', content: 'How many?' }];
const weather = { name: 'weather', description: '', parameters: { type: 'object', properties: {} } };

let provider;
let server;
let client;

beforeAll(async () => {
  provider = await startProvider();
  const models = Object.entries(MODELS).map(([name, from]) => provider.model(name, from, { tools: 'sql' }));
  server = await servePod({ models, embeddings: [provider.model('embedder', 'openai:small')] });
  client = new OpenAI({ baseURL: `${server.url}/v1`, apiKey: 'none', maxRetries: 0 });
});
beforeEach(() => void provider.reset());
afterAll(() => server.stop().then(provider.stop));

const callFirst = (...calls) => provider.reset(() => (provider.requests.length === 1 ? { calls } : { say: 'Two.' }));

describe.each(Object.keys(MODELS))('%s gets its reasoning back', (model) => {
  it.each([true, false])("after the runtime's tools, with stream: %s", async (stream) => {
    callFirst(['sql', { query: 'SELECT 1' }], ['sql', { query: 'SELECT 2' }]);
    const { completions } = client.chat;
    const reply = await (stream
      ? completions.stream({ model, messages }).finalChatCompletion()
      : completions.create({ model, messages }));
    expect(reply.choices[0].message.content).toBe('Two.');
    expect(JSON.stringify(provider.requests[1].body)).toMatch(/SELECT 1.*SELECT 2/);
  });

  it.each([true, false])("after a client's tool, with stream: %s", async (stream) => {
    callFirst(['weather', {}]);
    const request = { model, messages, tools: [{ type: 'function', function: weather }] };
    const { completions } = client.chat;
    const { choices } = await (stream
      ? completions.stream(request).finalChatCompletion()
      : completions.create(request));
    const [{ message }] = choices;
    const result = { role: 'tool', tool_call_id: message.tool_calls[0].id, content: 'Rain' };
    const reply = await completions.create({ ...request, messages: [...messages, message, result] });
    expect(reply.choices[0].message.content).toBe('Two.');
  });

  it('through the Responses API', async () => {
    callFirst(['weather', {}]);
    const request = { model, input: messages, tools: [{ type: 'function', ...weather }] };
    const { output } = await client.responses.create(request);
    const result = { type: 'function_call_output', call_id: output.at(-1).call_id, output: 'Rain' };
    expect((await client.responses.create({ ...request, input: [...messages, ...output, result] })).output_text).toBe(
      'Two.',
    );
  });
});

describe.each(['anthropic', 'bedrock'])('%s', (model) => {
  const answer = async (response_format, say) => {
    provider.reset(() => ({ say }));
    return (await client.chat.completions.create({ model, messages, response_format })).choices[0].message.content;
  };

  it('gives json_object without the words around it', async () => {
    expect(await answer({ type: 'json_object' }, 'Here:\n```json\n{"a": {"b": 1}, "c": 2}\n```')).toBe(
      '{"a": {"b": 1}, "c": 2}',
    );
    expect(await answer({ type: 'json_object' }, 'I cannot.')).toBe('I cannot.');
  });

  it('is sent a schema that it can enforce', async () => {
    const item = { type: 'object', properties: { age: { type: 'integer', minimum: 0 } } };
    const schema = { type: 'object', properties: { pets: { type: 'array', items: item } } };
    expect(await answer({ type: 'json_schema', json_schema: { name: 'pets', schema } }, '{}')).toBe('{}');
    expect(JSON.stringify(provider.requests[0].body)).toMatch(/output_?config.*minimum: 0/i);
  });
});

describe('embeddings', () => {
  it('stay under the limit of tokens in any script', async () => {
    const input = Array.from({ length: 100 }, (_, at) => `${at} ${'語'.repeat(3900)}`);
    expect((await client.embeddings.create({ model: 'embedder', input })).data).toHaveLength(100);
    expect(provider.requests).toHaveLength(4);
  });

  it('are halved until a server takes them', async () => {
    provider.reset(({ body }) => body.input.length > 2 && { status: 413 });
    const input = [...'abcdefg'];
    const { data } = await client.embeddings.create({ model: 'embedder', input });
    expect(data.map(({ embedding }) => embedding)).toEqual(input.map((text) => [...vectorOf(text)]));
  });
});
