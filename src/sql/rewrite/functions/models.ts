import { FLOAT32, UTF8 } from '../../../contracts/types.ts';
import type { Call, Expr } from '../../ast.ts';
import { call, integerConstant, NULL, oneRow } from '../../build.ts';
import { containsExpr } from '../../walk.ts';
import { castAs, invalid, itemOf, listOf, type SqlType, type Typed } from '../typed.ts';
import { custom, type Rules } from './rule.ts';

/** The engine's functions behind `ai()` and `embed()`. The first argument is the run's number, which the executor fills in. */
export const MODEL_CALLS = { chat: 'spice_ai', embed: 'spice_embed', embedEach: 'spice_embed_each' } as const;

const NAMES: ReadonlySet<string> = new Set(Object.values(MODEL_CALLS));

export const isModelCall = (expr: Expr): expr is Call => expr.kind === 'call' && NAMES.has(expr.name);

function modelCall(name: string, input: Typed, model: Typed | undefined, type: SqlType | undefined): Typed {
  const expr = call(name, integerConstant(0), input.expr, castAs(model ?? { expr: NULL, type: UTF8 }, UTF8).expr);
  const varies = containsExpr(
    expr,
    (part) => part.kind === 'column' || 'query' in part || (part.kind === 'call' && part.args.length === 0),
  );
  // The engine evaluates a subquery once, and a volatile function for every row.
  return { expr: varies ? expr : { kind: 'subquery', query: oneRow([{ expr, alias: undefined }]) }, type };
}

export const MODEL_RULES: Rules = {
  ai: custom('s|s', ([message, model]) => modelCall(MODEL_CALLS.chat, castAs(message, UTF8), model, UTF8)),
  embed: custom('x|s', ([input, model]) => {
    const item = itemOf(input.type);
    const vector = listOf(FLOAT32);
    if (!/^(utf8|null)$/.test((item ?? input.type ?? UTF8).kind))
      throw invalid('embed takes a text, or a list of texts.');
    return item
      ? modelCall(MODEL_CALLS.embedEach, castAs(input, { kind: 'list', item: UTF8 }), model, listOf(vector))
      : modelCall(MODEL_CALLS.embed, castAs(input, UTF8), model, vector);
  }),
};
