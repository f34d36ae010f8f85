/* The one place that decides the type of a column of text, from the forms of its values. */
import { BOOLEAN, DATE, type DataType, FLOAT64, INT64, sameType, TIMESTAMP, UTF8 } from '../../../contracts/types.ts';
import { engineTypeName } from '../../../sql/quote.ts';
import type { Dialect } from './dialect.ts';
import { bareSql, bitsOf, type DateForm, DRESSED_BIT, type Form, parsedDate, unlessNullSql } from './forms.ts';

export interface CsvType {
  readonly type: DataType;
  /** The forms that it can hold. Text, which holds anything, lists none. */
  readonly forms?: readonly Form[];
  /** The type that the engine reads the column as, if not `type`, and the SQL that then converts it. */
  readonly via?: { readonly type: string; convert(column: string): string };
  /** Its values have their forms once `bareSql` has been applied. */
  readonly isDressed?: boolean;
}

export const TEXT: CsvType = { type: UTF8 };
/** What a delimiter at the end of each line leaves. It is not a column of the table. */
export const NOTHING: CsvType = { type: UTF8, forms: [] };

const fromText = (type: DataType, forms: readonly Form[], convert: (column: string) => string): CsvType => ({
  type,
  forms,
  via: { type: 'VARCHAR', convert: (column) => `CAST(${convert(column)} AS ${engineTypeName(type)})` },
});

const INTEGER: CsvType = { type: INT64, forms: ['integer', 'longInteger'] };
const FLOAT: CsvType = { type: FLOAT64, forms: ['decimal', 'integer', 'longDecimal'] };

/** Each list is narrowest first. */
const PLAIN_TYPES: readonly CsvType[] = [
  { type: BOOLEAN, forms: ['boolean'] },
  { type: DATE, forms: ['date'] },
  { type: TIMESTAMP, forms: ['timestamp', 'date'] },
  // Offsets are applied by reading the column as zoned, and giving its time in UTC.
  {
    type: TIMESTAMP,
    forms: ['instant', 'timestamp', 'date'],
    via: { type: 'TIMESTAMPTZ', convert: (column) => `make_timestamp(epoch_us(${column}))` },
  },
  { type: { kind: 'timestamp', unit: 'nanosecond', zoned: false }, forms: ['nanoseconds', 'timestamp', 'date'] },
];

/** A column takes these only if it is expected to. */
const CLOCK_TYPES: readonly CsvType[] = [
  fromText({ kind: 'interval' }, ['clock'], (column) => column),
  fromText({ kind: 'time', unit: 'microsecond' }, ['clock'], (column) => column),
];

const withoutCommas = (column: string): string => `replace(${column}, ',', '')`;
const withDot = (column: string): string => `translate(${column}, ',. \u00a0\u202f', '.')`;

const WITH_DOT: readonly CsvType[] = [INTEGER, { ...FLOAT, forms: ['decimal', 'dotThree', 'integer', 'longDecimal'] }];
const WITH_GROUPING_COMMAS: readonly CsvType[] = [
  fromText(INT64, ['integer', 'commaThree', 'commaGroups'], withoutCommas),
  fromText(FLOAT64, ['integer', 'decimal', 'dotThree', 'commaThree', 'commaGroups', 'groupedDecimal'], withoutCommas),
];
const WITH_COMMA: readonly CsvType[] = [
  INTEGER,
  fromText(INT64, ['integer', 'dotThree', 'dotGroups', 'spaceGroups'], withDot),
  fromText(FLOAT64, ['integer', 'dotThree', 'dotGroups', 'spaceGroups', 'commaThree', 'commaDecimal'], withDot),
];
/** For values that can each mean only one thing, whichever mark they have. */
const WITH_EITHER: readonly CsvType[] = [
  INTEGER,
  FLOAT,
  fromText(
    FLOAT64,
    ['integer', 'decimal', 'commaDecimal'],
    (column) => `if(contains(${column}, ','), ${withDot(column)}, ${column})`,
  ),
];

/** The type without the forms in which a mark may be decimal or group thousands. */
export const withoutThousands = (type: CsvType): CsvType =>
  type.forms?.length ? { ...type, forms: type.forms.filter((form) => !form.endsWith('Three')) } : type;

function dateTypes(order: Dialect['dateOrder']): CsvType[] {
  const days: DateForm[] = order
    ? ['otherDate', 'eitherFirst', order === 'dmy' ? 'dayFirst' : 'monthFirst']
    : ['otherDate'];
  const times = days.map((form) => `${form}Time` as const);
  const convert = (column: string): string => parsedDate(column, order);
  return [
    fromText(DATE, ['date', ...days], convert),
    fromText(TIMESTAMP, ['date', 'timestamp', ...days, ...times], convert),
  ];
}

const holds =
  (bits: number) =>
  ({ forms }: CsvType): boolean =>
    forms !== undefined && (bits & ~bitsOf(...forms)) === 0;
const fitsAny = (bits: number, types: readonly CsvType[]): boolean => bits !== 0 && types.some(holds(bits));

export const couldBeDates = (bits: number): boolean => fitsAny(bits, [...dateTypes('dmy'), ...dateTypes('mdy')]);
export const couldBeNumbers = (bits: number): boolean =>
  bits !== 0 &&
  (bits & ~bitsOf(...[...WITH_DOT, ...WITH_GROUPING_COMMAS, ...WITH_COMMA].flatMap(({ forms = [] }) => forms))) === 0;
export const couldBeTyped = (bits: number): boolean =>
  couldBeNumbers(bits & ~bitsOf('withSymbol')) || couldBeDates(bits) || fitsAny(bits, PLAIN_TYPES);

/** Whether a column of one of these types has a value in one of these forms. */
const shows = (seen: readonly number[], types: readonly CsvType[], ...forms: Form[]): boolean =>
  seen.some((bits) => (bits & bitsOf(...forms)) !== 0 && fitsAny(bits, types));

/**
 * The types for a column with the forms `own`. `1.234` and `1,234` are read only where nothing in the dataset speaks
 * against the reading. Semicolons are what spreadsheets use where the comma marks decimals; elsewhere `1,5` may be a list.
 */
function numberTypes(
  own: number,
  seen: readonly number[],
  separator: string | undefined,
  semicolons: ReadonlySet<boolean>,
): readonly CsvType[] {
  const isPlain = !semicolons.has(true);
  if (separator === ',') return WITH_COMMA;
  if (separator) return [...WITH_DOT, ...WITH_GROUPING_COMMAS, ...(isPlain ? [] : WITH_EITHER)];
  const hasComma = (columns: readonly number[]): boolean => shows(columns, WITH_COMMA, 'commaDecimal');
  const hasDot = (columns: readonly number[]): boolean =>
    shows(columns, [...WITH_DOT, ...WITH_GROUPING_COMMAS], 'decimal', 'groupedDecimal');
  // The files come from programs that are set up differently.
  if (semicolons.size > 1) return WITH_EITHER;
  if (hasDot([own]) || (!hasComma(seen) && (isPlain || hasDot(seen)))) {
    const isGrouped = shows(hasComma(seen) ? [own] : seen, WITH_GROUPING_COMMAS, 'groupedDecimal');
    return isGrouped ? [...WITH_DOT, ...WITH_GROUPING_COMMAS] : WITH_DOT;
  }
  if (isPlain) return [INTEGER, FLOAT];
  if (hasComma([own])) return WITH_COMMA;
  // Beside prices with a comma, 52.520 may yet be a latitude. So a dot groups thousands only by its own column's evidence.
  const mayBeFraction = (own & bitsOf('dotThree', 'dotGroups')) === bitsOf('dotThree');
  return hasComma(seen) && !hasDot(seen) && !mayBeFraction ? WITH_COMMA : WITH_EITHER;
}

/** The type for values that have spaces, symbols or markers for NULL to be taken off first. */
function dressed({ type, forms, via }: CsvType, dialect: Dialect): CsvType {
  const bare = (column: string): string => `CAST(${bareSql(column, dialect)} AS ${via?.type ?? engineTypeName(type)})`;
  return {
    type,
    forms,
    isDressed: true,
    via: { type: 'VARCHAR', convert: (column) => via?.convert(bare(column)) ?? bare(column) },
  };
}

/**
 * A column keeps its `expected` type, by its lower-case name, if that holds its values, and otherwise takes the
 * narrowest. `semicolons` says, for the files, whether that is their delimiter.
 */
export function inferTypes(
  columns: ReadonlyMap<string, { readonly bits: number }>,
  expected: ReadonlyMap<string, DataType>,
  dialect: Dialect,
  semicolons: ReadonlySet<boolean>,
): Map<string, CsvType> {
  const isText = (name: string): boolean => expected.get(name.toLowerCase())?.kind === 'utf8';
  const seen = [...columns].flatMap(([name, { bits }]) => (isText(name) ? [] : bits & ~DRESSED_BIT));
  const isDayFirst = shows(seen, dateTypes('dmy'), 'dayFirst', 'dayFirstTime');
  const isMonthFirst = shows(seen, dateTypes('mdy'), 'monthFirst', 'monthFirstTime');
  const order = dialect.dateOrder ?? (isDayFirst === isMonthFirst ? undefined : isDayFirst ? 'dmy' : 'mdy');
  const distinct = [...new Set(seen)];
  const hasMarkers = dialect.nullValues.length > 0;
  const text: CsvType = hasMarkers
    ? { ...TEXT, via: { type: 'VARCHAR', convert: (column) => unlessNullSql(column, dialect) } }
    : TEXT;
  function typeOf(name: string, all: number): CsvType {
    if (isText(name)) return text;
    const bits = all & ~DRESSED_BIT;
    const before = expected.get(name.toLowerCase());
    const numbers = numberTypes(bits, distinct, dialect.decimalSeparator, semicolons);
    const fitting = [...numbers, ...PLAIN_TYPES, ...dateTypes(order)].filter(holds(bits));
    const same = [...fitting, ...CLOCK_TYPES.filter(holds(bits))].filter(
      ({ type }) => before && sameType(type, before),
    );
    // A timestamp column goes on taking offsets.
    const found = same.find(({ forms }) => forms?.includes('instant')) ?? same[0] ?? (bits !== 0 && fitting[0]);
    if (!found) return text;
    return all !== bits || hasMarkers || dialect.stripsSymbols ? dressed(found, dialect) : found;
  }
  return new Map([...columns].map(([name, { bits }]) => [name, typeOf(name, bits)]));
}
