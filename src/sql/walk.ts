import type { Call, Expr, From, FromLeaf, Ordering, Query, Select, SelectItem, Window } from './ast.ts';

/** What to do with each direct child of a node. */
export interface Mapper {
  expr(expr: Expr): Expr;
  from(from: From): From;
  query(query: Query): Query;
}

const optional = (expr: Expr | undefined, map: Mapper): Expr | undefined => expr && map.expr(expr);
const each = (exprs: readonly Expr[], map: Mapper): Expr[] => exprs.map((expr) => map.expr(expr));
const orderings = (list: readonly Ordering[], map: Mapper): Ordering[] =>
  list.map((ordering) => ({ ...ordering, expr: map.expr(ordering.expr) }));
const items = (list: readonly SelectItem[], map: Mapper): SelectItem[] =>
  list.map((item) => ({ expr: map.expr(item.expr), alias: item.alias }));

const mapWindow = (over: Window, map: Mapper): Window => ({
  ...over,
  partitionBy: each(over.partitionBy, map),
  orderBy: orderings(over.orderBy, map),
  start: { ...over.start, offset: optional(over.start.offset, map) },
  end: { ...over.end, offset: optional(over.end.offset, map) },
});

/** Copies a node with each child mapped. The guard relies on these three to reach every child. */
export function mapExpr(expr: Expr, map: Mapper): Expr {
  switch (expr.kind) {
    case 'constant':
    case 'column':
    case 'position':
    case 'placeholder':
      return expr;
    case 'star':
      return {
        ...expr,
        replace: expr.replace.map((entry) => ({ ...entry, expr: map.expr(entry.expr) })),
        pattern: optional(expr.pattern, map),
      };
    case 'call':
      return {
        ...expr,
        args: each(expr.args, map),
        orderBy: expr.orderBy && orderings(expr.orderBy, map),
        filter: optional(expr.filter, map),
        over: expr.over && mapWindow(expr.over, map),
      };
    case 'namedArgument':
      return { ...expr, value: map.expr(expr.value) };
    case 'prefix':
    case 'postfix':
    case 'cast':
    case 'collate':
    case 'field':
      return { ...expr, operand: map.expr(expr.operand) };
    case 'binary':
      return { ...expr, left: map.expr(expr.left), right: map.expr(expr.right) };
    case 'logical':
      return { ...expr, operands: each(expr.operands, map) };
    case 'in':
      return { ...expr, operand: map.expr(expr.operand), list: each(expr.list, map) };
    case 'between':
      return { ...expr, operand: map.expr(expr.operand), low: map.expr(expr.low), high: map.expr(expr.high) };
    case 'case':
      return {
        ...expr,
        branches: expr.branches.map((branch) => ({
          condition: map.expr(branch.condition),
          result: map.expr(branch.result),
        })),
        otherwise: map.expr(expr.otherwise),
      };
    case 'form':
    case 'template':
      return { ...expr, args: each(expr.args, map) };
    case 'subscript':
      return { ...expr, operand: map.expr(expr.operand), bounds: expr.bounds.map((bound) => optional(bound, map)) };
    case 'subquery':
    case 'exists':
      return { ...expr, query: map.query(expr.query) };
    case 'any':
      return { ...expr, operand: map.expr(expr.operand), query: map.query(expr.query) };
  }
}

export function mapFrom(from: From, map: Mapper): From {
  switch (from.kind) {
    case 'name':
    case 'source':
    case 'cte':
      return from;
    case 'derived':
      return { ...from, query: map.query(from.query) };
    case 'values':
      return { ...from, rows: from.rows.map((row) => each(row, map)) };
    case 'function':
      return { ...from, args: each(from.args, map) };
    case 'pivot':
      return {
        ...from,
        input: map.from(from.input),
        measures: items(from.measures, map),
        columns: from.columns.map(({ keys, entries }) => ({
          keys: each(keys, map),
          entries: entries.map((entry) => ({ ...entry, values: each(entry.values, map) })),
        })),
      };
    case 'join':
      return { ...from, left: map.from(from.left), right: map.from(from.right), on: optional(from.on, map) };
  }
}

const mapSelect = (select: Select, map: Mapper): Select => ({
  ...select,
  from: select.from && map.from(select.from),
  distinct: select.distinct && each(select.distinct, map),
  items: items(select.items, map),
  where: optional(select.where, map),
  groupBy:
    typeof select.groupBy === 'object' ? { ...select.groupBy, keys: each(select.groupBy.keys, map) } : select.groupBy,
  having: optional(select.having, map),
  qualify: optional(select.qualify, map),
});

export function mapQuery(query: Query, map: Mapper): Query {
  const { body } = query;
  return {
    ...query,
    ctes: query.ctes.map((cte) => ({ ...cte, keys: each(cte.keys, map), query: map.query(cte.query) })),
    body:
      body.kind === 'select'
        ? mapSelect(body, map)
        : { ...body, left: map.query(body.left), right: map.query(body.right) },
    orderBy: orderings(query.orderBy, map),
    limit: optional(query.limit, map),
    offset: optional(query.offset, map),
  };
}

/** A mapper that reaches every node, children first, and applies the given rules to each. */
export function bottomUp(rules: Partial<Mapper>): Mapper {
  const { expr: onExpr, from: onFrom, query: onQuery } = rules;
  const map: Mapper = {
    expr: onExpr ? (expr) => onExpr(mapExpr(expr, map)) : (expr) => mapExpr(expr, map),
    from: onFrom ? (from) => onFrom(mapFrom(from, map)) : (from) => mapFrom(from, map),
    query: onQuery ? (query) => onQuery(mapQuery(query, map)) : (query) => mapQuery(query, map),
  };
  return map;
}

/** A mapper that puts a rule's result in a node's place, and looks inside only those nodes for which there is none. */
export function replacing(rules: {
  expr?(expr: Expr): Expr | undefined;
  query?(query: Query): Query | undefined;
}): Mapper {
  const map: Mapper = {
    expr: (expr) => rules.expr?.(expr) ?? mapExpr(expr, map),
    from: (from) => mapFrom(from, map),
    query: (query) => rules.query?.(query) ?? mapQuery(query, map),
  };
  return map;
}

/** Whether `test` holds for the expression or any below it, not counting those inside subqueries. */
export function containsExpr(root: Expr, test: (expr: Expr) => boolean): boolean {
  let found = false;
  const map: Mapper = {
    expr(expr) {
      found ||= test(expr);
      return found ? expr : mapExpr(expr, map);
    },
    from: (from) => from,
    query: (query) => query,
  };
  map.expr(root);
  return found;
}

/** The joined tables of a FROM clause, left to right. */
export function leavesOf(from: From | undefined): FromLeaf[] {
  if (!from) return [];
  return from.kind === 'join' ? [...leavesOf(from.left), ...leavesOf(from.right)] : [from];
}

/** The list in `x = ANY(list)`, which the parser gives as `x = ANY (SELECT unnest(list))`. */
export function listOfAny({ query: { body, ctes, limit, offset } }: Extract<Expr, { kind: 'any' }>): Expr | undefined {
  if (body.kind !== 'select' || body.from || body.where || body.having || ctes.length > 0 || limit || offset)
    return undefined;
  const [item, another] = body.items;
  const isUnnest = !another && item?.expr.kind === 'call' && item.expr.name === 'unnest' && item.expr.args.length === 1;
  return isUnnest ? (item.expr as Call).args[0] : undefined;
}
