import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { spice } from '../cli/launch.ts';
import { startProvider } from '../support/provider.ts';
import { createProject, servePod } from '../support/runtime.ts';

let provider;
let server;
beforeAll(async () => {
  provider = await startProvider();
  const pets = {
    from: 'file:pets.csv',
    name: 'pets',
    columns: [{ name: 'name', full_text_search: { enabled: true, row_id: 'id' } }],
  };
  server = await servePod(
    { models: [provider.model('gpt')], datasets: [pets] },
    { 'pets.csv': 'id,name\n7,running dog\n' },
  );
});
afterAll(() => server.stop().then(provider.stop));

const client = (args, options) => spice([...args, '--http-endpoint', server.url], options);

it('searches', async () => {
  expect((await client(['search', 'dogs'])).stdout).toMatch(/\| 1 +\| 7 +\| running dog \|/);
});

it('chats with a memory of the turns before, and reports a broken answer', async () => {
  expect(await client(['chat'], { input: 'one\ntwo\n' })).toMatchObject({ code: 0, stdout: 'echo: one\necho: two\n' });
  expect(provider.requests[1].body.messages.map(({ content }) => content)).toEqual(['one', 'echo: one', 'two']);
  provider.script = () => ({ cut: 'end' });
  expect(await client(['chat', 'three'])).toMatchObject({ code: 1, stderr: expect.stringContaining('ended before') });
});

it('answers with SQL', async () => {
  provider.script = () => ({ say: 'SELECT max(id) AS n FROM pets' });
  expect((await client(['nsql', 'the', 'last', 'id?'])).stdout).toContain('| 7 |');
});

it('adds a model to the spicepod, unless its settings are wrong', async () => {
  const project = createProject();
  const add = (...args) => spice(['model', 'add', 'm', ...args], { cwd: project.directory });
  expect((await add('--from', 'opnai:gpt')).stderr).toContain("'openai'");
  expect((await add('--from', 'openai:gpt', '--param', 'tools=sqll')).stderr).toContain("There is no tool 'sqll'");
  expect((await add('--from', 'openai:gpt')).code).toBe(0);
  expect(readFileSync(project.path('spicepod.yaml'), 'utf8')).toContain('from: openai:gpt');
  project.remove();
});
