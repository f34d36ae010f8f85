import { request } from 'node:http';
import { fileURLToPath } from 'node:url';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { SpiceClient } from '@spiceai/spice';
import { OpenAI } from 'openai';
import { afterAll, beforeAll, beforeEach, expect, it } from 'vitest';
import { jsonLines, post, startProvider } from '../support/provider.ts';
import { eventually, servePod } from '../support/runtime.ts';

const WRITER = { 'x-api-key': 'writer-key' };
const READER = { 'x-api-key': 'reader-key' };
const files = {
  'pets.jsonl': jsonLines([
    { id: 1, name: 'running dog' },
    { id: 2, name: 'sleeping cat' },
  ]),
};
const pets = { from: 'file:pets.jsonl', name: 'pets', description: 'Animals at home', acceleration: { enabled: true } };

let provider;
let server;
let client;

beforeAll(async () => {
  provider = await startProvider();
  const script = fileURLToPath(new URL('./mcp-server.js', import.meta.url));
  server = await servePod(
    {
      runtime: { auth: { api_key: { keys: ['writer-key:rw', 'reader-key'] } } },
      datasets: [
        { ...pets, columns: [{ name: 'name', description: 'What it is called', full_text_search: 'enabled' }] },
        { from: 'file:pets.jsonl', name: 'hidden' },
        { from: 'memory:store', name: 'store', access: 'read_write' },
      ],
      models: [
        provider.model('agent', 'openai:gpt', { tools: 'auto', tool_recursion_limit: 2 }),
        { ...provider.model('limited', 'anthropic:claude', { tools: 'sql, list_datasets' }), datasets: ['pets'] },
      ],
      tools: [
        {
          from: `mcp:${process.execPath}`,
          name: 'helper',
          params: { mcp_args: `"${script}" '$HOME; x'` },
          env: { GREETING: 'hi' },
        },
      ],
      workers: [{ name: 'clock', cron: '* * * * * *', sql: 'SELECT count(*) AS tick FROM pets' }],
    },
    files,
  );
  client = new OpenAI({ baseURL: `${server.url}/v1`, apiKey: 'writer-key', maxRetries: 0 });
});
beforeEach(() => void provider.reset());
afterAll(() => server.stop().then(provider.stop));

const run = async (name, input, key = WRITER) => {
  const response = await post(server, `/v1/tools/${name}`, input, key);
  return response.ok ? response.json() : `${response.status} ${await response.text()}`;
};
const messages = [{ role: 'user', content: 'How many pets?' }];
const callingOnce =
  (...call) =>
  () =>
    provider.requests.length === 1 && { calls: [call] };

it('runs each built-in tool', async () => {
  expect(await run('list_datasets', {})).toContainEqual({
    table: 'pets',
    description: 'Animals at home',
    can_search_documents: true,
  });
  expect((await run('table_schema', { tables: ['pets'] }))[0].columns[1]).toEqual({
    name: 'name',
    type: 'Utf8',
    description: 'What it is called',
  });
  expect(await run('sql', { query: 'SELECT max(id) AS n FROM pets' })).toEqual([{ n: 2 }]);
  expect(await run('random_sample', { dataset: 'pets', limit: 1 })).toHaveLength(1);
  expect(await run('top_n_sample', { dataset: 'pets', order_by: 'id DESC', limit: 1 })).toMatchObject([{ id: 2 }]);
  expect((await run('sample_distinct_columns', { dataset: 'pets' })).id.sort()).toEqual([1, 2]);
  expect(await run('search', { text: 'runs' })).toMatchObject([
    { dataset: 'pets', matches: { name: ['running dog'] } },
  ]);
  expect(
    (await (await server.fetch('/v1/tools/search?query=distinct', { headers: READER })).json()).map(({ name }) => name),
  ).toEqual(['sample_distinct_columns']);
});

it("a tool's SQL passes the guard and is read-only, even with a key that may write", async () => {
  expect(await run('sql', { query: 'DELETE FROM store' })).toMatch(/^403 .*read-only/);
  expect(await run('sql', { query: "FROM read_csv('pets.jsonl')" })).toMatch(/^400 .*not available/);
  expect(await run('sql', { query: 'FROM range(10000000)' })).toMatch(/^400 .*fewer rows/);
  expect(await run('top_n_sample', { dataset: 'pets', order_by: '(SELECT 1)' })).toMatch(
    /^400 .*order_by names the column/,
  );
  expect(await run('sqll', {})).toMatch(/^404 .*'sql'/);
});

it.each([false, true])('runs tools for a model, and shows only its answer (stream: %s)', async (streams) => {
  provider.script = callingOnce('sql', { query: 'SELECT count(*) AS n FROM pets' });
  const body = { model: 'agent', messages };
  const { completions } = client.chat;
  const reply = await (streams
    ? completions.stream({ ...body, stream_options: { include_usage: true } }).finalChatCompletion()
    : completions.create(body));
  expect(reply.choices[0]).toMatchObject({ finish_reason: 'stop', message: { content: 'echo: [{"n":2}]' } });
  expect([reply.choices[0].message.tool_calls, reply.usage.total_tokens]).toEqual([undefined, 20]);
});

it('stops a model that keeps calling tools, and hands a client only its own calls', async () => {
  provider.script = () => ({ calls: [['list_datasets', {}]] });
  expect((await client.chat.completions.create({ model: 'agent', messages })).choices[0].finish_reason).toBe('length');
  expect(provider.requests.map(({ body }) => body.tool_choice)).toEqual([undefined, 'auto', 'none']);
  provider.script = () => ({
    calls: [
      ['list_datasets', {}],
      ['mine', {}],
    ],
  });
  const tools = [{ type: 'function', function: { name: 'mine' } }];
  const { choices } = await client.chat.completions.stream({ model: 'agent', messages, tools }).finalChatCompletion();
  expect(choices[0].message.tool_calls.map((call) => call.function.name)).toEqual(['mine']);
});

it("keeps a model to its 'datasets'", async () => {
  const answerTo = async (...call) => {
    provider.reset(callingOnce(...call));
    return (await client.chat.completions.create({ model: 'limited', messages })).choices[0].message.content;
  };
  expect(await answerTo('sql', { query: 'SELECT * FROM pets WHERE id IN (SELECT id FROM hidden)' })).toContain(
    "'hidden' is not among",
  );
  expect(await answerTo('sql', { query: "SELECT * FROM text_search(hidden, 'x')" })).toContain("'hidden' is not among");
  expect(await answerTo('list_datasets', {})).not.toContain('hidden');
  expect(provider.requests[0].body.tools.map(({ name }) => name)).toEqual(['sql', 'list_datasets']);
});

it('calls an MCP server, whose arguments stay text, and starts it again when it has gone', async () => {
  expect(await run('helper_greet', { name: 'Al' }, READER)).toEqual([{ type: 'text', text: 'hi Al $HOME; x' }]);
  expect(await run('helper_quit', {}, READER)).toMatch(/^403/);
  expect(await run('helper_quit', {})).toMatch(/The MCP server 'helper' failed/);
  expect(await run('helper_greet', { name: 'Bo' })).toMatchObject([{ text: 'hi Bo $HOME; x' }]);
});

it('serves the tools to the official MCP client, and to another runtime', async () => {
  const mcp = new Client({ name: 'test', version: '1' });
  await mcp.connect(
    new StreamableHTTPClientTransport(new URL(`${server.url}/v1/mcp`), { requestInit: { headers: READER } }),
  );
  expect((await mcp.listTools()).tools.map(({ name }) => name)).toEqual(
    expect.arrayContaining(['sql', 'search', 'helper_greet']),
  );
  expect(await mcp.callTool({ name: 'sql', arguments: { query: 'SELECT 1 AS n' } })).toMatchObject({
    isError: false,
    content: [{ text: '[{"n":1}]' }],
  });
  expect(await mcp.callTool({ name: 'sql', arguments: { query: 'SELEC' } })).toMatchObject({ isError: true });
  await expect(mcp.callTool({ name: 'nothing' })).rejects.toThrow('There is no tool');
  await mcp.close();

  const other = await servePod({
    models: [provider.model('agent', 'openai:gpt', { tools: 'upstream' })],
    tools: [{ from: `mcp:${server.url}/v1/mcp`, name: 'upstream', params: { mcp_auth_token: 'reader-key' } }],
  });
  provider.script = callingOnce('upstream_sql', { query: 'SELECT count(*) AS n FROM pets' });
  expect(await (await post(other, '/v1/chat/completions', { messages })).text()).toMatch(/n\\+":2/);
  expect([(await other.fetch('/v1/tools')).status, (await post(other, '/v1/mcp', {})).status]).toEqual([401, 401]);
  await other.stop();
});

it('refuses MCP without a key, and under a foreign host or origin', async () => {
  const statusOf = (headers) =>
    new Promise((resolve) =>
      request(`${server.url}/v1/mcp`, { method: 'POST', headers }, (response) =>
        resolve(response.resume().statusCode),
      ).end('{}'),
    );
  expect([
    await statusOf({}),
    await statusOf({ ...READER, host: 'other.test' }),
    await statusOf({ ...READER, origin: 'http://other.test' }),
  ]).toEqual([401, 403, 403]);
});

it('answers a question with SQL, in each form', async () => {
  provider.script = () => ({ say: 'Here:\n```sql\nSELECT count(*) AS n FROM pets;\n```' });
  const body = { query: 'How many pets?', model: 'agent', datasets: ['pets'], sample_data_enabled: true };
  expect(await (await post(server, '/v1/nsql', body, READER)).json()).toEqual([{ n: 2 }]);
  const [{ content }] = provider.requests[0].body.messages;
  expect(content).toMatch(/## pets\nAnimals at home.*What it is called.*running dog/s);
  expect(
    await (await server.fetch('/v1/nsql/context?datasets=pets&sample_data_enabled=true', { headers: READER })).text(),
  ).toBe(content);
  const sdk = new SpiceClient({
    httpUrl: server.url,
    flightUrl: server.flightAddress,
    apiKey: 'reader-key',
    flightTlsEnabled: false,
  });
  expect(await sdk.nsql('How many?', { model: 'agent' })).toMatchObject({
    row_count: 1,
    data: [{ n: 2 }],
    sql: 'SELECT count(*) AS n FROM pets',
  });
  expect(await sdk.nsqlGenerateSql('How many?', { model: 'agent' })).toBe('SELECT count(*) AS n FROM pets');
  expect((await sdk.search('cats')).results).toMatchObject([{ dataset: 'pets', score: expect.any(Number) }]);
});

it('has a model correct its SQL, and never lets it write', async () => {
  const replies = ['SELECT nope FROM pets', 'FROM hidden', '{"sql": "SELECT min(id) AS n FROM pets"}'];
  provider.script = () => ({ say: replies.shift() });
  expect(await (await post(server, '/v1/nsql', { query: 'First?', model: 'limited' }, WRITER)).json()).toEqual([
    { n: 1 },
  ]);
  expect(JSON.stringify(provider.requests[1].body.messages.at(-1))).toContain('nope');
  expect(provider.requests[0].body.system).not.toContain('hidden');
  provider.script = () => ({ say: 'DELETE FROM store' });
  const response = await post(server, '/v1/nsql', { query: 'Clean up', model: 'agent' }, WRITER);
  expect([response.status, await response.text()]).toEqual([400, expect.stringContaining('read-only')]);
});

it("runs a worker's SQL on its schedule", () =>
  eventually(async () =>
    expect(
      await server.rows(
        "FROM runtime.task_history WHERE task = 'sql_query' AND input LIKE 'SELECT count(*) AS tick%'",
        WRITER,
      ),
    ).not.toEqual([]),
  ));
