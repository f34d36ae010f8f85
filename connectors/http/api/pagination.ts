/*
 * Spice's ways to the next page of an answer: an address in the `Link` header, an address or a token in the body, or
 * a query string that the client counts up. A page that cannot be had or understood fails the scan, never ends it.
 */
import { SpiceError } from '../../../src/contracts/errors.ts';
import { StoreError } from '../../../src/contracts/object-store.ts';
import { isIndex, parsePointer } from '../../../src/encoding/exact-json.ts';
import { checkedJson, childOf, type JsonText, plainText } from '../../../src/encoding/json-spans.ts';
import { nextLink } from '../link.ts';
import { type HttpParams, paginationSettings } from '../params.ts';
import { jsonRows, textRows } from './content.ts';

const DEFAULT_MAX_PAGES = 100;

export interface Answer {
  readonly status: number;
  readonly body: string;
  readonly link: string | string[] | undefined;
}

export interface Page {
  readonly status: number;
  readonly rows: string[];
}

const valueAt = (json: JsonText, pointer: string): JsonText | undefined =>
  parsePointer(pointer).reduce<JsonText | undefined>(
    (value, key) => childOf(value, value?.[0] === '[' && isIndex(key) ? Number(key) : key),
    json,
  );

function withQuery(url: URL, query: URLSearchParams): URL {
  const changed = new URL(url);
  for (const name of query.keys()) changed.searchParams.delete(name);
  for (const [name, value] of query) changed.searchParams.append(name, value);
  return changed;
}

export function checkPagination(params: HttpParams): void {
  const { pagination_next_pointer: next, pagination_query_params: template, pagination_page_size: size } = params;
  const [given] = paginationSettings(params);
  const mistakes = {
    [`${given} has no effect with 'pagination: disabled'. Remove one.`]: params.pagination === 'disabled' && given,
    "pagination_next_pointer and pagination_data_pointer must start with '/', as in /links/next.": [
      next,
      params.pagination_data_pointer,
    ].some((pointer) => pointer?.startsWith('/') === false),
    'pagination_token_param needs pagination_next_pointer, which says where the token is.':
      params.pagination_token_param && !next,
    'Set pagination_query_params or pagination_next_pointer, not both.': template && next,
    'pagination_query_params and pagination_page_size go together, and the size is at least 1.': template
      ? !(Number(size) > 0)
      : size !== undefined,
    'pagination_query_params must hold {offset} or {page}.': template && !/\{(offset|page)\}/.test(template),
    "pagination_max_pages must be a number from 1, or 'nolimit'.": !/^(nolimit|[1-9]\d*)$/i.test(
      params.pagination_max_pages ?? '1',
    ),
    'Pagination needs pagination_next_pointer, pagination_query_params or the Link header.':
      params.pagination === 'enabled' && !template && !next && params.pagination_link_header === 'disabled',
  };
  const [mistake] = Object.entries(mistakes).find(([, isMade]) => isMade) ?? [];
  if (mistake) throw new SpiceError('configuration', mistake);
}

/** The pages of one request. Each is fetched only when it is asked for. */
export async function* pagesOf(
  first: URL,
  params: HttpParams,
  fetch: (url: URL) => Promise<Answer>,
): AsyncGenerator<Page> {
  const { pagination_query_params: template, pagination_page_size: size = 0, pagination_max_pages: most } = params;
  const failure = (problem: string) => new StoreError(first.origin + first.pathname, problem);

  function numbered(page: number): URL {
    const values: Record<string, number> = { page, offset: page * size, limit: size };
    return withQuery(
      first,
      new URLSearchParams(template?.replace(/\{(page|offset|limit)\}/g, (_, name) => `${values[name]}`)),
    );
  }

  function rowsOf(body: string, json: JsonText | undefined): string[] {
    const pointer = params.pagination_data_pointer;
    const data = pointer ? json && valueAt(json, pointer) : json;
    if (pointer && !data) throw failure(`the answer has nothing at ${pointer}. Check pagination_data_pointer.`);
    if (pointer && data === 'null') return [];
    return data ? jsonRows(data, params.pagination_data_map_to_array === 'enabled') : textRows(body);
  }

  function onSameOrigin(address: string, from: URL): URL {
    const url = URL.canParse(address, from.href) ? new URL(address, from) : undefined;
    if (url?.origin === first.origin && !url.username && !url.password) return url;
    throw failure("the next page is not at the dataset's own origin, so it is not sent the credentials.");
  }

  function named(json: JsonText | undefined, { link }: Answer, from: URL): URL | undefined {
    const { pagination_next_pointer: pointer, pagination_token_param: name } = params;
    if (pointer && !json) throw failure('the answer is not JSON, so pagination_next_pointer finds nothing in it.');
    const next = pointer && json && valueAt(json, pointer);
    if (!next) {
      const address = params.pagination_link_header === 'disabled' ? undefined : nextLink(link);
      return address === undefined ? undefined : onSameOrigin(address, from);
    }
    if (next === 'null' || next === '""') return undefined;
    if (name && /^["\d-]/.test(next)) return withQuery(first, new URLSearchParams([[name, plainText(next)]]));
    if (next[0] === '"') return onSameOrigin(plainText(next), from);
    throw failure(`the value at ${pointer} is no address. For a token or a number, set pagination_token_param.`);
  }

  const seen = new Set<string>();
  let previous: string | undefined;
  for (let url: URL | undefined = template ? numbered(0) : first; url; ) {
    const count: number = seen.add(url.href).size;
    const answer = await fetch(url);
    const { status, body } = answer;
    const json = checkedJson(body);
    if (status >= 300 && count > 1) throw failure(`the server answered ${status} for page ${count}.`);
    if (status >= 300 || params.pagination === 'disabled')
      return yield { status, rows: json ? jsonRows(json, false) : textRows(body) };
    const rows: string[] = status === 204 && count > 1 ? [] : rowsOf(body, json);
    if (template && body === previous)
      throw failure(`pages ${count - 1} and ${count} are the same. Check pagination_query_params.`);
    previous = body;
    yield { status, rows };
    url = template
      ? rows.length < size
        ? undefined
        : numbered(count)
      : status === 204
        ? undefined
        : named(json, answer, url);
    if (url && seen.has(url.href)) throw failure('the next page is one that has been read already.');
    if (count === Number(most)) return;
    // Rows are left out only where the spicepod asks for that.
    if (url && most === undefined && count === DEFAULT_MAX_PAGES)
      throw failure(
        `it has more than ${DEFAULT_MAX_PAGES} pages. Set pagination_max_pages to a number, or to nolimit.`,
      );
  }
}
