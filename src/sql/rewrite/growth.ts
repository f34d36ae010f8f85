import { SpiceError } from '../../contracts/errors.ts';
import type { Expr } from '../ast.ts';
import { type Mapper, mapExpr, mapFrom, mapQuery } from '../walk.ts';

const MAX_CALLS = 20_000;

const callCounts = new WeakMap<Expr, number>();

/** The calls in an expression, each as often as it is printed. */
function callsIn(expr: Expr): number {
  let count = callCounts.get(expr);
  if (count !== undefined) return count;
  let below = 0;
  const map: Mapper = {
    expr(child) {
      below += callsIn(child);
      return child;
    },
    from: (from) => mapFrom(from, map),
    query: (query) => mapQuery(query, map),
  };
  mapExpr(expr, map);
  count = below + Number(expr.kind === 'call' || expr.kind === 'template');
  callCounts.set(expr, count);
  return count;
}

/** Some rewrites use an argument twice, so nesting them doubles the query at each level. */
export function withinGrowth<Rewritten extends Expr>(expr: Rewritten): Rewritten {
  if (callsIn(expr) <= MAX_CALLS) return expr;
  throw new SpiceError(
    'invalid_query',
    `An expression expands to more than the limit of ${MAX_CALLS} calls. Compute its inner parts in a subquery.`,
  );
}
