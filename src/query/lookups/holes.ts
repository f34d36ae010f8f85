/* Which literals of a statement can change without any change to how it is rewritten. */
import { UTF8 } from '../../contracts/types.ts';
import type { Constant, Expr, Query } from '../../sql/ast.ts';
import { stringConstant } from '../../sql/build.ts';
import { mayHaveOffset } from '../../sql/rewrite/casts.ts';
import { bottomUp } from '../../sql/walk.ts';
import { literalText } from './text-shape.ts';

/** A cast to these is rewritten alike for any text that `isPlain`. */
const PLAIN_CAST = /^(DATE|TIMESTAMP|DOUBLE|FLOAT|DECIMAL)/i;
const NANOSECONDS = /:\d\d\.\d{7}/;
const COMPARISON = /^(=|<>|!=|[<>]=?|!?~~\*?)$/;

function comparedIn(expr: Expr): readonly Expr[] {
  if (expr.kind === 'in') return [expr.operand, ...expr.list];
  if (expr.kind === 'between') return [expr.operand, expr.low, expr.high];
  return expr.kind === 'binary' && COMPARISON.test(expr.operator) ? [expr.left, expr.right] : [];
}

/** Not divisors, which are checked unless they are known not to be zero. Nor decimals, whose digits decide the type. */
function integersIn(expr: Expr | undefined): Constant[] {
  if (expr?.kind === 'constant') return expr.type === 'integer' ? [expr] : [];
  return expr?.kind === 'binary' && /^[-+*]$/.test(expr.operator) ? [expr.left, expr.right].flatMap(integersIn) : [];
}

function constantsOf(compared: Expr): Constant[] {
  if (compared.kind === 'constant') return [compared];
  if (compared.kind !== 'cast') return integersIn(compared);
  const { operand, type } = compared;
  return operand.kind === 'constant' && operand.type === 'string' && PLAIN_CAST.test(type) ? [operand] : [];
}

/** The unsigned texts of the constants that are only compared, or given to OFFSET. No rewrite depends on one that `isPlain`. */
export function freeConstants(query: Query): Set<string> {
  const found: Constant[] = [];
  bottomUp({
    expr(expr) {
      found.push(...comparedIn(expr).flatMap(constantsOf));
      return expr;
    },
    query(each) {
      found.push(...integersIn(each.offset));
      return each;
    },
  }).query(query);
  return new Set(found.map(({ text }) => text.replace(/^-/, '')));
}

/** A LIKE pattern with an escape is rewritten, and so is a time with an offset or nanoseconds. */
export const isPlain = (literal: string): boolean =>
  literal[0] !== "'" ||
  !(
    literal.includes('\\') ||
    NANOSECONDS.test(literal) ||
    mayHaveOffset({ expr: stringConstant(literalText(literal)), type: UTF8 })
  );
