import { BOOLEAN, INT64, UTF8 } from '../../../contracts/types.ts';
import { isShort, REPLACED_BY_PATTERN } from '../../costs.ts';
import { unicodePattern } from '../patterns.ts';
import { computed, invalid, listOf, type Typed, text, textOf } from '../typed.ts';
import { custom, type Rules, type Use } from './rule.ts';

const integer = (value: number): Typed => ({
  expr: { kind: 'constant', type: 'integer', text: `${value}` },
  type: INT64,
});

/** The pattern with its flags inside it, since the engine takes only constant ones, and fewer. */
function flagged({ call }: Use, original: Typed, flags: Typed | undefined): Typed {
  const pattern = unicodePattern(original);
  if (!flags) return pattern;
  const written = textOf(flags)?.replaceAll(call.name === 'regexp_replace' ? /g/g : /^$/g, '');
  if (written !== undefined && !/^[imsU]*$/.test(written))
    throw invalid(`${call.name} takes the flags i, m, s and U, and only regexp_replace takes g.`);
  const given = call.name === 'regexp_like' ? "coalesce($2, '')" : '$2';
  if (written === undefined) return computed(UTF8, `'(?' || replace(${given}, 'g', '') || ')' || $1`, pattern, flags);
  return written ? computed(UTF8, `'(?${written})' || $1`, pattern) : pattern;
}

/** Every `(` that is not escaped, in a class, or the start of a `(?` without a name. */
const GROUP_COUNT = `length(regexp_replace($1, '(?s)\\\\.|\\[\\^?\\]?(\\\\.|\\[:\\w+:\\]|[^\\]])*\\]|\\(\\?[^P<]|[^(]', '', 'g'))`;

/** Spice reads `\1`, `$1` and `${1}` as a group, and the engine only the first. */
const REPLACEMENT = `replace(regexp_replace(regexp_replace(regexp_replace(replace($1, '$$', chr(1)), '\\\\([^\\d]|$)', '\\\\\\\\\\1', 'g'),
  '\\$\\{(\\d)\\}', '\\\\\\1', 'g'), '\\$(\\d)', '\\\\\\1', 'g'), chr(1), '$')`;

/** A group that the pattern lacks stands for nothing, where the engine would fail. */
function withSpareGroups(pattern: Typed, replacement: Typed | undefined): Typed {
  const named = (textOf(replacement) ?? '$9').match(/(?<=[\\${])\d/g) ?? [];
  return computed(UTF8, `$1 || '${'()'.repeat(Math.max(0, ...named.map(Number)))}'`, pattern);
}

const fromStart = ({ call }: Use, subject: Typed, start: Typed | undefined): Typed =>
  start
    ? computed(
        UTF8,
        `CASE WHEN $2 < 1 THEN error('${call.name} starts at 1 or later') ELSE substr($1, $2) END`,
        subject,
        start,
      )
    : subject;

export const REGEX_RULES: Rules = {
  regexp_like: custom('ss|s', ([subject, pattern, flags], use) =>
    computed(BOOLEAN, 'regexp_matches($1, $2)', subject, flagged(use, pattern, flags)),
  ),
  regexp_count: custom('ss|is', ([subject, pattern, start, flags], use) =>
    computed(INT64, 'len(regexp_extract_all($1, $2))', fromStart(use, subject, start), flagged(use, pattern, flags)),
  ),
  regexp_match: custom('ss|s', ([subject, pattern, flags], use) => {
    const groups =
      'list_transform(range(least($3, 1), $3 + 1), lambda spice_g: regexp_extract_all($1, $2, CAST(spice_g AS INTEGER))[1])';
    const sql = `CASE WHEN regexp_matches($1, $2) THEN list_filter(${groups}, lambda spice_x: spice_x IS NOT NULL) END`;
    return computed(listOf(UTF8), sql, subject, flagged(use, pattern, flags), computed(INT64, GROUP_COUNT, pattern));
  }),
  regexp_replace: custom('sss|s', ([subject, pattern, replacement, flags], use) => {
    const isPlain = /^[^\\$]*$/.test(textOf(replacement) ?? '$');
    const args = [
      subject,
      isPlain ? flagged(use, pattern, flags) : withSpareGroups(flagged(use, pattern, flags), replacement),
      isPlain ? (replacement as Typed) : computed(UTF8, REPLACEMENT, replacement as Typed),
    ];
    const all = `regexp_replace(${isShort(replacement?.expr) ? '$1' : REPLACED_BY_PATTERN}, $2, $3, 'g')`;
    const sql = `CASE WHEN contains($4, 'g') THEN ${all} ELSE regexp_replace($1, $2, $3) END`;
    const written = flags ? textOf(flags) : '';
    if (written === undefined) return computed(UTF8, sql, ...args, flags as Typed);
    return computed(UTF8, written.includes('g') ? all : 'regexp_replace($1, $2, $3)', ...args);
  }),
  regexp_instr: custom(
    'ss|iisi',
    ([subject, pattern, start, nth = integer(1), flags = text(''), group = integer(0)], use) => {
      // A match and what precedes it are one step, so the steps before the wanted one add up to its place.
      const step = computed(UTF8, "'((?s:.*?))(' || $1 || ')'", flagged(use, pattern, flags));
      const before =
        "length(array_to_string(regexp_extract_all($1, $2)[:$3 - 1], '') || regexp_extract_all($1, $2, 1)[$3])";
      const inside =
        'strpos(regexp_extract_all($1, $2, 2)[$3], regexp_extract_all($1, $2, CAST($4 + 2 AS INTEGER))[$3])';
      const sql = `CASE WHEN $1 || $2 || $3 || $4 IS NOT NULL THEN coalesce(${before} + ${inside} + $5 - 1, 0) END`;
      return computed(INT64, sql, fromStart(use, subject, start), step, nth, group, start ?? integer(1));
    },
  ),
};
