import { isUtf8 } from 'node:buffer';
import pMap from 'p-map';
import picomatch from 'picomatch';
import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { ScanRequest } from '../../src/contracts/table.ts';
import { INT64, type Schema, UTF8 } from '../../src/contracts/types.ts';
import { boundsOf, millisecondsOf, valuesAllowed } from '../../src/drivers/sources/filters.ts';
import { type RowSource, rowTable } from '../../src/drivers/sources/row-table.ts';
import { connectGitHub, type GitHub, githubParams, TooCostly } from './api.ts';
import { nested, RESOURCES, type Resource, valueAt } from './resources.ts';

const PAGE_ROWS = 100;
/** For rows with lists of their own, each of which costs GitHub a query. */
const NESTED_PAGE_ROWS = 25;
const FILE_COLUMNS = ['name', 'path', 'size', 'sha', 'mode', 'url', 'download_url', 'content'];

interface Place {
  readonly owner: string;
  readonly name: string;
  readonly ref: string;
}

interface Page {
  readonly edges: readonly unknown[];
  readonly pageInfo: { readonly hasNextPage: boolean; readonly endCursor: string };
}

interface TreeEntry {
  readonly path: string;
  readonly type: string;
  readonly sha: string;
}

function listed(github: GitHub, { path, columns, since: bounded }: Resource, place: Place): RowSource {
  const pathOf = (name: string): string[] => columns[name]?.path.split(' ') ?? [];
  const types = {
    owner: 'String!',
    name: 'String!',
    ref: 'String!',
    first: 'Int!',
    after: 'String',
    since: bounded === 'updated_at' ? 'DateTime' : 'GitTimestamp',
  };
  const declared = Object.entries(types).filter(([name]) => path.join().includes(`$${name}`));
  async function* pages(fields: Schema, { filters, limit }: ScanRequest, signal: AbortSignal) {
    const selected = `pageInfo { hasNextPage endCursor } edges { cursor ${fields.map(({ name }) => nested(pathOf(name))).join(' ')} }`;
    const query = `query(${declared.map(([name, type]) => `$${name}: ${type}`).join(', ')}) { ${nested([...path, selected])} }`;
    const { low } = boundsOf(filters, bounded ?? '');
    const least = low ? millisecondsOf(low) - 1000 : 0;
    const isNested = fields.some(({ type }) => type.kind === 'list');
    const values = {
      ...place,
      first: Math.min(limit || PAGE_ROWS, isNested ? NESTED_PAGE_ROWS : PAGE_ROWS),
      since: least > 0 ? new Date(least).toISOString() : null,
    };
    async function ask(after: string | null): Promise<unknown> {
      try {
        return await github.graphql(query, Object.assign(values, { after }), signal);
      } catch (error) {
        if (!(error instanceof TooCostly) || values.first === 1) throw error;
        values.first >>= 1;
        return ask(after);
      }
    }
    for (let after: string | null = null, hasMore = true; hasMore; ) {
      const page = valueAt(await ask(after), path) as Page | null;
      if (!page) throw new SpiceError('source', "GitHub has nothing at what 'from' names.");
      const cellsOf = (edge: unknown) => fields.map(({ name }) => valueAt(edge, pathOf(name)));
      yield page.edges.map((edge) =>
        cellsOf(edge).map((value) =>
          value === null ? null : typeof value === 'object' ? JSON.stringify(value) : String(value),
        ),
      );
      ({ endCursor: after, hasNextPage: hasMore } = page.pageInfo);
    }
  }
  return { schema: Object.entries(columns).map(([name, { type }]) => ({ name, type })), pages };
}

function files(github: GitHub, { owner, name: repo, ref }: Place, include: string | undefined): RowSource {
  const isIncluded = picomatch(
    include
      ?.split(';')
      .map((pattern) => pattern.trim())
      .filter(Boolean) ?? '**',
    { dot: true },
  );

  /** A tree that is too large to be listed whole is listed a folder at a time. */
  async function blobsOf(tree_sha: string, folder: string, signal: AbortSignal): Promise<TreeEntry[]> {
    const list = (more: object) =>
      github.rest<{ tree: TreeEntry[]; truncated: boolean }>(
        'GET /repos/{owner}/{repo}/git/trees/{tree_sha}',
        { owner, repo, tree_sha, ...more },
        signal,
      );
    const whole = await list({ recursive: 1 });
    const { tree, truncated } = whole.truncated ? await list({}) : whole;
    if (truncated) throw new SpiceError('source', `GitHub does not list all the files in '${folder}'.`);
    const below = whole.truncated
      ? await pMap(
          tree.filter(({ type }) => type === 'tree'),
          ({ sha, path }) => blobsOf(sha, `${folder}${path}/`, signal),
          { concurrency: 1 },
        )
      : [];
    return [
      ...tree.filter(({ type }) => type === 'blob').map((entry) => ({ ...entry, path: folder + entry.path })),
      ...below.flat(),
    ];
  }

  /** A file that is not text has no content. */
  async function contentOf(file_sha: string, signal: AbortSignal): Promise<string | null> {
    const { content } = await github.rest<{ content: string }>(
      'GET /repos/{owner}/{repo}/git/blobs/{file_sha}',
      { owner, repo, file_sha },
      signal,
    );
    const bytes = Buffer.from(content, 'base64');
    return isUtf8(bytes) ? bytes.toString() : null;
  }

  async function* pages(fields: Schema, { filters, limit }: ScanRequest, signal: AbortSignal) {
    const paths = valuesAllowed(filters, 'path')?.map(({ text }) => text);
    const entries = (await blobsOf(ref, '', signal))
      .filter(({ path }) => isIncluded(path) && (paths?.includes(path) ?? true))
      .slice(0, limit);
    async function rowOf(entry: TreeEntry): Promise<(string | null)[]> {
      const { path, sha } = entry;
      const content = fields.some(({ name }) => name === 'content') ? await contentOf(sha, signal) : null;
      const download_url = `https://raw.githubusercontent.com/${owner}/${repo}/${ref}/${path.split('/').map(encodeURIComponent).join('/')}`;
      const row: Record<string, unknown> = { ...entry, name: path.split('/').at(-1), download_url, content };
      return fields.map(({ name }) => row[name]?.toString() ?? null);
    }
    for (let first = 0; first < entries.length; first += PAGE_ROWS)
      yield await pMap(entries.slice(first, first + PAGE_ROWS), rowOf, { concurrency: 8 });
  }
  return { schema: FILE_COLUMNS.map((name) => ({ name, type: name === 'size' ? INT64 : UTF8 })), pages };
}

export const githubConnector = defineConnector({
  appendsByTime: true,
  params: githubParams,
  async open({ path, params }, context, signal) {
    const [, owner, name = '', kind = 'members', ref = 'HEAD'] =
      /^github\.com\/([\w.-]+)\/(?:members|([\w.-]+)\/(?:(issues|pulls|stargazers|(?:commits|files)(?=\/|$))(?:(?<=commits|files)\/(.+))?))\/?$/.exec(
        path,
      ) ?? [];
    if (!owner) {
      const forms =
        'github:github.com/OWNER/REPO/ and then issues, pulls, commits, stargazers or files/REF, or github:github.com/ORG/members';
      throw new SpiceError('configuration', `'from' must be ${forms}.`);
    }
    const github = await connectGitHub(params, path, context);
    const place = { owner, name, ref };
    const resource = RESOURCES[kind];
    const source = resource ? listed(github, resource, place) : files(github, place, params.include);
    await source.pages([], { columns: [], filters: [], limit: 1 }, signal)[Symbol.asyncIterator]().next();
    return { ...rowTable(context.engine, source), refresh: { schemaIsFixed: true } };
  },
});
