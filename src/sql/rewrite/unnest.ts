// The uses of `unnest` that DataFusion has and the engine lacks, as ones that it has. Columns have their names by now.
import { isDeepStrictEqual } from 'node:util';
import type { Expr, From, Query, Select } from '../ast.ts';
import { call, column, oneRow } from '../build.ts';
import { ordinalOf } from '../remote/clauses.ts';
import { sameName } from '../scope.ts';
import { bottomUp, containsExpr, mapQuery, replacing } from '../walk.ts';

const ALIAS = 'spice_unnested';

const listIn = (expr: Expr | undefined): Expr | undefined =>
  expr?.kind === 'call' && expr.name === 'unnest' && expr.args.length === 1 ? expr.args[0] : undefined;

/** The lists side by side, each item in a row. */
const zipped = (lists: readonly Expr[]): Query =>
  oneRow(lists.map((list, at) => ({ expr: call('unnest', list), alias: `spice_${at}` })));

function unnestedTwice(expr: Expr): Expr {
  const lists = listIn(listIn(expr));
  return lists ? call('unnest', call('flatten', lists)) : expr;
}

function ofSeveralLists(from: From): From {
  const isSeveral = from.kind === 'function' && from.name === 'unnest' && from.args.length > 1;
  if (!isSeveral || from.ordinality || from.args.some(({ kind }) => kind === 'namedArgument')) return from;
  const { alias, columnAliases, sample } = from;
  return { kind: 'derived', query: zipped(from.args), alias, columnAliases, sample };
}

/** Moves each `unnest` that the rows are grouped by into FROM. */
function groupedByItems(query: Query): Query {
  const { body } = query;
  if (body.kind !== 'select' || typeof body.groupBy !== 'object') return query;
  const lists: Expr[] = [];
  for (const key of body.groupBy.keys) {
    const named = body.items.find(({ alias }) => key.kind === 'column' && sameName(alias, key.path.join('.')));
    containsExpr((body.items[ordinalOf(key) ?? -1] ?? named)?.expr ?? key, (part) => {
      const list = listIn(part);
      if (list && !lists.some((known) => isDeepStrictEqual(known, list))) lists.push(list);
      return false;
    });
  }
  if (lists.length === 0) return query;
  const toColumns = replacing({
    expr(expr) {
      const at = lists.findIndex((list) => isDeepStrictEqual(list, listIn(expr)));
      return at < 0 ? undefined : column(ALIAS, `spice_${at}`);
    },
    query: (inner) => inner,
  });
  const moved = mapQuery(query, { ...toColumns, from: (from) => from });
  const right: From = { kind: 'derived', query: zipped(lists), alias: ALIAS, columnAliases: [] };
  const from: From = body.from
    ? { kind: 'join', type: 'INNER', style: 'CROSS', left: body.from, right, on: undefined, using: [] }
    : right;
  return { ...moved, body: { ...(moved.body as Select), from } };
}

export const withPlainUnnests = bottomUp({ expr: unnestedTwice, from: ofSeveralLists, query: groupedByItems }).query;
