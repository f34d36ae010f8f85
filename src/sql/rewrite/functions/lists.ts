import { BOOLEAN, DATE, FLOAT64, INT64, UINT64, UTF8 } from '../../../contracts/types.ts';
import { bytesOf, counted, sized, splitBy } from '../../costs.ts';
import { asText } from '../casts.ts';
import { unified } from '../coercion.ts';
import {
  castAs,
  commonType,
  computed,
  invalid,
  itemOf,
  listOf,
  type SqlType,
  type Typed,
  template,
  widened,
} from '../typed.ts';
import { constantText, custom, engineCall, firstType, formula, native, type Rule, type Rules } from './rule.ts';

const item = (list: Typed | undefined): SqlType | undefined => itemOf(list?.type);
const joinedType = (...lists: Typed[]): SqlType | undefined => lists.map(firstType).reduce(commonType);
const depthOf = (type: SqlType | undefined): number => (type && 'item' in type ? 1 + depthOf(type.item) : 0);

const DOUBLES = listOf(FLOAT64) as SqlType;
const PLACES = 'list_filter(range(1, len($1) + 1), lambda spice_p: $1[spice_p] IS NOT DISTINCT FROM $2)';
const unlessNull = (...args: number[]): string =>
  `CASE WHEN ${args.map((at) => `$${at} IS NOT NULL`).join(' AND ')} THEN`;

/** In the order of first appearance, with one NULL if there is any. */
const distinct = (list: string, condition = 'true'): string =>
  `list_filter(${list}, lambda spice_x, spice_i: list_position(${list}, spice_x) = spice_i AND ${condition})`;

const removing = (takes: string, count: string): Rule =>
  formula(
    takes,
    firstType,
    `${unlessNull(2)} CASE WHEN ${count} IS NOT NULL THEN list_filter($1, lambda spice_x, spice_i: NOT list_contains(${PLACES}[:greatest(${count}, 0)], spice_i)) END END`,
  );

const replacing = (takes: string, count: string): Rule =>
  formula(
    takes,
    firstType,
    `CASE WHEN ${count} IS NOT NULL THEN list_transform($1, lambda spice_x, spice_i: CASE WHEN list_contains(${PLACES}[:greatest(${count}, 0)], spice_i) THEN $3 ELSE spice_x END) END`,
  );

/** Arithmetic over lists of numbers, in double precision. */
const vector = (takes: string, returns: SqlType, sql: string): Rule =>
  custom(takes, (_, { args, call }) => {
    const refusal = `error('${call.name} needs two lists of the same length')`;
    const checked = takes === 'll' ? `CASE WHEN len($1) <> len($2) THEN ${refusal} ELSE ${sql} END` : sql;
    return computed(returns, checked, ...args.map((arg, at) => castAs(arg, takes[at] === 'l' ? DOUBLES : FLOAT64)));
  });

const whole = (...args: number[]): string =>
  `CASE WHEN ${args.map((at) => `list_count($${at}) = len($${at})`).join(' AND ')} THEN`;
const NORM = 'sqrt(list_inner_product($1, $1))';

const appending = (listAt: number, name: string): Rule =>
  custom(listAt === 0 ? 'lx' : 'xl', (args, use) => {
    const [list, element] = (listAt === 0 ? args : args.toReversed()) as [Typed, Typed];
    const isUntypedNull = list.expr.kind === 'cast' && list.expr.operand.kind === 'constant';
    if (isUntypedNull) return computed(listOf(element.type), '[$1]', widened(element));
    return { expr: engineCall(use, name, use.args.map(widened)), type: listOf(commonType(item(list), element.type)) };
  });

const series: Rule = custom('x|xx', ([first], use) => {
  const type = first.type?.kind === 'null' ? INT64 : first.type;
  const args = type?.kind === 'int' ? use.args.map((arg) => castAs(arg, INT64)) : use.args;
  const isOfTimes = /^(date|time)/.test(type?.kind ?? '') || args[2]?.type?.kind === 'interval';
  const [start, stop, step] = args.map((_, at) => (isOfTimes ? `epoch($${at + 1})` : `CAST($${at + 1} AS DOUBLE)`));
  const items = `(${stop ? `${stop} - ` : ''}${start}) / nullif(${step ?? 1}, 0)`;
  const checked = args.map((_, at) => (at === 0 ? counted('$1', items) : `$${at + 1}`));
  const made = {
    expr: template(`${use.call.name}(${checked})`, ...args),
    type: listOf(type?.kind === 'int' ? INT64 : type),
  };
  return type?.kind === 'date' ? castAs(made, listOf(DATE) as SqlType) : made;
});

const sort: Rule = custom('l|ss', ([list, order, nulls], use) => {
  const direction = order ? constantText(use, order, 'order') : 'ASC';
  const place = nulls ? constantText(use, nulls, 'order') : 'NULLS FIRST';
  if (!/^(asc|desc) nulls (first|last)$/i.test(`${direction} ${place}`))
    throw invalid(`${use.call.name} takes 'ASC' or 'DESC', and 'NULLS FIRST' or 'NULLS LAST'.`);
  return computed(list.type, `list_sort($1, '${direction}', '${place}')`, list);
});

const flattened = (list: Typed): string =>
  `${'flatten('.repeat(Math.max(0, depthOf(list.type) - 1))}$1${')'.repeat(Math.max(0, depthOf(list.type) - 1))}`;
const dimensions = (list: Typed): string =>
  `[${Array.from({ length: Math.max(1, depthOf(list.type)) }, (_, at) => `len($1${'[1]'.repeat(at)})`)}]`;

/** Unlike a cast, this prints a whole float without a point, and any float without an exponent. */
const itemText = (element: Typed): Typed =>
  element.type?.kind === 'float' || element.type?.inexact
    ? computed(
        UTF8,
        "CASE WHEN contains($1, 'e') THEN spice_without_exponent($1) ELSE regexp_replace($1, '\\.0$', '') END",
        asText(element),
      )
    : asText(element);

const BY_SUFFIX: Rules = {
  'append push_back': appending(0, 'list_append'),
  'prepend push_front': appending(1, 'list_prepend'),
  'concat cat': custom('l+', (_, use) =>
    computed(
      joinedType(...use.args),
      `CASE WHEN coalesce(${use.args.map((_, at) => `len($${at + 1})`)}) IS NOT NULL THEN list_concat(${use.args.map((_, at) => `$${at + 1}`)}) END`,
      ...use.args,
    ),
  ),
  any_value: formula('l', item, 'list_filter($1, lambda spice_x: spice_x IS NOT NULL)[1]'),
  compact: formula('l', firstType, 'list_filter($1, lambda spice_x: spice_x IS NOT NULL)'),
  'has contains': native('lx', BOOLEAN, 'list_contains'),
  has_all: formula(
    'll',
    BOOLEAN,
    `${unlessNull(1)} list_has_all($1, $2) AND (list_count($2) = len($2) OR list_count($1) < len($1)) END`,
  ),
  has_any: formula(
    'll',
    BOOLEAN,
    `${unlessNull(1, 2)} list_has_any($1, $2) OR (list_count($2) < len($2) AND list_count($1) < len($1)) END`,
  ),
  dims: custom('l', ([list]) =>
    computed(listOf(UINT64), `CASE WHEN len($1) > 0 THEN CAST(${dimensions(list)} AS UBIGINT[]) END`, list),
  ),
  ndims: formula(
    'l',
    UINT64,
    `${unlessNull(1)} len(regexp_extract_all(regexp_extract(typeof($1), '(\\[\\d*\\])*$'), '\\[')) END`,
  ),
  length: custom('l|i', ([list, dimension]) =>
    dimension
      ? computed(UINT64, `${dimensions(list)}[CASE WHEN $2 > 0 THEN $2 END]`, list, dimension)
      : computed(UINT64, 'len($1)', list),
  ),
  distinct: formula('l', firstType, distinct('$1')),
  union: formula('ll', joinedType, `${unlessNull(1, 2)} ${distinct('list_concat($1, $2)')} END`),
  intersect: formula(
    'll',
    joinedType,
    `${unlessNull(2)} ${distinct('$1', 'list_position($2, spice_x) IS NOT NULL')} END`,
  ),
  except: formula('ll', firstType, `${unlessNull(2)} ${distinct('$1', 'list_position($2, spice_x) IS NULL')} END`),
  'element extract': native('li', item, 'list_extract'),
  empty: formula('l', BOOLEAN, 'len($1) = 0'),
  'position indexof': formula('lx|i', UINT64, 'list_position($1[$3:], $2) + CAST($3 AS BIGINT) - 1', '1'),
  positions: formula('lx', listOf(UINT64) as SqlType, `CAST(${PLACES} AS UBIGINT[])`),
  'to_string join': custom('ls|s', ([list, separator, filler]) => {
    const element = {
      expr: { kind: 'column', path: ['spice_x'] },
      type: depthOf(list.type) === 1 ? item(list) : undefined,
    } as const;
    const texts = `list_transform(${flattened(list)}, lambda spice_x: coalesce(CAST(spice_x AS VARCHAR), ${filler ? '$3' : 'NULL'}))`;
    // The engine joins only by a constant, so each item gets the separator before it, and the first is cut off.
    const separated = `list_transform(${sized(texts, `len(${flattened(list)}) * ${bytesOf('$2')}`)}, lambda spice_x: $2 || spice_x)`;
    const sql = `${unlessNull(1, 2)} coalesce(substr(list_aggregate(${separated}, 'string_agg', ''), length($2) + 1), '') END`;
    const printed: Typed = element.type
      ? {
          expr: {
            kind: 'call',
            name: 'list_transform',
            args: [list.expr, { kind: 'binary', operator: '->', left: element.expr, right: itemText(element).expr }],
          },
          type: listOf(UTF8),
        }
      : list;
    return computed(UTF8, sql, printed, separator, ...(filler ? [filler] : []));
  }),
  max: native('l', item, 'list_max'),
  min: native('l', item, 'list_min'),
  pop_back: formula('l', firstType, '$1[:-2]'),
  pop_front: formula('l', firstType, '$1[2:]'),
  remove: removing('lx', '1'),
  remove_n: removing('lxi', '$3'),
  remove_all: formula(
    'lx',
    firstType,
    `${unlessNull(2)} list_filter($1, lambda spice_x: spice_x IS DISTINCT FROM $2) END`,
  ),
  replace: replacing('lxx', '1'),
  replace_n: replacing('lxxi', '$4'),
  replace_all: formula(
    'lxx',
    firstType,
    'list_transform($1, lambda spice_x: CASE WHEN spice_x IS NOT DISTINCT FROM $2 THEN $3 ELSE spice_x END)',
  ),
  repeat: custom('xi', ([value, count]) =>
    computed(
      listOf(value.type),
      `list_transform(range(${sized('$2', `$2 * (8 + coalesce(${bytesOf('$1')}, 0))`)}), lambda spice_x: $1)`,
      widened(value),
      count,
    ),
  ),
  resize: formula('li|x', firstType, `${unlessNull(1, 2)} list_resize($1, ${counted('$2', '$2')}, $3) END`, 'NULL'),
  reverse: native('l', firstType, 'list_reverse'),
  slice: formula('lii|i', firstType, 'list_slice($1, $2, $3, $4)', '1'),
  sort,
  sum: vector('l', FLOAT64, 'list_sum($1)'),
  avg: vector('l', FLOAT64, 'list_avg($1)'),
  product: vector('l', FLOAT64, 'list_product($1)'),
  add: vector('ll', DOUBLES, `${unlessNull(2)} list_transform($1, lambda spice_x, spice_i: spice_x + $2[spice_i]) END`),
  subtract: vector(
    'll',
    DOUBLES,
    `${unlessNull(2)} list_transform($1, lambda spice_x, spice_i: spice_x - $2[spice_i]) END`,
  ),
  scale: vector('ln', DOUBLES, `${unlessNull(2)} list_transform($1, lambda spice_x: spice_x * $2) END`),
  normalize: vector(
    'l',
    DOUBLES,
    `${whole(1)} CASE WHEN len($1) = 0 OR ${NORM} > 0 THEN list_transform([${NORM}], lambda spice_n: list_transform($1, lambda spice_x: spice_x / spice_n))[1] END END`,
  ),
  distance: vector('ll', FLOAT64, `${whole(1, 2)} list_distance($1, $2) END`),
};

export const LIST_RULES: Rules = {
  ...Object.fromEntries(
    Object.entries(BY_SUFFIX).map(([names, rule]) => [names.replace(/\w+/g, 'array_$& list_$&'), rule]),
  ),
  'make_array make_list list_value': custom('|x+', (_, use) => {
    const { values, type } = unified(use.args);
    return { expr: engineCall(use, 'list_value', values), type: listOf(type) };
  }),
  empty: BY_SUFFIX.empty as Rule,
  arrays_overlap: BY_SUFFIX.has_any as Rule,
  'arrays_zip list_zip': custom('l+', (_, { args }) => {
    const fields = args.map((_, at) => `"${at + 1}" := $${at + 1}[spice_i]`);
    return computed(
      undefined,
      `list_transform(range(1, greatest(${args.map((_, at) => `len($${at + 1})`)}) + 1), lambda spice_i: struct_pack(${fields}))`,
      ...args,
    );
  }),
  cardinality: custom('x', ([value]) =>
    computed(
      UINT64,
      value.type?.kind === 'map' ? 'CAST(cardinality($1) AS BIGINT)' : `len(${flattened(value)})`,
      value,
    ),
  ),
  flatten: custom('l', ([list], use) =>
    depthOf(list.type) === 1 ? list : { expr: engineCall(use, 'flatten', [list]), type: item(list) },
  ),
  'range generate_series': series,
  'inner_product dot_product': vector('ll', FLOAT64, `${whole(1, 2)} list_inner_product($1, $2) END`),
  // Spice's own, which runs from 0 to 1.
  cosine_distance: vector(
    'll',
    FLOAT64,
    `${whole(1, 2)} CASE WHEN ${NORM} * list_inner_product($2, $2) > 0 THEN list_cosine_distance($1, $2) / 2 END END`,
  ),
  'string_to_array string_to_list': formula(
    'ss|s',
    listOf(UTF8) as SqlType,
    `list_transform(CASE WHEN $1 = '' THEN [] WHEN $2 = '' AND $1 IS NOT NULL THEN [$1] ELSE string_split(${splitBy('$1', '$2')}, coalesce($2, '')) END, lambda spice_x: nullif(spice_x, $3))`,
    'NULL',
  ),
  unnest: custom('x', ([value], use) => ({ expr: engineCall(use, 'unnest', use.args), type: item(value) })),
};
