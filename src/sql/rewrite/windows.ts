// Window clauses that Spice takes and the engine does not, as ones that it takes.
import type { Expr, FrameBound, Window } from '../ast.ts';
import { cast } from '../build.ts';
import { bottomUp } from '../walk.ts';
import { template } from './typed.ts';

const RANDOM_FUNCTIONS = /^(random|uuid|uuidv4|gen_random_uuid)$/;
/** The argument is the same for each row, but the engine cannot know that, so it makes a call for each. */
const STABLE_RANDOM = template('spice_random(1 IN (SELECT 1))');

/** The engine refuses a volatile function in a window's keys, and takes `error` for one. */
const withoutVolatileCalls = bottomUp({
  expr(expr): Expr {
    const isCall = expr.kind === 'call' || expr.kind === 'template';
    if (isCall && RANDOM_FUNCTIONS.test(expr.name ?? '')) return STABLE_RANDOM;
    if (expr.kind !== 'template') return expr;
    const parts = expr.parts.map((part) =>
      typeof part === 'string' ? part.replace(/\berror\(/g, 'spice_error(') : part,
    );
    return { ...expr, parts };
  },
}).expr;

/** A quoted distance is a number if it reads as one, and otherwise an interval. */
function typedBound({ edge, offset }: FrameBound): FrameBound {
  if (offset?.kind !== 'constant' || offset.type !== 'string') return { edge, offset };
  return { edge, offset: cast(offset, /^\d+$/.test(offset.text) ? 'BIGINT' : 'INTERVAL') };
}

/** Takes a window whose expressions are already rewritten. */
export const engineWindow = (window: Window): Window => ({
  ...window,
  partitionBy: window.partitionBy.map(withoutVolatileCalls),
  orderBy: window.orderBy.map((ordering) => ({ ...ordering, expr: withoutVolatileCalls(ordering.expr) })),
  start: typedBound(window.start),
  end: typedBound(window.end),
});
