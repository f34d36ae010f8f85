import { isKeyType } from '../../../contracts/lookup.ts';
import type { Field, Schema } from '../../../contracts/types.ts';
import type { Expr, Query } from '../../../sql/ast.ts';
import { conjunctsOf } from '../../../sql/remote/clauses.ts';
import { plainSelect } from '../../plan/plain-select.ts';
import { ILL_FORMED, literalText } from '../../plan/text-shape.ts';
import type { Parameters } from '../../request.ts';

/** Where a value comes from: the statement's literal at a position, or a parameter. */
export type Slot = { readonly literal: number } | { readonly parameter: string };

/** Undefined for any value that the engine would have to convert. */
export function keyValueOf(
  slot: Slot,
  isText: boolean,
  literals: readonly string[],
  parameters: Parameters | undefined,
) {
  const parameter = 'parameter' in slot ? parameters?.get(slot.parameter) : undefined;
  const text = 'literal' in slot ? literalText(literals[slot.literal] as string) : parameter?.text;
  if (typeof text !== 'string' || (parameter && parameter.type.kind !== (isText ? 'utf8' : 'int'))) return undefined;
  if (isText) return ILL_FORMED.test(text) ? undefined : text;
  const integer = /^-?\d{1,19}$/.test(text) ? BigInt(text) : undefined;
  return integer !== undefined && BigInt.asIntN(64, integer) === integer ? integer : undefined;
}

/** `SELECT columns FROM table WHERE column = value [AND ...] [LIMIT value]`, and nothing more. */
export interface Lookup {
  readonly key: readonly { readonly field: Field; readonly slot: Slot }[];
  readonly columns: Schema;
  readonly limit: Slot | undefined;
  /** The text of each literal that a slot stands for. */
  readonly literals: readonly string[];
}

/** `query` is as parsed, and reads one table, which has `schema`. */
export function recogniseLookup(query: Query, schema: Schema): Lookup | undefined {
  const select = plainSelect(query, schema);
  if (!select?.where) return undefined;
  const { where, columns, fieldOf } = select;
  const literals: string[] = [];

  function slotOf(expr: Expr, type: 'string' | 'integer'): Slot | undefined {
    if (expr.kind === 'placeholder') return { parameter: expr.name };
    return expr.kind === 'constant' && expr.type === type ? { literal: literals.push(expr.text) - 1 } : undefined;
  }

  const key = conjunctsOf(where).map((condition) => {
    if (condition.kind !== 'binary' || condition.operator !== '=') return undefined;
    const { left, right } = condition;
    const [field, value] = left.kind === 'column' ? [fieldOf(left), right] : [fieldOf(right), left];
    const slot = field && isKeyType(field.type) && slotOf(value, field.type.kind === 'utf8' ? 'string' : 'integer');
    return slot ? { field, slot } : undefined;
  });
  const limit = query.limit && slotOf(query.limit, 'integer');
  if (!key.every((part) => part !== undefined)) return undefined;
  if ((query.limit && !limit) || new Set(key.map(({ field }) => field)).size < key.length) return undefined;
  return { key, columns, limit, literals };
}
