import type { Expr, Query, Select, SelectItem } from '../ast.ts';
import { column } from '../build.ts';
import { sameName } from '../scope.ts';
import { bottomUp, type Mapper, mapExpr } from '../walk.ts';
import { aggregates, hasAggregate, isAggregateCall, itemsAliased, ordinalOf } from './clauses.ts';
import { findColumn, type ScopeColumn } from './names.ts';
import { attempt, orRefuse, refuse } from './refusal.ts';
import type { Sender } from './sender.ts';

const ALIAS = 'spice_groups';

function mentionsAny(query: Query, columns: readonly ScopeColumn[]): boolean {
  let found = false;
  bottomUp({
    expr(expr) {
      found ||= expr.kind === 'column' && columns.some(({ name }) => expr.path.some((part) => sameName(part, name)));
      return expr;
    },
  }).query(query);
  return found;
}

/**
 * Sends a query's grouping and aggregates to the source, and keeps what is computed from them here.
 * Refuses unless the source can do all of the first part.
 */
export function splitAggregate(query: Query, select: Select, sender: Sender): Query {
  const { groupBy, items } = select;
  if (!aggregates(query, select) || groupBy === 'all' || groupBy?.sets || select.sample) refuse();
  const from = orRefuse(select.from);
  const translator = sender.translatorFor(from);
  const { columns } = translator.from(from);
  const reader = translator.expressions(columns);
  const isColumn = (expr: Expr): boolean => expr.kind === 'column' && findColumn(columns, expr.path) !== undefined;
  const keys = (groupBy?.keys ?? []).map((key) =>
    isColumn(key) ? key : ((items[ordinalOf(key) ?? -1] ?? itemsAliased(select, key)[0])?.expr ?? key),
  );

  const sent = new Map<string, SelectItem>();
  const slotFor = (expr: Expr, sql = reader.value(expr).sql): Expr => {
    const item = sent.get(sql) ?? { expr, alias: `spice_${sent.size}` };
    sent.set(sql, item);
    return column(ALIAS, item.alias as string);
  };
  for (const key of keys) slotFor(key);

  const outer = (aliasesCompete: boolean): Mapper => {
    const map: Mapper = {
      from: (nested) => nested,
      // A subquery that may refer to a group's columns would no longer find them.
      query: (nested) => (sender.send(nested) || !mentionsAny(nested, columns) ? nested : refuse()),
      expr(expr) {
        if (isAggregateCall(expr)) return slotFor(expr);
        if (expr.kind === 'star' || expr.kind === 'position') refuse();
        const [aliased] = itemsAliased(select, expr);
        if (aliased && !isColumn(expr)) return expr;
        if (aliased && aliasesCompete && !isColumn(aliased.expr)) refuse();
        const sql = hasAggregate(expr) || expr.kind === 'subquery' ? undefined : attempt(() => reader.value(expr).sql);
        if (sql !== undefined && sent.has(sql)) return slotFor(expr, sql);
        return expr.kind === 'column' ? refuse() : mapExpr(expr, map);
      },
    };
    return map;
  };
  const inList = outer(false);
  const afterList = outer(true);
  const named = items.map(({ expr, alias }) => ({
    expr: inList.expr(expr),
    alias: alias ?? (expr.kind === 'column' ? orRefuse(findColumn(columns, expr.path)).name : refuse()),
  }));
  const isOutput = (expr: Expr): boolean => itemsAliased({ ...select, items: named }, expr).length > 0;
  const key = (expr: Expr): Expr => (isOutput(expr) ? expr : afterList.expr(expr));
  const rest = {
    items: named,
    distinct: select.distinct?.map(key),
    where: select.having && afterList.expr(select.having),
    qualify: select.qualify && afterList.expr(select.qualify),
  };
  const orderBy = query.orderBy.map((ordering) => ({ ...ordering, expr: key(ordering.expr) }));

  const grouped: Select = {
    kind: 'select',
    items: [...sent.values()],
    from,
    where: select.where,
    groupBy: keys.length > 0 ? { keys, sets: undefined } : undefined,
  };
  const inner: Query = { ctes: [], body: grouped, orderBy: [] };
  if (sent.size === 0 || !sender.send(inner)) refuse();
  return {
    ...query,
    orderBy,
    body: { kind: 'select', ...rest, from: { kind: 'derived', query: inner, alias: ALIAS, columnAliases: [] } },
  };
}
