/*
 * The engine computes a scalar function for a batch of rows without counting its memory or heeding an interrupt. So a
 * function whose cost can be far above the size of its arguments is checked first. Each check wraps an argument, not the
 * call, since the optimiser would compute a constant call even in a branch that is not taken.
 */
import type { Call, Expr } from './ast.ts';
import { partsOf } from './build.ts';
import { factOf } from './slots.ts';

/** A whole batch of values this small needs no counting. */
const SMALL_BYTES = 16 * 1024;
const MAX_COMPARISONS = 100_000_000;
const ITEM_BYTES = 8;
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

const widthIn = (pattern: string): string =>
  sized('$1', `list_sum(CAST(regexp_extract_all($1, '${pattern}', 1) AS DOUBLE[]))`);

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
    printf: [0, widthIn('%[-+ #,.\\d]*?(\\d{5,})')],
    format: [0, widthIn('\\{[^}]*?(\\d{5,})')],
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

/** A reduction may double its value at each step. */
function checkedSteps(call: Call): Expr | undefined {
  const [list, step, ...rest] = call.args;
  if (!list || step?.kind !== 'binary' || step.operator !== '->') return undefined;
  const right: Expr = { kind: 'template', parts: partsOf(sized('$1', bytesOf('$1'))), args: [step.right] };
  const args = [list, { ...step, right }, ...rest];
  return { kind: 'template', parts: partsOf(`${call.name}(${args.map((_, at) => `$${at + 1}`)})`), args };
}

/** A call of one of the engine's costly functions with its check, or undefined if it needs none. */
export function withCostCheck(call: Call): Expr | undefined {
  const { name, args } = call;
  if (/^(list_|array_)?reduce$/.test(name)) return checkedSteps(call);
  const [argument, check] = CHECKS.get(name) ?? [];
  if (!check || (name === 'replace' && isShort(args[2]))) return undefined;
  const parts = partsOf(`${name}(${args.map((_, at) => (at === argument ? check : `$${at + 1}`)).join(', ')})`);
  // The engine explains a call with too few arguments.
  return parts.some((part) => typeof part === 'number' && part >= args.length)
    ? undefined
    : { kind: 'template', parts, args };
}
