// Aggregate and window functions.
import { BOOLEAN, FLOAT32, FLOAT64, INT64, UINT64, UTF8 } from '../../../contracts/types.ts';
import type { Expr } from '../../ast.ts';
import { IGNORING_NULLS } from '../../parse/respell.ts';
import { converted } from '../casts.ts';
import { averageType, quotient } from '../decimals.ts';
import { withinGrowth } from '../growth.ts';
import {
  castAs,
  computed,
  decimal,
  invalid,
  isExactDecimal,
  itemOf,
  listOf,
  numberOf,
  type SqlType,
  type Typed,
  widened,
} from '../typed.ts';
import { custom, engineCall, firstType, fit, native, type Rule, type Rules, type Use } from './rule.ts';

const SUM_DIGITS = 10;
const SAMPLE_ROWS = 100_000;
const WEIGHTED_SAMPLE_ROWS = 10_000;

const over = (use: Use, name: string, type: SqlType | undefined, ...args: Typed[]): Typed => ({
  expr: engineCall(use, name, args),
  type,
});
const unordered = (use: Use): Use => ({ ...use, call: { ...use.call, orderBy: [] } });

function sumType(type: SqlType | undefined): SqlType | undefined {
  if (type?.kind === 'decimal') return decimal(type.precision + SUM_DIGITS, type.scale, type.inexact);
  return type?.kind === 'int' ? { ...type, bits: 64 } : type?.kind === 'float' ? FLOAT64 : undefined;
}

const INTERVAL_FIELDS = [
  'year($1) * 12 + month($1)',
  'day($1)',
  'hour($1) * 3600000000 + minute($1) * 60000000 + microsecond($1)',
];

/** The engine has no sum of intervals, so each field is summed by itself. */
function sumOfIntervals(value: Typed, use: Use): Typed {
  if (use.call.distinct) throw invalid('sum(DISTINCT ...) cannot take intervals. Make them distinct in a subquery.');
  if (value.type?.duration) {
    const total = over(use, 'sum', undefined, computed(INT64, 'epoch_us($1)', value));
    return computed(value.type, 'make_timestamp(CAST($1 AS BIGINT)) - make_timestamp(0)', total);
  }
  const sums = INTERVAL_FIELDS.map((sql) => over(use, 'sum', undefined, computed(INT64, sql, value)));
  const sql = 'to_months(CAST($1 AS INTEGER)) + to_days(CAST($2 AS INTEGER)) + to_microseconds(CAST($3 AS BIGINT))';
  return computed(value.type, sql, ...sums);
}

const sumOfNumbers: Rule = custom('n', ([value], use) => {
  const total = over(use, 'sum', sumType(value.type), value);
  // The engine sums in 128 bits, which would be read as signed.
  return value.type?.kind === 'int' && value.type.bits === 64 && !value.type.signed ? castAs(total, UINT64) : total;
});

const averageOfNumbers: Rule = custom('n', ([value], use) => {
  const { type } = value;
  if (!isExactDecimal(type)) return over(use, 'avg', type && FLOAT64, value);
  return quotient(over(use, 'sum', sumType(type), value), over(use, 'count', INT64, value), averageType(type));
});

const orIntervals = (ofNumbers: Rule, ofIntervals: (value: Typed, use: Use) => Typed): Rule =>
  custom('x', ([value], use) => {
    if (value.type?.kind === 'interval') return ofIntervals(value, use);
    const args = fit(ofNumbers, use.args);
    return typeof args === 'string' ? undefined : ofNumbers.body({ ...use, args });
  });

const floatFor = ({ type }: Typed): SqlType => (type?.kind === 'float' && type.bits === 32 ? FLOAT32 : FLOAT64);

const median: Rule = custom('n', ([value], use) => {
  const { type } = value;
  const keepsType = !type || isExactDecimal(type);
  return keepsType
    ? over(use, 'median', type, value)
    : over(use, 'median', floatFor(value), castAs(value, floatFor(value)));
});

/** The ordered value and the other arguments, from `f(p) WITHIN GROUP (ORDER BY x)` or from `f(x, p)`. */
function withinGroup(use: Use): { value: Typed; rest: Typed[]; descending: boolean } {
  const [value, ...rest] = [...use.orderedBy().slice(0, 1), ...use.args] as [Typed, ...Typed[]];
  return { value, rest, descending: use.call.orderBy?.[0]?.descending ?? false };
}

function fractionOf(use: Use, given: Typed | undefined, descending: boolean): Typed {
  const fraction = numberOf(given);
  if (fraction === undefined || fraction < 0 || fraction > 1)
    throw invalid(`${use.call.name} needs its percentile as a constant from 0 to 1.`);
  return { expr: { kind: 'constant', type: 'double', text: `${descending ? 1 - fraction : fraction}` }, type: FLOAT64 };
}

const percentile: Rule = custom('x|xx', (_, use) => {
  const { value, rest, descending } = withinGroup(use);
  const isEnginesOwn =
    use.call.name === 'quantile_cont' && (itemOf(rest[0]?.type) || /^(date|time)/.test(value.type?.kind ?? ''));
  if (isEnginesOwn) return undefined;
  return over(
    unordered(use),
    'quantile_cont',
    floatFor(value),
    castAs(value, floatFor(value)),
    fractionOf(use, rest[0], descending),
  );
});

/** Exact up to the size of the sample. Above it, the values with the highest random numbers stand for all. */
function sampledQuantile(use: Use, value: Typed, fraction: Typed, quantile: string): Typed {
  if (use.call.over || use.call.distinct) return over(unordered(use), quantile, value.type, value, fraction);
  const sample = over(
    unordered(use),
    'arg_max',
    undefined,
    value,
    computed(FLOAT64, 'random()'),
    computed(INT64, `${SAMPLE_ROWS}`),
  );
  return computed(value.type, `list_aggregate($1, '${quantile}', $2)`, sample, fraction);
}

const approximatePercentile: Rule = custom('x|xx', (_, use) => {
  const { value, rest, descending } = withinGroup(use);
  return sampledQuantile(use, castAs(value, floatFor(value)), fractionOf(use, rest[0], descending), 'quantile_cont');
});

const approximateMedian: Rule = custom('n', ([value], use) =>
  sampledQuantile(use, castAs(value, floatFor(value)), computed(FLOAT64, '0.5'), 'quantile_cont'),
);

/** Priority sampling: a row's chance to be kept grows with its weight. */
const weightedPercentile: Rule = custom('xx|xx', (_, use) => {
  const { value, rest, descending } = withinGroup(use);
  const point = computed(
    undefined,
    'CASE WHEN $1 IS NOT NULL AND $2 > 0 THEN [CAST($2 AS DOUBLE) / (1 - random()), CAST($1 AS DOUBLE), CAST($2 AS DOUBLE)] END',
    value,
    rest[0] as Typed,
  );
  return computed(
    FLOAT64,
    `spice_weighted_percentile($1, $2, ${WEIGHTED_SAMPLE_ROWS})`,
    over(unordered(use), 'max', undefined, point, computed(INT64, `${WEIGHTED_SAMPLE_ROWS + 1}`)),
    fractionOf(use, rest[1], descending),
  );
});

/** As a window function, or as the engine's aggregate for the same. */
const positional = (aggregate: string): Rule =>
  custom('x', ([value], use) => over(use, use.call.over ? use.call.name : aggregate, value.type, widened(value)));

const ignoringNulls = (aggregate: string, typeOf: (value: Typed) => SqlType | undefined): Rule =>
  custom('x', ([value], use) => {
    const present: Expr = { kind: 'postfix', operator: 'IS NOT NULL', operand: withinGrowth(value.expr) };
    const filter: Expr = use.call.filter
      ? { kind: 'logical', operator: 'AND', operands: [use.call.filter, present] }
      : present;
    return over({ ...use, call: { ...use.call, filter } }, aggregate, typeOf(value), widened(value));
  });

/** The engine gives NaN where there is no answer. */
const statistic = (name?: string): Rule =>
  custom('nn', (_, use) =>
    computed(FLOAT64, "nullif($1, 'nan'::DOUBLE)", over(use, name ?? use.call.name, FLOAT64, ...use.args)),
  );

const keepsType: Rule = custom('x', ([value], use) => over(use, use.call.name, value.type, widened(value)));

export const AGGREGATE_RULES: Rules = {
  count: custom('|x+', (_, use) => {
    const { args } = use;
    if (args.length < 2) return over(use, 'count', INT64, ...args);
    const slots = args.map((_, at) => `$${at + 1}`);
    return over(
      use,
      'count',
      INT64,
      computed(undefined, `CASE WHEN ${slots.join(' IS NOT NULL AND ')} IS NOT NULL THEN row(${slots}) END`, ...args),
    );
  }),
  sum: orIntervals(sumOfNumbers, sumOfIntervals),
  'avg mean': orIntervals(averageOfNumbers, (value, use) => over(use, 'avg', value.type, value)),
  'min max any_value bit_and bit_or bit_xor': keepsType,
  'bool_and bool_or': native('x', BOOLEAN),
  median,
  approx_median: approximateMedian,
  'percentile_cont quantile_cont': percentile,
  approx_percentile_cont: approximatePercentile,
  // The engine's own reserves a whole sample for each group, outside its memory limit.
  reservoir_quantile: custom('xx|i', ([value, fraction], use) =>
    sampledQuantile(use, { ...value, type: undefined }, fraction, 'quantile_disc'),
  ),
  approx_percentile_cont_with_weight: weightedPercentile,
  approx_distinct: custom('x', ([value], use) =>
    over({ ...use, call: { ...use.call, distinct: true } }, 'count', UINT64, value),
  ),
  array_agg: custom('x', ([value], use) => over(use, 'array_agg', listOf(value.type), widened(value))),
  string_agg: custom('x|s', ([value, separator], use) =>
    over(use, 'string_agg', UTF8, value, ...(separator ? [computed(UTF8, "coalesce($1, '')", separator)] : [])),
  ),
  'stddev stddev_samp': native('n', FLOAT64, 'stddev_samp'),
  stddev_pop: native('n', FLOAT64),
  'var var_samp var_sample': native('n', FLOAT64, 'var_samp'),
  'var_pop var_population': native('n', FLOAT64, 'var_pop'),
  'covar covar_samp': native('nn', FLOAT64, 'covar_samp'),
  'covar_pop regr_avgx regr_avgy regr_sxx regr_sxy regr_syy': native('nn', FLOAT64),
  'corr regr_intercept regr_r2 regr_slope': statistic(),
  regr_count: custom('nn', (_, use) => ({
    ...castAs(over(use, 'regr_count', INT64, ...use.args), INT64),
    type: UINT64,
  })),
  first_value: positional('first'),
  last_value: positional('last'),
  [`first_value${IGNORING_NULLS}`]: ignoringNulls('first', firstType),
  [`last_value${IGNORING_NULLS}`]: ignoringNulls('last', firstType),
  [`array_agg${IGNORING_NULLS}`]: ignoringNulls('array_agg', (value) => listOf(value.type)),
  nth_value: custom('xi', ([value, place], use) => {
    const { over: window } = use.call;
    const position = numberOf(place) ?? 1;
    if (window && position === -1) return over(use, 'last_value', value.type, widened(value));
    if (window && position >= 0) return over(use, 'nth_value', value.type, widened(value), place);
    // The engine's own cannot count from the end.
    const whole = { ...use, call: { ...use.call, over: window && { ...window, ignoreNulls: false } } };
    const items = window?.ignoreNulls ? 'list_filter($1, lambda spice_x: spice_x IS NOT NULL)' : '$1';
    return computed(value.type, `${items}[$2]`, over(whole, 'list', undefined, widened(value)), place);
  }),
  'lag lead': custom('x|ix', ([given, offset, otherwise], use) => {
    const value = otherwise && given.type?.inexact ? castAs(given, FLOAT64) : given;
    const fallback =
      otherwise && value.type && value.type.kind !== 'null' ? converted(otherwise, value.type) : otherwise;
    return over(
      use,
      use.call.name,
      value.type,
      widened(value),
      ...[offset, fallback].filter((arg) => arg !== undefined),
    );
  }),
  'row_number rank dense_rank': native('', UINT64),
  ntile: native('i', UINT64),
  'cume_dist percent_rank': native('', FLOAT64),
};
