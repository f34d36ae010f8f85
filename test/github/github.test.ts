// Against a local server with the part of GitHub's schema that is read, and its documented paging and rate limits.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { buildSchema, graphql } from 'graphql';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { start } from '../refresh/support.ts';
import { eventually } from '../support/runtime.ts';

const PAGE = 'first: Int, after: String';
const DISCUSSED = `id: ID title: String url: String author: User body: String state: String number: Int createdAt: DateTime updatedAt: DateTime
  closedAt: DateTime labels(${PAGE}): Labels assignees(${PAGE}): Users comments(${PAGE}): Comments`;
const connection = (node) => `type ${node}Edge { cursor: String starredAt: DateTime node: ${node} }
  type ${node}s { totalCount: Int pageInfo: PageInfo edges: [${node}Edge] nodes: [${node}] }`;
const schema = buildSchema(`scalar DateTime scalar GitTimestamp input IssueFilters { since: DateTime }
  type PageInfo { hasNextPage: Boolean endCursor: String } type Label { name: String } type Comment { body: String author: User }
  type User { login: String name: String email: String company: String location: String avatarUrl: String bio: String twitterUsername: String url: String createdAt: DateTime }
  type Milestone { id: ID title: String } type Issue { ${DISCUSSED} milestone: Milestone } type PullCommit { commit: Commit }
  type Pull { ${DISCUSSED} mergedAt: DateTime additions: Int deletions: Int changedFiles: Int commits(${PAGE}): PullCommits reviews: Comments }
  type Commit { oid: String id: ID author: User message: String messageBody: String messageHeadline: String committedDate: DateTime
    additions: Int deletions: Int history(${PAGE}, since: GitTimestamp): Commits } union GitObject = Commit
  type Repository { issues(${PAGE}, filterBy: IssueFilters): Issues pullRequests(${PAGE}): Pulls stargazers(${PAGE}): Users object(expression: String): GitObject }
  type Organization { membersWithRole(${PAGE}): Users } ${['Label', 'Comment', 'User', 'Issue', 'Pull', 'PullCommit', 'Commit'].map(connection).join(' ')}
  type Query { repository(owner: String!, name: String!): Repository organization(login: String!): Organization }`);

const paged =
  (all) =>
  ({ first = 0, after = '0', filterBy }) => {
    if (first > 100) throw new Error('Requesting more than 100 records exceeds the `first` limit.');
    const kept = all.filter(({ updatedAt }) => !(new Date(updatedAt) < new Date(filterBy?.since ?? 0)));
    const nodes = kept.slice(Number(after), Number(after) + first);
    const end = Number(after) + first;
    const edges = nodes.map((node) => ({ node, starredAt: '2024-01-01T00:00:00Z' }));
    return { nodes, edges, totalCount: kept.length, pageInfo: { hasNextPage: end < kept.length, endCursor: `${end}` } };
  };
const user = { login: 'octocat' };
const commit = { oid: 'abc', author: { name: 'Bot' }, committedDate: '2024-01-01T00:00:00Z' };
const issues = Array.from({ length: 250 }, (_, at) => ({
  ...{ number: at + 1, author: at % 2 ? null : user, updatedAt: new Date(Date.UTC(2024, 0, at + 1)).toISOString() },
  ...{
    labels: paged([{ name: 'bug' }]),
    comments: paged([{ body: 'Same "here"', author: user }]),
    commits: paged([{ commit }]),
  },
}));
const rootValue = {
  repository({ name }) {
    if (name !== 'shop') throw new Error(`Could not resolve to a Repository with the name '${name}'.`);
    const object = { __typename: 'Commit', history: paged([commit]) };
    return { issues: paged(issues), pullRequests: paged(issues), stargazers: paged([user]), object };
  },
  organization: { membersWithRole: paged([user]) },
};
const blob = (path, sha) => ({ path, sha, type: 'blob', size: 2 });
const REST = {
  'trees/main?recursive=1': { tree: [], truncated: true },
  'trees/main': { tree: [blob('logo.png', 'b1'), { path: 'docs', sha: 't1', type: 'tree' }] },
  'trees/t1?recursive=1': { tree: [blob('a.md', 'b2')] },
  'blobs/b1': { content: '//4=' },
  'blobs/b2': { content: 'w6k=\n' },
};

let [requests, refusals] = [];
const server = createServer(async (request, response) => {
  const body = await text(request);
  const refusal = refusals.shift();
  requests++;
  const reply = (status, value, headers) =>
    response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(value));
  if (request.headers.authorization !== 'token throwaway') return reply(401, { message: 'Bad credentials' });
  if (refusal) return reply(...refusal);
  if (request.url !== '/graphql') return reply(200, REST[request.url.replace('/repos/acme/shop/git/', '')]);
  const { query: source, variables: variableValues } = JSON.parse(body);
  // The documented budget of work for one request: each row's own connections count.
  const cost = variableValues.first * (source.match(/totalCount|nodes/g) ?? []).length;
  if (cost > 80)
    return reply(200, {
      data: null,
      errors: [{ type: 'RESOURCE_LIMITS_EXCEEDED', message: 'Resource limits for this query exceeded.' }],
    });
  reply(200, await graphql({ schema, source, variableValues, rootValue }));
});
beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
beforeEach(() => {
  requests = 0;
  refusals = [];
});
afterAll(() => server.close().closeAllConnections());

function serve(path, params, options) {
  const common = { github_token: 'throwaway', github_endpoint: `http://127.0.0.1:${server.address().port}` };
  return start(
    { datasets: [{ name: 't', from: `github:github.com/acme/${path}`, params: { ...common, ...params } }] },
    {},
    options,
  );
}

test.each([
  [
    'shop/issues',
    250,
    {
      number: 1,
      author: 'octocat',
      labels: ['bug'],
      comments_count: 1,
      comments: [{ author: 'octocat', body: 'Same "here"' }],
    },
  ],
  ['shop/pulls', 250, { number: 1, hashes: ['abc'], commits_count: 1 }],
  ['shop/commits', 1, { sha: 'abc', author_name: 'Bot', committed_date: '2024-01-01T00:00:00Z' }],
  ['shop/stargazers', 1, { login: 'octocat', starred_at: '2024-01-01T00:00:00Z' }],
  ['members', 1, { username: 'octocat' }],
  ['shop/files/main', 2, { path: 'logo.png', size: 2 }],
])('reads every page of %s', async (path, count, first) => {
  const rows = await (await serve(path)).rows('SELECT * FROM t');
  expect(rows).toHaveLength(count);
  expect(rows[0]).toMatchObject(first);
});

test('asks for no more pages than a limit or a least time needs', async () => {
  const runtime = await serve('shop/issues');
  requests = 0;
  expect(await runtime.rows('SELECT number FROM t LIMIT 2')).toEqual([{ number: 1 }, { number: 2 }]);
  expect(await runtime.rows("SELECT count(*) AS n FROM t WHERE updated_at >= '2024-09-01T00:00:00Z'")).toEqual([
    { n: 6 },
  ]);
  expect(requests).toBe(2);
});

test('reads the files that are included, from a tree too large to list at once', async () => {
  const runtime = await serve('shop/files/main', { include: '**/*.md' });
  expect(await runtime.rows('SELECT name, path, content FROM t')).toEqual([
    { name: 'a.md', path: 'docs/a.md', content: 'é' },
  ]);
});

test('waits out both rate limits and a failure, and gives up on a long wait', async () => {
  const runtime = await serve('shop/issues');
  const spent = (reset) => [
    200,
    { errors: [{ type: 'RATE_LIMITED', message: 'API rate limit exceeded' }] },
    { 'x-ratelimit-remaining': 0, 'x-ratelimit-reset': reset },
  ];
  refusals = [
    undefined,
    [403, { message: 'You have exceeded a secondary rate limit' }, { 'retry-after': 0 }],
    [502, {}],
    spent(1),
  ];
  expect(await runtime.rows('SELECT count(DISTINCT number) AS n FROM t')).toEqual([{ n: 250 }]);
  expect(refusals).toEqual([]);
  refusals = [spent(2 ** 33)];
  await expect(runtime.rows('SELECT title FROM t')).rejects.toThrow('rate limit is spent');
});

test.each([
  ['gone/issues', {}, 'Could not resolve'],
  ['shop/issues', { github_token: 'a-wrong-token' }, 'Check github_token'],
  ['shop/wiki', {}, "'from' must be"],
])('says why %s %j does not load', async (path, params, reason) => {
  const runtime = await serve(path, params, { ready: false });
  await eventually(() => expect(runtime.logs.join()).toContain(reason));
});
