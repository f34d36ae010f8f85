import type { Expr, Query, Source } from '../../../sql/ast.ts';
import { isAggregateCall } from '../../../sql/remote/clauses.ts';
import { makesRows } from '../../../sql/views/columns.ts';
import { containsExpr } from '../../../sql/walk.ts';

export const FEW_ROWS = 4096;

const mayMakeRows = (expr: Expr): boolean =>
  makesRows(expr) || (expr.kind === 'template' && expr.parts.some((part) => /unnest/i.test(String(part))));

/** Whether a query's result is surely small enough to be held whole. */
export function hasFewRows(query: Query, rowsIn: (source: Source) => number | undefined): boolean {
  const { body, limit, limitIsPercent, orderBy } = query;
  if (limit?.kind === 'constant' && limit.type === 'integer' && !limitIsPercent && Number(limit.text) <= FEW_ROWS)
    return true;
  if (body.kind !== 'select') return false;
  const { from, groupBy, items } = body;
  const holds = (test: (expr: Expr) => boolean): boolean =>
    [...items, ...orderBy].some(({ expr }) => containsExpr(expr, test));
  if (holds(mayMakeRows) || (typeof groupBy === 'object' && groupBy.sets)) return false;
  if (!from || (from.kind === 'source' && (rowsIn(from.source) ?? Infinity) <= FEW_ROWS)) return true;
  return !groupBy && holds(isAggregateCall);
}
