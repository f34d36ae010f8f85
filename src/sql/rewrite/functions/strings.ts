import { BINARY, BOOLEAN, INT32, UTF8 } from '../../../contracts/types.ts';
import { COMPARED, matchedBy, sized, splitBy } from '../../costs.ts';
import { binary } from '../arithmetic.ts';
import { asBytes, asText } from '../casts.ts';
import { computed, invalid, numberOf, type Typed, text } from '../typed.ts';
import { constantText, custom, engineCall, formula, native, type Rule, type Rules } from './rule.ts';

const FIELDS = `string_split(${splitBy('$1', '$2')}, $2)`;
const WORD_OR_GAP = "'[\\pL\\pN]+|[^\\pL\\pN]+'";

const atLeast = (floor: number, sql: string): string => `CASE WHEN ${sql} < ${floor} THEN ${floor} ELSE ${sql} END`;

/** Positions before the first character count, where the engine would take them from the end. */
const substr: Rule = custom('si|i', ([, start, length], use) => {
  const isPlain = (numberOf(start) ?? 0) >= 1 && (!length || (numberOf(length) ?? -1) >= 0);
  if (isPlain) return { expr: engineCall(use, 'substr', use.args), type: UTF8 };
  const count = `CASE WHEN $3 < 0 THEN error('substr cannot take a negative length') ELSE ${atLeast(0, `$2 + $3 - ${atLeast(1, '$2')}`)} END`;
  return computed(UTF8, `substr($1, ${atLeast(1, '$2')}${length ? `, ${count}` : ''})`, ...use.args);
});

/** Spice's `concat` is NULL when any argument is. The engine's skips NULLs, but its `||` does not. */
const concat: Rule = custom('|x+', (_, { args }) =>
  (args.length > 0 ? args.map(asText) : [text('')]).reduce((left, right) => ({
    expr: binary('||', left, right),
    type: UTF8,
  })),
);

const padded = (name: string): Rule =>
  formula(
    'si|s',
    UTF8,
    `CASE WHEN $3 = '' THEN left($1, ${atLeast(0, '$2')}) ELSE ${name}($1, CAST(${sized('$2', 'CAST($2 AS DOUBLE)')} AS INTEGER), $3) END`,
    "' '",
  );

function digest(value: Typed, algorithm: Typed): Typed {
  return computed(BINARY, 'spice_digest($1, $2)', asBytes(value), algorithm);
}

const ENCODINGS: Readonly<Record<string, readonly [encode: string, decode: string]>> = {
  hex: ['lower(hex($1))', 'unhex(decode($1))'],
  base64: [
    "rtrim(to_base64($1), '=')",
    "from_base64(rpad(decode($1), CAST((octet_length($1) + 3) // 4 * 4 AS INTEGER), '='))",
  ],
  base64pad: ['to_base64($1)', 'from_base64(decode($1))'],
};

const coded: Rule = custom('xs', ([value, format], use) => {
  const name = constantText(use, format, 'format');
  const [encode, decode] = Object.hasOwn(ENCODINGS, name) ? (ENCODINGS[name] as [string, string]) : [];
  if (!encode || !decode) throw invalid(`${use.call.name} takes the format ${Object.keys(ENCODINGS).join(', ')}.`);
  return use.call.name === 'encode' ? computed(UTF8, encode, asBytes(value)) : computed(BINARY, decode, asBytes(value));
});

export const STRING_RULES: Rules = {
  ascii: formula('s', INT32, "CASE WHEN $1 = '' THEN 0 ELSE unicode($1) END"),
  bit_length: native('s', INT32),
  octet_length: native('s', INT32, 'strlen'),
  'character_length char_length length': native('s', INT32, 'length'),
  'btrim trim': formula('s|s', UTF8, 'trim($1, $2)', "' '"),
  ltrim: formula('s|s', UTF8, 'ltrim($1, $2)', "' '"),
  rtrim: formula('s|s', UTF8, 'rtrim($1, $2)', "' '"),
  chr: formula('i', UTF8, 'chr(CAST($1 AS INTEGER))'),
  concat,
  concat_ws: custom('sx+', (_, use) => ({ expr: engineCall(use, 'concat_ws', use.args.map(asText)), type: UTF8 })),
  'contains starts_with ends_with': native('ss', BOOLEAN),
  'strpos instr position': native('ss', INT32, 'strpos'),
  find_in_set: formula(
    'ss',
    INT32,
    `CASE WHEN $1 || $2 IS NOT NULL THEN coalesce(list_position(string_split(${splitBy('$2', "','")}, ','), $1), 0) END`,
  ),
  initcap: formula(
    's',
    UTF8,
    `array_to_string(list_transform(regexp_extract_all(${matchedBy(WORD_OR_GAP)}, ${WORD_OR_GAP}), lambda spice_w: upper(spice_w[1]) || lower(spice_w[2:])), '')`,
  ),
  'left right repeat': native('si', UTF8),
  // The engine counts bytes.
  levenshtein: formula(
    'ss',
    INT32,
    `CASE WHEN length($1 || $2) = strlen($1 || $2) THEN levenshtein(${COMPARED}, $2) ELSE spice_levenshtein(${COMPARED}, $2) END`,
  ),
  lower: native('s', UTF8),
  upper: formula('s', UTF8, "upper(replace($1, 'ß', 'SS'))"),
  lpad: padded('lpad'),
  rpad: padded('rpad'),
  overlay: formula('ssi|i', UTF8, 'left($1, $3 - 1) || $2 || substr($1, $3 + $4)', 'length($2)'),
  'replace translate': native('sss', UTF8),
  // The engine would keep an accent with its letter.
  reverse: formula(
    's',
    UTF8,
    `CASE WHEN length($1) = strlen($1) THEN reverse($1) ELSE array_to_string(list_reverse(string_split(${splitBy('$1', "''")}, '')), '') END`,
  ),
  split_part: formula(
    'ssi',
    UTF8,
    `CASE WHEN $1 || $2 || $3 IS NULL THEN NULL WHEN $3 = 0 THEN error('split_part counts fields from 1')
      WHEN $2 = '' THEN CASE WHEN abs($3) = 1 THEN $1 ELSE '' END ELSE coalesce(${FIELDS}[$3], '') END`,
  ),
  'substr substring': substr,
  'substr_index substring_index': formula(
    'ssi',
    UTF8,
    `CASE WHEN $1 || $2 || $3 IS NULL THEN NULL WHEN $3 = 0 OR $2 = '' THEN ''
      ELSE array_to_string(CASE WHEN $3 > 0 THEN ${FIELDS}[:$3] ELSE ${FIELDS}[$3:] END, $2) END`,
  ),
  to_hex: formula('i', UTF8, 'lower(hex(CAST($1 AS BIGINT)))'),
  md5: native('x', UTF8),
  sha256: custom('x', ([value]) => computed(BINARY, 'unhex(sha256($1))', asBytes(value))),
  'sha224 sha384 sha512': custom('x', ([value], { call }) => digest(value, text(call.name))),
  digest: custom('xs', ([value, algorithm]) => digest(value, algorithm)),
  'encode decode': coded,
};
