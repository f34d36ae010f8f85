import type { Call } from '../../ast.ts';
import { AGGREGATE_FUNCTIONS, SCALAR_FUNCTIONS, VOLATILE_FUNCTIONS } from '../../functions.ts';
import { converted } from '../casts.ts';
import { invalid, type Typed } from '../typed.ts';
import { wallClock } from '../zones.ts';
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

/** The functions that take their arguments by name too. */
const PARAMETER_NAMES = new Map(
  Object.entries({
    'substr substring': ['str', 'start_pos', 'length'],
    'lag lead': ['expr', 'offset', 'default'],
    corr: ['y', 'x'],
    'percentile_cont quantile_cont': ['expr', 'percentile'],
  }).flatMap(([functions, names]) => functions.split(' ').map((name) => [name, names])),
);

function inOrder(name: string, args: readonly Typed[]): readonly Typed[] {
  const names = PARAMETER_NAMES.get(name);
  if (!names) return args;
  const ordered: Typed[] = [];
  for (const [at, arg] of args.entries()) {
    const { expr } = arg;
    const place = expr.kind === 'namedArgument' ? names.indexOf(expr.name) : at;
    if (place < 0 || place >= args.length || ordered[place])
      throw invalid(
        `${name} takes the arguments ${names.join(', ')}, each once, and can leave out only the last ones.`,
      );
    ordered[place] = expr.kind === 'namedArgument' ? { ...arg, expr: expr.value } : arg;
  }
  return ordered;
}

export function applyFunction(call: Call, written: readonly Typed[], orderedBy: () => Typed[] = () => []): Typed {
  const { name, defined } = call;
  const args = inOrder(name, written);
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
  if (result) return result;
  // The engine's functions know no zone but UTC.
  const local = SCALAR_FUNCTIONS.has(name) && !name.startsWith('epoch') ? args.map(wallClock) : args;
  return { expr: engineCall({ call, args, orderedBy }, name, local), type: ENGINE_RESULT_TYPES.get(name) };
}
