import type { Expr, Query, Template } from '../../../sql/ast.ts';
import type { Parser } from '../../../sql/parse/parser.ts';
import type { Values } from '../../../sql/slots.ts';
import { bottomUp, type Mapper, mapExpr, mapFrom, mapQuery } from '../../../sql/walk.ts';

/** A template may use an argument several times, so nesting them multiplies the tree. */
const MAX_EXPANDED_NODES = 2000;

const sizes = new WeakMap<Expr, number>();

/** The nodes of an expression, each as often as it is used. */
function sizeOf(expr: Expr): number {
  let size = sizes.get(expr);
  if (size !== undefined) return size;
  size = 1;
  const count = (child: Expr): Expr => {
    size = (size as number) + sizeOf(child);
    return child;
  };
  const map: Mapper = { expr: count, from: (from) => mapFrom(from, map), query: (query) => mapQuery(query, map) };
  mapExpr(expr, map);
  sizes.set(expr, size);
  return size;
}

const sqlOf = ({ parts }: Template): string =>
  `SELECT ${parts.map((part) => (typeof part === 'string' ? part : `$a${part}`)).join('')}`;

function bodyOf(query: Query | undefined): Expr | undefined {
  return query?.body.kind === 'select' && query.body.items.length === 1 ? query.body.items[0]?.expr : undefined;
}

/** The arguments are shared, not copied. */
function withArguments(body: Expr, args: readonly Expr[]): Expr {
  const map: Mapper = {
    ...bottomUp({}),
    expr: (expr) => (expr.kind === 'placeholder' ? (args[Number(expr.name.slice(1))] as Expr) : mapExpr(expr, map)),
  };
  return map.expr(body);
}

/**
 * The rewritten tree as the binder takes it. Each template, which is the engine's SQL for one of Spice's functions,
 * becomes that SQL's tree. Each slot keeps its number and has this statement's text as a sample, which pins nothing.
 */
export async function treeToBind(query: Query, values: Values, parser: Parser): Promise<Query> {
  const texts = new Set<string>();
  bottomUp({
    expr(expr) {
      if (expr.kind === 'template') texts.add(sqlOf(expr));
      return expr;
    },
  }).query(query);
  const parsed = new Map<string, Expr | undefined>();
  for (const sql of texts)
    if (!/\b(lambda|SELECT) /i.test(sql.slice(1))) parsed.set(sql, bodyOf(await parser.parseOwn(sql)));
  return bottomUp({
    expr(expr) {
      if (expr.kind === 'constant' && expr.slot !== undefined)
        return { kind: 'constant', type: expr.type, slot: expr.slot, text: values[expr.slot] as string };
      const body = expr.kind === 'template' ? parsed.get(sqlOf(expr)) : undefined;
      const expanded = expr.kind === 'template' && body ? withArguments(body, expr.args) : expr;
      return sizeOf(expanded) <= MAX_EXPANDED_NODES ? expanded : expr;
    },
  }).query(query);
}
