import { BOOLEAN, FLOAT32, FLOAT64, INT64, sameType } from '../../../contracts/types.ts';
import { engineTypeName } from '../../quote.ts';
import { castAs, computed, decimal, isExactDecimal, numberOf, type SqlType, type Typed, widened } from '../typed.ts';
import { custom, engineCall, formula, native, type Rule, type Rules } from './rule.ts';

const floatFor = (args: readonly Typed[]): SqlType =>
  args.every(({ type }) => type && sameType(type, FLOAT32)) ? FLOAT32 : FLOAT64;

/** Computed in double precision, and given in single if the arguments are. */
const real = (takes: string, sql: string): Rule =>
  custom(takes, (_, { args, call }) => {
    const value = computed(
      FLOAT64,
      sql.replace('#', call.name),
      ...args.map((arg) => (arg.type === FLOAT64 ? arg : castAs(arg, FLOAT64))),
    );
    return floatFor(args) === FLOAT32 ? castAs(value, FLOAT32) : value;
  });

/** A decimal keeps its type, and anything else becomes a float. */
const toWhole: Rule = custom('n|i', ([value, digits], use) => {
  const { type } = value;
  if (!type) return undefined;
  const name = use.call.name.replace('ceiling', 'ceil');
  const places = digits ? ', CAST($2 AS INTEGER)' : '';
  const result = isExactDecimal(type) ? type : floatFor([value]);
  const needsFloat = type.kind === 'int' || (digits && numberOf(digits) === undefined);
  return computed(
    result,
    `CAST(${name}(${needsFloat ? 'CAST($1 AS DOUBLE)' : '$1'}${places}) AS ${engineTypeName(result)})`,
    ...use.args,
  );
});

const round: Rule = custom('n|i', ([value, digits], use) => {
  const { type } = value;
  const places = digits ? numberOf(digits) : 0;
  if (type?.kind !== 'decimal')
    return {
      expr: engineCall(use, 'round', [
        widened(value),
        ...(digits ? [computed(INT64, 'CAST($1 AS INTEGER)', digits)] : []),
      ]),
      type,
    };
  // The engine rounds a decimal only to a constant number of digits.
  if (places === undefined)
    return castAs(
      computed(FLOAT64, 'round(CAST($1 AS DOUBLE), CAST($2 AS INTEGER))', ...use.args),
      type.inexact ? FLOAT64 : type,
    );
  const rounded = {
    expr: engineCall(use, 'round', use.args),
    type: decimal(type.precision, Math.max(0, Math.min(places, type.scale))),
  };
  return type.inexact ? castAs(rounded, FLOAT64) : rounded;
});

export const MATH_RULES: Rules = {
  abs: custom('n', ([value], use) => ({ expr: engineCall(use, 'abs', [widened(value)]), type: value.type })),
  'acos acosh asin asinh atan atanh cbrt cos cosh cot degrees exp ln log10 log2 radians sin sinh tan tanh': real(
    'n',
    '#($1)',
  ),
  sqrt: real('n', "CASE WHEN $1 < 0 THEN error('Cannot take the square root of a negative number') ELSE sqrt($1) END"),
  log: custom('n|n', (_, use) => real('', use.args[1] ? '"/"(ln($2), ln($1))' : 'log10($1)').body(use)),
  atan2: real('nn', 'atan2($1, $2)'),
  nanvl: real('nn', 'CASE WHEN isnan($1) THEN $2 ELSE $1 END'),
  signum: real('n', 'CASE WHEN isnan($1) THEN $1 ELSE CAST(sign($1) AS DOUBLE) END'),
  'power pow': native('nn', FLOAT64),
  'ceil ceiling floor trunc': toWhole,
  round,
  isnan: formula('n', BOOLEAN, 'isnan(CAST($1 AS DOUBLE))'),
  iszero: formula('n', BOOLEAN, '$1 = 0'),
  factorial: formula('i', INT64, 'CAST(factorial(CAST($1 AS INTEGER)) AS BIGINT)'),
  'gcd lcm': native('ii', INT64),
  pi: native('', FLOAT64),
  'random rand': native('', FLOAT64, 'random'),
};
