/*
 * The engine computes a scalar function for a batch of rows without counting its memory or heeding an interrupt. So a
 * function whose cost can be far above the size of its arguments is checked first. Each check wraps an argument, not the
 * call, since the optimiser would compute a constant call even in a branch that is not taken.
 */
import type { Call, Expr } from './ast.ts';
import { partsOf } from './build.ts';
import { factOf } from './slots.ts';
import { containsExpr } from './walk.ts';

/** A whole batch of values this small needs no counting. */
const SMALL_BYTES = 16 * 1024;
const MAX_COMPARISONS = 100_000_000;
const ITEM_BYTES = 8;
const TEXT_ITEM_BYTES = 16;
/** A replacement this short grows a text too slowly to matter. */
const SHORT_REPLACEMENT = 2;

/** The function that adds up a batch's sizes, and fails if they pass the limit. */
export const SIZE_CHECK = 'spice_fits';

export const bytesOf = (sql: string): string => `CAST(strlen(CAST(${sql} AS VARCHAR)) AS DOUBLE)`;

/** `value`, once `bytes` is known to fit. `most` is a bound on them that is cheaper to compute. */
export const sized = (value: string, bytes: string, most = bytes): string =>
  `CASE WHEN coalesce(${most}, 0) <= ${SMALL_BYTES} THEN ${value} WHEN ${SIZE_CHECK}(${bytes}) THEN ${value} END`;

/** `value`, once a list of so many items is known to fit. */
export const counted = (value: string, items: string): string =>
  sized(value, `CAST(${items} AS DOUBLE) * ${ITEM_BYTES}`);

const PAIRS = `${bytesOf('$1')} * ${bytesOf('$2')}`;

/** `$1`, for a function that compares each of its characters with each of those of `$2`. */
export const COMPARED = `CASE WHEN ${PAIRS} > ${MAX_COMPARISONS}
  THEN error('The lengths of two compared texts multiply to more than the limit of 100,000,000. Shorten them with left().')
  ELSE $1 END`;

/** `$1`, for `regexp_replace($1, $2, $3, 'g')`. */
export const REPLACED_BY_PATTERN = sized(
  '$1',
  `len(regexp_extract_all($1, $2)) * ${bytesOf('$3')}`,
  `${bytesOf('$1')} * ${bytesOf('$3')}`,
);

/** `text`, for `string_split(text, separator)`. */
export function splitBy(text: string, separator: string): string {
  const cuts = `(strlen(${text}) - strlen(replace(${text}, ${separator}, ''))) / nullif(strlen(${separator}), 0)`;
  return sized(text, `coalesce(${cuts}, strlen(${text})) * ${TEXT_ITEM_BYTES}`, `strlen(${text}) * ${TEXT_ITEM_BYTES}`);
}

/** `$1`, for a function that makes an item of each match of the pattern. Counting is slow, so only a long text is counted. */
export function matchedBy(pattern: string): string {
  const replacedBy = (text: string): string => `strlen(regexp_replace($1, ${pattern}, '${text}', 'g'))`;
  return sized('$1', `coalesce(${replacedBy('x')} - ${replacedBy('')}, 0) * ${TEXT_ITEM_BYTES}`, 'strlen($1)');
}

/** What a format's syntax says of its widths, and of its argument number `spice_n`, as SQL over the format `$1`. */
interface FormatSyntax {
  /** A pattern that captures a written width or precision. */
  readonly width: string;
  /** A pattern for the formats that take a width from an argument, or number their arguments. */
  readonly indirect: string;
  /** A list with an item for each argument in turn, which is `*` for a width. */
  readonly roles: string;
  /** Patterns for the places that name the argument, as a width and as a value. */
  readonly asWidth: string;
  readonly asValue: string;
}

const NESTED_FIELD = `'(\\{[^{}]*)\\{\\}', '\\1*', 'g'`;

const FORMATS: ReadonlyMap<string, FormatSyntax> = new Map(
  Object.entries({
    printf: {
      width: '%[-+ #,.$\\d]*?(\\d{3,})',
      indirect: '[*$]',
      roles: `regexp_extract_all(array_to_string(regexp_extract_all(replace($1, '%%', ''), '%[^a-zA-Z]*[a-zA-Z]'), ''), '[*a-zA-Z]')`,
      asWidth: `'\\*' || spice_n || '\\$'`,
      asValue: `'%' || spice_n || '\\$'`,
    },
    format: {
      width: '\\{[^}]*?(\\d{3,})',
      indirect: '\\{(\\d|[^}]*\\{)',
      roles: `regexp_extract_all(regexp_replace(regexp_replace(translate(replace($1, '{{', ''), '*', ' '), ${NESTED_FIELD}), ${NESTED_FIELD}), '[{*]')`,
      asWidth: `'(:[^{}]*|\\}\\.)\\{' || (spice_n - 1) || '\\}'`,
      asValue: `'\\{' || (spice_n - 1) || '[:}]'`,
    },
  }),
);

/** `$1`, for a format with so many further arguments. */
function formatted({ width, indirect, roles, asWidth, asValue }: FormatSyntax, count: number): string {
  const written = `coalesce(list_sum(CAST(regexp_extract_all($1, '${width}', 1) AS DOUBLE[])), 0)`;
  const values = Array.from({ length: count }, (_, at) => `CAST($${at + 2} AS VARCHAR)`).join(', ');
  const places = (pattern: string): string => `len(regexp_extract_all($1, ${pattern}))`;
  const asWidths = `(CAST(coalesce(${roles}[spice_n], '') = '*' AS INTEGER) + ${places(asWidth)})`;
  const each = `${asWidths} * coalesce(abs(TRY_CAST(spice_v AS DOUBLE)), 0) + ${places(asValue)} * strlen(spice_v)`;
  const given = `list_sum(list_transform(CAST([${values}] AS VARCHAR[]), lambda spice_v, spice_n: ${each}))`;
  return sized('$1', `${written} + coalesce(CASE WHEN regexp_matches($1, '${indirect}') THEN ${given} END, 0)`);
}

/** By function: which argument is wrapped, and the SQL that takes its place. */
const CHECKS: ReadonlyMap<string, readonly [argument: number, sql: string]> = new Map(
  Object.entries({
    repeat: [1, sized('$2', `${bytesOf('$1')} * CAST($2 AS DOUBLE)`)],
    replace: [
      0,
      sized(
        '$1',
        `(${bytesOf('$1')} - strlen(replace($1, $2, ''))) / greatest(strlen($2), 1) * (strlen($3) - strlen($2))`,
        `${bytesOf('$1')} * strlen($3)`,
      ),
    ],
    'lpad rpad bitstring': [1, sized('$2', 'CAST($2 AS DOUBLE)')],
    'list_resize array_resize': [1, counted('$2', '$2')],
    'split str_split string_split': [0, splitBy('$1', '$2')],
    'regexp_extract_all regexp_split_to_array regexp_split_to_table str_split_regex string_split_regex': [
      0,
      matchedBy('$2'),
    ],
    'levenshtein editdist3 jaro_similarity jaro_winkler_similarity': [0, COMPARED],
    // The engine reads a structure by recursion, without the limit that `json_structure` has.
    'from_json from_json_strict json_transform json_transform_strict': [
      1,
      'CASE WHEN json_structure($2) IS NOT NULL THEN $2 END',
    ],
    // It holds a number for each pair of characters.
    damerau_levenshtein: [0, counted('$1', PAIRS)],
  } as const).flatMap(([names, check]) => names.split(' ').map((name) => [name, check] as const)),
);

export const isShort = (expr: Expr | undefined): boolean =>
  expr?.kind === 'constant' && factOf(expr, (text) => (text?.length ?? 0) <= SHORT_REPLACEMENT);

const template = (sql: string, ...args: Expr[]): Expr => ({ kind: 'template', parts: partsOf(sql), args });

type Lambda = Extract<Expr, { kind: 'binary' }>;

const isLambda = (expr: Expr | undefined): expr is Lambda => expr?.kind === 'binary' && expr.operator === '->';

const mayGenerate = (expr: Expr): boolean =>
  isLambda(expr) ||
  (expr.kind === 'call' && (CHECKS.has(expr.name) || FORMATS.has(expr.name))) ||
  (expr.kind === 'template' && expr.parts.some((part) => typeof part === 'string' && part.includes(SIZE_CHECK)));

/** The parts of a lambda's value that are the same for each item. The engine computes them once, and then copies them. */
function copiedBy(body: Expr, parameters: readonly Expr[]): Expr[] {
  if (body.kind === 'namedArgument') return copiedBy(body.value, parameters);
  const names = parameters.map((each) => each.kind === 'column' && each.path[0]?.toLowerCase());
  const varies = (expr: Expr): boolean =>
    isLambda(expr) || (expr.kind === 'column' && names.includes(expr.path[0]?.toLowerCase()));
  if (!containsExpr(body, varies)) return isShort(body) ? [] : [body];
  if (body.kind === 'binary' && body.operator === '||')
    return [body.left, body.right].flatMap((side) => copiedBy(side, parameters));
  const holds = body.kind === 'call' && /^(list_value|struct_pack|row|concat|list_concat)$/.test(body.name);
  return holds ? body.args.flatMap((arg) => copiedBy(arg, parameters)) : [];
}

/**
 * A transform gathers the values of many batches of items in one call. What it copies is counted beforehand. If it
 * generates values, each batch asks the size check, which fails once the process has outgrown its limit.
 */
function checkedTransform({ name }: Call, list: Expr, step: Lambda): Expr | undefined {
  const parameters = step.left.kind === 'call' ? step.left.args : [step.left];
  const copied = copiedBy(step.right, parameters);
  const generates = containsExpr(step.right, mayGenerate);
  if (!generates && copied.length === 0) return undefined;
  const asking = `CASE WHEN ${SIZE_CHECK}(CAST($1 IS NULL AS DOUBLE)) THEN $2 END`;
  const right = generates ? template(asking, parameters[0] as Expr, step.right) : step.right;
  const bytes = copied.map((_, at) => `coalesce(${bytesOf(`$${at + 2}`)}, 0)`).join(' + ');
  const items = bytes
    ? template(sized('$1', `CASE WHEN len($1) > 0 THEN len($1) * (${bytes}) END`), list, ...copied)
    : list;
  return template(`${name}($1, $2)`, items, { ...step, right });
}

/** A reduction may double its value at each step. */
function checkedSteps({ name, args }: Call, step: Lambda): Expr {
  const right = template(sized('$1', bytesOf('$1')), step.right);
  return template(`${name}(${args.map((_, at) => `$${at + 1}`)})`, ...args.with(1, { ...step, right }));
}

/** A call of one of the engine's costly functions with its check, or undefined if it needs none. */
export function withCostCheck(call: Call): Expr | undefined {
  const { name, args } = call;
  const [list, step] = args;
  if (list && isLambda(step)) {
    if (/^(list_|array_)?reduce$/.test(name)) return checkedSteps(call, step);
    if (/^(list_|array_)?(transform|apply)$/.test(name) && args.length === 2) return checkedTransform(call, list, step);
  }
  const syntax = FORMATS.get(name);
  const [argument, check] = syntax ? [0, formatted(syntax, Math.max(0, args.length - 1))] : (CHECKS.get(name) ?? []);
  if (!check || (name === 'replace' && isShort(args[2]))) return undefined;
  const parts = partsOf(`${name}(${args.map((_, at) => (at === argument ? check : `$${at + 1}`)).join(', ')})`);
  // The engine explains a call with too few arguments.
  return parts.some((part) => typeof part === 'number' && part >= args.length)
    ? undefined
    : { kind: 'template', parts, args };
}
