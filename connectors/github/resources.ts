/* The tables that come from GitHub's GraphQL API. Each column names what it selects of a node, so a scan asks only for its own. */
import { type DataType, INT64, TIMESTAMPTZ, UTF8 } from '../../src/contracts/types.ts';

export interface Column {
  readonly type: DataType;
  /** Fields from the node down to the value. One with `nodes` after it is a list. */
  readonly path: string;
}

export interface Resource {
  /** The fields down to the connection, whose arguments are `PAGE`. */
  readonly path: readonly string[];
  readonly columns: Readonly<Record<string, Column>>;
  /** The column that `$since` is a least value of. */
  readonly since?: string;
}

export const PAGE = 'first: $first, after: $after';
const REPOSITORY = 'repository(owner: $owner, name: $name)';
const TEXTS: DataType = { kind: 'list', item: UTF8 };

const typed = (type: DataType) => (paths: Record<string, string>) =>
  Object.fromEntries(Object.entries(paths).map(([name, path]) => [name, { type, path: `node ${path}` }]));
const [texts, numbers, times, lists] = [UTF8, INT64, TIMESTAMPTZ, TEXTS].map(typed) as [
  ReturnType<typeof typed>,
  ReturnType<typeof typed>,
  ReturnType<typeof typed>,
  ReturnType<typeof typed>,
];

const discussed = {
  ...texts({ id: 'id', title: 'title', url: 'url', author: 'author login', body: 'body', state: 'state' }),
  ...numbers({ number: 'number', comments_count: 'counted:comments totalCount' }),
  ...times({ created_at: 'createdAt', updated_at: 'updatedAt', closed_at: 'closedAt' }),
  ...lists({ labels: 'labels(first:100) nodes name', assignees: 'assignees(first:100) nodes login' }),
};
const profile = texts({
  name: 'name',
  email: 'email',
  company: 'company',
  location: 'location',
  avatar_url: 'avatarUrl',
  bio: 'bio',
});
const COMMENT: DataType = {
  kind: 'struct',
  fields: [
    { name: 'author', type: UTF8 },
    { name: 'body', type: UTF8 },
  ],
};

export const RESOURCES: Readonly<Record<string, Resource>> = {
  issues: {
    path: [REPOSITORY, `issues(${PAGE}, filterBy: {since: $since})`],
    since: 'updated_at',
    columns: {
      ...discussed,
      ...texts({ milestone_id: 'milestone id', milestone_title: 'milestone title' }),
      comments: { type: { kind: 'list', item: COMMENT }, path: 'node comments(first:25) nodes body,author{login}' },
    },
  },
  pulls: {
    path: [REPOSITORY, `pullRequests(${PAGE})`],
    columns: {
      ...discussed,
      ...times({ merged_at: 'mergedAt' }),
      ...numbers({ additions: 'additions', deletions: 'deletions', changed_files: 'changedFiles' }),
      ...numbers({ commits_count: 'committed:commits totalCount', reviews_count: 'reviews totalCount' }),
      ...lists({ hashes: 'commits(first:100) nodes commit oid' }),
    },
  },
  commits: {
    path: [REPOSITORY, 'object(expression: $ref)', '... on Commit', `history(${PAGE}, since: $since)`],
    since: 'committed_date',
    columns: {
      ...texts({ sha: 'oid', id: 'id', author_name: 'author name', author_email: 'author email' }),
      ...texts({ message: 'message', message_body: 'messageBody', message_head_line: 'messageHeadline' }),
      ...times({ committed_date: 'committedDate' }),
      ...numbers({ additions: 'additions', deletions: 'deletions' }),
    },
  },
  stargazers: {
    path: [REPOSITORY, `stargazers(${PAGE})`],
    columns: {
      starred_at: { type: TIMESTAMPTZ, path: 'starredAt' },
      ...texts({ login: 'login', x_username: 'twitterUsername' }),
      ...profile,
    },
  },
  members: {
    path: ['organization(login: $owner)', `membersWithRole(${PAGE})`],
    columns: { ...texts({ username: 'login', url: 'url' }), ...times({ created_at: 'createdAt' }), ...profile },
  },
};

/** `a b c` as `a { b { c } }`. */
export const nested = (fields: readonly string[]): string =>
  fields.reduceRight((inner, field) => `${field} { ${inner} }`);

/** What a reply holds at these fields. */
export function valueAt(reply: unknown, [field, ...rest]: readonly string[]): unknown {
  if (Array.isArray(reply)) return reply.map((item) => valueAt(item, field === undefined ? [] : [field, ...rest]));
  if (field === undefined || reply == null) return reply ?? null;
  if (field.startsWith('body,author')) return { author: Object(reply).author?.login ?? null, body: Object(reply).body };
  return valueAt(field.startsWith('...') ? reply : Object(reply)[/^\w+/.exec(field)?.[0] ?? ''], rest);
}
