import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { OpenAI } from 'openai';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { installInto } from '../../../scripts/optional-packages.js';
import { pythonEnvironment } from '../../../scripts/python-env.js';
import { createProject, serve } from '../../support/runtime.ts';

const beside = (name) => fileURLToPath(new URL(`llama/${name}`, import.meta.url));
const messages = [{ role: 'user', content: 'What is the capital of France?' }];

let server;
let chat;
beforeAll(async () => {
  const project = createProject({
    models: [{ name: 'smol', from: 'file:smol.gguf', params: { context_size: 1024, max_tokens: 24 } }],
  });
  execFileSync(pythonEnvironment(beside('requirements.txt')), [beside('convert.py'), project.path('smol.gguf')]);
  installInto(project.directory, 'llama');
  server = await serve(project);
  chat = new OpenAI({ baseURL: `${server.url}/v1`, apiKey: 'unused', maxRetries: 0 }).chat.completions;
}, 600_000);
afterAll(() => server.stop().finally(server.project.remove));

it('answers whole, streamed and from SQL', async () => {
  const { choices, usage } = await chat.create({ model: 'smol', messages });
  expect(choices[0].message.content).toContain('Paris');
  expect(Math.min(usage.prompt_tokens, usage.completion_tokens)).toBeGreaterThan(3);
  expect(
    (await chat.stream({ model: 'smol', messages, max_tokens: 2 }).finalChatCompletion()).choices[0].finish_reason,
  ).toBe('length');
  expect(await server.rows(`SELECT ai('${messages[0].content}') AS a`)).toEqual([{ a: choices[0].message.content }]);
});

it('keeps to a JSON Schema, and reads the result of a tool', async () => {
  const schema = { type: 'object', properties: { city: { enum: ['Paris', 'Rome'] } } };
  const shaped = await chat.create({
    model: 'smol',
    messages,
    response_format: { type: 'json_schema', json_schema: { name: 'city', schema } },
  });
  expect(schema.properties.city.enum).toContain(JSON.parse(shaped.choices[0].message.content).city);
  const call = { id: 'c', type: 'function', function: { name: 'capital', arguments: '{}' } };
  const history = [
    ...messages,
    { role: 'assistant', tool_calls: [call] },
    { role: 'tool', tool_call_id: 'c', content: 'Paris' },
  ];
  const told = await chat.create({
    model: 'smol',
    messages: history,
    tools: [{ type: 'function', function: { name: 'capital' } }],
  });
  expect(told.usage.prompt_tokens).toBeGreaterThan(shaped.usage.prompt_tokens);
});

it('goes on after a client has left in the middle', async () => {
  const story = await chat.create({
    model: 'smol',
    stream: true,
    max_tokens: 500,
    messages: [{ role: 'user', content: 'Tell a long story.' }],
  });
  for await (const { choices } of story) if (choices[0].delta.content) break;
  expect((await chat.create({ model: 'smol', messages })).choices[0].message.content).toContain('Paris');
});
