import type { Call } from '../../ast.ts';
import { AGGREGATE_FUNCTIONS, SCALAR_FUNCTIONS, VOLATILE_FUNCTIONS } from '../../functions.ts';
import { converted } from '../casts.ts';
import { invalid, type Typed } from '../typed.ts';
import { AGGREGATE_RULES } from './aggregates.ts';
import { ENGINE_RESULT_TYPES } from './engine-results.ts';
import { GENERAL_RULES } from './general.ts';
import { JSON_RULES } from './json.ts';
import { LIST_RULES } from './lists.ts';
import { MATH_RULES } from './math.ts';
import { MODEL_RULES } from './models.ts';
import { NESTED_RULES } from './nested.ts';
import { REGEX_RULES } from './regex.ts';
import { engineCall, fit, type Rule } from './rule.ts';
import { STRING_RULES } from './strings.ts';
import { TIME_RULES } from './times.ts';

/** Spice's functions. Where the engine has one of the same name, it takes the calls that do not fit Spice's. */
export const SPICE_FUNCTIONS: ReadonlyMap<string, Rule> = new Map(
  [
    AGGREGATE_RULES,
    GENERAL_RULES,
    JSON_RULES,
    LIST_RULES,
    MATH_RULES,
    MODEL_RULES,
    NESTED_RULES,
    REGEX_RULES,
    STRING_RULES,
    TIME_RULES,
  ]
    .flatMap(Object.entries)
    .flatMap(([names, rule]) => names.split(' ').map((name) => [name, rule])),
);

const engineHas = (name: string): boolean =>
  [SCALAR_FUNCTIONS, AGGREGATE_FUNCTIONS, VOLATILE_FUNCTIONS].some((names) => names.has(name));

export function applyFunction(call: Call, args: readonly Typed[], orderedBy: () => Typed[] = () => []): Typed {
  const { name, defined } = call;
  if (defined) {
    const { parameters, parts, returns } = defined;
    if (args.length !== parameters.length)
      throw invalid(`${name} takes ${parameters.length} arguments, not ${args.length}.`);
    const given = parameters.map(({ type }, at) => converted(args[at] as Typed, type).expr);
    return { expr: { kind: 'template', name, parts, args: given }, type: returns };
  }
  const rule = SPICE_FUNCTIONS.get(name);
  const fitted = rule && fit(rule, args);
  if (typeof fitted === 'string' && !engineHas(name)) throw invalid(`${name} ${fitted}.`);
  const result = typeof fitted === 'object' ? rule?.body({ call, args: fitted, orderedBy }) : undefined;
  if (result?.expr.kind === 'template') return { ...result, expr: { name, ...result.expr } };
  return result ?? { expr: engineCall({ call, args, orderedBy }, name, args), type: ENGINE_RESULT_TYPES.get(name) };
}
