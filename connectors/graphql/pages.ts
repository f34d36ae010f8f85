import { Kind, type ValueNode } from 'graphql/language/index.js';
import {
  isIndex,
  isObject,
  type Json,
  type JsonObject,
  numberText,
  type Path,
  printJson,
  printPointer,
  valueAt,
} from '../../src/encoding/exact-json.ts';
import type { GraphqlClient } from './client.ts';
import type { Endpoint } from './endpoint.ts';
import { type Paging, pageQuery, type QueryPlan } from './query-plan.ts';
import { serverError } from './transport.ts';

export interface Page {
  readonly rows: readonly JsonObject[];
  readonly bytes: number;
}

/** A server that filters after paging sends some empty pages. This many in a row will not end. */
const MAX_EMPTY_PAGES = 200;

function describeMiss(document: Json, pointer: Path): string {
  const depth = pointer.findIndex((_, index) => (valueAt(document, pointer.slice(0, index + 1)) ?? null) === null);
  const reached = pointer.slice(0, depth);
  const missed = pointer.slice(0, depth + 1);
  if (valueAt(document, missed) === null) return `${printPointer(missed)} is null`;
  const parent = valueAt(document, reached);
  const place = printPointer(reached) || 'the reply';
  if (isObject(parent)) return `${place} has only: ${Object.keys(parent).join(', ') || 'nothing'}`;
  return `${place} is ${Array.isArray(parent) ? `a list of ${parent.length}` : 'not an object'}`;
}

function rowsOf(document: Json, pointer: Path, endpoint: Endpoint): JsonObject[] {
  const found = valueAt(document, pointer) ?? null;
  const failure = (problem: string) =>
    serverError(endpoint, `sent no rows at ${printPointer(pointer)}: ${problem}. Check json_pointer and the query.`);
  if (found === null) throw failure(endpoint.quote(describeMiss(document, pointer)));
  return (Array.isArray(found) ? found : [found]).map((row) => {
    if (row === null || isObject(row)) return row ?? {};
    throw failure('the values there are not objects');
  });
}

/** Whether each item of a list has its own copy of the connection, so that no one cursor continues it. */
const isInList = (document: Json, { connection: { path } }: Paging): boolean =>
  path.some(
    (_, index) => Array.isArray(valueAt(document, path.slice(0, index + 1))) && !isIndex(path[index + 1] ?? ''),
  );

function nextCursor(document: Json, paging: Paging, endpoint: Endpoint): ValueNode | undefined {
  if (isInList(document, paging)) return undefined;
  const { more, cursor } = paging.direction;
  const hasMore = valueAt(document, paging.morePath);
  if (hasMore === false || valueAt(document, paging.connection.path) === null) return undefined;
  if (hasMore !== true) throw serverError(endpoint, `sent a page without ${more}, so more rows may follow.`);
  const value = valueAt(document, paging.cursorPath) ?? null;
  const digits = numberText(value);
  if (digits !== undefined) return { kind: Kind.INT, value: digits };
  if (typeof value === 'string') return { kind: Kind.STRING, value };
  throw serverError(endpoint, `set ${more} but sent no ${cursor} to continue from.`);
}

/** The pages that hold the first `limit` rows. The last may hold more. */
export async function* readPages(
  client: GraphqlClient,
  plan: QueryPlan,
  limit: number,
  signal: AbortSignal,
): AsyncGenerator<Page> {
  const { endpoint } = client;
  const { paging } = plan;
  const seen = new Set<string>();
  let cursor: ValueNode | undefined;
  let emptyPages = 0;
  for (let wanted = limit; wanted > 0; ) {
    const { document, bytes } = await client.request(pageQuery(plan, wanted, cursor), signal);
    const rows = rowsOf(document, plan.pointer, endpoint);
    cursor = paging && nextCursor(document, paging, endpoint);
    // Checked before the rows are used: a server that ignores cursors has just sent the same ones again.
    if (paging && cursor) {
      const text = printJson(valueAt(document, paging.cursorPath) ?? null);
      if (seen.has(text)) {
        throw serverError(endpoint, `repeated the cursor ${endpoint.quote(text)}, so its pages would never end.`);
      }
      seen.add(text);
    }
    yield { rows, bytes };
    if (!cursor) return;
    wanted -= rows.length;
    emptyPages = rows.length === 0 ? emptyPages + 1 : 0;
    if (emptyPages >= MAX_EMPTY_PAGES) {
      throw serverError(endpoint, `sent ${emptyPages} empty pages in a row and still promises more.`);
    }
  }
}
