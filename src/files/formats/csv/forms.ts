import { quoteString } from '../../../sql/quote.ts';
import type { Dialect } from './dialect.ts';

const DAY = String.raw`[1-9]\d{3}-\d\d-\d\d`;
const SECOND = String.raw`${DAY}[T ]\d\d:\d\d:\d\d`;
const LEADING = String.raw`-?[1-9]\d{0,2}`;
const TIME = String.raw`(,? |T)\d\d?:\d\d(:\d\d(\.\d{1,6})?)?( [AaPp][Mm])?`;
const LOW = '(0?[1-9]|1[0-2])';
const HIGH = String.raw`(1[3-9]|2\d|3[01])`;
const YEAR = String.raw`[12]\d{3}`;
const MONTH = '(?i:(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]{0,6})';

const SYMBOL = String.raw`([A-Z]{0,2}\p{Sc}|%)`;
const GAP = String.raw`[ \x{a0}\x{202f}]`;
const FIGURES = String.raw`-?\d([\d.,\x{27}’ \x{a0}\x{202f}]*\d)?`;
const AMOUNT = `-?${SYMBOL}${GAP}?${FIGURES}|${FIGURES}${GAP}?${SYMBOL}`;
/** A number with a currency or percent sign, in an accountant's brackets, or grouped by apostrophes. */
const WITH_SYMBOL = String.raw`${AMOUNT}|\((${AMOUNT}|${FIGURES})\)|${LEADING}([\x{27}’]\d{3})+(\.\d+)?`;

/** Dates in other spellings. Those with dots put the day first. */
const DATES = {
  dayFirst: `${HIGH}[/-]${LOW}[/-]${YEAR}`,
  monthFirst: `${LOW}[/-]${HIGH}[/-]${YEAR}`,
  eitherFirst: `${LOW}[/-]${LOW}[/-]${YEAR}`,
  otherDate: String.raw`\d\d?\.\d\d?\.${YEAR}|${YEAR}[/.-]\d\d?[/.-]\d\d?|\d\d?[ -]${MONTH}[ -]${YEAR}|${MONTH} \d\d?,? ${YEAR}`,
};

export type DateForm = keyof typeof DATES;

const TIME_FORMATS = ['', ' %H:%M', ' %H:%M:%S', ' %H:%M:%S.%f', ' %I:%M %p', ' %I:%M:%S %p'];
const OTHER_FORMATS = [
  '%Y/%m/%d',
  '%d.%m.%Y',
  '%Y.%m.%d',
  '%d %b %Y',
  '%d %B %Y',
  '%d/%b/%Y',
  '%d/%B/%Y',
  '%b %d %Y',
  '%B %d %Y',
];

/** SQL for a date in any of those spellings, as a timestamp. NULL if there is no such day. */
export function parsedDate(value: string, order: 'dmy' | 'mdy' | undefined): string {
  const numbered = order ? [order === 'dmy' ? '%d/%m/%Y' : '%m/%d/%Y'] : [];
  // The formats with the year last come first, since the engine would take a day for a year.
  const days = [
    ...numbered,
    ...OTHER_FORMATS.toSorted((a, b) => Number(a.startsWith('%Y')) - Number(b.startsWith('%Y'))),
  ];
  const formats = days.flatMap((day) => TIME_FORMATS.map((time) => `'${day}${time}'`));
  return String.raw`try_strptime(regexp_replace(translate(${value}, '-,', '/'), '(\d)T(\d)', '\1 \2'), [${formats}])`;
}

interface FormTest {
  readonly pattern: string;
  /** SQL that must not be NULL. */
  readonly valid?: (value: string) => string;
}

const castTo = (type: string) => (value: string) => `TRY_CAST(${value} AS ${type})`;
const ORDERS = { dayFirst: 'dmy', monthFirst: 'mdy', eitherFirst: 'dmy', otherDate: undefined } as const;

const dateForms = <Suffix extends string>(suffix: Suffix, time: string) =>
  Object.fromEntries(
    Object.entries(DATES).map(([name, pattern]) => [
      name + suffix,
      { pattern: `(${pattern})${time}`, valid: (value: string) => parsedDate(value, ORDERS[name as DateForm]) },
    ]),
  ) as Record<`${DateForm}${Suffix}`, FormTest>;

/**
 * The spellings that mean something other than text, tried in this order. They are stricter than the
 * engine's casts, which round 1.5 to an integer, read 0x10 and 007 as numbers and drop a time's offset.
 */
const PLAIN_FORMS = {
  /** Short enough for a Float64 to hold exactly. */
  integer: { pattern: String.raw`-?(0|[1-9]\d{0,14})` },
  /** A fraction, or a thousand. */
  dotThree: { pattern: String.raw`${LEADING}\.\d{3}` },
  decimal: { pattern: String.raw`-?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?|NaN|nan|-?inf` },
  longInteger: { pattern: String.raw`-?[1-9]\d{15,18}`, valid: castTo('BIGINT') },
  longDecimal: {
    pattern: String.raw`-?(\d(\.\d*)?[eE][-+]?\d{3}|[1-9]\d{15}\.0)`,
    valid: (value: string) => `nullif(isfinite(TRY_CAST(${value} AS DOUBLE)), false)`,
  },
  boolean: { pattern: '(?i)true|false' },
  date: { pattern: DAY, valid: castTo('DATE') },
  timestamp: { pattern: String.raw`${SECOND}(\.\d{1,6}0{0,3})?`, valid: castTo('TIMESTAMP') },
  instant: {
    pattern: String.raw`${SECOND}(\.\d{1,6}0{0,3})?(Z| UTC| GMT|[-+]\d\d(:?\d\d)?)`,
    valid: castTo('TIMESTAMPTZ'),
  },
  nanoseconds: { pattern: String.raw`${SECOND}\.\d{7,9}Z?`, valid: castTo('TIMESTAMP_NS') },
  /** Only a sheet's cells can tell a time of day from a duration. */
  clock: { pattern: String.raw`-?\d{2,9}:[0-5]\d:[0-5]\d(\.\d{1,6})?` },
  withSymbol: { pattern: WITH_SYMBOL },
} satisfies Record<string, FormTest>;

const OTHER_FORMS = {
  commaThree: { pattern: String.raw`${LEADING},\d{3}` },
  commaDecimal: {
    pattern: String.raw`(-?(0|[1-9]\d{0,14})|${LEADING}([. \x{a0}\x{202f}]\d{3}){1,4}),\d+([eE][-+]?\d\d?)?`,
  },
  dotGroups: { pattern: String.raw`${LEADING}(\.\d{3}){2,4}` },
  spaceGroups: { pattern: String.raw`${LEADING}(${GAP}\d{3}){1,4}` },
  commaGroups: { pattern: String.raw`${LEADING}(,\d{3}){2,4}` },
  groupedDecimal: { pattern: String.raw`${LEADING}(,\d{3}){1,4}\.\d+` },
  ...dateForms('', ''),
  ...dateForms('Time', TIME),
} satisfies Record<string, FormTest>;

const FORMS = { ...PLAIN_FORMS, ...OTHER_FORMS };

export type Form = keyof typeof FORMS;
const FORM_NAMES = Object.keys(FORMS) as Form[];
export const bitsOf = (...forms: readonly Form[]): number =>
  forms.reduce((bits, form) => bits | (1 << FORM_NAMES.indexOf(form)), 0);
export const TEXT_BIT = 1 << FORM_NAMES.length;

/** Set in place of any of the other forms, whose tests take a while to compile. */
export const MAYBE_OTHER_BIT = TEXT_BIT << 1;
/** Set beside the bit of its form for a value that `bareSql` changes. */
export const DRESSED_BIT = TEXT_BIT << 2;
const MAYBE_OTHER = String.raw`-?\d[\d .,/:\x{a0}\x{202f}-]*\d([eE][-+]?\d+|T[\d:.]+| [AaPp][Mm])?|(\d\d?[ -])?${MONTH}[ -].*\d{4}.*`;

function hasForm(value: string, form: Form): string {
  const { pattern, valid }: FormTest = FORMS[form];
  return `regexp_full_match(${value}, '${pattern}')${valid ? ` AND ${valid(value)} IS NOT NULL` : ''}`;
}

/** SQL for the bit of a value's form. */
export function formBitSql(value: string, withOthers: boolean): string {
  const forms = withOthers ? FORM_NAMES : (Object.keys(PLAIN_FORMS) as Form[]);
  const cases = forms.map((form) => `WHEN ${hasForm(value, form)} THEN ${bitsOf(form)}`);
  if (!withOthers) cases.push(`WHEN regexp_full_match(${value}, '${MAYBE_OTHER}') THEN ${MAYBE_OTHER_BIT}`);
  return `CASE WHEN ${value} IS NULL THEN 0 ${cases.join(' ')} ELSE ${TEXT_BIT} END`;
}

/** SQL for a value, or NULL if it is one of the dataset's markers for that. */
export const unlessNullSql = (value: string, { nullValues }: Dialect): string =>
  nullValues.length === 0 ? value : `if(trim(${value}) IN (${nullValues.map(quoteString)}), NULL, ${value})`;

/** SQL for a value without the spaces around it and, on request, its symbols. */
export function bareSql(value: string, dialect: Dialect): string {
  const trimmed = `nullif(trim(${unlessNullSql(value, dialect)}), '')`;
  if (!dialect.stripsSymbols) return trimmed;
  const stripped = String.raw`regexp_replace(replace(${trimmed}, '(', '-'), '${SYMBOL}|${GAP}|[)\x{27}’]', '', 'g')`;
  return `if(regexp_full_match(${trimmed}, '${WITH_SYMBOL}'), ${stripped}, ${trimmed})`;
}

/** The pattern of each first form also matches the second, which a type may not take. */
const OVERLAPS = [
  ['decimal', 'dotThree'],
  ['commaDecimal', 'commaThree'],
] as const;

/** SQL that is true for a value in none of the forms. */
export function misfitSql(value: string, forms: readonly Form[]): string {
  const barred = OVERLAPS.flatMap(([wide, narrow]) => (forms.includes(wide) && !forms.includes(narrow) ? narrow : []));
  const cases = [...barred, ...forms].map((form) => `WHEN ${hasForm(value, form)} THEN ${!forms.includes(form)}`);
  return forms.length === 0 ? `${value} IS NOT NULL` : `CASE ${cases.join(' ')} ELSE ${value} IS NOT NULL END`;
}
