import { expect, onTestFinished, test } from 'vitest';
import { start } from '../refresh/support.ts';
import { eventually } from '../support/runtime.ts';
import { watchedServer } from '../support/s3.ts';

const ITEMS = ['1', '2', '9007199254740993', '4', '5'];
const array = (items) => `[${items}]`;

/** `answer` gets a page of two items and the number of the next one, if there is one. It gives a body, headers and a status. */
async function serve(params, answer, { ready, acceleration, items = ITEMS } = {}) {
  const api = await watchedServer(({ url }, response) => {
    const query = new URL(url, api.url).searchParams;
    const page = Number(query.get('page') ?? query.get('offset') / 2);
    const next = 2 * page + 2 < items.length ? page + 1 : null;
    const [body, headers, status = 200] = answer(items.slice(2 * page, 2 * page + 2), next);
    response.writeHead(status, headers).end(body);
  });
  onTestFinished(api.stop);
  const datasets = [{ from: `${api.url}/items?key=k`, name: 't', params: { max_retries: 0, ...params }, acceleration }];
  return Object.assign(await start({ datasets }, {}, { ready }), { api });
}

const linked = (items, next) => [
  array(items),
  { link: `<?page=0&a=1,2>; rel="first"${next ? `, </items?page=${next}>; title="a, b"; rel="next last"` : ''}` },
];
const TOKENS = {
  pagination_next_pointer: '/meta/0/next',
  pagination_token_param: 'page',
  pagination_data_pointer: '/data',
};
const withToken = (items, next) => [`{"data": ${array(items)}, "meta": [{"next": ${next}}]}`];

test.each([
  ['the Link header', { pagination: 'enabled' }, linked],
  ['the Link header of any API', { allowed_request_paths: '/a' }, linked],
  ['a token', TOKENS, withToken],
  [
    'an address',
    { pagination_next_pointer: '/next', pagination_data_pointer: '/data' },
    (items, next) => [`{"data": ${array(items)}, "next": "${next ? `?page=${next}` : ''}"}`],
  ],
  [
    'an offset',
    { pagination_query_params: 'offset={offset}&limit={limit}', pagination_page_size: 2 },
    (items) => [array(items)],
  ],
  [
    'a page number, as objects',
    { pagination_query_params: 'page={page}', pagination_page_size: 2, pagination_data_map_to_array: 'enabled' },
    (items) => [`{${items.map((item) => `"k${item}": ${item}`)}}`],
  ],
])('reads every page by %s', async (_, params, answer) => {
  const server = await serve(params, answer);
  expect(await server.lines('SELECT content FROM t')).toEqual(ITEMS);
  expect(server.api.requests).toHaveLength(3);
});

test("keeps the address's own query, and caches all the pages of a request", async () => {
  const server = await serve(TOKENS, withToken, { acceleration: { refresh_mode: 'caching' } });
  for (const column of ['content', 'trim(content)'])
    expect((await server.lines(`SELECT ${column} FROM t`)).sort()).toEqual(ITEMS.toSorted());
  expect(server.api.requests.map(({ url }) => url)).toEqual(
    ['', '&page=1', '&page=2'].map((end) => `/items?key=k${end}`),
  );
});

test('leaves rows out only where the spicepod asks for that', async () => {
  const items = Array.from({ length: 202 }, (_, at) => at);
  const count = async (params) =>
    (await serve({ ...TOKENS, ...params }, withToken, { items })).lines('SELECT count(*) FROM t');
  await expect(count({})).rejects.toThrow('more than 100 pages');
  expect(await count({ pagination_max_pages: 'nolimit' })).toEqual(['202']);
  expect(await count({ pagination_max_pages: 2 })).toEqual(['4']);
});

test.each([
  ['own origin', { pagination: 'enabled' }, () => ['[]', { link: '<http://127.0.0.1:1/>; rel=next' }]],
  ['read already', TOKENS, (items) => withToken(items, 1)],
  ['404 for page 3', TOKENS, (items, next) => [...withToken(items, next), {}, next ? 200 : 404]],
  ['nothing at /data', TOKENS, () => ['{}']],
  ['are the same', { pagination_query_params: 'skip={offset}', pagination_page_size: 2 }, (items) => [array(items)]],
])('fails, and does not end short: %s', async (said, params, answer) => {
  await expect((await serve(params, answer)).rows('SELECT count(*) FROM t')).rejects.toThrow(said);
});

test('does not take the first page for a whole file, unless it is told to', async () => {
  const answer = (items, next) =>
    linked(
      items.map((id) => `{"id": ${id}}`),
      next,
    );
  const server = await serve({ file_format: 'json' }, answer, { ready: false });
  await eventually(() => expect(server.logs.join()).toContain("Set 'pagination: enabled'"));
  expect(
    await (await serve({ file_format: 'json', pagination: 'disabled' }, answer)).lines('SELECT id FROM t'),
  ).toEqual(['1', '2']);
});
