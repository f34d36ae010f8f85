import type { Schema } from '../contracts/types.ts';
import { findField } from '../datasets/copy/columns.ts';
import type { Expr, TableCall } from '../sql/ast.ts';
import { MODEL_FUNCTIONS, VOLATILE_KEYWORDS } from '../sql/functions.ts';
import { sameName } from '../sql/scope.ts';
import { bottomUp, containsExpr } from '../sql/walk.ts';
import type { Narrowing } from './search.ts';

/** The columns that a search adds. */
export const ADDED_COLUMNS = ['score', '_score', 'fused_score', 'match'];

/** The query applies each condition again, so one that may come out differently then must not be applied here. */
const isUnsteady = (expr: Expr): boolean =>
  expr.kind === 'call' &&
  (/rand|uuid/.test(expr.name) || MODEL_FUNCTIONS.has(expr.name) || Boolean(expr.defined?.volatile));

/** The conditions of the call's own WHERE that are about the searched table alone. */
export function narrowingOf({ alias, conditions, standsAlone, lookup }: TableCall): Narrowing {
  function fits(condition: Expr, schema: Schema): boolean {
    const isOwn = ([first = '', second]: readonly string[]): boolean =>
      Boolean(findField(schema, sameName(first, alias) && second ? second : first)) ||
      VOLATILE_KEYWORDS.has(first.toLowerCase());
    let isPlain = !containsExpr(
      condition,
      (expr) => (expr.kind === 'column' && !isOwn(expr.path)) || ('query' in expr && !standsAlone),
    );
    bottomUp({
      expr(expr) {
        const isAdded =
          expr.kind === 'column' && ADDED_COLUMNS.includes(expr.path.at(-1)?.toLowerCase() ?? '') && !isOwn(expr.path);
        isPlain &&= !isUnsteady(expr) && !isAdded;
        return expr;
      },
      from(from) {
        // A view or a function may hold another search, which would wait for the lock that this one has.
        isPlain &&= from.kind === 'name' ? lookup(from.path) : from.kind !== 'function';
        return from;
      },
      query(query) {
        isPlain &&= query.ctes.length === 0;
        return query;
      },
    }).expr(condition);
    return isPlain;
  }
  return {
    reader: 'runtime',
    alias,
    conditionsFor: (schema) => conditions.filter((condition) => fits(condition, schema)),
  };
}
