import { SpiceError } from '../../contracts/errors.ts';
import { type DataType, INT64, sameType } from '../../contracts/types.ts';
import type { Constant, Expr, Query } from '../../sql/ast.ts';
import { call, cast } from '../../sql/build.ts';
import { engineTypeName } from '../../sql/quote.ts';
import { bottomUp } from '../../sql/walk.ts';
import type { Parameter, Parameters } from '../request.ts';

const INTEGER = /^-?\d+$/;
const COMPARISONS = new Set(['=', '<>', '!=', '<', '<=', '>', '>=']);

/** The kind of constant that holds a parameter's value. */
export const constantTypeOf = ({ type, text }: Parameter): Constant['type'] =>
  text === null ? 'null' : type.kind === 'int' && INTEGER.test(text) ? 'integer' : 'string';

/** Text and Int64 stay plain constants, which the engine fits to their context as it does literals. */
function expressionOf(constant: Constant, type: DataType): Expr {
  if (type.kind === 'null' || (type.kind === 'utf8' && constant.type === 'string')) return constant;
  if (constant.type === 'integer' && sameType(type, INT64)) return constant;
  const isHex = type.kind === 'binary' && constant.type === 'string';
  return isHex ? call('from_hex', constant) : cast(constant, engineTypeName(type));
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

/**
 * Puts each parameter into the tree as a constant. It is never parsed, so it cannot become SQL. `vary` may turn that
 * constant into a slot, so whatever depends on a value must read it from there.
 */
export function bindParameters(
  query: Query,
  parameters: Parameters | undefined,
  vary = (constant: Constant) => constant,
): Query {
  const narrowIntegers = new Map<Expr, Expr>();
  // Where an integer's width cannot show in the result, the plain constant is easier to push to a source.
  const plain = (expr: Expr): Expr => narrowIntegers.get(expr) ?? expr;
  function bound(name: string): Expr {
    const parameter = parameters?.get(name);
    const placeholder = /^\d/.test(name) ? `$${name}` : `:${name}`;
    if (!parameter) throw new SpiceError('invalid_query', `No value was given for the parameter ${placeholder}.`);
    const constant: Constant = {
      kind: 'constant',
      type: constantTypeOf(parameter),
      text: parameter.text ?? '',
      parameter: name,
    };
    const expr = expressionOf(constant.type === 'null' ? constant : vary(constant), parameter.type);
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
