/*
 * Parsing is a quarter of the engine's time for a small query. So the slots that applications vary reach it as the
 * placeholders of a prepared statement. Only those in WHERE, ON and the outermost OFFSET do: elsewhere the engine may need to see a
 * constant, or to see that two expressions are the same.
 */
import type { EngineLiteral } from '../../../contracts/engine.ts';
import type { Constant, Expr, Query } from '../../../sql/ast.ts';
import { type Values, withValues } from '../../../sql/slots.ts';
import { bottomUp } from '../../../sql/walk.ts';
import type { CompiledQuery, PreparedQuery } from '../../plan/compile.ts';

const MAX_PLACEHOLDERS = 256;
const MAX_DIGITS = 18;
const OPERATOR = /^(=|<>|[<>]=?|!?~~\*?|[-+*]|\|\|)$/;

/** Gives the way to each statement's prepared form. It has none if a value could not be bound as it is written. */
export function preparedFormOf({
  query,
  volatile,
  wideIntegers,
}: CompiledQuery): (values: Values) => PreparedQuery | undefined {
  const slots = new Map<number, Constant['type']>();

  /** It does not go into calls, whose arguments may have to be constants. */
  function lifted(expr: Expr): Expr {
    switch (expr.kind) {
      case 'constant':
        if (expr.slot === undefined) return expr;
        slots.set(expr.slot, expr.type);
        return { kind: 'placeholder', name: String(expr.slot) };
      case 'cast':
      case 'prefix':
        return { ...expr, operand: lifted(expr.operand) };
      case 'binary':
        return OPERATOR.test(expr.operator) ? { ...expr, left: lifted(expr.left), right: lifted(expr.right) } : expr;
      case 'logical':
        return { ...expr, operands: expr.operands.map(lifted) };
      case 'in':
        return { ...expr, list: expr.list.map(lifted) };
      case 'between':
        return { ...expr, low: lifted(expr.low), high: lifted(expr.high) };
      default:
        return expr;
    }
  }

  const template: Query = bottomUp({
    from: (from) => (from.kind === 'join' && from.on ? { ...from, on: lifted(from.on) } : from),
    query: ({ body, ...rest }) => ({
      ...rest,
      body: body.kind === 'select' && body.where ? { ...body, where: lifted(body.where) } : body,
    }),
  }).query({ ...query, offset: query.offset && lifted(query.offset) });
  // A prepared query may be started twice, which a volatile function would notice.
  if (volatile || wideIntegers || slots.size === 0 || slots.size > MAX_PLACEHOLDERS) return () => undefined;

  return (values) => {
    const literals = new Map<string, EngineLiteral>();
    for (const [slot, type] of slots) {
      const text = values[slot] as string;
      if (type === 'string' ? text.includes('\0') : text.length > MAX_DIGITS) return undefined;
      literals.set(`p${slot}`, { type: type as EngineLiteral['type'], text });
    }
    return { query: withValues(template, values), literals };
  };
}
