import { SpiceError } from '../../contracts/errors.ts';
import type { Constant, Expr, Query } from '../../sql/ast.ts';
import { call, cast, NULL, stringConstant } from '../../sql/build.ts';
import { engineTypeName } from '../../sql/quote.ts';
import { bottomUp } from '../../sql/walk.ts';
import type { Parameter, Parameters } from '../request.ts';

const COMPARISONS = new Set(['=', '<>', '!=', '<', '<=', '>', '>=']);

/** Text and Int64 become plain constants, which the engine fits to their context as it does literals. */
function expressionOf(name: string, { type, text }: Parameter): Expr {
  const constant: Constant = { ...(text === null ? NULL : stringConstant(text)), parameter: name };
  if (type.kind === 'null' || (type.kind === 'utf8' && text !== null)) return constant;
  if (text === null) return cast(constant, engineTypeName(type));
  if (type.kind === 'int' && /^-?\d+$/.test(text)) {
    const integer: Constant = { ...constant, type: 'integer' };
    return type.bits === 64 && type.signed ? integer : cast(integer, engineTypeName(type));
  }
  return type.kind === 'binary' ? call('from_hex', constant) : cast(constant, engineTypeName(type));
}

/** A bare integer in ORDER BY or GROUP BY would name a column, and a parameter is only ever a value. */
const asValue = (expr: Expr): Expr =>
  expr.kind === 'constant' && expr.parameter !== undefined && expr.type === 'integer' ? cast(expr, 'BIGINT') : expr;

function keysAsValues(query: Query): Query {
  const { body } = query;
  const orderBy = query.orderBy.map((ordering) => ({ ...ordering, expr: asValue(ordering.expr) }));
  if (body.kind !== 'select' || typeof body.groupBy !== 'object') return { ...query, orderBy };
  return { ...query, orderBy, body: { ...body, groupBy: { ...body.groupBy, keys: body.groupBy.keys.map(asValue) } } };
}

/** Puts each parameter into the tree as a constant. It is never parsed, so it cannot become SQL. */
export function bindParameters(query: Query, parameters: Parameters | undefined): Query {
  const narrowIntegers = new Map<Expr, Expr>();
  // Where an integer's width cannot show in the result, the plain constant is easier to push to a source.
  const plain = (expr: Expr): Expr => narrowIntegers.get(expr) ?? expr;
  function bound(name: string): Expr {
    const parameter = parameters?.get(name);
    const placeholder = /^\d/.test(name) ? `$${name}` : `:${name}`;
    if (!parameter) throw new SpiceError('invalid_query', `No value was given for the parameter ${placeholder}.`);
    const expr = expressionOf(name, parameter);
    if (expr.kind === 'cast' && expr.operand.kind === 'constant' && expr.operand.type === 'integer') {
      narrowIntegers.set(expr, expr.operand);
    }
    return expr;
  }
  return bottomUp({
    expr(expr) {
      if (expr.kind === 'placeholder') return bound(expr.name);
      if (narrowIntegers.size === 0) return expr;
      if (expr.kind === 'in') return { ...expr, list: expr.list.map(plain) };
      if (expr.kind === 'between') return { ...expr, low: plain(expr.low), high: plain(expr.high) };
      if (expr.kind !== 'binary' || !COMPARISONS.has(expr.operator)) return expr;
      return { ...expr, left: plain(expr.left), right: plain(expr.right) };
    },
    query: ({ limit, offset, ...rest }) =>
      keysAsValues({ ...rest, limit: limit && plain(limit), offset: offset && plain(offset) }),
  }).query(query);
}
